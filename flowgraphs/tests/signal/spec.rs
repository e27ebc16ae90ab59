//! The SPEC syntax.

use tiot::io::spec::{Phy, Spec, SpecError};
use tiot_blocks::{Fcs, ble, lora, sun_fsk, sun_oqpsk};

use crate::support::{Folder, cf32, meta, signal};

fn parse(text: &str) -> Spec {
    text.parse().unwrap()
}

#[test]
fn the_defaults_are_those_of_the_contract() {
    for spelt_out in [
        "lora:sf=9,bw=500k,sync=0x12,preamble=8,ldro=auto,invert=off,cr=4/5,crc=on",
        "ble:channel=37,access-address=0x8e89bed6,crc-init=0x555555",
        "sun-oqpsk:chiprate=100k,mode=0,fcs=32",
        "sun-fsk:rate=50k,index=1,bit-order=lsb",
    ] {
        let (name, _) = spelt_out.split_once(':').unwrap();
        assert_eq!(parse(spelt_out).phy, parse(name).phy);
        assert_eq!(parse(name).modem().name(), name);
    }
}

#[test]
fn every_key_reaches_its_field() {
    let text = " LoRa: SF=any, bw=125 kHz,sync=0X34,preamble=6,ldro=on,invert=on,cr=4/8,crc=off,implicit=9,";
    let wanted = lora::Config {
        sf: None,
        bandwidth: 125e3,
        sync_word: Some(0x34),
        preamble: 6,
        ldro: Some(true),
        invert: true,
        coding_rate: 8,
        crc: false,
        implicit: Some(9),
    };
    assert_eq!(parse(text).phy, Phy::Lora(wanted));

    let wanted = ble::Config {
        channel: 5,
        access_address: 0x12_3456,
        crc_init: 255,
    };
    assert_eq!(
        parse("ble:channel=5,access_address=0x00123456,crc-init=255").phy,
        Phy::Ble(wanted)
    );

    let wanted = sun_oqpsk::Config {
        chip_rate: 1e6,
        mode: 2,
        fcs: Fcs::Bits16,
    };
    assert_eq!(
        parse("sun_oqpsk:chiprate=1000k,mode=2,fcs=16").phy,
        Phy::SunOqpsk(wanted)
    );

    let text = "sun-fsk:rate=1e5,index=0.5,bit-order=msb,fcs=16,whitening=off,fec=rsc,interleave=off,sfd=1,preamble=9";
    let wanted = sun_fsk::Config {
        rate: 100e3,
        index: 0.5,
        bit_order: sun_fsk::BitOrder::Msb,
        fcs: Fcs::Bits16,
        whitening: false,
        fec: Some(sun_fsk::Fec::Rsc),
        interleave: false,
        sfd_set: 1,
        preamble: 9,
    };
    assert_eq!(parse(text).phy, Phy::SunFsk(wanted));
}

#[test]
fn settings_mean_what_a_data_sheet_means_by_them() {
    for (typed, meant) in [
        ("lora:sync=0x3444", "lora:sync=0x34"),
        ("lora:sync=0x24b4", "lora:sync=0x2b"),
        ("lora:bw=7.8k", "lora:bw=7812.5"),
        ("lora:bw=15.6k", "lora:bw=15625"),
        ("lora:bw=31.2k", "lora:bw=31250"),
        ("lora:bw=812k", "lora:bw=812.5k"),
        ("lora:bw=10.4k", "lora:bw=10417"),
        ("ble:freq=2426M", "ble:channel=38"),
        ("ble:freq=2426M,channel=5", "ble:channel=5"),
        ("ble:freq=868M,rate=1M", "ble"),
    ] {
        assert_eq!(parse(typed).phy, parse(meant).phy, "{typed}");
    }
    assert_eq!(parse("ble:rate=2M").phy, Phy::Ble2M(ble::Config::default()));
}

#[test]
fn a_band_stands_for_the_channels_that_a_stream_holds() {
    let within = |text: &str, rate, centers: &[f64]| {
        let specs = Spec::each_channel_within(&[parse(text)], rate, centers)?;
        Ok(Vec::from_iter(specs.iter().map(Spec::to_string)))
    };
    assert_eq!(
        within("BLE: rate=2M,channel=ALL", 6e6, &[2426e6]).unwrap(),
        [10, 11, 38].map(|channel| format!("ble:channel={channel},rate=2M"))
    );
    assert_eq!(
        within("lora:plan=eu868,sf=7", 500e3, &[868.4e6]).unwrap(),
        ["868.3M,bw=125k", "868.5M,bw=125k", "868.3M,bw=250k"]
            .map(|channel| format!("lora:freq={channel},sync=any,sf=7"))
    );
    for (text, count) in [
        ("ble:channel=all", 40),
        ("oqpsk:channel=all", 16),
        ("lora:plan=us915", 72),
        ("lora:plan=us915,bw=500k", 8),
    ] {
        assert_eq!(
            within(text, 80e6, &[908e6, 2441e6, 2445e6]).unwrap().len(),
            count
        );
        assert_eq!(parse(text).offset(None), Err(SpecError::NotOneChannel));
        assert_eq!(
            within(text, 2e6, &[]),
            Err(SpecError::BandWithoutCenter(text.into()))
        );
        assert_eq!(
            within(text, 2e6, &[433e6]),
            Err(SpecError::BandOutside(text.into()))
        );
    }
}

#[test]
fn decode_names_the_channel_of_a_band_that_a_frame_is_on() {
    let pdu = "4203010203";
    let folder = Folder::new();
    folder.sigmf(&meta("cf32_le"), &cf32(&signal("ble:channel=38", 1e6, pdu)));
    for (spec, heard_by) in [("channel=all", "channel=38"), ("freq=2426M", "freq=2426M")] {
        let run = folder.run(&format!("decode x.sigmf-meta --json --phy ble:{spec}"));
        let frame: serde_json::Value = serde_json::from_slice(&run.stdout).unwrap();
        assert_eq!(frame["spec"], format!("ble:{heard_by}"));
        assert_eq!(
            (&frame["payload"], &frame["mended"]),
            (&pdu.into(), &false.into())
        );
        assert!(
            (frame["level_dbfs"].as_f64().unwrap() + 6.0).abs() < 0.5,
            "{frame}"
        );
    }
}

#[test]
fn placement() {
    for (text, center, offset) in [
        ("ble", Some(2403e6), 0.0),
        ("ble:channel=37", None, 0.0),
        ("ble:channel=37,offset=1M", Some(2440e6), 1e6),
        ("oqpsk:offset=-2.5M", None, -2.5e6),
        ("lora:freq=868.1M", Some(868.3e6), -200e3),
    ] {
        assert_eq!(parse(text).offset(center), Ok(offset), "{text}");
    }
    assert_eq!(
        parse("lora:freq=868.1M").offset(None),
        Err(SpecError::NoCenter)
    );
    for (channel, mhz) in [
        (37, 2402),
        (0, 2404),
        (10, 2424),
        (38, 2426),
        (11, 2428),
        (36, 2478),
        (39, 2480),
    ] {
        let frequency = parse(&format!("ble:channel={channel}")).frequency();
        assert_eq!(frequency, Some(f64::from(mhz) * 1e6));
    }
    assert_eq!(parse("oqpsk:channel=26").frequency(), Some(2480e6));
}

#[test]
fn mistakes_are_explained() {
    for (text, words) in [
        ("lroa", "did you mean lora?"),
        ("zigbee", "choose from lora, ble, oqpsk"),
        ("lora,sf=7", "colon after the name"),
        ("ble:chanel=37", "did you mean channel?"),
        ("lora:sf", "\"sf\" is not of the form key=value"),
        ("lora:sf=7,sf=8", "sf is given twice"),
        ("lora:sf=13", "sf=13 is not a number from 5 to 12, or any"),
        ("lora:bw=-1", "bw=-1 is not a positive quantity"),
        ("lora:ldro=maybe", "on or off, or auto"),
        ("ble:access-address=8e89bed6", "with 0x if it is hex"),
        ("oqpsk:channel=10", "from 11 to 26"),
        ("oqpsk:offset=1M,freq=2405M", "not both"),
        ("ble:rate=500k", "1M or 2M"),
        ("lora:sync=0x1c24", "second and fourth digits"),
        ("lora:plan=mars", "eu868 or us915"),
        ("lora:plna=eu868", "did you mean plan?"),
        ("lora:plan=eu868,bw=500k", "this plan's 125k or 250k"),
        ("lora:plan=eu868,sf=4", "from 5 to 12"),
        ("ble:channel=all,offset=1M", "leave out offset="),
    ] {
        let message = text.parse::<Spec>().unwrap_err().to_string();
        assert!(message.contains(words), "{text}: {message}");
    }
}
