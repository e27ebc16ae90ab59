//! Flash format 1, octet for octet. Release 0.1.0 wrote `flash_1.hex`, so it never changes.

use tiot_node::Step;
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
