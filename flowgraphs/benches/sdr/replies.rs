//! The time from a request's last sample to the first sample of its receipt.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tiot_gateway::keys::Keys;
use tiot_gateway::site::Site;
use tiot_protocol::{Down, Downlink, Key, Phy, Reassembler};
use tiot_virtual_sdr::{AirFrame, Origin};

use crate::{RADIOS, start};

const THREE_SENSORS: &str = r#"
    name = "replies"
    radio = [
        { name = "fsk", phy = "sun-fsk", frequency = "922MHz" },
        { name = "ble", phy = "ble", frequency = "2402MHz" },
        { name = "lora", phy = "lora", frequency = "903MHz", sf = 9, bandwidth = "500k" },
    ]
    device = [
        { name = "fsk", radio = "fsk", handlers = ["event"] },
        { name = "ble", radio = "ble", handlers = ["event"] },
        { name = "lora", radio = "lora", handlers = ["event"] },
    ]
"#;

pub fn measure(time: Duration) {
    let _awake = Awake::new();
    // A ledger in memory leaves the disk's sync out.
    let rig = start(THREE_SENSORS, Path::new("/dev/shm"));
    let (mut rng, end) = (ChaCha8Rng::seed_from_u64(1), Instant::now() + time);
    let first = rig.air.with(|world| world.now());
    while Instant::now() < end {
        for name in RADIOS {
            // Long enough in all for LoRa's exchange to end.
            sleep(Duration::from_micros(rng.random_range(70_000..90_000)));
            (rig.air).with(move |world| world.fire(&format!("{name}:event")));
        }
    }
    let frames = rig.air.with(|world| world.frames().to_vec());
    let site = Site::parse(THREE_SENSORS).unwrap();
    let group = Keys::load(&rig.path("site.key")).unwrap().group();
    println!("| Last sample to first sample of the reply | Replies | Least | p50 | p90 | p99 |");
    println!("|---|---|---|---|---|---|");
    for (id, radio) in site.radios.iter().enumerate() {
        let mut frames: Vec<_> = frames.iter().filter(|it| it.radio.0 == id).collect();
        frames.sort_by_key(|frame| frame.time.start);
        let replies = replies(&frames, radio.link.phy, &group);
        frames.retain(|frame| frame.time.start > first);
        let delays = delays(&frames, &replies);
        let at = |percent: usize| delays[(delays.len() * percent).div_ceil(100).max(1) - 1];
        let figures = [0, 50, 90, 99].map(|percent| format!("{:.2} ms", at(percent)));
        let (name, count) = (&radio.name, delays.len());
        println!("| {name} | {count} | {} |", figures.join(" | "));
    }
    let late = rig
        .air
        .with(|world| [0.5, 0.9, 0.99].map(|share| world.lateness(share)));
    let [p50, p90, p99] = late.map(|span| format!("{:.2} ms", span.seconds() * 1e3));
    println!("| Of that, before the samples reach the gateway | | | {p50} | {p90} | {p99} |\n");
}

/// The start of each packet with a receipt, but for those that come with a seal, unasked.
fn replies(frames: &[&AirFrame], phy: Phy, group: &Key) -> Vec<tiot_protocol::Instant> {
    let (mut reassembler, mut begun, mut replies) = (Reassembler::default(), None, Vec::new());
    for frame in frames.iter().filter(|it| it.origin == Origin::Sdr) {
        let start = *begun.get_or_insert(frame.time.start);
        if let Ok(Some(packet)) = reassembler.push(phy, &frame.octets) {
            begun = None;
            let packet = Downlink::parse(&packet, group).unwrap();
            let first =
                (packet.messages()).find(|it| matches!(it, Down::Seal(_) | Down::Receipt(..)));
            replies.extend(matches!(first, Some(Down::Receipt(..))).then_some(start));
        }
    }
    replies
}

/// In milliseconds and in order, for each request that had the channel to itself. One that had to
/// be repeated counts until its answer.
fn delays(frames: &[&AirFrame], replies: &[tiot_protocol::Instant]) -> Vec<f64> {
    let mut delays = Vec::new();
    for request in frames.iter().filter(|it| it.origin == Origin::Contention) {
        let overlapping = frames.iter().filter(|other| {
            other.time.start < request.time.end && request.time.start < other.time.end
        });
        if overlapping.count() == 1 {
            let reply = replies.iter().find(|&&start| start >= request.time.end);
            delays.extend(reply.map(|&start| (start - request.time.end).seconds() * 1e3));
        }
    }
    delays.sort_by(f64::total_cmp);
    delays
}

/// Keeps every processor from halting until it is dropped, with threads that give way to all
/// others. A virtual machine can take milliseconds to wake one.
struct Awake(Arc<()>);

impl Awake {
    fn new() -> Self {
        let awake = Self(Arc::new(()));
        for _ in 0..thread::available_parallelism().unwrap().get() {
            let wanted = Arc::downgrade(&awake.0);
            thread::spawn(move || {
                let own = std::fs::read_link("/proc/thread-self").unwrap();
                let mut chrt = Command::new("chrt");
                let idle = chrt
                    .args(["--idle", "-p", "0"])
                    .arg(own.file_name().unwrap());
                assert!(idle.status().unwrap().success());
                while wanted.strong_count() > 0 {
                    thread::yield_now();
                }
            });
        }
        awake
    }
}
