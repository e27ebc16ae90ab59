//! `tiot devices` and `tiot decode` on virtual SDRs, and settings that a device refuses.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::live::{SITE, rig, sdr};
use crate::run;

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn devices_prints_what_a_site_file_takes() {
    let rig = rig(SITE, &["one"]);
    let (text, _) = run(&mut rig.tiot("devices driver=tiot_virtual"), 0);
    let device = "driver=tiot_virtual,air=air,serial=one";
    assert_eq!(text, format!("device = {device:?}  # Virtual one\n"));
    let (text, _) = run(&mut rig.tiot("devices --json driver=tiot_virtual"), 0);
    let devices = json!([{ "device": device, "label": "Virtual one" }]);
    assert_eq!(text.parse::<Value>().unwrap()["devices"], devices);
    let (text, _) = run(&mut rig.tiot("devices driver=tiot_virtual,serial=two"), 0);
    assert_eq!(text, "No SDR was found.\n");
    let (_, log) = run(&mut rig.tiot("devices serial=one"), 2);
    assert!(log.contains("names no driver"), "{log}");
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn settings_that_the_device_refuses_stop_the_gateway_with_the_cause() {
    let rig = rig(SITE, &["one"]);
    let table = |quirks, keys| format!("{SITE}{}", sdr("one", &["fsk"], quirks, keys));
    for (site, cause) in [
        (
            table("", "gain = 77"),
            "gain cannot be 77; the device has 0 to 76 dB",
        ),
        (
            table("", "tx_antenna = \"RX2\""),
            "tx_antenna cannot be \"RX2\"; the device has TX/RX",
        ),
        (table("", "frontend = 1"), "no frontend 1"),
        (table("clock=5e4", ""), "0.05 MS/s cannot hold"),
        (table("", "").replace("869.525M", "40M"), "cannot tune to"),
        (
            table("", "").replace("tiot_virtual", "tiot_absent"),
            "no driver \"tiot_absent\"",
        ),
    ] {
        std::fs::write(rig.path("site.toml"), site).unwrap();
        let gateway = "gateway site.toml --data data --listen 127.0.0.1:0";
        let (_, log) = run(&mut rig.tiot(gateway), 2);
        let error = log.lines().last().unwrap();
        assert!(error.contains("SDR one") && error.contains(cause), "{log}");
    }
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn decode_hears_the_nodes_and_another_sdr_live() {
    let mut rig = rig(
        &format!("{SITE}{}", sdr("fsk", &["fsk"], "", "")),
        &["fsk", "ear"],
    );
    let decode = "decode --device driver=tiot_virtual,serial=ear --phy sun-fsk:freq=869.525M";
    let mut command = rig.tiot(&format!("{decode} --rate 2M --json --duration 120s"));
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    rig.start("");
    let mut origins = Vec::new();
    for line in BufReader::new(child.stdout.take().unwrap()).lines() {
        let line: Value = line.unwrap().parse().unwrap();
        assert_eq!(line["freq_hz"], 869.525e6);
        let frames = rig.air.with(|world| world.frames().to_vec());
        let frame = frames
            .iter()
            .find(|it| line["payload"] == hex::encode(&it.octets));
        origins.extend(frame.map(|frame| frame.origin));
        origins.dedup();
        if origins.len() == 2 {
            break;
        }
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_eq!(origins.len(), 2, "{origins:?}");

    let quiet = "decode --device driver=tiot_virtual,serial=ear --phy oqpsk:channel=26";
    let (out, log) = run(&mut rig.tiot(&format!("{quiet} --duration 100ms")), 0);
    assert!(out.is_empty() && log.contains("no frames in"), "{log}");
    let (_, log) = run(&mut rig.tiot(&decode.replace("ear", "gone")), 1);
    assert!(log.contains("cannot open"), "{log}");
}
