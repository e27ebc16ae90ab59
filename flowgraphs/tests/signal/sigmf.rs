//! SigMF recordings.

use std::time::{Duration, UNIX_EPOCH};

use serde_json::json;
use tiot::graphs::radios::Replay;
use tiot::io::iq::{Datatype, Overrides, Recording, SigmfWriter};
use tiot_blocks::Complex32;
use tiot_gateway::site::{RadioId, Site};

use crate::support::*;

const DECODE: &str = "decode x.sigmf-meta --phy oqpsk:channel=15 --json";

fn archive(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

#[test]
fn named_by_either_file_their_stem_or_an_archive() {
    let (folder, meta, data) = (Folder::new(), meta("ci16_le"), cs16(&frame()));
    let text = meta.to_string();
    let packed = archive(&[
        ("y/._y.sigmf-meta", b"\0\x05\x16\x07"),
        ("y/y.sigmf-data", &data),
        ("y/y.sigmf-meta", text.as_bytes()),
        ("y/copy.bin", &data),
    ]);
    folder.sigmf(&meta, &data).write("y.sigmf", packed);
    for name in ["x.sigmf-meta", "x.sigmf-data", "x", "y.sigmf"] {
        let run = folder.run(&format!("decode {name} --phy oqpsk:freq=2425M --json"));
        run.has_the_frame().without_warning();
    }
}

#[test]
fn every_complex_datatype() {
    let samples = frame();
    let unsigned = |x: f32| f64::from(x) + 1.0;
    for (name, width, little) in [
        ("cf64", 8, stored(&samples, |x| f64::from(x).to_le_bytes())),
        ("cf32", 4, cf32(&samples)),
        (
            "ci32",
            4,
            stored(&samples, |x| ((x * 2e9) as i32).to_le_bytes()),
        ),
        ("ci16", 2, cs16(&samples)),
        (
            "cu32",
            4,
            stored(&samples, |x| {
                ((unsigned(x) * 2147483648.0) as u32).to_le_bytes()
            }),
        ),
        (
            "cu16",
            2,
            stored(&samples, |x| ((unsigned(x) * 32768.0) as u16).to_le_bytes()),
        ),
        ("ci8", 1, cs8(&samples)),
        ("cu8", 1, cu8(&samples)),
    ] {
        let big = little
            .chunks(width)
            .flat_map(|value| value.iter().rev().copied())
            .collect();
        for (order, data) in [("_le", little), ("_be", big)] {
            let datatype = format!("{name}{}", if width == 1 { "" } else { order });
            Folder::new()
                .sigmf(&meta(&datatype), &data)
                .run(DECODE)
                .has_the_frame();
        }
    }
}

#[test]
fn metadata_as_windows_and_scripts_write_it() {
    let text = r#"{"global": {"core:datatype": "CI8", "core:sample_rate": "4e6", "core:author": "?"},
        "captures": [{"core:sample_start": 0.0, "core:frequency": 2425000000}]}"#;
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let folder = Folder::new();
    folder.write("x.sigmf-data", cs8(&frame()));
    for bytes in [
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.bytes()
            .map(|b| if b == b'?' { 0xe9 } else { b })
            .collect::<Vec<_>>(),
    ] {
        folder
            .write("x.sigmf-meta", bytes)
            .run(DECODE)
            .has_the_frame()
            .without_warning();
    }
}

#[test]
fn channels_follow_the_frequency_of_each_capture() {
    let mut meta = meta("cf32_le");
    meta["captures"] = json!([
        {"core:sample_start": 0, "core:frequency": 2405e6},
        {"core:sample_start": 8000, "core:frequency": 2424.5e6},
        {"core:sample_start": 16_000, "core:frequency": 2425.5e6},
        {"core:sample_start": 18_500},
    ]);
    let parts = [(0.0, "aa0001"), (0.5e6, "aa0002"), (-0.5e6, "aa0003")];
    let data = cf32(
        &parts
            .map(|(offset, payload)| signal("oqpsk", offset, payload))
            .concat(),
    );
    let folder = Folder::new();
    assert_eq!(
        folder.sigmf(&meta, &data).run(DECODE).payloads(),
        ["aa0002", "aa0003"]
    );
    let frames = folder
        .run(&format!("{DECODE} --phy oqpsk:channel=11"))
        .frames();
    let frequencies: Vec<_> = frames.iter().map(|frame| &frame["freq_hz"]).collect();
    assert_eq!(frequencies, [2405e6, 2425e6, 2425e6]);
    assert!(frames[2]["sample"].as_u64().unwrap().abs_diff(18_000) <= 4);
}

#[test]
fn skipped_silence_counts_in_the_time_but_not_in_the_sample() {
    let folder = Folder::new();
    let path = folder.0.path().join("x");
    let start = UNIX_EPOCH + Duration::new(1_700_000_000, 7);
    let writer = SigmfWriter::create(&path, Datatype::CS8, RATE, Some(2425e6), "\"").unwrap();
    let mut writer = writer.starting_at(start);
    writer.skip(500);
    writer.write(&frame()).unwrap();
    writer.skip(3_000_000);
    writer.skip(992_000);
    writer.write(&frame()).unwrap();

    // The writer is still open, as it would be after a crash.
    let frames = folder.run(DECODE).frames();
    let near = |key: &str, wanted: f64, within: f64| {
        let value = frames[1][key].as_f64().unwrap();
        assert!((value - wanted).abs() <= within, "{key} {value}");
    };
    near("sample", 10_000.0, 4.0);
    near("global_index", 4_002_500.0, 4.0);
    near("time", 1.0005, 1e-6);

    let mut recording = Recording::open(&path, &Overrides::default()).unwrap();
    assert_eq!(recording.start(), Some(start));
    let meta = String::from_utf8(folder.read("x.sigmf-meta")).unwrap();
    assert!(meta.contains("2023-11-14T22:13:21.000125007Z"), "{meta}");
    let mut buffer = vec![Complex32::ZERO; 20_000];
    let reads = [(); 3].map(|()| recording.read(&mut buffer).unwrap());
    let reads = reads.map(|(before, count)| (before.map(|b| b.missing), count));
    assert_eq!(
        reads,
        [(Some(500), 8000), (Some(3_992_000), 8000), (None, 0)]
    );
}

#[test]
fn a_dataset_with_headers_a_trailer_and_an_offset() {
    let (mut meta, data) = (meta("ci16_le"), cs16(&frame()));
    meta["global"]["core:dataset"] = json!("other.dat");
    meta["global"]["core:trailing_bytes"] = json!(data.len() + 1);
    meta["global"]["core:offset"] = json!(70_000);
    meta["captures"] = json!([
        {"core:sample_start": 70_000, "core:header_bytes": 101},
        {"core:sample_start": 72_500, "core:header_bytes": 333},
    ]);
    let file = [
        &[9; 101],
        &data[..10_000],
        &[9; 333],
        &data[10_000..],
        &data,
        &[9],
    ]
    .concat();
    let folder = Folder::new();
    folder
        .write("x.sigmf-meta", meta.to_string())
        .write("other.dat", file);
    folder.run(DECODE).has_the_frame().without_warning();
}

#[test]
fn the_first_of_interleaved_channels_is_read() {
    let mut meta = meta("cf32_le");
    meta["global"]["core:num_channels"] = json!(2);
    let both = frame().into_iter().zip(signal("oqpsk", 0.0, "999999"));
    let data = cf32(&both.flat_map(<[_; 2]>::from).collect::<Vec<_>>());
    Folder::new()
        .sigmf(&meta, &data)
        .run(DECODE)
        .has_the_frame()
        .says("reading the first");
}

#[test]
fn flags_repair_wrong_or_missing_metadata() {
    let (folder, mut meta) = (Folder::new(), meta("cf32_le"));
    let line = "decode x.sigmf-data --rate 4M --format cs8 --phy oqpsk --json";
    folder.write("x.sigmf-data", cs8(&frame()));
    folder
        .run("decode x.sigmf-data --phy oqpsk")
        .refuses("x.sigmf-meta");
    folder.run(line).has_the_frame();
    meta["global"]["core:sample_rate"] = json!(1e6);
    let run = folder.write("x.sigmf-meta", meta.to_string()).run(line);
    run.has_the_frame()
        .says("using 4000000 as asked")
        .says("using ci8 as asked");
}

#[test]
fn bad_metadata_is_named() {
    let (folder, data) = (Folder::new(), cs8(&frame()));
    for (key, value, words) in [
        ("core:datatype", json!("rf32_le"), "holds real samples"),
        (
            "core:datatype",
            json!("cq4"),
            "\"cq4\" is not a sample format",
        ),
        ("core:datatype", json!(null), "pass --format"),
        ("core:sample_rate", json!(null), "pass --rate"),
        ("core:sample_rate", json!(0), "pass --rate"),
        ("core:sample_rate", json!(1e300), "not a usable sample rate"),
        (
            "core:sample_rate",
            json!("fast"),
            "\"fast\" is not a frequency",
        ),
        ("core:num_channels", json!(0), "core:num_channels is 0"),
        ("core:offset", json!(-1), "-1 is not a count"),
        ("core:dataset", json!("../gone.dat"), "error: gone.dat"),
    ] {
        let mut meta = meta("ci8");
        meta["global"][key] = value;
        folder.sigmf(&meta, &data).run(DECODE).refuses(words);
    }
    folder
        .write("x.sigmf-meta", "{\n\"global\": {,")
        .run(DECODE)
        .refuses("line 2");

    let mut meta = meta("ci8");
    meta["captures"] = json!([{"core:sample_start": 0}, {"core:sample_start": 9000}]);
    folder
        .sigmf(&meta, &data)
        .run(DECODE)
        .has_the_frame()
        .says("has a capture at 9000");
}

#[test]
fn bad_archives_are_named() {
    let (meta, data) = (meta("ci8").to_string(), cs8(&frame()));
    let (meta, data) = (
        ("a.sigmf-meta", meta.as_bytes()),
        ("a.sigmf-data", &data[..]),
    );
    let decode = |bytes: &[u8]| {
        Folder::new()
            .write("a.sigmf", bytes)
            .run("decode a.sigmf --phy oqpsk --json")
    };
    decode(&archive(&[meta])).refuses("no .sigmf-data");
    decode(&archive(&[data])).refuses("no .sigmf-meta");
    decode(&archive(&[meta, data, ("b.sigmf-data", data.1)])).refuses("several recordings");
    decode(data.1).refuses("not a tar archive");
    decode(&archive(&[meta, data])[..12_000])
        .has_the_frame()
        .says("promises 16000 bytes");
}

#[test]
fn a_gateways_replay_follows_the_centre_and_records_it() {
    let site = "name = 's'\nradio = [{ name = 'zig', phy = 'oqpsk', frequency = '2425M' }]\n\
                device = [{ name = 'door', radio = 'zig', handlers = ['open'] }]";
    let (site, folder) = (Site::parse(site).unwrap(), Folder::new());
    let path = |name: &str| folder.0.path().join(name);
    let mut writer = SigmfWriter::create(&path("x"), Datatype::CF32, RATE, None, "").unwrap();
    for (offset, payload) in [(0.0, "01"), (1e6, "02"), (-1e6, "03")] {
        writer.retune(2425e6 - offset);
        writer.write(&signal("oqpsk", offset, payload)).unwrap();
    }
    for (name, record) in [("x", Some(folder.0.path())), ("zig", None)] {
        let recording = Recording::open(&path(name), &Overrides::default()).unwrap();
        let recordings = vec![(RadioId(0), &site.radios[0], recording)];
        let mut replay = Replay::new(recordings, record).unwrap();
        let heard = std::iter::from_fn(|| replay.next_frame().unwrap());
        let payloads: Vec<_> = heard.filter_map(|heard| heard.octets).collect();
        assert_eq!(payloads, [[1], [2], [3]], "{name}");
    }
}
