//! Flash format 1, octet for octet. Release 0.1.0 wrote `flash_1.hex`, so it never changes.

use tiot_node::{DeviceError, FlashError, Step};
use tiot_protocol::*;

use crate::rig::*;

/// Three pages. The file has what is written of the second, and the rest is erased.
fn released() -> Vec<u8> {
    let mut octets = vec![0xff; PAGE];
    octets.extend(hex::decode(include_str!("flash_1.hex").replace('\n', "")).unwrap());
    octets.resize(3 * PAGE, 0xff);
    octets
}

/// A device that has saved every kind of item.
fn lived_in() -> Rig {
    let mut rig = Rig::start(&Flash::erased(3));
    rig.join();
    [0, 0, 1].into_iter().for_each(|chain| rig.commit(chain));
    rig.report();
    rig.wait(Span::secs(60));
    rig.seal(500);
    rig.command(CommandNumber(1));
    rig.done();
    rig.command(CommandNumber(2));
    rig
}

#[test]
fn it_writes_what_the_release_wrote() {
    let written = lived_in().flash.0.borrow().octets.clone();
    assert_eq!(hex::encode(written), hex::encode(released()));
}

#[test]
fn it_goes_on_from_what_the_release_wrote() {
    let mut rig = Rig::start(&Flash::<4>::holding(released()));
    let hello = rig.hello();
    assert_eq!(hello.anchor.map(|anchor| anchor.index), Some(500));
    assert_eq!((hello.heard, hello.command), (Counter(1), CommandNumber(2)));
    assert!(matches!(rig.steps[..], [Step::Interrupted(it)] if it.number == hello.command));

    let (node, before) = (rig.device.node(), lived_in());
    assert_eq!(node.assignment(), Some(&assignment()));
    assert_eq!(node.unacknowledged(), 1);
    let [ledger, expected] = [node, before.device.node()].map(|node| node.ledger());
    assert_eq!((ledger.events().len(), ledger), (3, expected));
    assert_eq!(rig.done(), Counter(3));
}

#[test]
fn an_unknown_item_is_passed_over_only_if_it_is_optional() {
    let followed_by = |record: &str| {
        let mut octets = released();
        let last = octets.iter().rposition(|&octet| octet != 0xff).unwrap();
        let record = hex::decode(record).unwrap();
        octets[(last + 1).next_multiple_of(4)..][..record.len()].copy_from_slice(&record);
        Rig::start(&Flash::<4>::holding(octets))
    };
    // Records of 9 events and an item of kind 200 or 127. The checksums are Python's zlib.crc32.
    assert_eq!(
        followed_by("05018102090203c8010200b535e4d9").report(),
        Counter(10)
    );
    let refused = followed_by("050181020902037f01020096434159").device.poll();
    assert_eq!(refused, Err(DeviceError::Flash(FlashError::Version)));
}
