//! `tiot scan`, `tiot decode` without `--phy`, and the advice that rests on them.

use serde_json::{Value, json};
use tiot::io::spec::Spec;
use tiot_blocks::Complex32;
use tiot_blocks::air::{Air, Burst, Noise, noise_power};

use crate::support::*;

/// A SPEC, its offset, the start in seconds, the SNR in its width, and a payload.
type Sent = (&'static str, f64, f64, f64, &'static str);

const NOISE: f64 = 1e-4;

fn air(rate: f64, seconds: f64, sent: &[Sent]) -> Vec<Complex32> {
    let mut air = Air::new(rate, Noise::new(7, NOISE));
    for &(spec, carrier, start, snr_db, payload) in sent {
        let modem = spec.parse::<Spec>().unwrap().modem();
        let unit = noise_power(snr_db, modem.channel(rate).occupied, rate);
        air.send(Burst {
            carrier,
            amplitude: (NOISE / unit).sqrt(),
            ..Burst::new(
                modem.waveform(&hex::decode(payload).unwrap()).unwrap(),
                start,
            )
        });
    }
    air.take((rate * seconds) as usize)
}

fn specs(run: &Run) -> Vec<(String, u64)> {
    let line = |it: &Value| {
        (
            it["spec"].as_str().unwrap().into(),
            it["frames"].as_u64().unwrap(),
        )
    };
    run.frames().iter().map(line).collect()
}

#[test]
fn signals_off_centre_are_named_and_their_specs_decode_them() {
    let sent = [
        (
            "lora:sf=8,bw=125k,sync=0x34",
            -2.897e6,
            0.010,
            -2.0,
            "a1a2a3a4",
        ),
        ("oqpsk", 2.03e6, 0.020, 15.0, "b1b2b3b4b5"),
        (
            "sun-fsk:rate=100k,index=0.5",
            -1.2e6,
            0.030,
            20.0,
            "c1c2c3c4c5c6c7c8",
        ),
        ("lora:sf=7,bw=250k,invert=on", -2.2e6, 0.040, 30.0, "d1d2d3"),
        ("ble:channel=11", -0.02e6, 0.050, 20.0, "4206e1e2e3e4e5e6"),
        ("sun-oqpsk", 3.5e6, 0.060, 15.0, "f1f2f3f4"),
        ("oqpsk", 1.96e6, 0.090, 25.0, "b6b7b8b9"),
    ];
    let folder = Folder::new();
    let samples = cs16(&air(8e6, 0.13, &sent));
    folder.write("g1_2428M_8000k.cs16", &samples);
    let found = specs(&folder.run("scan g1_2428M_8000k.cs16 --json"));
    let wanted = [
        ("lora:sf=8,bw=125k,sync=0x34,freq=2425.1M", 1),
        ("lora:sf=7,bw=250k,sync=0x12,invert=on,freq=2425.8M", 1),
        ("sun-fsk:rate=100k,index=0.5,freq=2426.8M", 1),
        ("ble:channel=11", 1),
        ("oqpsk:channel=16", 2),
        ("sun-oqpsk:chiprate=100k,freq=2431.5M", 1),
    ];
    assert_eq!(
        found,
        wanted.map(|(spec, frames)| (spec.to_owned(), frames))
    );

    let payloads = sent.map(|sent| sent.4);
    assert_eq!(
        folder.run("decode g1_2428M_8000k.cs16 --json").payloads(),
        payloads
    );
    // Without a centre, BLE's channel must be found from its whitening.
    let piped = folder.pipe(
        "decode - --format cs16 --rate 8M --json --pcap a.pcapng",
        &samples,
    );
    assert_eq!(piped.payloads(), payloads);
    let capture = hex::encode(folder.read("a.pcapng"));
    assert!(payloads.iter().all(|payload| capture.contains(payload)));
}

#[test]
fn frames_across_windows_come_once() {
    // A window is 4 s, and the next begins after 3 s. The last frame is longer than their overlap.
    let sent = [
        ("sun-fsk:rate=10k", 20e3, 2.99, 20.0, "01020304"),
        ("sun-fsk:rate=10k", 20e3, 3.49, 20.0, "11121314"),
        ("sun-fsk:rate=10k", 20e3, 3.99, 20.0, "21222324"),
        ("lora:sf=11,bw=31.25k", -25e3, 6.3, 10.0, "3132333435363738"),
    ];
    let samples = cf32(&air(100e3, 9.0, &sent));
    let run = Folder::new().pipe("decode - --format cf32 --rate 100k --json", &samples);
    assert_eq!(run.payloads(), sent.map(|sent| sent.4));
}

#[test]
fn bursts_that_do_not_decode_are_listed_drawn_and_annotated() {
    let sent = [
        (
            "ble:access-address=0x50654a93",
            1e6,
            0.004,
            20.0,
            "0206e1e2e3e4e5e6",
        ),
        ("oqpsk", -0.5e6, 0.010, 20.0, PAYLOAD),
    ];
    let (folder, mut meta) = (Folder::new(), meta("cf32_le"));
    meta["annotations"] = json!([{"core:sample_start": 9, "core:label": "mine"}]);
    folder.sigmf(&meta, &cf32(&air(RATE, 0.02, &sent)));
    let line = "scan x.sigmf-meta --png x.png --annotate x.sigmf-meta";
    let text = String::from_utf8(folder.run(line).stdout).unwrap();
    assert!(
        text.contains("oqpsk:freq=2424.5M") && text.contains("not decoded"),
        "{text}"
    );
    assert_eq!(folder.run(&format!("{line} --json")).frames().len(), 1);
    let burst = &folder.run("scan x.sigmf-meta --json --all").frames()[1];
    assert!(
        (burst["freq_hz"].as_f64().unwrap() - 2426e6).abs() < 150e3,
        "{burst}"
    );

    let meta: Value = serde_json::from_slice(&folder.read("x.sigmf-meta")).unwrap();
    let annotations = meta["annotations"].as_array().unwrap();
    let labels: Vec<_> = annotations.iter().map(|it| &it["core:label"]).collect();
    assert_eq!(labels, ["mine", "unknown", "oqpsk"]);
    assert!(
        annotations[2]["core:sample_start"]
            .as_u64()
            .unwrap()
            .abs_diff(40_000)
            <= 4
    );

    let mut reader = png::Decoder::new(std::io::Cursor::new(folder.read("x.png")))
        .read_info()
        .unwrap();
    let mut dots = vec![0; reader.output_buffer_size().unwrap()];
    let size = reader.next_frame(&mut dots).unwrap();
    let (width, height) = (size.width as usize, size.height as usize);
    // The axes take 80 dots and 24. The frame is half way down, and a little left of the middle.
    let row = &dots[3 * ((24 + (height - 24) * 102 / 200) * width + 80)..];
    let red = |left: usize| {
        (left..left + 64)
            .map(|x| usize::from(row[3 * x]))
            .sum::<usize>()
            / 64
    };
    assert!(red(352) > 2 * red(900), "{} {}", red(352), red(900));

    folder
        .run("scan x.sigmf-meta --png x.sigmf-data")
        .refuses("ends in .png");
    folder
        .run("scan x.sigmf-meta --annotate x.sigmf-data")
        .refuses("ends in .sigmf-meta");
}

#[test]
fn noise_and_silence_hold_nothing() {
    let folder = Folder::new();
    for samples in [
        air(1e6, 0.3, &[]),
        vec![Complex32::ZERO; 5000],
        vec![Complex32::ONE],
    ] {
        folder.write("a.cf32", cf32(&samples));
        assert!(
            folder
                .run("scan a.cf32 --rate 1M --json --all")
                .frames()
                .is_empty()
        );
        let run = folder.run("decode a.cf32 --rate 1M --json");
        assert!(
            run.says("nothing stands out of the noise")
                .frames()
                .is_empty()
        );
    }
}

#[test]
fn the_advice_names_the_cause_and_its_cure_works() {
    let ble = "4206e1e2e3e4e5e6";
    for (spec, offset, payload, asked, cause) in [
        (
            "ble:invert=on",
            -1e6,
            ble,
            "ble:offset=1M",
            "I and Q are swapped for ble:offset=1M; try --swap-iq",
        ),
        (
            "lora:sf=7,invert=on",
            0.0,
            PAYLOAD,
            "lora:sf=7",
            "I and Q are swapped",
        ),
        (
            "sun-fsk",
            150e3,
            PAYLOAD,
            "sun-fsk",
            "kHz above where sun-fsk listens",
        ),
        (
            "lora:sf=7,bw=250k",
            0.0,
            PAYLOAD,
            "lora",
            "other settings than lora; try --phy lora:sf=7,bw=250k",
        ),
        ("oqpsk", 0.0, PAYLOAD, "ble", "frames of another PHY"),
    ] {
        let folder = Folder::new();
        folder.write(
            "a.cf32",
            cf32(&air(RATE, 0.04, &[(spec, offset, 0.005, 20.0, payload)])),
        );
        let decode = |phy: &str| folder.run(&format!("decode a.cf32 --rate 4M --json --phy {phy}"));
        let run = decode(asked);
        let cure = run.says(cause).stderr.rsplit("--phy ").next().unwrap();
        assert_eq!(decode(cure).payloads(), [payload], "{cure}");
    }
}
