//! What a device's program and its radio see.

use tiot_node::{Clock, DeviceError, FireError, Step};
use tiot_protocol::*;

use crate::rig::*;

fn joined() -> Rig {
    let mut rig = Rig::start(&Flash::erased(3));
    rig.join();
    rig
}

#[test]
fn it_sleeps_through_the_slots_of_others_and_until_its_next_attempt() {
    let mut rig = joined();
    rig.wait(Span::secs(1));
    assert_eq!(rig.run(), Span::secs(60));
    assert!(rig.device.radio().listening);

    rig.exchange(&[Down::Call(DeviceId(6), 100)]);
    let slots = Phy::Oqpsk.lead(8) + Phy::Oqpsk.slot(100);
    assert_eq!(rig.run(), slots);
    assert!(!rig.device.radio().listening);

    rig.wait(Span::secs(1));
    rig.report();
    let backoff = rig.run();
    assert!(backoff < Span::millis(3) && rig.device.radio().sent.is_empty());
    rig.wait(backoff);
    rig.run();
    assert!(matches!(rig.device.radio().sent[..], [(_, _, false)]));
}

#[test]
fn a_quick_action_rides_in_the_slot_and_the_radio_judges_whether_that_is_late() {
    let mut rig = joined();
    let mut writer = DownlinkWriter::default();
    writer.push(&Down::Command(command(
        Era(0),
        CommandNumber(1),
        Counter(0),
    )));
    let packet = writer.finish(&group_key());
    let slot = rig.time.now() + Phy::Oqpsk.lead(packet.len());
    rig.device.radio().incoming.push_back(packet.to_vec());
    assert_eq!(rig.device.poll(), Ok(Step::Sleep(Span::ZERO)));
    let Ok(Step::Command(action)) = rig.device.poll() else {
        panic!("no command");
    };
    rig.wait(Span::millis(50));
    assert_eq!(rig.device.done(action), Ok(Some(Counter(1))));
    rig.run();
    let (frame, at, in_slot) = rig.device.radio().sent.remove(0);
    let message = Uplink::parse(&frame).unwrap().messages().next();
    assert!(matches!(message, Some(Up::Acted { counter: 1, .. })));
    assert_eq!((at, in_slot), (slot, true));
}

#[test]
fn an_extension_that_it_does_not_know_costs_it_neither_a_command_nor_its_slot() {
    let mut rig = joined();
    let mut writer = DownlinkWriter::default();
    writer.push(&Down::Command(command(
        Era(0),
        CommandNumber(1),
        Counter(0),
    )));
    assert!(writer.end_with(&[Extension::new(99, b"from a later gateway").unwrap()]));
    let reply = rig.send(&writer.finish(&group_key())).unwrap();
    assert!(matches!(rig.steps[..], [Step::Command(_)]));
    let messages = Uplink::parse(&reply).unwrap().messages();
    assert_eq!(Vec::from_iter(messages), [Up::Accepted(1)]);
}

#[test]
fn interrupted_commands_come_once_and_in_order() {
    let mut rig = joined();
    (1..=3).for_each(|number| rig.command(CommandNumber(number)));
    let mut again = Rig::start(&rig.flash);
    for number in 1..=3 {
        let Ok(Step::Interrupted(action)) = again.device.poll() else {
            panic!("command {number} was forgotten");
        };
        assert_eq!(action.number, CommandNumber(number));
        if number != 2 {
            again.device.done(action).unwrap();
        }
    }
    again.command(CommandNumber(3));
    assert_eq!(again.steps, []);
}

#[test]
fn a_declined_command_frees_its_place_for_good_and_makes_no_event() {
    let mut rig = joined();
    (1..=5).for_each(|number| rig.command(CommandNumber(number)));
    let [_, Step::Command(second), _, _] = rig.steps[..] else {
        panic!("{:?} are not four commands", rig.steps);
    };
    assert_eq!(rig.device.decline(second), Ok(true));
    assert_eq!(rig.device.decline(second), Ok(false));
    assert_eq!(rig.device.done(second), Ok(None));

    let mut again = Rig::start(&rig.flash);
    again.run();
    again.command(CommandNumber(2));
    again.command(CommandNumber(5));
    let node = again.device.node();
    let numbers = node.under_way().iter().map(|action| action.number.0);
    assert_eq!(Vec::from_iter(numbers), [1, 3, 4, 5]);
    assert_eq!((again.steps.len(), node.unacknowledged()), (4, 0));
}

#[test]
fn it_refuses_events_that_it_cannot_keep() {
    let mut rig = joined();
    let refused = |why| Err(DeviceError::Refused(why));
    let unknown = rig.device.report(HandlerId(16));
    assert_eq!(unknown, refused(FireError::UnknownHandler));
    (0..8).for_each(|_| _ = rig.report());
    assert_eq!(rig.device.report(HandlerId(0)), refused(FireError::Full));
}

#[test]
fn a_radio_that_failed_is_set_up_again() {
    let mut rig = joined();
    rig.device.radio().broken = true;
    assert_eq!(rig.device.poll(), Err(DeviceError::Radio(())));
    rig.device.radio().broken = false;
    rig.run();
    assert_eq!(rig.device.radio().tuned, 2);
}
