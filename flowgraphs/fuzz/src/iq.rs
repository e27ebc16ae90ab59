//! What comes with samples: containers, file names, and ZeroMQ's framing and tags.

use std::io::Cursor;
use std::path::Path;
use std::time::SystemTime;

use tiot::io::device::Read;
use tiot::io::iq::{Datatype, Overrides, Recording, SigmfWriter};
use tiot::io::zmq::zmtp::{self, Kind};
use tiot::io::zmq::{Unpacker, header};
use tiot_blocks::{Complex32, Receiver, Tuning, ble};

use crate::input::texts;
use crate::{Bench, Parser};

pub const PARSERS: &[Parser] = &[
    Parser::new("sigmf", sigmf, sigmf_seeds),
    Parser::new("archive", archive, archive_seeds),
    Parser::new("wav", wav, wav_seeds),
    Parser::new("numpy", container, numpy_seeds),
    Parser::new("sdrangel", sdrangel, sdrangel_seeds),
    Parser::new("gnuradio", container, gnuradio_seeds),
    Parser::new("packed", container, packed_seeds),
    Parser::new("collection", collection, collection_seeds),
    Parser::new("name", name, name_seeds),
    Parser::new("tags", tags, tag_seeds),
    Parser::new("zmtp", zmtp, zmtp_seeds),
];

const DATA: [u8; 192] = [0x3c; 192];
/// A small compressed file can hold any number.
const MAX_SAMPLES: usize = 1 << 14;
const TAR_BLOCK: usize = 512;

/// Reads a recording to its end, in small pieces and in large, and receives it.
fn read(path: &Path) -> bool {
    let read = |piece: usize| {
        let mut recording = Recording::open(path, &Overrides::default()).ok()?;
        assert!(recording.rate() > 0.0 && recording.rate().is_finite());
        assert!(recording.center().is_none_or(f64::is_finite));
        let _ = (recording.start(), recording.samples());
        let (mut buffer, mut stream) = (vec![Complex32::ZERO; piece], Vec::new());
        while let (before, count @ 1..) = recording.read(&mut buffer).ok()? {
            let breaks = std::iter::once(before).chain(std::iter::repeat(None));
            stream.extend(breaks.zip(buffer[..count].iter().copied()));
            if stream.len() >= MAX_SAMPLES {
                stream.truncate(MAX_SAMPLES);
                break;
            }
        }
        Some((recording.rate(), stream))
    };
    let (whole, pieces) = (read(4096), read(3));
    let bits =
        |(before, sample): &(_, Complex32)| (*before, sample.re.to_bits(), sample.im.to_bits());
    let Some(((rate, whole), (_, pieces))) = whole.zip(pieces) else {
        return false;
    };
    assert!(whole.iter().map(bits).eq(pieces.iter().map(bits)));
    if let Ok(mut receiver) = Receiver::new(rate, &[Tuning::new(ble::Config::default(), 0.0)]) {
        let mut frames = Vec::new();
        for (before, sample) in whole.into_iter().take(DATA.len()) {
            if let Some(before) = before {
                receiver.gap(before.missing, &mut frames);
            }
            receiver.push(&[sample], &mut frames);
        }
        receiver.finish(&mut frames);
    }
    true
}

fn sigmf(bench: &Bench, meta: &[u8]) -> bool {
    bench.write("iq.sigmf-data", &DATA);
    read(&bench.write("iq.sigmf-meta", meta))
}

fn sigmf_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let writer = SigmfWriter::create(&bench.path("seed"), Datatype::CS16, 2e6, Some(868e6), "");
    let mut writer = writer.unwrap().starting_at(SystemTime::UNIX_EPOCH);
    for _ in 0..3 {
        writer.write(&[Complex32::ONE; 5]).unwrap();
        writer.skip(100);
    }
    let other = r#"{"global": {"core:datatype": "cf64_be", "core:sample_rate": "2.4 Msps",
        "core:num_channels": 2, "core:offset": 1e3, "core:trailing_bytes": "8",
        "core:dataset": "iq.sigmf-data"}, "captures": [{"core:sample_start": 1002},
        {"core:sample_start": 1000, "core:header_bytes": 4, "core:frequency": null}]}"#;
    let utf16 = other.encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![
        std::fs::read(writer.paths()[0]).unwrap(),
        other.into(),
        utf16,
    ]
}

/// Each block that looks like a header gets a valid checksum.
fn archive(bench: &Bench, input: &[u8]) -> bool {
    let mut octets = input.to_vec();
    for block in octets.chunks_exact_mut(TAR_BLOCK) {
        if block[257..].starts_with(b"ustar") {
            let mut header = tar::Header::from_byte_slice(block).clone();
            header.set_cksum();
            block.copy_from_slice(header.as_bytes());
        }
    }
    read(&bench.write("iq.sigmf", &octets))
}

fn archive_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let meta = sigmf_seeds(bench).remove(0);
    let seed = |stem: &str| {
        let mut archive = tar::Builder::new(Vec::new());
        for (extension, octets) in [("meta", &meta[..]), ("data", &DATA)] {
            let mut header = tar::Header::new_gnu();
            header.set_size(octets.len() as u64);
            let name = format!("{stem}.sigmf-{extension}");
            archive.append_data(&mut header, name, octets).unwrap();
        }
        archive.into_inner().unwrap()
    };
    vec![seed("iq/iq"), seed(&"long".repeat(30))]
}

fn wav(bench: &Bench, input: &[u8]) -> bool {
    read(&bench.write("iq.wav", input))
}

fn wav_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let chunk =
        |name: &[u8], body: &[u8]| [name, &(body.len() as u32).to_le_bytes(), body].concat();
    let seed = |datatype| {
        let header = tiot::io::iq::wav::header(datatype, 2e6, 4).unwrap();
        [&header, &DATA[..32]].concat()
    };
    let mut long = seed(Datatype::CS16);
    let lengths = [0, 16, 4].map(u64::to_le_bytes).concat();
    let chunks = [chunk(b"ds64", &lengths), chunk(b"auxi", &[1; 36])].concat();
    long.splice(..12, [&b"RF64\xff\xff\xff\xffWAVE"[..], &chunks].concat());
    vec![seed(Datatype::CF32), seed(Datatype::CU8), long]
}

/// A file that is told by its first bytes.
fn container(bench: &Bench, input: &[u8]) -> bool {
    read(&bench.write("iq_2Msps.bin", input))
}

fn numpy_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seed = |(descr, shape)| {
        let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}");
        let length = [text.len() as u8, 0];
        [&b"\x93NUMPY\x01\0"[..], &length, text.as_bytes(), &DATA].concat()
    };
    [("<c8", "(24,)"), (">i2", "(1, 40, 2)")].map(seed).into()
}

/// The name lets a header with a wrong checksum in.
fn sdrangel(bench: &Bench, input: &[u8]) -> bool {
    read(&bench.write("iq.sdriq", input))
}

fn sdrangel_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seed = |bits| {
        let words = [2_000_000, 868_000_000, 0, 1_700_000_000, 0, bits, 0, 0];
        [&words.map(u32::to_le_bytes).concat()[..], &DATA].concat()
    };
    vec![seed(16), seed(24)]
}

fn gnuradio_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let entry = |key: &str, value: &[u8]| {
        [&[9, 7, 2, 0, key.len() as u8][..], key.as_bytes(), value].concat()
    };
    let small = |value: u8| vec![3, 0, 0, 0, value];
    let large = |value: u64| [&[11][..], &value.to_be_bytes()].concat();
    let real = |value: f64| [&[4][..], &value.to_be_bytes()].concat();
    let run = |seconds: u64| {
        let time = [vec![12, 0, 0, 0, 2], large(seconds), real(0.5)].concat();
        [
            entry("strt", &large(171)),
            entry("bytes", &large(32)),
            entry("cplx", &[0]),
            entry("type", &small(5)),
            entry("size", &small(8)),
            entry("rx_time", &time),
            entry("rx_rate", &real(2e6)),
            entry("version", &small(0)),
            vec![6],
            entry("rx_freq", &real(868e6)),
            vec![6],
            DATA[..32].to_vec(),
        ]
        .concat()
    };
    vec![[run(1_700_000_000), run(1_700_000_001)].concat()]
}

/// Sixteen times `<`, packed by gzip, xz, bzip2, zstd and zip.
fn packed_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seeds = include_str!("packed.hex").lines();
    seeds.map(|line| hex::decode(line).unwrap()).collect()
}

fn collection(bench: &Bench, input: &[u8]) -> bool {
    bench.write("iq.sigmf-data", &DATA);
    let meta = br#"{"global": {"core:datatype": "ci8", "core:sample_rate": 2e6}}"#;
    bench.write("iq.sigmf-meta", meta);
    read(&bench.write("iq.sigmf-collection", input))
}

fn collection_seeds(_: &Bench) -> Vec<Vec<u8>> {
    texts(&[
        r#"{"collection": {"core:streams": [{"name": "iq", "hash": "00"}]}}"#,
        r#"{"collection": {"core:streams": [["iq.sigmf-meta", "00"]]}}"#,
    ])
}

fn name(bench: &Bench, input: &[u8]) -> bool {
    // The prefix keeps it apart from the bench's other files.
    let name = String::from_utf8_lossy(input).replace('/', "");
    let path = bench.path(&format!("_{name}"));
    if std::fs::write(&path, DATA).is_err() {
        return false;
    }
    let accepted = read(&path);
    std::fs::remove_file(path).unwrap();
    accepted
}

fn name_seeds(_: &Bench) -> Vec<Vec<u8>> {
    texts(&[
        "gqrx_20250301_101500_868300000_2000000_fc.raw",
        "g001_433.92M_250k.cu8",
        "door_915MHz_2.4Msps.ci16_be",
        "HackRF-20250301_101500-2_425GHz-2_5MSps-2MHz.complex16s",
    ])
}

/// Hands on every sample of a message, once. Says whether it was whole samples.
fn unpack(unpacker: &mut Unpacker, message: &[u8]) -> bool {
    if unpacker.load(message).is_err() {
        return false;
    }
    let mut octets = header::Header::read(message).map_or(0, |header| header.length);
    while !unpacker.is_empty() {
        if let Read::Samples(count) = unpacker.read(&mut [Complex32::ZERO; 7]) {
            assert!(count > 0);
            octets += count * size_of::<Complex32>();
        }
    }
    assert_eq!(octets, message.len());
    true
}

/// A message, which comes twice.
fn tags(_: &Bench, message: &[u8]) -> bool {
    let mut unpacker = Unpacker::default();
    unpack(&mut unpacker, message) && unpack(&mut unpacker, message)
}

fn tag_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let plain = header::write(7, &[(9, "rx_time"), (10, "tx_sob")]);
    // In place of the last value and source: a tuple of two numbers, and a vector of two octets.
    let values = b"\x0c\0\0\0\x02\x0b12345678\x0412345678\x0a\0\0\0\0\x02\x01\0ab";
    let nested = [&plain[..plain.len() - 2], values].concat();
    [plain, nested]
        .map(|header| [&header, &DATA[..40]].concat())
        .into()
}

const ENDS: [(Kind, Kind); 4] = [
    (Kind::Sub, Kind::Pub),
    (Kind::Pull, Kind::Push),
    (Kind::Pub, Kind::Sub),
    (Kind::Push, Kind::Pull),
];

/// One of [`ENDS`], and all that the peer says.
fn zmtp(_: &Bench, input: &[u8]) -> bool {
    let Some((&pick, said)) = input.split_first() else {
        return false;
    };
    let stream = tokio::io::join(Cursor::new(said.to_vec()), tokio::io::sink());
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    runtime.unwrap().block_on(async {
        let kind = ENDS[usize::from(pick) % ENDS.len()].0;
        let Ok((mut incoming, _)) = zmtp::handshake(stream, kind).await else {
            return false;
        };
        let (mut unpacker, mut accepted) = (Unpacker::default(), false);
        while let Ok(message) = incoming.message().await {
            assert!(message.len() < said.len());
            accepted |= unpack(&mut unpacker, message);
        }
        accepted
    })
}

fn zmtp_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let messages = [
        b"\x01\x03key".to_vec(),
        zmtp::message(&[&tag_seeds(bench)[1]]),
        zmtp::message(&[&DATA, &DATA]),
    ];
    let seed = |(pick, (_, peer)): (u8, (Kind, Kind))| {
        [vec![pick], peer.opening(), messages.concat()].concat()
    };
    (0..).zip(ENDS).map(seed).collect()
}
