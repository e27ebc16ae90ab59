//! A gateway's part on its site's broker, without socket, clock or file.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use serde_json::json;
use tiot_protocol::DeviceId;

use super::discovery::Discovery;
use super::intake::{Call, Intake};
use super::topics::Topics;
use crate::broker::{Message, Request};
use crate::config::mqtt::{Commands, Settings};
use crate::history::EventIndex;
use crate::ledger::{Error, Lookup, View};
use crate::provenance::{self, Event};
use crate::site::Definition;
use crate::site::Site;

/// Events are sent this far beyond the oldest that the broker has not acknowledged. It bounds
/// how many are repeated after a lost connection.
const WINDOW: u64 = 32;
/// Beyond this many waiting requests, a refusal goes untold.
const MAX_QUEUED: usize = 512;
const ONLINE: &str = "online";
const OFFLINE: &str = "offline";

pub(super) struct Publisher {
    topics: Topics,
    commands: Commands,
    discovery: Option<Discovery>,
    intake: Intake,
    /// The version that `intake` has.
    site: Option<Arc<Site>>,
    /// The same with its terms.
    definition: Option<Definition>,
    subscribed: BTreeSet<String>,
    queue: VecDeque<Request>,
    owes_status: bool,
    /// The numbers of the devices that Home Assistant is still to be told of.
    unannounced: Range<usize>,
    next: u64,
    unacknowledged: BTreeSet<u64>,
}

impl Publisher {
    /// `cursor` is the first event to publish, and `ledger` the id of its key.
    pub fn new(settings: &Settings, ledger: String, cursor: EventIndex) -> Self {
        let topics = Topics(settings.topic.clone());
        Self {
            discovery: settings.discovery.clone().map(|prefix| Discovery {
                prefix,
                topics: topics.clone(),
                ledger,
            }),
            topics,
            commands: settings.commands.clone(),
            intake: Intake::default(),
            site: None,
            definition: None,
            subscribed: BTreeSet::new(),
            queue: VecDeque::new(),
            owes_status: false,
            unannounced: 0..0,
            next: cursor.0,
            unacknowledged: BTreeSet::new(),
        }
    }

    pub fn will(&self) -> Message {
        Message::retained(self.topics.status(), OFFLINE)
    }

    /// The first event that the broker may lack.
    pub fn cursor(&self) -> EventIndex {
        EventIndex(*self.unacknowledged.first().unwrap_or(&self.next))
    }

    pub fn handle_connected(&mut self) {
        self.next = self.cursor().0;
        self.unacknowledged.clear();
        self.subscribed.clear();
        self.queue.clear();
        self.site = None;
        self.owes_status = true;
    }

    /// Gives what the message asks of the gateway, or why it is refused.
    pub fn handle_message(&mut self, message: &Message) -> Result<Vec<Call>, &'static str> {
        let says = |topic: String, word: &str| {
            !message.retain && message.topic == topic && message.payload == word.as_bytes()
        };
        if self
            .discovery
            .as_ref()
            .is_some_and(|d| says(d.birth_topic(), ONLINE))
        {
            self.announce();
        }
        // A broker may publish the will of an earlier connection late.
        self.owes_status |= says(self.topics.status(), OFFLINE);
        self.intake.read(message)
    }

    /// Tells the sender of a message on `topic` why nothing came of it.
    pub fn handle_refusal(&mut self, topic: &str, reason: &str) {
        if self.queue.len() < MAX_QUEUED {
            let refusal = json!({ "topic": topic, "reason": reason }).to_string();
            let message = Message::new(self.topics.refused(), refusal);
            self.queue.push_back(Request::Publish(message));
        }
    }

    pub fn handle_receipt(&mut self, index: u64) {
        self.unacknowledged.remove(&index);
    }

    /// Subscriptions come first, so that whoever sees `online` or a button can use it.
    pub fn poll_request(&mut self, view: &View) -> Result<Option<Request>, Error> {
        // A new gateway has yet to record its site.
        if view.blocks() == 0 {
            return Ok(None);
        }
        let site = view.site()?;
        if !self
            .site
            .as_ref()
            .is_some_and(|known| Arc::ptr_eq(known, site))
        {
            self.install(site);
            self.definition = view.definition(view.blocks())?;
        }
        while self.queue.is_empty()
            && let Some((discovery, site)) = self.discovery.as_ref().zip(self.definition.as_ref())
            && let Some(number) = self.unannounced.next()
        {
            let allows = |handler| self.intake.allows(handler);
            let messages = discovery.messages(site, DeviceId(number as u16), allows);
            self.queue
                .extend(messages.into_iter().map(Request::Publish));
        }
        if let Some(request) = self.queue.pop_front() {
            return Ok(Some(request));
        } else if std::mem::take(&mut self.owes_status) {
            let status = Message::retained(self.topics.status(), ONLINE);
            return Ok(Some(Request::Publish(status)));
        } else if self.next >= view.events().min(self.cursor().0 + WINDOW) {
            return Ok(None);
        }
        let (index, message) = (self.next, self.event(view, EventIndex(self.next))?);
        self.unacknowledged.insert(index);
        self.next += 1;
        Ok(Some(Request::Deliver(message, index)))
    }

    fn install(&mut self, site: &Arc<Site>) {
        self.site = Some(site.clone());
        self.intake.install(site, &self.commands, &self.topics);
        let own = self
            .discovery
            .iter()
            .map(Discovery::birth_topic)
            .chain([self.topics.status()]);
        for filter in own.chain(self.intake.filters()) {
            if self.subscribed.insert(filter.clone()) {
                self.queue.push_back(Request::Subscribe(filter));
            }
        }
        self.announce();
    }

    fn announce(&mut self) {
        self.unannounced = 0..self.site.as_ref().map_or(0, |site| site.devices.len());
    }

    fn event(&self, view: &View, index: EventIndex) -> Result<Message, Error> {
        let mut lookup = Lookup::new(view);
        let found = lookup.at(index)?;
        let event = Event::describe(&mut lookup, &found)?;
        let roots = match event.causes.is_empty() {
            true => Vec::new(),
            false => match provenance::why(view, &[&event.id]) {
                Err(Error::TooLarge(_)) => Vec::new(),
                graph => graph?.roots,
            },
        };
        let names: Vec<_> = roots
            .iter()
            .filter_map(|id| Some(id.rsplit_once(':')?.0))
            .collect();
        let mut payload = json!(event);
        payload["event_type"] = json!(event.handler);
        payload["cause"] = json!((!names.is_empty()).then(|| names.join(", ")));
        payload["roots"] = json!(roots);
        let topic = self.topics.event(&event.device, &event.handler);
        Ok(Message::new(topic, payload.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;
    use crate::config::SiteFile;
    use crate::keys::Keys;
    use crate::ledger::{Author, Store};

    #[test]
    fn lost_connections_and_restarts_repeat_a_few_events_and_skip_none() {
        let (folder, mut author) = (tempfile::tempdir().unwrap(), Author::example());
        let mut store = Store::open(folder.path(), &Keys::new([7; 32])).unwrap();
        for _ in 0..40 {
            author.fire("smoke-detector:smoke");
            author.settle();
        }
        store.commit(&author.take()).unwrap();
        let view = store.reader().view().unwrap();
        let file = SiteFile::new(
            "site.toml".into(),
            "mqtt.broker = 'mqtt://127.0.0.1'".into(),
        );
        let settings = Settings::read(&file, view.site().unwrap())
            .unwrap()
            .unwrap();

        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (mut cursor, mut taken, mut connections) = (EventIndex(0), BTreeSet::new(), 0);
        let mut publisher = Publisher::new(&settings, String::new(), cursor);
        while cursor.0 < view.events() {
            if random.random_bool(0.3) {
                publisher = Publisher::new(&settings, String::new(), cursor);
            }
            publisher.handle_connected();
            let mut sent = Vec::new();
            while let Some(request) = publisher.poll_request(&view).unwrap() {
                if let Request::Deliver(_, index) = request {
                    sent.push(index);
                }
            }
            assert!(
                sent.iter()
                    .copied()
                    .eq(cursor.0..view.events().min(cursor.0 + WINDOW))
            );
            sent.shuffle(&mut random);
            for index in sent.into_iter().filter(|_| random.random_bool(0.9)) {
                taken.insert(index);
                publisher.handle_receipt(index);
            }
            (cursor, connections) = (publisher.cursor(), connections + 1);
        }
        assert!(taken.into_iter().eq(0..200) && connections > 10);
    }
}
