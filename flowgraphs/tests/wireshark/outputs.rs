//! Files, standard output and named pipes.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::{Block, PcapNgReader};
use tiot_gateway::history::UnixTime;
use tiot_gateway::live::{Tap, Traffic};
use tiot_gateway::site::Site;

use crate::site;
use crate::support::{Folder, PAYLOAD, cf32, frame, meta};

fn packets(input: impl Read) -> impl Iterator<Item = EnhancedPacketBlock<'static>> {
    let blocks = PcapNgReader::new(input).unwrap().into_iter();
    blocks.filter_map(|block| match block.unwrap() {
        Block::EnhancedPacket(packet) => Some(packet),
        _ => None,
    })
}

fn pipe(folder: &Folder) -> PathBuf {
    let path = folder.0.path().join("pipe");
    assert!(
        Command::new("mkfifo")
            .arg(&path)
            .status()
            .unwrap()
            .success()
    );
    path
}

/// A frame whose time in microseconds is `number`.
fn send(tap: &mut Tap, site: &Site, number: u64) {
    tap(Traffic {
        radio: &site.radios[0],
        time: UnixTime(number),
        signal: None,
        octets: &[7; 100],
    });
}

#[test]
fn decode_stamps_frames_with_the_recordings_time() {
    let mut meta = meta("cf32_le");
    meta["captures"][0]["core:datetime"] = "2024-01-01T00:00:00Z".into();
    let folder = Folder::new();
    folder.sigmf(&meta, &cf32(&frame()));
    let decode = "decode x.sigmf-meta --phy oqpsk";
    for _ in 0..2 {
        (folder.run(&format!("{decode} --json --pcap x.pcapng"))).has_the_frame();
    }
    let file = folder.read("x.pcapng");
    assert_eq!(folder.run(&format!("{decode} --pcap -")).stdout, file);
    let [packet] = &packets(&file[..]).collect::<Vec<_>>()[..] else {
        panic!("not one packet");
    };
    assert!(hex::encode(&packet.data).contains(PAYLOAD));
    let start = Duration::from_secs(1_704_067_200) + Duration::from_micros(500);
    assert!(packet.timestamp.abs_diff(start) <= Duration::from_micros(1));
}

#[test]
fn a_capture_replaces_nothing_else() {
    let (folder, samples) = (Folder::new(), cf32(&frame()));
    folder.write("x.cf32", &samples);
    let decode = |rest: &str| folder.run(&format!("decode x.cf32 --rate 4M --phy oqpsk {rest}"));
    decode("--pcap x.cf32").refuses("something other than a capture");
    assert_eq!(folder.read("x.cf32"), samples);
    decode("--pcap - --json").refuses("both need standard output");
    decode("--pcap missing/x.pcapng").refuses("missing/x.pcapng: No such file");
}

#[test]
fn a_live_capture_to_a_file_is_whole_when_the_tap_goes() {
    let (folder, site) = (Folder::new(), site());
    let mut tap = tiot::io::pcap::tap(&folder.0.path().join("x"), &site, true).unwrap();
    (0..1000).for_each(|number| send(&mut tap, &site, number));
    drop(tap);
    assert_eq!(packets(&folder.read("x")[..]).count(), 1000);
}

#[test]
fn a_stalled_reader_holds_nothing_up_and_learns_what_it_missed() {
    let (folder, site) = (Folder::new(), site());
    let path = pipe(&folder);
    let mut tap = tiot::io::pcap::tap(&path, &site, true).unwrap();
    let reader = File::open(&path).unwrap();
    // Far more than the pipe and the queue hold.
    (0..20_000).for_each(|number| send(&mut tap, &site, number));

    let (mut accounted, mut dropped) = (0, 0);
    for (packet, number) in packets(reader).zip(20_000..) {
        for option in packet.options {
            if let EnhancedPacketOption::DropCount(count) = option {
                (accounted, dropped) = (accounted + count, dropped + count);
            }
        }
        assert_eq!(packet.timestamp, Duration::from_micros(accounted));
        accounted += 1;
        if accounted > 20_000 {
            break;
        }
        send(&mut tap, &site, number);
    }
    assert!(accounted > 20_000 && dropped > 10_000, "{dropped}");
}

#[test]
fn each_reader_of_a_named_pipe_gets_a_capture_of_its_own() {
    let (folder, site) = (Folder::new(), site());
    let path = pipe(&folder);
    let mut tap = tiot::io::pcap::tap(&path, &site, true).unwrap();
    let is_open = || {
        let descriptors = std::fs::read_dir("/proc/self/fd").unwrap().flatten();
        let mut targets = descriptors.filter_map(|entry| entry.path().read_link().ok());
        targets.any(|target| Some(target) == path.canonicalize().ok())
    };
    for number in 1..=2 {
        send(&mut tap, &site, number);
        let first = packets(File::open(&path).unwrap()).next().unwrap();
        assert_eq!(first.timestamp, Duration::from_micros(number));
        let pauses = (0..6000).map(|_| std::thread::sleep(Duration::from_millis(10)));
        assert!({ pauses }.any(|()| !is_open()), "it kept the pipe");
    }
}
