use tiot_node::{Channel, Radio};
use tiot_node_linux::sx1276::{Error, Unsupported};
use tiot_protocol::{Instant, Phy, Span};

use crate::model::{Model, OnAir, Tuning};
use crate::{CHANNEL, TUNING, channel, hat, on_air};

fn tuned(channel: Channel) -> (impl Radio<Error = Error>, Model) {
    let (mut radio, model) = hat(Span::secs(3600));
    radio.tune(&channel).unwrap();
    (radio, model)
}

/// Lets a frame pass, and polls `late` microseconds after its end.
fn receive(
    radio: &mut impl Radio<Error = Error>,
    model: &Model,
    frame: OnAir,
    late: u64,
) -> Option<(Vec<u8>, u64)> {
    let until = frame.end + late;
    model.chip().incoming.push_back(frame);
    model.chip().run_until(until);
    let received = radio.receive().unwrap()?;
    Some((received.frame.to_vec(), received.end?.0))
}

#[test]
fn the_papers_channel_has_the_datasheets_register_values() {
    let (_, model) = tuned(CHANNEL);
    let chip = model.chip();
    assert_eq!((chip.tuning(), chip.calibrated_khz), (TUNING, 868_300));
    for (register, value) in [
        (0x01, 0x85),
        (0x06, 0xd9),
        (0x07, 0x13),
        (0x08, 0x33),
        (0x09, 0x8b),
        (0x0c, 0x23),
        (0x1d, 0x92),
        (0x1e, 0x94),
        (0x26, 0x04),
    ] {
        assert_eq!(chip.registers[register], value, "register {register:#x}");
    }
}

#[test]
fn the_errata_follow_the_band_and_the_bandwidth() {
    let errata = |frequency, bandwidth| {
        let (_, model) = tuned(channel(frequency, 9, bandwidth, 5));
        [0x36, 0x3a, 0x31, 0x2f, 0x30].map(|register| model.chip().registers[register])
    };
    assert_eq!(errata(868_300_000, 500_000), [0x02, 0x64, 0xc3, 0x45, 0x55]);
    assert_eq!(errata(433_500_000, 500_000), [0x02, 0x7f, 0xc3, 0x45, 0x55]);
    assert_eq!(errata(915_000_000, 125_000), [0x03, 0x52, 0x43, 0x40, 0x00]);
}

#[test]
fn every_setting_sends_for_as_long_as_the_protocol_expects() {
    for (sf, coding_rate) in (7..=12).flat_map(|sf| (5..=8).map(move |rate| (sf, rate))) {
        for (bandwidth, length) in [125_000, 250_000, 500_000].into_iter().zip([17, 120, 1]) {
            let channel = channel(903_000_000, sf, bandwidth, coding_rate);
            let (mut radio, model) = tuned(channel);
            let (frame, at): (Vec<_>, _) = ((0..length).collect(), model.now() + Span::millis(2));
            radio.transmit(&frame, at, true).unwrap();
            let chip = model.chip();
            let [sent] = &chip.sent[..] else {
                panic!("{:?}", chip.sent)
            };
            assert_eq!((&sent.octets, sent.crc), (&frame, Some(true)));
            assert_eq!(
                sent.end - sent.start,
                channel.phy.airtime(frame.len()).0,
                "{channel:?}"
            );
            assert!((at.0..at.0 + Phy::GUARD.0).contains(&sent.start));
            assert_eq!(chip.mode(), Some(5));
        }
    }
}

#[test]
fn frames_come_whole_and_with_their_end_however_late_they_are_read() {
    let (mut radio, model) = tuned(CHANNEL);
    for length in 1..=120 {
        let octets: Vec<u8> = (0..length).map(|i| i ^ length).collect();
        let frame = on_air(model.now().0 + 1000, &octets);
        let expected = Some((octets, frame.end));
        assert_eq!(
            receive(&mut radio, &model, frame, 100 * u64::from(length)),
            expected
        );
        assert_eq!(radio.receive(), Ok(None));
        if length % 7 == 0 {
            radio.transmit(&[1, 2, 3], Instant(0), false).unwrap();
        }
    }
}

#[test]
fn damaged_unchecked_long_and_foreign_frames_are_left_out() {
    let (mut radio, model) = tuned(CHANNEL);
    let changes: [fn(&mut OnAir); 4] = [
        |frame| frame.crc = Some(false),
        |frame| frame.crc = None,
        |frame| frame.octets = vec![0; 255],
        |frame| {
            frame.tuning = Tuning {
                sync: 0x34,
                ..TUNING
            }
        },
    ];
    for change in changes {
        let mut bad = on_air(model.now().0, b"bad");
        change(&mut bad);
        assert_eq!(receive(&mut radio, &model, bad, 0), None);
        let good = on_air(model.now().0, b"good");
        assert_eq!(receive(&mut radio, &model, good, 0).unwrap().0, b"good");
    }
}

#[test]
fn the_channel_is_busy_only_while_a_frame_comes_in() {
    let (mut radio, model) = tuned(CHANNEL);
    let frame = on_air(model.now().0 + 5000, b"frame");
    let moments = [frame.start - 1000, frame.start + 10_000, frame.end];
    model.chip().incoming.push_back(frame);
    let clear = moments.map(|moment| {
        model.chip().run_until(moment);
        radio.is_clear().unwrap()
    });
    assert_eq!(clear, [true, false, true]);
}

#[test]
fn nothing_goes_out_after_its_slot_or_over_the_budget() {
    let (mut radio, model) = hat(CHANNEL.phy.airtime(4) * 2);
    radio.tune(&CHANNEL).unwrap();
    for (frame, in_slot) in [
        (b"slot", true),
        (b"free", false),
        (b"last", false),
        (b"over", false),
    ] {
        radio
            .transmit(frame, model.now() - Span::millis(2), in_slot)
            .unwrap();
        assert_eq!(model.chip().mode(), Some(5));
    }
    let sent: Vec<_> = model
        .chip()
        .sent
        .iter()
        .map(|frame| frame.octets.clone())
        .collect();
    assert_eq!(sent, [b"free", b"last"]);
}

#[test]
fn a_chip_that_resets_or_hangs_is_noticed_and_set_up_again() {
    let (mut radio, model) = tuned(CHANNEL);
    assert_eq!(radio.receive(), Ok(None));
    model.chip().reset();
    model.chip().run_until(2_000_000);
    assert_eq!(radio.receive(), Err(Error::Unresponsive));
    radio.tune(&CHANNEL).unwrap();

    model.chip().stuck = true;
    assert_eq!(
        radio.transmit(b"x", Instant(0), false),
        Err(Error::Unresponsive)
    );
    assert_eq!(model.chip().mode(), Some(1));
    radio.tune(&CHANNEL).unwrap();
    let frame = on_air(model.now().0, b"again");
    assert_eq!(receive(&mut radio, &model, frame, 0).unwrap().0, b"again");
}

#[test]
fn a_missing_chip_and_a_wrong_channel_are_named() {
    let (mut radio, model) = hat(Span::ZERO);
    for (channel, error) in [
        (
            channel(2_450_000_000, 9, 500_000, 5),
            Unsupported::Frequency,
        ),
        (channel(169_400_000, 9, 250_000, 5), Unsupported::Frequency),
        (
            Channel {
                phy: Phy::Ble,
                ..CHANNEL
            },
            Unsupported::Phy,
        ),
    ] {
        assert_eq!(radio.tune(&channel), Err(error.into()));
    }
    model.chip().present = false;
    assert_eq!(radio.tune(&CHANNEL), Err(Error::Absent(0)));
}
