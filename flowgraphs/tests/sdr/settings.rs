//! `[[sdr]]` tables as users write them, and the tuning that follows from them.

use tiot::io::plan::{Plan, Stream};
use tiot_blocks::{Modem, ble, lora, oqpsk, sun_fsk};

use crate::check;

const SITE: &str = r#"name = "shed"
region = "eu868"
transmit = true
radio = [
    { name = "fsk", phy = "sun-fsk", frequency = "869.525MHz" },
    { name = "ble", phy = "ble", frequency = "2402MHz" },
]
device = [{ name = "door", radio = "fsk", handlers = ["open"] }]
[[sdr]]
device = "driver=rtlsdr"
tx_device = "driver=hackrf, serial=0000000000000000a06063c8234e925f"
radios = "FSK"
"#;

#[test]
fn mistakes_are_named_with_their_line() {
    assert_eq!(
        check(
            &format!("{SITE}gain = \"20.5 dB\"\nppm = -3\nrate = \"2.4M\""),
            0
        ),
        ""
    );
    let second = |device, radio| format!("[[sdr]]\ndevice = {device:?}\nradios = [{radio:?}]");
    for (extra, message) in [
        ("gian = 3", "line 13: unknown field `gian`"),
        ("gain = \"loud\"", "line 13: this must be a number of dB"),
        ("gain = nan", "line 13: this must be a number of dB"),
        ("rate = 2", "line 13: 2 Hz is no sample rate"),
        ("latency = \"1s\"", "line 13: this must be from"),
        (
            "center = \"860M\"\nrate = \"2M\"",
            "2 MS/s around 860 MHz cannot hold",
        ),
        (
            &second("driver=rtlsdr", "ble"),
            "line 14: this device is named twice",
        ),
        (&second("serial=3", "ble"), "line 14: it names no driver"),
        (&second("uhd", "ble"), "line 14: \"uhd\" is not key=value"),
        (
            &second("driver=uhd", "fsk"),
            "line 15: radio fsk has an SDR already",
        ),
        (&second("driver=uhd", "blee"), "did you mean \"ble\""),
    ] {
        let log = check(&format!("{SITE}{extra}"), 2);
        assert!(log.contains(message), "{extra}: {log}");
    }
    for (from, to, status, message) in [
        ("eu868", "EU", 2, "line 2: there is no region \"EU\""),
        (
            "region = \"eu868\"",
            "",
            2,
            "line 3: transmitting needs a region",
        ),
        ("\"FSK\"", "[]", 2, "line 12: an SDR needs a radio"),
        ("\"FSK\"", "[\"fsk\", \"ble\"]", 2, "an SDR for each band"),
        ("transmit = true", "", 0, "nothing is transmitted until"),
        ("tx_device", "# tx_device", 0, "an RTL-SDR cannot transmit"),
        ("serial=0", "serial=x", 0, "hexadecimal"),
        ("radios", "center = \"869.525M\"\nradios", 0, "lies on DC"),
    ] {
        let log = check(&SITE.replace(from, to), status);
        assert!(log.contains(message), "{to}: {log}");
    }
}

#[test]
fn the_example_sites_are_valid_and_do_not_transmit_as_they_come() {
    for (site, narrow) in [
        (include_str!("../../../hw/sites/paper-b200.toml"), 1),
        (include_str!("../../../hw/sites/paper-n210.toml"), 1),
        (include_str!("../../../hw/sites/eu868.toml"), 0),
    ] {
        assert!(check(site, 0).contains("nothing is transmitted"));
        let log = check(&site.replace("\ntransmit = false", "\ntransmit = true"), 0);
        let warnings = log
            .lines()
            .filter(|it| !it.contains("built without SoapySDR"));
        let warnings: Vec<_> = warnings.map(|it| it.contains("15.247")).collect();
        assert_eq!(warnings, vec![true; narrow], "{log}");
    }
}

fn stream(channels: &[(&dyn Modem, f64)], rate: Option<f64>) -> (Stream, bool) {
    let plan = Plan::new(channels.iter().copied(), rate, None);
    let stream = plan.stream(plan.rate()).unwrap();
    (stream, plan.is_clear(stream))
}

#[test]
fn each_phy_is_tuned_off_dc_at_the_lowest_rate_that_allows() {
    let modems: [(&dyn Modem, f64); 4] = [
        (&sun_fsk::Config::default(), 1e6),
        (&lora::Config::default(), 2e6),
        (&ble::Config::default(), 4e6),
        (&oqpsk::Config, 6.25e6),
    ];
    for (modem, rate) in modems {
        let (stream, clear) = stream(&[(modem, 915e6)], None);
        let (offset, half) = (
            (stream.center - 915e6).abs(),
            modem.channel(rate).occupied / 2.0,
        );
        assert!(clear && stream.rate == rate, "{modem:?}: {stream:?}");
        assert!(offset > half && offset + half < 0.4 * rate);
    }
    // A rate that only just holds the signal is still usable.
    let (tight, clear) = stream(&[(&oqpsk::Config, 2405e6)], Some(2e6));
    assert_eq!((tight.center, clear), (2405e6, false));
}

#[test]
fn neighbours_are_kept_off_each_others_mirror_images() {
    let fsk = sun_fsk::Config::default();
    let (stream, clear) = stream(&[(&fsk, 922.0e6), (&fsk, 922.8e6)], None);
    assert!(
        clear && (stream.center - 922.4e6).abs() > 50e3,
        "{stream:?}"
    );
}
