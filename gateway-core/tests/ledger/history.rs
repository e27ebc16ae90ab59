//! Each rule of history, broken by someone who can compute every hash.

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tiot_gateway::history::{
    Block, Body, Entry, EntryIndex, EventIndex, Record, SitePart, State, UnixTime, Violation,
};
use tiot_gateway::ledger::Author;
use tiot_gateway::site::{Site, USER};
use tiot_protocol::{ChainId, Counter, DeviceId, HandlerId, Height};

use crate::SMOKE;

const MONITOR: DeviceId = DeviceId(4);

fn apply(state: &State, body: Body) -> Result<(), String> {
    let entry = state.entry(UnixTime(0), body);
    state
        .clone()
        .apply(&entry, entry.hash())
        .map(drop)
        .map_err(|violation| violation.to_string())
}

/// A ledger in which the smoke monitor has a command, and the valid block that would come next.
fn setting(add: fn(&mut Author)) -> (Author, Block) {
    let mut author = Author::example();
    author.invoke("ana", "porch-light:on");
    author.fire(SMOKE);
    author.finish_block();
    let mut ahead = author.clone();
    add(&mut ahead);
    ahead.finish_block();
    let block = ahead.take().entries.pop().unwrap().block().unwrap().clone();
    assert_eq!(apply(author.state(), Body::Block(block.clone())), Ok(()));
    (author, block)
}

fn alert(author: &mut Author) {
    author.obey(MONITOR).unwrap();
}

/// Changes a record or its chain, then makes the link, puzzles and votes fit again.
fn forge(
    add: fn(&mut Author),
    change: impl FnOnce(&mut Record, &mut ChainId),
) -> Result<(), String> {
    let (author, mut block) = setting(add);
    let mut section = block.sections.remove(0);
    change(&mut section.events[0], &mut section.head.chain);
    apply(
        author.state(),
        author
            .state()
            .block(vec![author.section(section.head.chain, section.events)]),
    )
}

#[track_caller]
fn assert_refused(outcome: Result<(), String>, reason: &str) {
    assert!(
        outcome.as_ref().is_err_and(|error| error.contains(reason)),
        "{outcome:?} should say {reason:?}"
    );
}

#[test]
fn a_block_needs_its_parent_link_quorum_and_puzzles() {
    let (author, good) = setting(alert);
    let check = |change: fn(&mut Block), reason| {
        let mut block = good.clone();
        change(&mut block);
        assert_refused(apply(author.state(), Body::Block(block)), reason);
    };
    check(|block| block.site = EntryIndex(1), "version of the site");
    check(|block| block.first_event.0 += 1, "numbering");
    check(|block| block.sections.clear(), "sections");
    check(
        |block| block.sections.push(block.sections[0].clone()),
        "sections",
    );
    check(|block| block.sections[0].events.clear(), "sections");
    check(
        |block| block.sections[0].head.chain = ChainId(99),
        "not in the site",
    );
    check(
        |block| block.sections[0].parent.hash[0] ^= 1,
        "chain smoke: the parent",
    );
    check(
        |block| block.sections[0].head.height.0 += 1,
        "chain smoke: the height or link",
    );
    check(
        |block| block.sections[0].events[0].event.counter.0 += 1,
        "height or link",
    );
    check(
        |block| block.sections[0].votes.truncate(2),
        "2 votes, but 3 are needed",
    );
    check(
        |block| block.sections[0].votes[2] = block.sections[0].votes[1],
        "repeated",
    );
    check(
        |block| block.sections[0].votes[2].device = DeviceId(10),
        "not from a miner",
    );
    check(
        |block| block.sections[0].events[0].solution.0 += 1,
        "smoke-monitor:alert:1: the puzzle",
    );

    let mut entry = author.state().entry(UnixTime(0), Body::Block(good));
    entry.previous[31] ^= 1;
    assert_eq!(
        author.state().clone().apply(&entry, entry.hash()),
        Err(Violation::Previous)
    );
    assert_refused(apply(&State::default(), entry.body), "version of the site");
}

#[test]
fn an_event_needs_the_causes_that_a_rule_gave_it() {
    let reason = "no rule commanded it";
    assert_refused(
        forge(alert, |record, _| record.causes[0] = EventIndex(1)),
        reason,
    );
    assert_refused(
        forge(alert, |record, _| record.event.causes[0].position = 1),
        reason,
    );
    assert_refused(forge(alert, |record, _| record.command = None), reason);
    assert_refused(
        forge(alert, |record, _| record.event.device = DeviceId(5)),
        reason,
    );
    assert_refused(
        forge(alert, |record, _| record.event.handler = HandlerId(1)),
        reason,
    );
    assert_refused(
        forge(alert, |_, chain| *chain = ChainId(1)),
        "does not allow it in this chain",
    );
}

#[test]
fn an_event_stands_once_and_after_its_past() {
    let smoke: fn(&mut Author) = |author| _ = author.fire(SMOKE);
    assert_refused(
        forge(smoke, |record, _| record.event.counter = Counter(1)),
        "already registered",
    );
    assert_refused(
        forge(smoke, |record, _| record.seen = Height(2)),
        "stands before",
    );
    assert_refused(
        forge(smoke, |record, _| record.after.push((MONITOR, Counter(1)))),
        "stands before",
    );
    // Only its own chain and the fallback line may take it, not any line with one miner.
    assert_refused(
        forge(smoke, |record, chain| {
            (record.seen, *chain) = (Height(0), ChainId(3))
        }),
        "does not allow it in this chain",
    );
}

#[test]
fn a_users_event_has_one_id_and_a_plain_name() {
    let ask: fn(&mut Author) = |author| _ = author.invoke("bo", "alarm:on");
    // Counter 1 went to another chain. A higher one may come early.
    assert_refused(
        forge(ask, |record, _| record.event.counter = Counter(1)),
        "already registered",
    );
    assert_eq!(
        forge(ask, |record, _| record.event.counter = Counter(9)),
        Ok(())
    );
    for name in ["", "a:b", "\u{1b}[2J"] {
        assert_refused(
            forge(ask, |record, _| {
                record.invocation.as_mut().unwrap().user = name.into()
            }),
            "does not allow",
        );
    }
    assert_refused(
        forge(ask, |record, _| record.invocation = None),
        "does not allow",
    );
    assert_refused(
        forge(ask, |record, _| {
            record.invocation.as_mut().unwrap().target.device = USER
        }),
        "does not allow",
    );
}

#[test]
fn a_recorded_site_is_not_taken_on_trust() {
    let author = Author::example();
    let check = |change: fn(&mut Site), reason| {
        let mut site = Site::clone(author.state().site().unwrap());
        change(&mut site);
        assert_refused(
            apply(author.state(), Body::Site(SitePart::split(&site).remove(0))),
            reason,
        );
    };
    check(|site| site.devices[3].name = "toaster".into(), "renames");
    check(|site| site.chains[0].isolated = true, "renames");
    check(
        |site| site.devices.push(site.devices[3].clone()),
        "repeated name",
    );
    check(
        |site| site.devices[3].handlers[0].name = "a:1".into(),
        "malformed",
    );
    check(
        |site| site.chains[0].miners[1] = site.chains[0].miners[0],
        "miner",
    );
    check(|site| site.chains[0].miners[0] = USER, "miner");
    check(
        |site| site.chains[0].rules[0].actions[0].id = HandlerId(7),
        "handler",
    );
    check(|site| site.fallback = ChainId(0), "lacks");
}

#[test]
fn causes_are_judged_by_the_rules_of_their_time() {
    let mut author = Author::example();
    author.fire(SMOKE);
    author.finish_block();
    author.change_site(
        &Author::EXAMPLE.replace(r#"then = "smoke-monitor:alert""#, r#"then = "alarm:on""#),
    );
    assert!(author.obey(MONITOR).is_some());
    author.settle();
    author.fire(SMOKE);
    author.finish_block();
    assert!(author.obey(MONITOR).is_none());

    assert_eq!(author.state().open_commands(DeviceId(6)).count(), 1);
    author.append(Body::Recovery("restored".into()));
    assert_eq!(author.state().open_commands(DeviceId(6)).count(), 0);
}

#[test]
fn a_new_key_clears_a_backlog_but_not_a_few_commands() {
    for (open, kept) in [(49, 49), (50, 0)] {
        let mut author = Author::example();
        (0..open).for_each(|_| _ = author.fire(SMOKE));
        author.finish_block();
        author.change_site(Author::EXAMPLE);
        assert_eq!(author.state().open_commands(MONITOR).count(), open);
        author.change_site(&Author::EXAMPLE.replace(r#"["alert"]"#, r#"["alert"], key = 2"#));
        assert_eq!(author.state().open_commands(MONITOR).count(), kept);
    }
}

#[test]
fn an_entry_has_one_encoding_and_no_octets_make_a_panic() {
    let (mut author, _) = setting(alert);
    author.settle();
    let (mut state, mut random) = (State::default(), ChaCha8Rng::seed_from_u64(1));
    for entry in author.take().entries {
        let good = entry.encode();
        for _ in 0..3000 {
            let (mut leaf, at) = (good.clone(), random.random_range(33..good.len()));
            match random.random_range(0..4) {
                0 => leaf[at] = random.random(),
                1 => _ = leaf.remove(at),
                2 => _ = leaf.splice(at..=at, [good[at] | 0x80, 0]),
                _ => _ = leaf.splice(at..=at, [0xff, 0xff, 0xff, 0xff, 0x0f]),
            }
            if let Ok(entry) = Entry::decode(&leaf) {
                assert_eq!(entry.encode(), leaf);
                let _ = state.clone().apply(&entry, entry.hash());
            }
        }
        state.apply(&entry, entry.hash()).unwrap();
    }
    assert_eq!(Entry::decode(&[3, 0]), Err(Violation::Version(3)));
}
