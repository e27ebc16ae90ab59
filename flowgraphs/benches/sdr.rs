//! How fast `tiot gateway` replies through virtual SDRs, and how much CPU the paper's three take.
//!
//! ```sh
//! cargo bench -p tiot --features soapy --bench sdr [-- SECONDS]
//! ```

#[cfg(target_os = "linux")]
#[path = "../tests/sdr/rig.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod rig;

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("this benchmark reads /proc, so it needs Linux");
}

#[cfg(target_os = "linux")]
fn main() {
    let seconds = std::env::args().find_map(|argument| argument.parse().ok());
    let time = std::time::Duration::from_secs(seconds.unwrap_or(90));
    linux::replies(time);
    linux::load(time);
}

#[cfg(target_os = "linux")]
mod linux {
    use std::path::Path;
    use std::thread::sleep;
    use std::time::{Duration, Instant};

    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use tiot_testbed::PaperScenario;
    use tiot_virtual_sdr::{AirFrame, Origin};

    use crate::rig::Rig;

    const RADIOS: [&str; 3] = ["fsk", "ble", "lora"];
    /// As often as the gateway reads by default.
    const TICK: Duration = Duration::from_micros(250);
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

    /// The site on an SDR for each radio, with every setting at its default. The ledger is in
    /// memory, which leaves the disk's sync out.
    fn start(site: &str) -> Rig {
        let tables = RADIOS.map(|name| {
            format!("[[sdr]]\ndevice = \"driver=tiot_virtual,serial={name}\"\nradios = {name:?}\n")
        });
        let site = format!(
            "region = \"US915\"\ntransmit = true\n{site}\n{}",
            tables.concat()
        );
        let mut rig = Rig::new(Path::new("/dev/shm"), &site, &RADIOS, TICK);
        rig.start("");
        rig.join();
        rig
    }

    pub fn replies(time: Duration) {
        let (rig, mut rng) = (start(THREE_SENSORS), ChaCha8Rng::seed_from_u64(1));
        let (first, end) = (
            rig.air.with(|world| world.frames().len()),
            Instant::now() + time,
        );
        while Instant::now() < end {
            for name in RADIOS {
                // Long enough in all for LoRa's exchange to end.
                sleep(Duration::from_micros(rng.random_range(70_000..90_000)));
                rig.air
                    .with(move |world| world.fire(&format!("{name}:event")));
            }
        }
        let frames = rig.air.with(move |world| world.frames()[first..].to_vec());
        println!(
            "| Last sample to first sample of the reply | Replies | Least | p50 | p99 | Most |"
        );
        println!("|---|---|---|---|---|---|");
        for (radio, name) in RADIOS.into_iter().enumerate() {
            let delays = delays(frames.iter().filter(|it| it.radio.0 == radio).collect());
            let at = |percent: usize| delays[(delays.len() * percent).div_ceil(100).max(1) - 1];
            let figures = [0, 50, 99, 100].map(|percent| format!("{:.2} ms", at(percent)));
            println!("| {name} | {} | {} |", delays.len(), figures.join(" | "));
        }
    }

    /// In milliseconds and in order, from each request that had the channel to itself to the
    /// gateway's next frame. A request that had to be repeated counts until its answer.
    fn delays(mut frames: Vec<&AirFrame>) -> Vec<f64> {
        frames.sort_by_key(|frame| frame.time.start);
        let mut delays = Vec::new();
        for (index, request) in frames.iter().enumerate() {
            let overlapping = frames.iter().filter(|other| {
                other.time.start < request.time.end && request.time.start < other.time.end
            });
            if request.origin == Origin::Contention && overlapping.count() == 1 {
                let reply = frames[index..].iter().find(|it| it.origin == Origin::Sdr);
                delays.extend(reply.map(|it| (it.time.start - request.time.end).seconds() * 1e3));
            }
        }
        delays.sort_by(f64::total_cmp);
        delays
    }

    pub fn load(time: Duration) {
        let text = PaperScenario::default().site(1);
        let site = tiot_gateway::site::Site::parse(&text).unwrap();
        let (rig, mut rng) = (start(&text), ChaCha8Rng::seed_from_u64(1));
        let chains = site.chains.iter().filter(|chain| !chain.isolated);
        let mut due: Vec<_> = chains
            .map(|chain| (rng.random_range(0.0..15.0), chain))
            .collect();
        let id = rig.gateway.as_ref().unwrap().id();
        let (start, before) = (Instant::now(), cpu_seconds(id));
        while start.elapsed() < time {
            sleep(Duration::from_millis(50));
            for (at, chain) in &mut due {
                if *at <= start.elapsed().as_secs_f64() {
                    *at += rng.random_range(10.0..20.0);
                    let name = site.handler_name(chain.rules[0].triggers[0]);
                    let id = site.find_chain(&chain.name);
                    rig.air.with(move |world| world.fire_in(&name, id));
                }
            }
        }
        let share = (cpu_seconds(id) - before) / start.elapsed().as_secs_f64();
        let happened = rig.air.with(|world| world.events().len());
        let registered = rig.get("status")["events"].clone();
        let radios = rig.get("radios");
        let radios = radios["radios"].as_array().into_iter().flatten();
        let overflows: u64 = radios
            .filter_map(|it| it["live"]["overflows"].as_u64())
            .sum();
        println!(
            "\nThe paper's load on three SDRs: {:.0}% of one core; {happened} events happened and \
             {registered} were registered by then; {overflows} overflows",
            share * 100.0
        );
    }

    /// The time that all the threads of a process have had on a CPU, in the kernel too.
    fn cpu_seconds(id: u32) -> f64 {
        let threads = std::fs::read_dir(format!("/proc/{id}/task")).unwrap();
        let nanos = threads.flatten().filter_map(|thread| {
            let text = std::fs::read_to_string(thread.path().join("schedstat")).ok()?;
            text.split(' ').next()?.parse::<f64>().ok()
        });
        nanos.sum::<f64>() / 1e9
    }
}
