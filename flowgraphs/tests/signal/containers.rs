//! Compressed files, archives, and the containers of SDRangel, NumPy and GNU Radio.

use std::io::Write;

use serde_json::json;

use crate::support::*;

fn decode(name: &str, bytes: &[u8], arguments: &str) -> Run {
    let line = format!("decode {name} --json {arguments}");
    Folder::new().write(name, bytes).run(&line)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Runs Python, whose packers are not the ones that unpack here.
fn python(folder: &Folder, program: &str) {
    let mut python = std::process::Command::new("python3");
    let status = python
        .args(["-c", program])
        .current_dir(folder.0.path())
        .status();
    assert!(status.unwrap().success());
}

#[test]
fn compressed_files_also_in_several_streams_and_down_a_pipe() {
    let (folder, data) = (Folder::new(), cs16(&frame()));
    // The frame lies across the joint.
    let halves = data.chunks(10_001);
    let zstd = |part| {
        use ruzstd::encoding::{CompressionLevel, compress_to_vec};
        let skipped = b"\x50\x2a\x4d\x18\x02\0\0\0ab".to_vec();
        [skipped, compress_to_vec(part, CompressionLevel::Fastest)].concat()
    };
    folder.write("a", &data);
    folder.write(
        "a_4Msps.cs16.zst",
        halves.flat_map(zstd).collect::<Vec<_>>(),
    );
    python(
        &folder,
        "import bz2, gzip, lzma
a = open('a', 'rb').read()
for ending, codec in ('gz', gzip), ('xz', lzma), ('bz2', bz2):
    open('a_4Msps.cs16.' + ending, 'wb').write(codec.compress(a[:10001]) + codec.compress(a[10001:]))",
    );
    for ending in ["gz", "xz", "bz2", "zst"] {
        let name = format!("a_4Msps.cs16.{ending}");
        let line = format!("decode {name} --phy oqpsk --json");
        folder.run(&line).has_the_frame().without_warning();
        let mut packed = folder.read(&name);
        let piped = "decode - --format cs16 --rate 4M --phy oqpsk --json";
        folder.pipe(piped, &packed).has_the_frame();

        let late = packed.len() - 300;
        let cut = folder.write(&name, &packed[..late]).run(&line);
        packed[late] ^= 1;
        for run in [cut, folder.write(&name, &packed).run(&line)] {
            assert_eq!(run.says("damaged or cut short").status, Some(2));
        }
    }
}

#[test]
fn archives_of_sigmf_and_of_one_other_file() {
    let folder = Folder::new();
    folder.sigmf(&meta("ci8"), &cs8(&frame()));
    python(
        &folder,
        "import tarfile, zipfile
for ending in 'gz', 'xz':
    with tarfile.open('a.sigmf.' + ending, 'w:' + ending) as tar:
        tar.add('x.sigmf-data', 'x/x.sigmf-data'), tar.add('x.sigmf-meta', 'x/x.sigmf-meta')
with zipfile.ZipFile('a.sigmf.zip', 'w', zipfile.ZIP_DEFLATED) as zip:
    zip.write('x.sigmf-data'), zip.write('x.sigmf-meta')
with zipfile.ZipFile('one.zip', 'w') as zip:
    zip.write('x.sigmf-data', 'in/g1_2425M_4000k.cs8'), zip.writestr('__MACOSX/._g1', '')
with zipfile.ZipFile('two.zip', 'w') as zip:
    zip.writestr('a.cs8', '12'), zip.writestr('b.cs8', '34')",
    );
    let run = |name| folder.run(&format!("decode {name} --phy oqpsk:freq=2425M --json"));
    for name in ["a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip", "one.zip"] {
        run(name).has_the_frame().without_warning();
    }
    run("two.zip").refuses("several files (a.cs8, b.cs8)");
    (folder.pipe("decode - --phy oqpsk", &folder.read("one.zip"))).refuses("name the file");

    folder.write("x.sigmf-data.gz", gzip(&folder.read("x.sigmf-data")));
    std::fs::remove_file(folder.0.path().join("x.sigmf-data")).unwrap();
    run("x.sigmf-meta").has_the_frame();
    run("x.sigmf-data.gz").has_the_frame();
}

#[test]
fn a_collection_of_one_is_read_and_one_of_several_is_listed() {
    let folder = Folder::new();
    folder.sigmf(&meta("ci8"), &cs8(&frame()));
    let run = |streams| {
        let collection = json!({"collection": {"core:streams": streams}});
        (folder.write("c.sigmf-collection", collection.to_string()))
            .run("decode c.sigmf-collection --phy oqpsk --json")
    };
    run(json!([{"name": "x", "hash": ""}])).has_the_frame();
    run(json!([["../x", ""]])).has_the_frame();
    run(json!([{"name": "x"}, {"name": "y"}])).refuses("(x.sigmf-meta, y.sigmf-meta); name one");
    run(json!([])).refuses("no core:streams");
}

#[test]
fn sdrangel_in_16_and_24_bits() {
    let header = |bits: u32| {
        let (rate, center) = ((RATE as u32).to_le_bytes(), 2_425_000_000u64.to_le_bytes());
        let start = 1_700_000_000_000u64.to_le_bytes();
        let header = [&rate[..], &center, &start, &bits.to_le_bytes(), &[0; 4]].concat();
        let crc = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(&header);
        [header, crc.to_le_bytes().to_vec()].concat()
    };
    let wide = stored(&frame(), |x| ((x * 8e6) as i32).to_le_bytes());
    let mut narrow = [header(16), cs16(&frame())].concat();
    let phy = "--phy oqpsk:freq=2425M";
    for (name, file) in [("a.sdriq", &narrow), ("a", &[header(24), wide].concat())] {
        decode(name, file, phy).has_the_frame().without_warning();
    }
    narrow[30] ^= 1;
    decode("a.sdriq", &narrow, phy)
        .has_the_frame()
        .says("fails its checksum");
    decode("a.sdriq", &narrow[32..], phy).refuses("no SDRangel header");
}

#[test]
fn numpy_rows_and_pairs() {
    let run = |descr: &str, order: &str, shape: &str, data: Vec<u8>, more: &str| {
        let text =
            format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
        let length = (text.len() as u16).to_le_bytes();
        let file = [&b"\x93NUMPY\x01\0"[..], &length, text.as_bytes(), &data].concat();
        decode("a.npy", &file, &format!("--rate 4M --phy oqpsk {more}"))
    };
    let doubles = stored(&frame(), |x| f64::from(x).to_be_bytes());
    for (descr, order, shape, data) in [
        ("<c8", "False", "(8000,)", cf32(&frame()).repeat(2)),
        (">c16", "False", "(1, 8000)", doubles),
        ("<i2", "False", "(8000, 2)", cs16(&frame())),
        ("|u1", "True", "(2, 8000)", cu8(&frame())),
    ] {
        run(descr, order, shape, data, "")
            .has_the_frame()
            .without_warning();
    }
    run("<f4", "False", "(2, 8000)", cf32(&frame()), "").refuses("type <f4 and shape [2, 8000]");
    run("<i2", "False", "(16000,)", cs16(&frame()), "").refuses("pass --format");
    run("<i2", "False", "(16000,)", cs16(&frame()), "--format cs16").has_the_frame();
    run("<c8", "False", "(9000,)", cf32(&frame()), "")
        .has_the_frame()
        .says("promises 72000");
}

#[test]
fn other_files_are_named_and_not_taken_for_samples() {
    for (head, words) in [
        (&b"MATLAB 5.0 MAT-file"[..], "it is a MATLAB file"),
        (b"\x89HDF\r\n\x1a\n", "it is an HDF5 file"),
        (b"fLaC\0\0\0\x22", "convert it to WAV"),
        (b"7z\xbc\xaf\x27\x1c\0\x04", "unpack it first"),
    ] {
        let file = [head, &cf32(&frame())[head.len()..]].concat();
        decode("a.dat", &file, "--rate 4M --phy oqpsk").refuses(words);
        decode("a.dat", &file, "--rate 4M --phy oqpsk --format cf32").has_the_frame();
    }
    decode("a.csv", b"I,Q\r\n0.1,0.2\r\n", "--rate 4M --phy oqpsk").refuses("it is text");
}

#[test]
fn swapped_samples_can_be_put_right() {
    let swapped = signal("oqpsk", 0.5e6, PAYLOAD)
        .into_iter()
        .map(|x| x.conj());
    let bytes = cf32(&swapped.collect::<Vec<_>>());
    decode(
        "a.cf32",
        &bytes,
        "--rate 4M --phy oqpsk:offset=500k --swap-iq",
    )
    .has_the_frame();
}
