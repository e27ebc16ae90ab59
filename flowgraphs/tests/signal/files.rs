//! Raw files, WAV files and pipes.

use std::io::{BufRead, BufReader, Write};

use crate::support::*;

#[test]
fn the_extension_gives_the_format() {
    let (folder, samples) = (Folder::new(), frame());
    for (name, bytes) in [
        ("a.cfile", cf32(&samples)),
        ("a.complex", cf32(&samples)),
        ("a.cf32", cf32(&samples)),
        ("a.cs16", cs16(&samples)),
        ("B.CS16", cs16(&samples)),
        ("a.cs8", cs8(&samples)),
        ("a.cu8", cu8(&samples)),
    ] {
        let line = format!("decode {name} --rate 4M --phy oqpsk --json");
        folder
            .write(name, bytes)
            .run(&line)
            .has_the_frame()
            .without_warning();
    }
}

#[test]
fn gqrx_and_rtl_433_names_give_rate_and_centre() {
    let (folder, samples) = (Folder::new(), signal("oqpsk", 0.5e6, PAYLOAD));
    for (name, bytes) in [
        (
            "gqrx_20250301_101500_2424500000_4000000_fc.raw",
            cf32(&samples),
        ),
        ("g001_2424.5M_4000k.cu8", cu8(&samples)),
    ] {
        let run = folder
            .write(name, bytes)
            .run(&format!("decode {name} --phy oqpsk:channel=15 --json"));
        run.has_the_frame().without_warning();
        assert_eq!(run.frames()[0]["freq_hz"], 2425e6);
    }
}

#[test]
fn flags_take_precedence_over_the_name() {
    let line = "decode g1_868M_250k.cu8 --format cs8 --rate 4e6 --center 2425MHz --phy oqpsk:channel=15 --json";
    Folder::new()
        .write("g1_868M_250k.cu8", cs8(&frame()))
        .run(line)
        .has_the_frame();
}

#[test]
fn standard_input_in_pieces_that_split_samples() {
    for (format, bytes) in [("cf32", cf32(&frame())), ("cs16", cs16(&frame()))] {
        let line = format!("decode - --format {format} --rate 4M --phy oqpsk --json");
        Folder::new()
            .pipe(&line, &bytes)
            .has_the_frame()
            .without_warning();
    }
}

#[test]
fn a_frame_is_printed_while_the_pipe_is_still_open() {
    let folder = Folder::new();
    let mut command = folder.command("decode - --format cs8 --rate 4M --phy oqpsk");
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    stdin.write_all(&cs8(&frame())).unwrap();
    let mut stdout = BufReader::new(child.stdout.take().unwrap());
    let (sender, lines) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let mut line = String::new();
        stdout.read_line(&mut line).unwrap();
        sender.send(line)
    });
    let line = lines.recv_timeout(std::time::Duration::from_secs(60));
    drop(stdin);
    assert!(child.wait().unwrap().success());
    assert!(line.unwrap().ends_with(&format!("  {PAYLOAD}\n")));
}

#[test]
fn a_reader_that_leaves_ends_the_run_quietly() {
    let folder = Folder::new();
    let mut command = folder.command("decode - --format cs8 --rate 4M --phy oqpsk");
    let mut child = command.spawn().unwrap();
    drop(child.stdout.take());
    let (mut stdin, bytes) = (child.stdin.take().unwrap(), cs8(&frame()));
    assert!((0..10_000).any(|_| stdin.write_all(&bytes).is_err()));
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}

fn chunk(id: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let padding = &[0][..body.len() % 2];
    [id, &(body.len() as u32).to_le_bytes(), body, padding].concat()
}

fn format(tag: u16, channels: u16, bits: u16) -> Vec<u8> {
    let block = channels * bits / 8;
    let rates = [RATE as u32, RATE as u32 * u32::from(block)].map(u32::to_le_bytes);
    let [tag, channels, block, bits] = [tag, channels, block, bits].map(u16::to_le_bytes);
    [&tag[..], &channels, &rates.concat(), &block, &bits].concat()
}

fn wav(chunks: &[Vec<u8>]) -> Vec<u8> {
    chunk(b"RIFF", &[b"WAVE".to_vec(), chunks.concat()].concat())
}

fn decode_wav(bytes: &[u8]) -> Run {
    Folder::new()
        .write("a.wav", bytes)
        .run("decode a.wav --phy oqpsk --json")
}

#[test]
fn wav_in_every_encoding() {
    let samples = frame();
    let pcm24 = stored(&samples, |x| {
        let [_, top @ ..] = ((x * 2e9) as i32).to_le_bytes();
        top
    });
    let extension = hex::decode("1600200003000000").unwrap();
    let float_guid = hex::decode("0300000000001000800000aa00389b71").unwrap();
    for (format, data) in [
        (format(1, 2, 8), cu8(&samples)),
        (format(1, 2, 16), cs16(&samples)),
        (format(1, 2, 24), pcm24),
        (
            format(1, 2, 32),
            stored(&samples, |x| ((x * 2e9) as i32).to_le_bytes()),
        ),
        (format(3, 2, 32), cf32(&samples)),
        (
            format(3, 2, 64),
            stored(&samples, |x| f64::from(x).to_le_bytes()),
        ),
        (
            [format(0xfffe, 2, 32), extension, float_guid].concat(),
            cf32(&samples),
        ),
    ] {
        // Were the last chunk taken for samples, its frame would show.
        let file = wav(&[
            chunk(b"JUNK", b"odd"),
            chunk(b"fmt ", &format),
            chunk(b"data", &data),
            chunk(b"LIST", &data),
        ]);
        decode_wav(&file).has_the_frame().without_warning();
        Folder::new()
            .pipe("decode - --phy oqpsk --json", &file)
            .has_the_frame();
    }
}

#[test]
fn rf64_with_the_centre_in_its_auxi_chunk() {
    let data = cs16(&signal("oqpsk", -0.5e6, PAYLOAD));
    let lengths = [0, data.len() as u64, 8000].map(u64::to_le_bytes).concat();
    let auxi = [&[7; 32][..], &2_425_500_000u32.to_le_bytes(), &[0; 32]].concat();
    let file = [
        b"RF64\xff\xff\xff\xffWAVE".to_vec(),
        chunk(b"ds64", &[&lengths[..], &[0; 4]].concat()),
        chunk(b"fmt ", &format(1, 2, 16)),
        chunk(b"auxi", &auxi),
        [b"data\xff\xff\xff\xff", &data[..]].concat(),
        chunk(b"LIST", &data),
    ];
    let folder = Folder::new();
    let run = folder
        .write("a.wav", file.concat())
        .run("decode a.wav --phy oqpsk:freq=2425M --json");
    run.has_the_frame().without_warning();
}

#[test]
fn wav_from_a_recorder_that_was_stopped() {
    let (header, data) = (chunk(b"fmt ", &format(1, 2, 16)), cs16(&frame()));
    let no_length = [wav(&[header.clone(), chunk(b"data", &[])]), data.clone()].concat();
    decode_wav(&no_length).has_the_frame();
    let stale = [
        wav(&[header.clone(), chunk(b"data", &data[..4000])]),
        data[4000..].to_vec(),
    ]
    .concat();
    decode_wav(&stale).has_the_frame().says("but more follow");
    (Folder::new().pipe("decode - --phy oqpsk --json", &stale)).has_the_frame();
    let whole = wav(&[header, chunk(b"data", &data)]);
    decode_wav(&whole[..whole.len() - 400])
        .has_the_frame()
        .says("promises 32000 bytes of samples, but there are 31600");
}

#[test]
fn wav_files_that_hold_no_iq() {
    let with = |format: Vec<u8>| wav(&[chunk(b"fmt ", &format), chunk(b"data", &[0; 64])]);
    decode_wav(&with(format(1, 1, 16))).refuses("stereo");
    decode_wav(&with(format(7, 2, 8))).refuses("use PCM or float");
    decode_wav(&wav(&[chunk(b"data", &[0; 64])])).refuses("no format chunk");
    decode_wav(&with(format(1, 2, 16))[..30]).refuses("ends in its header");
    decode_wav(&cs16(&frame())).refuses("no WAV header");
}
