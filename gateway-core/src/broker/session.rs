//! One MQTT 3.1.1 connection, without socket or clock, on rumqttc's packets.
//!
//! rumqttc's event loop hangs up on a message that is too large, so one retained message could
//! keep a client off its broker for good. This passes over such a message as it arrives.
//!
//! The session is clean and subscribes at QoS 0, so a broker has nothing to deliver twice.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use rumqttc::{
    Connect, ConnectReturnCode, LastWill, Login, Packet, Publish, QoS, Subscribe,
    SubscribeReasonCode, mqttbytes,
};

use super::{Message, Request};

/// The most octets of a packet that is read.
const MAX_PACKET: usize = 128 << 10;
/// No further request is taken while this many octets or answers are outstanding.
const MAX_OUTGOING: usize = 128 << 10;
const MAX_AWAITED: usize = 64;
const KEEP_ALIVE_SECONDS: u16 = 30;
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// How long a broker may take over anything.
pub(super) const PATIENCE: Duration = Duration::from_secs(15);

pub(super) struct Session {
    /// The driver appends what it reads.
    pub incoming: BytesMut,
    /// The driver writes this, and clears it.
    pub outgoing: BytesMut,
    will: Option<Message>,
    accepted: bool,
    /// The octets that remain of a packet that is too large.
    skipping: usize,
    last_id: u16,
    awaited: BTreeMap<u16, (Instant, Awaited)>,
    next_ping: Instant,
    /// Since when the broker has owed any sign of life.
    silent_since: Option<Instant>,
}

enum Awaited {
    Subscription(String),
    Receipt(u64),
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Event {
    Accepted,
    Message(Message),
    Receipt(u64),
    /// The broker does not allow a subscription to this filter.
    Denied(String),
    /// A message of this many octets is being passed over.
    TooLarge(usize),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum SessionError {
    #[error("it refuses this client; check `username`, `password_file` and the certificate")]
    Credentials,
    #[error("it refuses the connection: {0:?}")]
    Refused(ConnectReturnCode),
    #[error("it does not answer")]
    Silent,
    #[error("it does not speak MQTT 3.1.1: {0}")]
    Malformed(#[from] mqttbytes::Error),
    #[error("it sent a packet out of turn")]
    OutOfTurn,
}

impl Session {
    pub fn new(
        client_id: &str,
        login: Option<Login>,
        will: Option<Message>,
        now: Instant,
    ) -> Result<Self, SessionError> {
        let connect = Connect {
            keep_alive: KEEP_ALIVE_SECONDS,
            clean_session: true,
            last_will: will
                .clone()
                .map(|will| LastWill::new(will.topic, will.payload, QoS::AtMostOnce, will.retain)),
            login,
            ..Connect::new(client_id)
        };
        let mut session = Self {
            incoming: BytesMut::new(),
            outgoing: BytesMut::new(),
            will,
            accepted: false,
            skipping: 0,
            last_id: 0,
            awaited: BTreeMap::new(),
            next_ping: now + PING_INTERVAL,
            silent_since: Some(now),
        };
        session.write(Packet::Connect(connect))?;
        Ok(session)
    }

    pub fn has_room(&self) -> bool {
        self.accepted && self.outgoing.len() < MAX_OUTGOING && self.awaited.len() < MAX_AWAITED
    }

    pub fn send(&mut self, request: Request, now: Instant) -> Result<(), SessionError> {
        let packet = match request {
            Request::Publish(message) => Packet::Publish(publish(message)),
            Request::Deliver(message, receipt) => Packet::Publish(Publish {
                qos: QoS::AtLeastOnce,
                pkid: self.expect(Awaited::Receipt(receipt), now),
                ..publish(message)
            }),
            Request::Subscribe(filter) => Packet::Subscribe(Subscribe {
                pkid: self.expect(Awaited::Subscription(filter.clone()), now),
                ..Subscribe::new(filter, QoS::AtMostOnce)
            }),
        };
        self.write(packet)
    }

    /// Says goodbye. A broker drops the will of a client that does, so that is published first.
    pub fn close(&mut self) -> Result<(), SessionError> {
        if let Some(will) = self.will.take().filter(|_| self.accepted) {
            self.write(Packet::Publish(publish(will)))?;
        }
        self.write(Packet::Disconnect)
    }

    /// The next thing that came in. Once there is none, it checks that the broker keeps up.
    pub fn poll_event(&mut self, now: Instant) -> Result<Option<Event>, SessionError> {
        loop {
            let skipped = self.skipping.min(self.incoming.len());
            self.incoming.advance(skipped);
            self.skipping -= skipped;
            if skipped > 0 {
                // Its answers wait behind this message, which may take minutes on a slow line.
                self.silent_since = None;
                self.awaited.values_mut().for_each(|owed| owed.0 = now);
            }
            let packet = match Packet::read(&mut self.incoming, MAX_PACKET) {
                Ok(packet) => packet,
                Err(mqttbytes::Error::InsufficientBytes(_)) => break,
                Err(mqttbytes::Error::PayloadSizeLimitExceeded(length)) if self.accepted => {
                    // The type's octet, then the length, whose last octet has no high bit.
                    let header = 2 + self.incoming[1..].iter().take_while(|&&o| o > 127).count();
                    self.skipping = header + length;
                    return Ok(Some(Event::TooLarge(length)));
                }
                Err(error) => return Err(error.into()),
            };
            self.silent_since = None;
            if let Some(event) = self.handle_packet(packet)? {
                return Ok(Some(event));
            }
        }
        let owed = self.awaited.values().map(|(since, _)| *since);
        if owed
            .chain(self.silent_since)
            .any(|since| now >= since + PATIENCE)
        {
            return Err(SessionError::Silent);
        } else if self.accepted && now >= self.next_ping {
            self.next_ping = now + PING_INTERVAL;
            self.silent_since.get_or_insert(now);
            self.write(Packet::PingReq)?;
        }
        Ok(None)
    }

    fn handle_packet(&mut self, packet: Packet) -> Result<Option<Event>, SessionError> {
        Ok(match (packet, self.accepted) {
            (Packet::ConnAck(answer), false) => match answer.code {
                ConnectReturnCode::Success => {
                    self.accepted = true;
                    Some(Event::Accepted)
                }
                ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized => {
                    return Err(SessionError::Credentials);
                }
                code => return Err(SessionError::Refused(code)),
            },
            (Packet::Publish(publish), true) => (!publish.dup).then(|| {
                Event::Message(Message {
                    topic: publish.topic,
                    payload: publish.payload.into(),
                    retain: publish.retain,
                })
            }),
            (Packet::PubAck(answer), true) => match self.awaited.remove(&answer.pkid) {
                Some((_, Awaited::Receipt(receipt))) => Some(Event::Receipt(receipt)),
                _ => return Err(SessionError::OutOfTurn),
            },
            (Packet::SubAck(answer), true) => match self.awaited.remove(&answer.pkid) {
                Some((_, Awaited::Subscription(filter))) => {
                    let denied = answer.return_codes.contains(&SubscribeReasonCode::Failure);
                    denied.then_some(Event::Denied(filter))
                }
                _ => return Err(SessionError::OutOfTurn),
            },
            (Packet::PingResp, true) => None,
            _ => return Err(SessionError::OutOfTurn),
        })
    }

    /// A packet identifier that is not in use.
    fn expect(&mut self, answer: Awaited, now: Instant) -> u16 {
        loop {
            self.last_id = self.last_id % u16::MAX + 1;
            if !self.awaited.contains_key(&self.last_id) {
                self.awaited.insert(self.last_id, (now, answer));
                return self.last_id;
            }
        }
    }

    fn write(&mut self, packet: Packet) -> Result<(), SessionError> {
        packet.write(&mut self.outgoing, usize::MAX)?;
        Ok(())
    }
}

fn publish(message: Message) -> Publish {
    Publish {
        retain: message.retain,
        ..Publish::new(message.topic, QoS::AtMostOnce, message.payload)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONNACK: [u8; 4] = [0x20, 2, 0, 0];

    fn hear(
        session: &mut Session,
        octets: &[u8],
        now: Instant,
    ) -> Result<Vec<Event>, SessionError> {
        session.incoming.extend_from_slice(octets);
        std::iter::from_fn(|| session.poll_event(now).transpose()).collect()
    }

    fn accepted(now: Instant) -> Session {
        let mut session = Session::new("test", None, None, now).unwrap();
        assert!(!session.has_room());
        assert_eq!(
            hear(&mut session, &CONNACK, now).unwrap(),
            [Event::Accepted]
        );
        session
    }

    #[test]
    fn huge_and_redelivered_messages_are_passed_over_without_being_held() {
        let (now, mut stream) = (Instant::now(), BytesMut::new());
        let mut session = accepted(now);
        let again = Publish {
            dup: true,
            pkid: 1,
            ..Publish::new("a", QoS::AtLeastOnce, "again")
        };
        for publish in [
            Publish::new("a", QoS::AtMostOnce, vec![0x30; 3 << 20]),
            again,
            Publish::new("a", QoS::AtMostOnce, "small"),
        ] {
            publish.write(&mut stream).unwrap();
        }
        let mut events = Vec::new();
        for piece in [&stream[..3]].into_iter().chain(stream[3..].chunks(1000)) {
            events.extend(hear(&mut session, piece, now).unwrap());
            assert!(session.incoming.len() < 1000);
        }
        let small = Event::Message(Message::new("a".into(), "small"));
        assert_eq!(events, [Event::TooLarge((3 << 20) + 3), small]);
    }

    #[test]
    fn a_huge_message_may_take_its_time_while_it_keeps_coming() {
        let mut now = Instant::now();
        let mut session = accepted(now);
        session.send(Request::Subscribe("a".into()), now).unwrap();
        let events = hear(&mut session, &[0x31, 0x80, 0x80, 0x80, 1], now).unwrap();
        assert_eq!(events, [Event::TooLarge(2 << 20)]);
        for _ in 0..10 {
            now += PING_INTERVAL;
            assert!(hear(&mut session, &[0; 1000], now).unwrap().is_empty());
        }
        assert!(hear(&mut session, &[], now + PATIENCE).is_err());
    }

    #[test]
    fn a_broker_that_answers_pings_but_not_deliveries_is_left() {
        let start = Instant::now();
        let mut session = accepted(start);
        for receipt in [7, 8] {
            session
                .send(
                    Request::Deliver(Message::new("a".into(), "b"), receipt),
                    start,
                )
                .unwrap();
        }
        assert_eq!(
            hear(&mut session, &[0x40, 2, 0, 2], start).unwrap(),
            [Event::Receipt(8)]
        );
        let outcome = hear(&mut session, &[0xd0, 0], start + PATIENCE);
        assert!(matches!(outcome, Err(SessionError::Silent)));

        let mut session = accepted(start);
        assert!(hear(&mut session, &[], start + PING_INTERVAL).is_ok());
        assert!(session.outgoing.ends_with(&[0xc0, 0]));
        assert!(hear(&mut session, &[], start + PING_INTERVAL + PATIENCE).is_err());
    }

    proptest::proptest! {
        #[test]
        fn no_stream_panics(kind: u8, body: Vec<u8>, rest: Vec<u8>) {
            let now = Instant::now();
            let body = &body[..body.len().min(6)];
            let stream = [&[kind, body.len() as u8], body, &rest].concat();
            let _ = hear(&mut accepted(now), &stream, now);
        }
    }
}
