//! `--pcap`, and the dissector under tshark.

mod dissector;
mod outputs;
mod standard;
#[allow(dead_code, reason = "it also serves the signal tests")]
#[path = "../signal/support.rs"]
mod support;

use std::process::Command;

use support::Folder;
use tiot_gateway::site::Site;

/// One radio for each link type, and a second for 802.15.4.
fn site() -> Site {
    let text = r#"
        name = "test"
        radio = [
            { name = "lora", phy = "lora", frequency = "868.3M", sf = 9, bandwidth = "500k" },
            { name = "ble", phy = "ble", frequency = "2426M" },
            { name = "zigbee", phy = "oqpsk", frequency = "2450M" },
            { name = "fsk", phy = "sun-fsk", frequency = "868.95M" },
        ]
        device = [{ name = "door", radio = "fsk", handlers = ["open", "lock"] }]
        chain = [{ name = "door", rule = [{ when = "door:open", then = "door:lock" }] }]
    "#;
    Site::parse(text).unwrap()
}

/// What tshark prints for `x.pcapng`, with the dissector loaded.
fn tshark(folder: &Folder, args: &[&str]) -> String {
    let installed = folder.run("install wireshark --dir plugins");
    assert_eq!(installed.status, Some(0), "{}", installed.stderr);
    // For root, Wireshark loads no plugin from the user's folders.
    let output = Command::new("tshark")
        .args(["-n", "-X", "lua_script:plugins/tiot.lua", "-r", "x.pcapng"])
        .args(args)
        .current_dir(folder.0.path())
        .env("HOME", folder.0.path())
        .output()
        .expect("tshark must be installed");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success() && !errors.contains("Lua"),
        "{errors}"
    );
    String::from_utf8(output.stdout).unwrap()
}

/// For each frame, the values of `names`, which are parted by spaces.
fn fields(folder: &Folder, names: &str) -> Vec<Vec<String>> {
    let names = names.split_whitespace().flat_map(|name| ["-e", name]);
    let args: Vec<_> = ["-T", "fields"].into_iter().chain(names).collect();
    let row = |line: &str| line.split('\t').map(str::to_owned).collect();
    tshark(folder, &args).lines().map(row).collect()
}
