//! A gateway's feed and a mirror, with the test as the broker and the clock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;

use super::challenge::{Challenger, PATIENCE};
use super::client::{KeptSite, MirrorClient};
use super::feed::{Feed, News};
use super::feed_client::FeedClient;
use super::follower::Follower;
use super::topics::Topic;
use super::{ALARM, Identity, recorded_alarm};
use crate::broker::{Client, Message, Request};
use crate::config::mqtt::MirroredSite;
use crate::history::{Body, EntryIndex};
use crate::keys::Keys;
use crate::ledger::{Author, Fork, Store, Trust, Update, VerifierKey, View};

const SECRET: [u8; 32] = [7; 32];

fn key() -> VerifierKey {
    VerifierKey::of(&Keys::new(SECRET).signing())
}

struct Gateway {
    store: Store,
    author: Author,
    _folder: TempDir,
}

impl Gateway {
    /// A ledger of one site block and `blocks` more. All such begin alike.
    fn new(secret: [u8; 32], blocks: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut gateway = Self {
            store: Store::open(folder.path(), &Keys::new(secret)).unwrap(),
            author: Author::example(),
            _folder: folder,
        };
        gateway.grow("thermometer:battery-low", blocks);
        gateway
    }

    fn grow(&mut self, handler: &str, blocks: usize) {
        for _ in 0..blocks {
            self.author.fire(handler);
            self.author.finish_block();
        }
        self.store.commit(&self.author.take()).unwrap();
    }

    fn view(&self) -> Arc<View> {
        self.store.reader().view().unwrap()
    }

    fn blocks(&self, start: u64) -> Message {
        let update = self.view().update(start, &Keys::new(SECRET).signing());
        Topic::Blocks.message(&key(), update.unwrap().encode())
    }

    fn checkpoint(&self) -> Message {
        Topic::Checkpoint.message(&key(), self.view().checkpoint().to_string())
    }
}

struct Cloud {
    client: MirrorClient,
    site: KeptSite,
    now: Instant,
    folder: TempDir,
}

impl Cloud {
    fn new() -> Self {
        Self::open(tempfile::tempdir().unwrap())
    }

    fn open(folder: TempDir) -> Self {
        let identity = Identity::open("w.example", folder.path()).unwrap();
        let site = MirroredSite {
            name: "house".into(),
            key: key(),
        };
        let (client, mut sites) =
            MirrorClient::open(&[site], identity, [1; 32], folder.path()).unwrap();
        let mut cloud = Self {
            client,
            site: sites.remove(0),
            now: Instant::now(),
            folder,
        };
        cloud.client.handle_connected(cloud.now);
        cloud
    }

    fn restart(self) -> Self {
        let Self {
            client,
            site,
            folder,
            ..
        } = self;
        drop((client, site));
        Self::open(folder)
    }

    /// Hears messages in one read, and gives what it says within the next 300 ms.
    fn hear(&mut self, messages: &[Message]) -> Vec<Message> {
        for message in messages {
            self.client.handle_message(message, self.now);
        }
        self.client.work(self.now).unwrap();
        self.now += Duration::from_millis(300);
        published(|| self.client.poll_request(self.now).unwrap())
    }

    fn size(&self) -> u64 {
        self.site.reader.view().map_or(0, |view| view.blocks())
    }
}

fn published(poll: impl FnMut() -> Option<Request>) -> Vec<Message> {
    let message = |request| match request {
        Request::Publish(message) => Some(message),
        _ => None,
    };
    std::iter::from_fn(poll).filter_map(message).collect()
}

/// Loses, repeats, reorders and spoils messages, and moves them to other topics.
fn maul(fresh: Vec<Message>, seen: &mut Vec<Message>, random: &mut ChaCha8Rng) -> Vec<Message> {
    seen.extend(fresh.iter().cloned());
    let mut passed: Vec<_> = fresh
        .into_iter()
        .filter(|_| random.random_bool(0.6))
        .collect();
    passed.extend(seen.choose(random).cloned());
    if let Some(mut spoilt) = seen.choose(random).cloned() {
        let at = random.random_range(0..spoilt.payload.len());
        match random.random_range(0..3) {
            0 => spoilt.payload[at] ^= 1 << random.random_range(0..8),
            1 => spoilt.payload.truncate(at),
            _ => spoilt.topic = seen.choose(random).unwrap().topic.clone(),
        }
        passed.push(spoilt);
    }
    passed.shuffle(random);
    passed
}

#[test]
fn a_hostile_broker_can_only_delay_a_mirror() {
    let (mut gateway, mut cloud) = (Gateway::new(SECRET, 1500), Cloud::new());
    let witness = Identity::open("w.example", cloud.folder.path())
        .unwrap()
        .key()
        .clone();
    let mut feed = Feed::new(
        Keys::new(SECRET).signing(),
        vec![witness.clone()],
        cloud.now,
    );
    let stranger = Gateway::new([8; 32], 3);
    let mut seen = vec![stranger.blocks(0), stranger.checkpoint()];
    let (mut random, mut witnessed) = (ChaCha8Rng::seed_from_u64(1), 0);
    for round in 0.. {
        if round < 40 {
            gateway.grow("door:unlock", random.random_range(0..3));
        } else if witnessed == gateway.view().blocks() {
            break;
        }
        if round == 20 {
            cloud = Cloud {
                now: cloud.now,
                ..cloud.restart()
            };
        }
        assert!(round < 400);
        let view = gateway.view();
        let offered = published(|| feed.poll_request(&view, cloud.now).unwrap());
        assert!(
            offered
                .iter()
                .all(|message| message.payload.len() < 120 << 10)
        );
        let said = cloud.hear(&maul(offered, &mut seen, &mut random));
        for message in maul(said, &mut seen, &mut random) {
            match feed.handle_message(&message, &view).unwrap() {
                Some(News::Cosigned(_, checkpoint)) => witnessed = witnessed.max(checkpoint.size()),
                news => assert_eq!(news, None),
            }
        }
        assert_eq!(cloud.site.alarm(), None);
    }
    let trust = Trust {
        key: Some(key()),
        since: Some(gateway.view().checkpoint().clone()),
    };
    let report = cloud.site.reader.view().unwrap().verify(&trust).unwrap();
    assert!(witness.cosigned(&report.checkpoint).unwrap().is_some());
}

#[test]
fn every_octet_of_an_update_counts() {
    let good = Gateway::new(SECRET, 6).blocks(5).payload;
    assert_eq!(
        Update::check(&good, &key()).unwrap().leaves_from(0).len(),
        2
    );
    for at in 0..good.len() {
        let mut bad = good.clone();
        bad[at] ^= 1;
        assert!(Update::check(&bad, &key()).is_err(), "octet {at}");
        assert!(Update::check(&good[..at], &key()).is_err());
    }
}

#[test]
fn a_fork_is_proved_however_it_arrives_and_the_alarm_outlasts_a_restart() {
    let honest = Gateway::new(SECRET, 10);
    let forked = |blocks| {
        let mut gateway = Gateway::new(SECRET, 6);
        gateway.grow("door:unlock", blocks);
        gateway
    };
    let (shorter, equal, longer) = (forked(2), forked(4), forked(9));
    let all = || honest.blocks(0);
    for (case, reads) in [
        vec![vec![all()], vec![shorter.checkpoint()]],
        vec![vec![all()], vec![equal.blocks(9)]],
        vec![vec![all()], vec![longer.blocks(11)]],
        vec![vec![all()], vec![longer.blocks(3)]],
        vec![vec![all(), shorter.checkpoint()]],
        vec![vec![all(), longer.blocks(11)]],
        vec![vec![shorter.checkpoint()], vec![all()]],
        vec![vec![equal.checkpoint(), honest.checkpoint()]],
    ]
    .into_iter()
    .enumerate()
    {
        let mut cloud = Cloud::new();
        let said = reads.iter().map(|read| cloud.hear(read)).last().unwrap();
        let size = cloud.size();
        assert!(
            cloud.site.alarm().unwrap().starts_with("fork"),
            "case {case}"
        );
        let proof = std::fs::read_to_string(cloud.site.folder.join(ALARM)).unwrap();
        assert!(Fork::check(&proof, &key()).is_ok(), "case {case}");
        assert_eq!(said, [Topic::Fork.message(&key(), proof)]);

        let mut cloud = cloud.restart();
        assert_eq!(cloud.hear(&[all(), longer.blocks(0)]), said);
        assert!(cloud.site.alarm().is_some() && cloud.size() == size);
    }
}

#[test]
fn mirrors_that_were_shown_different_histories_find_out_and_tell_the_gateway() {
    let (honest, mut forked) = (Gateway::new(SECRET, 5), Gateway::new(SECRET, 3));
    forked.grow("door:unlock", 4);
    let (mut one, mut other) = (Cloud::new(), Cloud::new());
    let gossip = one.hear(&[honest.blocks(0)]);
    other.hear(&[forked.blocks(0)]);
    let proof = other.hear(&gossip);
    assert_eq!(
        (one.site.alarm(), other.site.alarm().is_some()),
        (None, true)
    );

    for at in 0..proof[0].payload.len() {
        let mut spoilt = proof[0].clone();
        spoilt.payload[at] ^= 1;
        one.hear(&[spoilt]);
        assert_eq!(one.site.alarm(), None, "octet {at}");
    }
    one.hear(&proof);
    assert_eq!(one.site.alarm(), other.site.alarm());

    let mut feed = Feed::new(Keys::new(SECRET).signing(), Vec::new(), one.now);
    let cosigned = gossip.last().unwrap();
    for message in [&proof[0], cosigned] {
        assert!(matches!(
            feed.handle_message(message, &forked.view()),
            Ok(Some(News::Fork(_)))
        ));
    }
    let restored = Gateway::new(SECRET, 2).view();
    assert_eq!(
        feed.handle_message(cosigned, &restored).unwrap(),
        Some(News::RolledBack(6))
    );
}

#[test]
fn a_signed_block_that_breaks_the_rules_is_neither_stored_nor_cosigned() {
    let (gateway, mut cloud) = (Gateway::new(SECRET, 3), Cloud::new());
    cloud.hear(&[Gateway::new(SECRET, 2).blocks(0)]);
    let mut entry = gateway.view().entry(EntryIndex(3)).unwrap();
    let Body::Block(block) = &mut entry.body else {
        unreachable!()
    };
    block.sections[0].votes.clear();
    let update = Update::check(&gateway.blocks(3).payload, &key()).unwrap();
    let forged = update.with_last_leaf(entry.encode(), &Keys::new(SECRET).signing());
    cloud.hear(&[Topic::Blocks.message(&key(), forged.encode())]);
    let cloud = cloud.restart();
    let alarm = cloud.site.alarm().unwrap();
    assert!(
        alarm.contains("block 3") && alarm.contains("0 votes"),
        "{alarm}"
    );
    assert_eq!(cloud.size(), 3);
    let refused = std::fs::read_to_string(cloud.site.folder.join("refused-checkpoint")).unwrap();
    assert!(
        gateway
            .view()
            .fork_with(&refused.parse().unwrap())
            .unwrap()
            .is_some()
    );
}

/// A follower that holds all of `held`.
struct Watch {
    follower: Follower,
    start: Instant,
}

impl Watch {
    fn new(held: &Gateway) -> Self {
        let start = Instant::now();
        let mut follower = Follower::new(key(), None, None, Challenger::new([1; 32], start));
        follower.handle_durable(held.view(), start);
        Self { follower, start }
    }

    fn at(&self, seconds: u64) -> Instant {
        self.start + Duration::from_secs(seconds)
    }

    /// What `gateway` answers to the challenge that is due.
    fn challenge(&mut self, gateway: &Gateway, seconds: u64) -> Vec<u8> {
        let (now, view) = (self.at(seconds), gateway.view());
        let mut feed = Feed::new(Keys::new(SECRET).signing(), Vec::new(), now);
        for message in published(|| self.follower.poll_request(now)) {
            feed.handle_message(&message, &view).unwrap();
        }
        let mut said = published(|| feed.poll_request(&view, now).unwrap()).into_iter();
        let answer = said.find(|message| message.topic == Topic::Answer.of(&key()));
        answer.unwrap().payload
    }

    fn renews(&mut self, topic: Topic, payload: &[u8], seconds: u64) -> bool {
        let heard = self
            .follower
            .handle_message(topic, payload, self.at(seconds));
        heard.is_ok() && self.follower.poll_write().is_some()
    }

    fn renews_for(&mut self, gateway: &Gateway, seconds: u64) -> bool {
        let answer = self.challenge(gateway, seconds);
        self.renews(Topic::Answer, &answer, seconds)
    }
}

#[test]
fn only_a_fresh_answer_renews_a_cosignature() {
    let idle = Gateway::new(SECRET, 2);
    let mut watch = Watch::new(&idle);
    assert!(!watch.renews_for(&idle, 40));
    let answer = watch.challenge(&idle, 60);
    for at in 0..answer.len() {
        let mut spoilt = answer.clone();
        spoilt[at] ^= 1;
        assert!(!watch.renews(Topic::Answer, &spoilt, 61), "octet {at}");
    }
    assert!(watch.renews(Topic::Answer, &answer, 61));
    assert!(watch.follower.is_in_touch(watch.at(59) + PATIENCE));

    // The broker replays all that it has, and then holds a true answer back.
    assert!(!watch.renews(Topic::Answer, &answer, 62));
    let late = watch.challenge(&idle, 200);
    assert!(!watch.renews(Topic::Checkpoint, &idle.checkpoint().payload, 200));
    assert!(!watch.renews(Topic::Answer, &answer, 200));
    assert!(!watch.renews(Topic::Answer, &late, 221));
    assert!(!watch.follower.is_in_touch(watch.at(221)));

    assert!(watch.renews_for(&idle, 240));
    assert!(watch.follower.is_in_touch(watch.at(240)));
}

#[test]
fn a_mirror_from_which_blocks_are_withheld_renews_nothing_and_knows_it() {
    let (held, newer) = (Gateway::new(SECRET, 2), Gateway::new(SECRET, 3));
    let mut watch = Watch::new(&held);
    assert!(!watch.renews_for(&newer, 100));
    assert!(!watch.follower.is_in_touch(watch.at(130)));
    // Not even if a gateway with the older ledger answers, once a newer checkpoint is known.
    assert!(!watch.renews(Topic::Checkpoint, &newer.checkpoint().payload, 130));
    assert!(!watch.renews_for(&held, 130));
    watch.follower.handle_durable(newer.view(), watch.at(131));
    assert!(watch.follower.is_in_touch(watch.at(131)));
}

#[test]
fn a_gateway_keeps_the_gravest_alarm_even_if_its_disk_refuses_at_first() {
    let (mut restored, data) = (Gateway::new(SECRET, 2), tempfile::tempdir().unwrap());
    let (data, reader) = (data.path(), restored.store.reader());
    let mut client = FeedClient::new(&Keys::new(SECRET), Vec::new(), data, reader);
    let mut hear = |blocks| {
        let checkpoint = Gateway::new(SECRET, blocks).checkpoint().payload;
        client.handle_message(&Topic::Cosigned.message(&key(), checkpoint), Instant::now());
        client.work(Instant::now())?;
        recorded_alarm(data, &key())
    };
    assert_eq!(hear(2).unwrap(), None);
    assert!(hear(4).unwrap().unwrap().starts_with("rollback"));

    restored.grow("door:unlock", 3);
    let obstacle = data.join("alarm.new");
    std::fs::create_dir(&obstacle).unwrap();
    assert!(hear(4).is_err());
    std::fs::remove_dir(&obstacle).unwrap();
    for blocks in [4, 9] {
        assert!(hear(blocks).unwrap().unwrap().starts_with("fork"));
    }
}
