//! Wireshark's own dissectors on our captures.

use std::path::PathBuf;
use std::process::Command;

use serde::Deserialize;

use crate::fields;
use crate::support::{Folder, cf32, frame, signal};

#[derive(Deserialize)]
struct Capture {
    file: String,
    args: Vec<String>,
}

#[test]
#[ignore = "needs TIOT_SHARED: the folder with other people's recordings; and tshark"]
fn other_peoples_zigbee_ble_and_lora_are_dissected() {
    let shared = std::env::var_os("TIOT_SHARED").expect("TIOT_SHARED must name the shared folder");
    let captures = PathBuf::from(shared).join("captures");
    let manifest = std::fs::read(captures.join("manifest.json")).unwrap();
    let manifest: Vec<Capture> = serde_json::from_slice(&manifest).unwrap();
    let folder = Folder::new();
    std::os::unix::fs::symlink(captures, folder.0.path().join("in")).unwrap();
    // Captures that follow each other are the sections of one.
    let mut sections = Vec::new();
    for name in [
        "zigbee_hue",
        "zigbee_innr",
        "aeotec_20240613",
        "argon",
        "btle_ch37",
        "mlora",
        "unicorn",
    ] {
        let capture = manifest.iter().find(|c| c.file.contains(name)).unwrap();
        let args = capture.args.join(" ");
        let run = folder.run(&format!("decode in/{} {args} --pcap -", capture.file));
        assert_eq!(run.status, Some(0), "{}", run.stderr);
        sections.extend(run.stdout);
    }
    folder.write("x.pcapng", sections);
    let names = "wpan.fcs_ok wpan.dst_pan zbee_nwk.src btle.crc.incorrect btle.advertising_address \
        btcommon.eir_ad.entry.device_name loratap.channel.sf loratap.channel.bandwidth \
        loratap.syncword _ws.malformed tiot.kind";
    let rows: Vec<_> = fields(&folder, names)
        .iter()
        .map(|row| row.join("|"))
        .collect();
    assert_eq!(
        rows,
        [
            "1|0xc0c9|0x0055||||||||",
            "1|0xc0c9|0x7c0b||||||||",
            "1|0xc17e|0x7896||||||||",
            "||||c3:7e:26:8c:de:c7|Argon-B8DYK4|||||",
            "||||01:02:03:04:05:06|imecUGent SDRgroup welcome u!|||||",
            "||||||7|1|0x00||",
            "||||||11|1|0x12||"
        ]
    );
}

#[test]
#[ignore = "needs tshark"]
fn checksums_and_their_failures_are_shown() {
    let folder = Folder::new();
    let mut sections = Vec::new();
    let data = "41880134120000010055";
    let advertisement = &*format!("4225010203040506{}", "00".repeat(31));
    for (spec, payload, spoil) in [
        ("oqpsk:channel=15", data, false),
        ("oqpsk:channel=15", data, true),
        ("sun-fsk:rate=200k", data, false),
        ("sun-fsk:rate=200k,fcs=16", data, false),
        ("sun-fsk:rate=200k,bit-order=msb", data, false),
        ("sun-fsk:rate=200k", "02006a", false),
        ("ble", advertisement, false),
        ("ble", advertisement, true),
    ] {
        let mut samples = signal(spec, 0.0, payload);
        if spoil {
            samples[3100..3400].reverse();
        }
        folder.write("x.cf32", cf32(&samples));
        let run = folder.run(&format!(
            "decode x.cf32 --rate 4M --all --phy {spec} --pcap -"
        ));
        sections.extend(run.stdout);
    }
    folder.write("x.pcapng", sections);
    let names = "wpan-tap.fcs_type wpan.fcs_ok frame.packet_flags_crc_error wpan-tap.ch_num btle.crc.incorrect";
    let rows: Vec<_> = fields(&folder, names)
        .iter()
        .map(|row| row.join("|"))
        .collect();
    assert_eq!(
        rows,
        [
            "1|1|0|15|",
            "1|0|1|15|",
            "2|1|0||",
            "1|1|0||",
            "0|1|0||",
            "0|1|0||",
            "||0||",
            "||1||1"
        ]
    );
}

/// A live capture goes through dumpcap, which is stricter than the reader of files.
#[test]
#[ignore = "needs tshark"]
fn a_pipe_can_be_captured_from() {
    let folder = Folder::new();
    folder.write("x.cf32", cf32(&frame()));
    let mut decode = folder.command("decode x.cf32 --rate 4M --phy ble --phy oqpsk --pcap -");
    let mut decode = decode.spawn().unwrap();
    let output = Command::new("tshark")
        .args(["-i", "-", "-T", "fields", "-e", "wpan-tap.fcs_type"])
        .stdin(decode.stdout.take().unwrap())
        .output()
        .expect("tshark must be installed");
    assert!(decode.wait().unwrap().success());
    assert_eq!(output.stdout, b"1\n", "{output:?}");
}
