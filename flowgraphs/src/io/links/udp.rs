//! The gateway's end of a UDP link.
//!
//! A datagram is one frame. The gateway's frames go to every address that it has lately heard
//! from, as they would reach everyone on the air. An empty datagram only says that its sender
//! listens, and is answered with another.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use tiot_gateway::live::{Port, Signal};
use tiot_gateway::lock;
use tiot_protocol::MAX_PACKET;
use tracing::info;

use super::outbox::{Packets, count_unsent, without_strobes};

const MAX_LISTENERS: usize = 1024;
/// Nodes call twice a second.
const SILENCE: Duration = Duration::from_secs(10);
/// Without this limit, one forged datagram could make two links answer each other for ever.
const ANSWER_INTERVAL: Duration = Duration::from_millis(100);
/// How soon the receiving thread notices that the gateway has stopped.
const READ_TIMEOUT: Duration = Duration::from_millis(250);

struct Link {
    socket: UdpSocket,
    port: Port,
    listeners: Mutex<Listeners>,
}

#[derive(Default)]
struct Listeners(HashMap<SocketAddr, Listener>);

struct Listener {
    heard: Instant,
    next_answer: Instant,
}

pub(super) fn start(
    address: SocketAddr,
    radio: &str,
    port: Port,
    packets: Packets,
) -> anyhow::Result<()> {
    let socket = UdpSocket::bind(address).with_context(|| {
        format!("cannot listen on UDP {address}; give its [[link]] another `udp` address")
    })?;
    socket.set_read_timeout(Some(READ_TIMEOUT))?;
    let driver = format!("UDP {}", socket.local_addr()?);
    info!("radio {radio}: {driver}");
    port.gauge()
        .update(|report| (report.driver, report.up, report.transmits) = (driver, true, true));
    let link = Arc::new(Link {
        socket,
        port,
        listeners: Mutex::default(),
    });
    let receiver = Arc::downgrade(&link);
    thread::Builder::new()
        .name("udp in".into())
        .spawn(move || {
            while let Some(link) = receiver.upgrade() {
                link.receive();
            }
        })?;
    thread::Builder::new()
        .name("udp out".into())
        .spawn(move || link.send(packets))?;
    Ok(())
}

impl Link {
    fn receive(&self) {
        let mut datagram = [0; MAX_PACKET + 1];
        let (length, sender) = match self.socket.recv_from(&mut datagram) {
            Ok(received) => received,
            Err(error) => return pause_after(&error),
        };
        if length > MAX_PACKET {
            return self.port.corrupt();
        }
        let now = Instant::now();
        lock(&self.listeners).note(sender, now);
        if length > 0 {
            self.port
                .heard(datagram[..length].to_vec(), Signal::default());
        } else if lock(&self.listeners).may_answer(sender, now) {
            let _ = self.socket.send_to(&[], sender);
        }
    }

    /// Frames go at once. Their airtime is then slack for replies from a busy computer.
    fn send(&self, packets: Packets) {
        for packet in packets {
            let listeners = lock(&self.listeners).current(Instant::now());
            for (_, frame) in without_strobes(packet) {
                let sent = |address: &&SocketAddr| self.socket.send_to(&frame, address).is_ok();
                if listeners.iter().filter(sent).count() == 0 {
                    count_unsent(self.port.gauge(), 1);
                }
            }
        }
    }
}

/// An error that would come again at once must not make the thread spin.
fn pause_after(error: &io::Error) {
    if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) {
        thread::sleep(Duration::from_millis(1));
    }
}

impl Listeners {
    /// False if there is no room for a newcomer.
    fn note(&mut self, address: SocketAddr, now: Instant) -> bool {
        if self.0.len() == MAX_LISTENERS
            && !self.0.contains_key(&address)
            && self.current(now).len() == MAX_LISTENERS
        {
            return false;
        }
        let newcomer = Listener {
            heard: now,
            next_answer: now,
        };
        self.0.entry(address).or_insert(newcomer).heard = now;
        true
    }

    fn may_answer(&mut self, address: SocketAddr, now: Instant) -> bool {
        let due = self.0.get_mut(&address).filter(|it| now >= it.next_answer);
        due.map(|it| it.next_answer = now + ANSWER_INTERVAL)
            .is_some()
    }

    fn current(&mut self, now: Instant) -> Vec<SocketAddr> {
        self.0.retain(|_, it| now - it.heard < SILENCE);
        self.0.keys().copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_echo_of_an_answer_gets_none() {
        let address = SocketAddr::from(([127, 0, 0, 1], 1));
        let (mut listeners, start) = (Listeners::default(), Instant::now());
        let answers = [0, 1, 500, 599].map(|millis| {
            let now = start + Duration::from_millis(millis);
            listeners.note(address, now) && listeners.may_answer(address, now)
        });
        assert_eq!(answers, [true, false, true, false]);
    }

    #[test]
    fn newcomers_displace_only_the_silent() {
        let address = |port| SocketAddr::from(([127, 0, 0, 1], port));
        let (mut listeners, start) = (Listeners::default(), Instant::now());
        let admitted = (1..=2000).filter(|&port| listeners.note(address(port), start));
        assert_eq!(admitted.count(), MAX_LISTENERS);
        assert!(listeners.note(address(1), start + SILENCE / 2));
        assert!(listeners.note(address(3000), start + SILENCE));
        let mut left = listeners.current(start + SILENCE);
        left.sort();
        assert_eq!(left, [address(1), address(3000)]);
    }
}
