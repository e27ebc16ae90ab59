//! Values, ages and endings, with a gateway that takes them and with one that does not.

use tiot_node::{Action, Step};
use tiot_protocol::extended::*;
use tiot_protocol::*;

use crate::rig::*;

fn join_extended(rig: &mut Rig, heard: u32) {
    rig.hello();
    let welcome = Welcome {
        assignment: assignment(),
        heard: Counter(heard),
        command: CommandNumber(0),
        nonce: NONCE,
        disputed: false,
    };
    let tag = ExtendedClaim::Welcome(rig.seen().packet, &welcome).tag(&own_key());
    rig.exchange(&[Down::Welcome(own_key().id(), welcome, tag)]);
}

fn extended(flash: &Flash<4>) -> Rig {
    let mut rig = Rig::start(flash);
    join_extended(&mut rig, 0);
    rig
}

fn send(rig: &mut Rig, messages: &[Down], body: &impl Body) -> Option<Packet> {
    let (mut writer, mut buffer) = (DownlinkWriter::default(), [0; MAX_PACKET]);
    assert!(messages.iter().all(|message| writer.push(message)));
    assert!(writer.end_with(&[Extension::of(body, &mut buffer).unwrap()]));
    rig.send(&writer.finish(&group_key()))
}

/// Sends command 1 with a tag for the value `tagged`, and the value `sent`.
fn command_with(rig: &mut Rig, tagged: i32, sent: i32) -> Option<Action> {
    let terms = |value: i32| Terms::new(ME, Some(value.into()), CommandNumber(0));
    let (era, number, heard) = (Era(0), CommandNumber(1), Counter(0));
    let mut command = command(era, number, heard);
    let Command { handler, chain, .. } = command;
    let claim = Claim::Command {
        era,
        number,
        handler,
        chain,
        heard,
    };
    command.tag = ExtendedClaim::Command(&claim, &terms(tagged)).tag(&own_key());
    send(rig, &[Down::Command(command)], &terms(sent));
    rig.steps.pop().map(|step| match step {
        Step::Command(action) => action,
        other => panic!("{other:?}"),
    })
}

fn bodies<B: Body>(packet: &[u8]) -> Vec<B> {
    let uplink = Uplink::parse_with(packet, &UPLINK_KINDS).unwrap();
    uplink.extensions().filter_map(|it| it.read()).collect()
}

fn called(rig: &mut Rig) -> Packet {
    rig.exchange(&[Down::Call(ME, MAX_PACKET as u8)]).unwrap()
}

/// The next ending that it contends with in the coming ten seconds.
fn ending(rig: &mut Rig) -> Option<Ending> {
    (0..1000).find_map(|_| {
        rig.wait(Span::millis(10));
        bodies(&rig.send(&[0])?).pop()
    })
}

#[test]
fn a_fresh_event_without_a_value_is_the_packet_that_the_release_sent() {
    let (mut new, mut old) = (extended(&Flash::erased(3)), Rig::start(&Flash::erased(3)));
    old.device.act_as_released();
    old.join();
    assert_eq!(new.report(), old.report());
    assert_eq!(called(&mut new), called(&mut old));
}

#[test]
fn values_and_ages_outlast_a_reset_and_ages_need_the_time_of_day() {
    let mut rig = extended(&Flash::erased(3));
    rig.device.set_time_of_day(Span::secs(1000));
    let value = Value::decimal(-114, 1);
    rig.device.report_value(HandlerId(1), &value).unwrap();
    rig.report();
    for time_of_day in [None, Some(Span::secs(1060))] {
        let flash = Flash::holding(rig.flash.0.borrow().octets.clone());
        let mut again = Rig::start(&flash);
        time_of_day.inspect(|&time| again.device.set_time_of_day(time));
        join_extended(&mut again, 0);
        let packet = called(&mut again);
        assert_eq!(bodies::<Reading>(&packet), [Reading::new(1, value)]);
        let ages = bodies::<Age>(&packet).into_iter();
        let ages = Vec::from_iter(ages.map(|it| (it.counter, it.waited.0 / 1_000_000)));
        assert_eq!(ages, time_of_day.map_or(vec![], |_| vec![(1, 60), (2, 60)]));
    }
}

#[test]
fn an_older_gateway_gets_the_event_without_its_value_which_is_counted() {
    let mut rig: Rig = Rig::start(&Flash::erased(3));
    rig.join();
    rig.device.report_value(HandlerId(1), &true.into()).unwrap();
    rig.report();
    rig.wait(Span::secs(5));
    assert_eq!(
        Uplink::parse(&called(&mut rig)).unwrap().messages().count(),
        2
    );
    rig.seal(1);
    assert_eq!(rig.device.node().dropped_values(), 1);
}

#[test]
fn the_tag_covers_a_commands_value_and_a_reset_keeps_it() {
    let mut rig = extended(&Flash::erased(3));
    rig.device.take_values();
    assert_eq!(command_with(&mut rig, 30, 99), None);
    let action = command_with(&mut rig, 30, 30).unwrap();
    let mut again = Rig::start(&rig.flash);
    assert_eq!(again.device.poll(), Ok(Step::Interrupted(action)));
    assert_eq!(again.device.value(action), Some(&30.into()));
}

#[test]
fn a_program_that_takes_no_values_declines_until_the_gateway_has_closed_the_command() {
    let mut rig = extended(&Flash::erased(3));
    assert_eq!(command_with(&mut rig, 30, 30), None);
    let mut again = extended(&rig.flash);
    let (number, reason) = (
        CommandNumber(1),
        Value::text(b"its program takes no values").ok(),
    );
    for key in [group_key(), own_key()] {
        assert_eq!(ending(&mut again), Some(Ending::new(number, false, reason)));
        let tag = ExtendedClaim::Closed(Era(0), number).tag(&key);
        send(&mut again, &[], &Closed::new(ME, number, tag));
    }
    assert_eq!(ending(&mut again), None);
}

#[test]
fn a_flipped_bit_in_the_newest_record_costs_no_later_event() {
    let mut rig = extended(&Flash::erased(3));
    rig.report();
    let before = rig.flash.0.borrow().octets.clone();
    rig.report();
    let after = rig.flash.0.borrow().octets.clone();
    let record = (0..after.len()).filter(|&at| before[at] != after[at]);
    for (at, bit) in record.flat_map(|at| (0..8).map(move |bit| (at, bit))) {
        let mut octets = after.clone();
        octets[at] ^= 1 << bit;
        let mut again = Rig::start(&Flash::holding(octets));
        assert_eq!(again.report(), Counter(2));
        join_extended(&mut again, 2);
        let packet = called(&mut again);
        let messages = Vec::from_iter(Uplink::parse(&packet).unwrap().messages());
        assert!(matches!(&messages[..], [Up::Request(it)] if it.counter == Counter(3)));
        assert_eq!(again.device.node().forgotten_events(), 1);
    }
}

#[test]
fn the_extensions_keep_their_octets() {
    fn octets(body: &impl Body) -> String {
        let mut writer = UplinkWriter::new(ME, 1, MAX_PACKET);
        assert!(writer.attach(body) && writer.push(&Up::More));
        let packet = writer.finish(&own_key());
        hex::encode(&packet[4..packet.len() - 8])
    }
    let (number, text) = (CommandNumber(300), Value::text(b"hi").ok());
    assert_eq!(octets(&Reading::new(7, 30.into())), "04200407043330");
    assert_eq!(octets(&Age::new(7, Span::secs(1))), "04210407c0843d");
    assert_eq!(
        octets(&Ending::new(number, true, text)),
        "042207ac020101056869"
    );
    assert_eq!(octets(&Terms::new(ME, None, number)), "0423040500ac02");
    assert_eq!(
        octets(&Closed::new(ME, number, Tag([1; 8]))),
        "04240b05ac020101010101010101"
    );
}
