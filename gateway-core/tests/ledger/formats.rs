//! A ledger with leaves of both formats.

use tiot_gateway::engine::{Gateway, Setup};
use tiot_gateway::history::{Entry, EntryIndex, EntryRef, UnixTime};
use tiot_gateway::ledger::{self, Error, Export, Store, Trust};
use tiot_protocol::{
    CommandNumber, Counter, Era, Hello, Instant, MAX_PACKET, Span, Up, UplinkWriter,
};

use crate::tampering::{export, leaves};
use crate::{Fixture, SMOKE, keys};

/// Imports a ledger whose last leaf has one extension. Gives that leaf and the hash of its entry alone.
fn import(tag: u8, data: &std::path::Path) -> Result<[EntryRef; 2], Error> {
    let mut leaves = leaves(&Fixture::after(&[]).play(&[SMOKE]));
    let index = EntryIndex(leaves.len() as u64 - 1);
    let last = leaves.last_mut().unwrap();
    let plain = Entry::leaf_hash(last);
    last[0] = 2;
    last.extend([tag, 1, 0]);
    let hashes = [Entry::leaf_hash(last), plain];
    let folder = export(&leaves, &keys());
    ledger::import(&Export::open(folder.path())?, &Trust::default(), data)?;
    Ok(hashes.map(|hash| EntryRef { index, hash }))
}

#[test]
fn a_witness_is_compared_with_the_stored_octets_of_a_leaf() {
    let data = tempfile::tempdir().unwrap();
    let [stored, encoded_again] = import(101, data.path()).unwrap();
    let store = Store::open(data.path(), &keys()).unwrap();
    let site = store.state().site().unwrap();
    let (id, device, radio) = site.live_devices().next().unwrap();
    let setup = Setup {
        site: (**site).clone(),
        keys: keys(),
        state: store.state().clone(),
        journal: store.journal().unwrap(),
        archive: Box::new(store.reader()),
        epoch: UnixTime(0),
        latency: Span::ZERO,
    };
    let (mut gateway, archive) = Gateway::without_archive(setup, None, Instant(0)).unwrap();
    for (counter, remembered, agrees) in [(1, stored, true), (2, encoded_again, false)] {
        let mut writer = UplinkWriter::new(id, counter, MAX_PACKET);
        assert!(writer.push(&Up::Hello(Hello {
            era: Some(Era(0)),
            anchor: Some(remembered.anchor()),
            heard: Counter(0),
            command: CommandNumber(0),
        })));
        let (key, phy) = (keys().device(device), site.radios[radio.0].link.phy);
        for (_, frame) in phy.frames(&writer.finish(&key), key.id()) {
            gateway.handle_frame(Instant(0), radio, &frame);
        }
        assert_ne!(
            gateway.has_joined(id),
            agrees,
            "the hello waits for the store"
        );
        while let Some(lookup) = gateway.poll_lookup() {
            gateway.handle_found(Instant(0), lookup.run(&*archive));
        }
        assert_eq!(gateway.has_joined(id), agrees);
        assert_eq!(gateway.alarm().is_none(), agrees);
    }
}

#[test]
fn a_required_extension_of_a_later_version_is_named() {
    let data = tempfile::tempdir().unwrap();
    let error = import(100, data.path()).unwrap_err().to_string();
    assert!(
        error.contains("extension 100") && error.contains("newer tiot"),
        "{error}"
    );
}
