//! `tiot gateway` on three virtual SDRs: how fast it replies, and what the paper's load costs it.
//!
//! ```sh
//! cargo bench -p tiot --features soapy --bench sdr [-- [replies | load] [SECONDS]]
//! ```
#![cfg_attr(not(target_os = "linux"), allow(unused))]

#[cfg(target_os = "linux")]
mod load;
#[cfg(target_os = "linux")]
mod replies;
#[cfg(target_os = "linux")]
#[path = "../../tests/sdr/rig.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod rig;

use std::path::Path;
use std::time::Duration;

const RADIOS: [&str; 3] = ["fsk", "ble", "lora"];
/// As often as the gateway reads by default.
const TICK: Duration = Duration::from_micros(250);

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("this benchmark reads /proc, so it needs Linux");
}

#[cfg(target_os = "linux")]
fn main() {
    let given = |word: &str| std::env::args().any(|argument| argument == word);
    let seconds = std::env::args().find_map(|argument| argument.parse().ok());
    let time = Duration::from_secs(seconds.unwrap_or(90));
    if !given("load") {
        replies::measure(time);
    }
    if !given("replies") {
        load::measure(time);
    }
}

/// The site on an SDR for each radio, with every setting at its default, and its files in `parent`.
#[cfg(target_os = "linux")]
fn start(site: &str, parent: &Path) -> rig::Rig {
    let tables = RADIOS.map(|name| {
        format!("[[sdr]]\ndevice = \"driver=tiot_virtual,serial={name}\"\nradios = {name:?}\n")
    });
    let site = format!(
        "region = \"US915\"\ntransmit = true\n{site}\n{}",
        tables.concat()
    );
    let mut rig = rig::Rig::new(parent, &site, &RADIOS, TICK);
    rig.start("");
    rig.join();
    rig
}
