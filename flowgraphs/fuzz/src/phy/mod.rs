//! The modems' headers and frames, reached as a transmitter would reach them: through samples.
//!
//! An input says what is sent, and ends in a list of things that happen to the samples.

mod forge;
mod listen;

use tiot::io::spec::Spec;
use tiot_blocks::{Complex32, Modem, Waveform, ble, lora, oqpsk, sun_fsk, sun_oqpsk};

use crate::input::{Input, chunk};
use crate::{Bench, Parser};
use listen::{MAX_SAMPLES, listen};

pub const PARSERS: &[Parser] = &[
    Parser::new("frames", frames, frame_seeds),
    Parser::new("lora", lora, lora_seeds),
    Parser::new("gfsk", gfsk, gfsk_seeds),
    Parser::new("oqpsk", oqpsk, oqpsk_seeds),
    Parser::new("sun-oqpsk", sun_oqpsk, sun_oqpsk_seeds),
];

/// Each with a sample rate.
const SPECS: [(&str, f64); 14] = [
    ("ble", 2e6),
    ("ble:channel=3,access-address=0x71764129,crc-init=1", 5e6),
    ("sun-fsk", 200e3),
    (
        "sun-fsk:index=0.5,fcs=16,bit-order=msb,whitening=off",
        250e3,
    ),
    ("sun-fsk:fec=nrnsc", 200e3),
    ("sun-fsk:fec=rsc,interleave=off,sfd=1,fcs=16", 200e3),
    ("oqpsk", 4e6),
    ("lora:sf=7", 500e3),
    ("lora:sf=7,cr=4/8,ldro=on,invert=on", 1e6),
    ("lora:sf=8,cr=4/6,implicit=4", 500e3),
    ("lora:sf=7,cr=4/7,crc=off", 500e3),
    ("sun-oqpsk:fcs=16", 400e3),
    ("sun-oqpsk:chiprate=1000k,mode=1", 2e6),
    ("sun-oqpsk:chiprate=2000k,mode=2", 4e6),
];

/// One of [`SPECS`] and a payload, from our own transmitter. Left alone, it must be received.
fn frames(_: &Bench, input: &[u8]) -> bool {
    let mut input = Input(input);
    let (spec, rate) = SPECS[input.below(SPECS.len())];
    let (modem, payload) = (spec.parse::<Spec>().unwrap().modem(), input.chunk());
    let Some(samples) = modem.waveform(payload).ok().and_then(|w| sample(&*w, rate)) else {
        return false;
    };
    let is_clean = input.0.is_empty();
    let heard = listen(modem, rate, samples, input);
    assert!(!is_clean || heard.iter().any(|it| it == payload), "{spec}");
    !heard.is_empty()
}

fn frame_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seed = |pick, edits: &[u8]| [&[pick], &chunk(b"\x42\x02hi")[..], edits].concat();
    let picks = 0..SPECS.len() as u8;
    let seeds = picks.flat_map(|pick| [seed(pick, &[]), seed(pick, &listen::FAINT_NOISE)]);
    seeds.collect()
}

fn sample(waveform: &dyn Waveform, rate: f64) -> Option<Vec<Complex32>> {
    (waveform.duration() * rate < MAX_SAMPLES as f64).then(|| waveform.sampled(rate))
}

/// Settings, any header with a valid checksum, and any nibbles after it.
fn lora(_: &Bench, input: &[u8]) -> bool {
    let mut input = Input(input);
    let [settings, length, mode] = input.array();
    let receiver = lora::Config {
        sf: Some(7 + (settings & 1)),
        sync_word: (settings & 2 == 0).then_some(0x12),
        ..Default::default()
    };
    let payload = forge::lora_payload(length, mode & 15, input.chunk());
    let sender = lora::Config {
        implicit: u8::try_from(payload.len()).ok(),
        crc: false,
        coding_rate: (4 + (mode >> 1 & 7)).clamp(5, 8),
        ldro: Some(settings & 4 != 0),
        sync_word: Some(0x12 ^ settings & 0xf8),
        ..receiver
    };
    let rate = sender.bandwidth;
    let samples = sender.waveform(&payload).ok();
    (samples.and_then(|waveform| sample(&*waveform, rate))).is_some_and(|samples| {
        !listen(std::sync::Arc::new(receiver), rate, samples, input).is_empty()
    })
}

fn lora_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seed = |settings, mode| [&[settings, 3, mode], &chunk(b"abc")[..]].concat();
    vec![seed(0, 2), seed(1, 8), seed(0x36, 4)]
}

/// One of the BLE and SUN FSK [`SPECS`], a payload, and a mask for the bits after the preamble.
fn gfsk(_: &Bench, input: &[u8]) -> bool {
    let mut input = Input(input);
    let spec: Spec = SPECS[input.below(6)].0.parse().unwrap();
    let payload = input.chunk();
    let (bits, preamble, baud, index) = match &spec.phy {
        tiot::io::spec::Phy::Ble(config) => (ble::Config::air_bits(config, payload), 8, 1e6, 0.5),
        tiot::io::spec::Phy::SunFsk(config) => {
            let bits = sun_fsk::Config::air_bits(config, payload);
            (bits, 32, config.rate, config.index)
        }
        _ => unreachable!("the first six are GFSK"),
    };
    let Ok(mut bits) = bits else {
        return false;
    };
    let mask = input.chunk();
    bits.resize(bits.len().max(preamble + 8 * mask.len()), false);
    for (n, bit) in bits[preamble..].iter_mut().take(8 * mask.len()).enumerate() {
        *bit ^= mask[n / 8] >> (n % 8) & 1 == 1;
    }
    !listen(spec.modem(), 4.0 * baud, forge::fsk(&bits, index), input).is_empty()
}

fn gfsk_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seed = |pick| [&[pick], &chunk(b"\x42\x02hi")[..], &chunk(&[0; 24])].concat();
    (0..6).map(seed).collect()
}

/// The octets after the preamble. Where the length puts the FCS, a valid one is added to them.
fn oqpsk(_: &Bench, input: &[u8]) -> bool {
    let mut input = Input(input);
    let samples = forge::half_sines(&forge::oqpsk_chips(input.chunk()));
    !listen(std::sync::Arc::new(oqpsk::Config), 4e6, samples, input).is_empty()
}

fn oqpsk_seeds(_: &Bench) -> Vec<Vec<u8>> {
    vec![chunk(b"\xa7\x05abc\0\0"), chunk(b"\0\0\xa7\x83a\0\0")]
}

/// Settings, a mask for the header's fields, and a payload. The header's check is kept valid.
fn sun_oqpsk(_: &Bench, input: &[u8]) -> bool {
    let mut input = Input(input);
    let band = input.below(3);
    let config = sun_oqpsk::Config {
        chip_rate: [100e3, 1e6, 2e6][band],
        mode: input.below(band + 1) as u8,
        fcs: [tiot_blocks::Fcs::Bits16, tiot_blocks::Fcs::Bits32][input.below(2)],
    };
    let (mask, payload) = (u16::from_be_bytes(input.array()), input.chunk());
    let Ok(mut chips) = config.chips(payload) else {
        return false;
    };
    forge::alter_sun_header(&mut chips, band, mask);
    let ratios: Vec<f32> = chips.iter().map(|chip| 4.0 * chip).collect();
    let decoded = config.decode(&ratios).unwrap();
    const RESERVED: u16 = 0x1800;
    assert!(mask & !RESERVED != 0 || decoded.as_deref() == Some(payload));
    if !input.0.is_empty() && 2 * chips.len() < MAX_SAMPLES {
        let (rate, samples) = (2.0 * config.chip_rate, forge::half_sines(&chips));
        listen(std::sync::Arc::new(config), rate, samples, input);
    }
    decoded.is_some()
}

fn sun_oqpsk_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seed = |band, edits: &[u8]| [&[band, band, 0, 0x08, 0], &chunk(b"hi")[..], edits].concat();
    let seeds = (0..3).flat_map(|band| [seed(band, &[]), seed(band, &listen::FAINT_NOISE)]);
    seeds.collect()
}
