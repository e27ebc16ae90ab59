//! Joins the [`Publisher`] to the running gateway, its ledger and its data folder.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tokio::sync::oneshot::{self, error::TryRecvError};
use tracing::{debug, error, warn};

use super::intake::Call;
use super::publisher::Publisher;
use crate::broker::Client;
use crate::broker::{Dialer, Link, StartError};
use crate::broker::{Message, Request, with_source};
use crate::config::mqtt::Settings;
use crate::engine::InvokeError;
use crate::history::{EventIndex, LogKind};
use crate::keys::Keys;
use crate::ledger::VerifierKey;
use crate::ledger::side_file;
use crate::ledger::{Error, Reader};
use crate::live::{Handle, Unavailable};

/// The file with the index of the first event that the broker may lack.
const CURSOR: &str = "mqtt-cursor";
/// The least time between two writes of the cursor, or two warnings of refusals.
const INTERVAL: Duration = Duration::from_secs(1);
/// Half of what the gateway queues, so that a flood of messages leaves room for HTTP's calls.
const MAX_CALLS: usize = 32;
/// A refusal repeats no more of a topic than this many characters.
const MAX_TOPIC: usize = 512;

type Answer = oneshot::Receiver<Result<(), InvokeError>>;

pub(super) struct SiteClient {
    publisher: Publisher,
    user: String,
    reader: Reader,
    gateway: Handle,
    /// The calls that the gateway has yet to answer, each with its message's topic.
    calls: VecDeque<(String, Answer)>,
    data: PathBuf,
    saved: EventIndex,
    next_save: Instant,
    next_warning: Instant,
    /// Whether the ledger's log has the broker as down.
    is_down: bool,
}

impl SiteClient {
    pub fn new(
        settings: &Settings,
        data: &Path,
        reader: Reader,
        gateway: Handle,
    ) -> Result<Self, Error> {
        let view = reader.view()?;
        let kept = side_file::read(data, CURSOR)?.map(|text| text.trim().parse::<u64>());
        let kept = kept.transpose().map_err(|_| {
            let path = data.join(CURSOR);
            Error::Request(format!(
                "{} should hold the index of the next event to publish",
                path.display()
            ))
        })?;
        // A home's whole past must not set off its automations when MQTT is first turned on.
        let cursor = EventIndex(kept.unwrap_or(u64::MAX).min(view.events()));
        side_file::write(data, CURSOR, &format!("{cursor}\n"))?;
        Ok(Self {
            publisher: Publisher::new(settings, view.key().id(), cursor),
            user: settings.user.clone(),
            reader,
            gateway,
            calls: VecDeque::new(),
            data: data.to_owned(),
            saved: cursor,
            next_save: Instant::now(),
            is_down: false,
            next_warning: Instant::now(),
        })
    }

    fn call(&mut self, call: Call, topic: &str, now: Instant) -> Result<(), Unavailable> {
        self.collect_answers(now);
        if self.calls.len() >= MAX_CALLS {
            return Err(Unavailable::Busy);
        }
        let user = self.user.clone();
        let answer = self.gateway.call(move |gateway, now| match call {
            Call::Invoke(target, command) => {
                let id = command.id.as_ref().map(String::as_bytes);
                gateway
                    .invoke_with(now, &user, (target, command.value), id)
                    .map(drop)
            }
            Call::Trigger(handler) => gateway.trigger(now, handler).map(drop),
        })?;
        self.calls.push_back((topic.to_owned(), answer));
        Ok(())
    }

    /// Tells the ledger's log when the broker goes down, and when it is back.
    fn log_connection(&mut self, kind: LogKind, detail: String) {
        if self.is_down != (kind == LogKind::Down) {
            let call = self
                .gateway
                .call(move |gateway, now| gateway.log(now, kind, "mqtt", detail));
            self.is_down ^= call.is_ok();
        }
    }

    fn collect_answers(&mut self, now: Instant) {
        while let Some((topic, mut answer)) = self.calls.pop_front() {
            match answer.try_recv() {
                Ok(Ok(())) => {}
                Ok(Err(refusal)) => self.refuse(&topic, &refusal.to_string(), now),
                Err(TryRecvError::Closed) => {
                    self.refuse(&topic, &Unavailable::Stopped.to_string(), now)
                }
                Err(TryRecvError::Empty) => return self.calls.push_front((topic, answer)),
            }
        }
    }

    fn refuse(&mut self, topic: &str, reason: &str, now: Instant) {
        let topic: String = topic.chars().take(MAX_TOPIC).collect();
        if now >= self.next_warning {
            self.next_warning = now + INTERVAL;
            warn!("mqtt: a message on {topic:?} is refused: {reason}");
        } else {
            debug!("mqtt: a message on {topic:?} is refused: {reason}");
        }
        self.publisher.handle_refusal(&topic, reason);
    }

    fn save(&mut self) -> Result<(), Error> {
        let cursor = self.publisher.cursor();
        if cursor != self.saved {
            side_file::write(&self.data, CURSOR, &format!("{cursor}\n"))?;
            self.saved = cursor;
        }
        Ok(())
    }
}

impl Client for SiteClient {
    fn will(&self) -> Option<Message> {
        Some(self.publisher.will())
    }

    fn handle_connected(&mut self, _: Instant) {
        self.publisher.handle_connected();
        self.log_connection(LogKind::Up, "the MQTT broker is connected".into());
    }

    fn handle_lost(&mut self, problem: &str) {
        self.log_connection(LogKind::Down, format!("the MQTT broker is down: {problem}"));
    }

    fn handle_message(&mut self, message: &Message, now: Instant) {
        match self.publisher.handle_message(message) {
            Ok(calls) => {
                for call in calls {
                    if let Err(refusal) = self.call(call, &message.topic, now) {
                        self.refuse(&message.topic, &refusal.to_string(), now);
                    }
                }
            }
            Err(reason) => self.refuse(&message.topic, reason, now),
        }
    }

    fn handle_receipt(&mut self, index: u64) {
        self.publisher.handle_receipt(index);
    }

    fn work(&mut self, now: Instant) -> Result<(), Error> {
        self.collect_answers(now);
        if now < self.next_save {
            return Ok(());
        }
        self.next_save = now + INTERVAL;
        self.save()
    }

    fn poll_request(&mut self, _: Instant) -> Result<Option<Request>, Error> {
        self.publisher.poll_request(&*self.reader.view()?)
    }

    fn is_idle(&self) -> bool {
        let cursor = self.publisher.cursor();
        self.reader
            .view()
            .is_ok_and(|view| cursor.0 >= view.events())
    }
}

impl Drop for SiteClient {
    fn drop(&mut self) {
        if let Err(cause) = self.save() {
            error!(
                "mqtt: some events will be published again: {}",
                with_source(&cause)
            );
        }
    }
}

/// A gateway's connection to its site's broker, until it is dropped.
pub struct Connection {
    _link: Link,
}

impl Connection {
    /// Starts to connect, and does not wait for the broker.
    pub fn start(
        settings: &Settings,
        keys: &Keys,
        data: &Path,
        reader: Reader,
        gateway: &Handle,
    ) -> Result<Self, StartError> {
        // Every broker takes a client identifier of 23 letters and digits.
        let id = format!("tiot{}", VerifierKey::of(&keys.signing()).id());
        let dialer = Dialer::new(&settings.broker, id)?;
        let client = SiteClient::new(settings, data, reader, gateway.clone())?;
        let _link = Link::start("mqtt", dialer, client, Some(gateway.commits()))?;
        Ok(Self { _link })
    }
}
