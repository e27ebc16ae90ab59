//! What a device keeps in flash.

use tiot_node::{DeviceError, FireError, FlashError, Provision, Step};
use tiot_protocol::*;

use crate::rig::*;

/// An event, a command, a block and a seal.
fn round<const WORD: usize>(rig: &mut Rig<WORD>, number: u32) {
    rig.report();
    rig.command(CommandNumber(number));
    rig.done();
    rig.commit(number as u16 % 8);
    rig.wait(Span::secs(25));
    rig.seal(number.into());
}

fn cut_at_every_write<const WORD: usize>(rounds: u32) {
    let flash = Flash::<WORD>::erased(3);
    flash.0.borrow_mut().cuts = Some(Vec::new());
    let mut rig = Rig::start(&flash);
    rig.join();
    for number in 1..=rounds {
        round(&mut rig, number);
        if number == 5 {
            rig = Rig::start(&flash);
            rig.join();
        }
    }
    assert!(flash.0.borrow().erases.iter().sum::<u32>() > 3);

    let mut interrupted = 0;
    for (image, seen) in flash.0.take().cuts.unwrap() {
        let flash = Flash::<WORD>::holding(image);
        flash.0.borrow_mut().seen = seen;
        let mut rig = Rig::start(&flash);
        // The rig fails on any packet or event counter that comes a second time.
        let hello = rig.join();
        assert!(hello.heard <= seen.acknowledged, "an event was lost");
        assert!(hello.command >= seen.commanded);
        let waiting = rig.device.node().unacknowledged() as u32;
        rig.command(seen.commanded);
        assert!(rig.steps.iter().all(|s| matches!(s, Step::Interrupted(_))));
        interrupted += rig.steps.len();
        assert_eq!(rig.report().0, hello.heard.0 + waiting + 1);
    }
    assert!(interrupted > rounds as usize);
}

#[test]
fn a_power_cut_at_any_write_repeats_no_counter_and_no_command() {
    cut_at_every_write::<4>(25);
    cut_at_every_write::<32>(20);
}

#[test]
fn a_page_whose_last_octet_reads_both_ways_loses_nothing() {
    let flash = Flash::<4>::erased(3);
    let mut rig = Rig::start(&flash);
    rig.join();
    round(&mut rig, 1);
    let before = flash.0.borrow().octets.clone();
    // A restart opens the next page, and the power fails at its last octet.
    Rig::start(&flash).device.poll().unwrap();
    let (image, seen) = (flash.0.borrow().octets.clone(), rig.seen());
    let last = (0..image.len()).rfind(|&i| image[i] != before[i]).unwrap();
    for readings in 0..8 {
        let flash = Flash::<4>::holding(image.clone());
        flash.0.borrow_mut().seen = seen;
        flash.0.borrow_mut().weak = Some((last, readings));
        // The rig fails on any packet counter that comes a second time.
        let hello = Rig::start(&flash).hello();
        assert_eq!(hello.command, CommandNumber(1), "{readings:03b}");
    }
}

#[test]
fn an_event_is_refused_until_the_flash_has_been_read() {
    let flash = Flash::<4>::erased(3);
    flash.0.borrow_mut().unreadable = true;
    let mut rig = Rig::start(&flash);
    let refused = DeviceError::Refused(FireError::NotStarted);
    assert_eq!(rig.device.report(HandlerId(0)), Err(refused));
    assert!(matches!(rig.device.poll(), Err(DeviceError::Flash(_))));
    flash.0.borrow_mut().unreadable = false;
    assert_eq!(rig.report(), Counter(1));
}

#[test]
fn the_partial_ledger_comes_back() {
    let flash = Flash::<1>::erased(3);
    let mut rig = Rig::start(&flash);
    rig.join();
    (1..=30).for_each(|number| round(&mut rig, number));
    // The last write of the ledger may have been put off.
    rig.wait(Span::secs(60));
    rig.run();
    let mut again = Rig::start(&flash);
    assert_eq!(again.hello().anchor.unwrap().index, 30);
    let [old, new] = [&rig, &again].map(|rig| rig.device.node());
    assert_eq!(old.assignment(), new.assignment());
    let kept = |node: &tiot_node::Node| {
        let events = node.ledger().events().iter();
        let heads: Vec<_> = (0..8).map(|c| node.ledger().head(ChainId(c))).collect();
        let events = events.map(|e| (e.place(), e.link, e.counter, Vec::from_iter(e.causes())));
        (heads, events.collect::<Vec<_>>())
    };
    assert_eq!(kept(new).1.len(), 20);
    assert_eq!(kept(old), kept(new));
}

#[test]
fn the_largest_state_fits_the_smallest_page() {
    let flash = Flash::<32>::erased(3);
    let mut rig = Rig::start(&flash);
    let mut assignment = assignment();
    (assignment.device, assignment.era) = (DeviceId(u16::MAX), Era(u32::MAX));
    for seat in &mut assignment.seats {
        seat.chain.0 += 60_000;
    }
    rig.hello();
    rig.welcome(Welcome {
        assignment: assignment.clone(),
        heard: Counter(1 << 30),
        command: CommandNumber(1 << 30),
        nonce: NONCE,
        disputed: false,
    });
    (0..24).for_each(|block| rig.commit(60_000 + block % 8));
    (0..8).for_each(|_| _ = rig.report());
    rig.wait(Span::secs(60));
    while flash.0.borrow().erases[2] == 0 {
        rig.hello();
        rig.welcome(Welcome {
            assignment: assignment.clone(),
            heard: Counter(0),
            command: CommandNumber(0),
            nonce: NONCE,
            disputed: false,
        });
    }
    let mut again = Rig::start(&flash);
    again.run();
    let node = again.device.node();
    assert_eq!(node.assignment(), Some(&assignment));
    assert_eq!(node.unacknowledged(), 8);
    assert_eq!(node.ledger().events().len(), 20);
}

#[test]
fn pages_wear_alike_and_a_worn_one_is_passed_over() {
    let flash = Flash::<4>::erased(5);
    let mut rig = Rig::start(&flash);
    rig.join();
    (1..=120).for_each(|number| round(&mut rig, number));
    let erases = flash.0.borrow().erases.clone();
    let (least, most) = (erases.iter().min().unwrap(), erases.iter().max().unwrap());
    assert!(*least >= 3 && most - least <= 1, "{erases:?}");

    flash.0.borrow_mut().worn = vec![0, 1, 2, 3, 4];
    let failed = DeviceError::Flash(FlashError::Driver(
        embedded_storage::nor_flash::NorFlashErrorKind::Other,
    ));
    assert_eq!(rig.device.report(HandlerId(0)), Err(failed));
    assert!((0..20).all(|_| rig.device.poll() == Err(failed)));
    assert_eq!(rig.device.radio().sent, []);
    // All those attempts have spared the page with the last saved state.
    let copy = Flash::<4>::holding(flash.0.borrow().octets.clone());
    assert_eq!(Rig::start(&copy).hello().command, CommandNumber(120));

    flash.0.borrow_mut().worn = vec![0, 1, 3];
    assert!((0..4).any(|_| rig.device.poll().is_ok()));
    flash.0.borrow_mut().worn.clear();
    assert_eq!(Rig::start(&flash).report(), Counter(242));
}

#[test]
fn another_identity_keeps_only_the_packet_counter() {
    let flash = Flash::<4>::holding(vec![0; 3 * PAGE]);
    let mut rig = Rig::start(&flash);
    rig.join();
    round(&mut rig, 1);
    let moved = Provision {
        identity: [8; 4],
        ..provision(Phy::Oqpsk)
    };
    let hello = Rig::provisioned(&flash, &moved).hello();
    assert_eq!((hello.era, hello.command), (None, CommandNumber(0)));
}

#[test]
fn flash_that_cannot_be_used_is_refused_and_left_alone() {
    let poll = |flash: &Flash<4>| Rig::start(flash).device.poll();
    assert_eq!(
        poll(&Flash::erased(2)),
        Err(DeviceError::Flash(FlashError::TooSmall))
    );
    // A page's opening in version 2, with the checksum that Python's zlib.crc32 gives.
    let mut octets = vec![0xff; 3 * PAGE];
    hex::decode_to_slice("070002010909090900d616a070", &mut octets[..13]).unwrap();
    let later = Flash::holding(octets.clone());
    assert_eq!(poll(&later), Err(DeviceError::Flash(FlashError::Version)));
    assert_eq!(later.0.borrow().octets, octets);
}

#[test]
fn it_reads_format_1() {
    let mut octets = vec![0xff; 3 * PAGE];
    let page = hex::decode(concat!(
        // Version 1 and page 1 of identity 09090909. The lease, 7 events and 3 commands.
        "0700010109090909",
        "0501ac020703",
        // The seventh event, for handler 2, is in the outbox.
        "06020207000000",
        "0086042544"
    ))
    .unwrap();
    octets[PAGE..][..page.len()].copy_from_slice(&page);
    let mut rig = Rig::start(&Flash::<4>::holding(octets));
    let hello = rig.hello();
    assert_eq!((hello.heard, hello.command), (Counter(6), CommandNumber(3)));
    assert_eq!((rig.seen().packet, rig.report()), (301, Counter(8)));
}
