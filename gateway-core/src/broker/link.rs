//! The thread that keeps a [`Client`] connected to its broker.

use std::io;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use bytes::BufMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tracing::{debug, error, info, warn};

use super::dialer::{Dialer, Stream};
use super::session::{Event, PATIENCE, Session, SessionError};
use super::{Message, Request};
use crate::config::mqtt::Address;
use crate::ledger;

/// A client is polled at least this often, so it needs no timers of its own.
const TICK: Duration = Duration::from_millis(100);
/// The most that is read before the client gets to do its work.
const MAX_READ: usize = 256 << 10;
const DIAL_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LAST_PAUSE: Duration = Duration::from_secs(10);
/// How long a link that is told to stop goes on with what is unsent.
const FAREWELL: Duration = Duration::from_secs(2);

/// One party on a broker. Nothing outlasts a connection, so it starts over on each.
pub(crate) trait Client: Send + 'static {
    /// What the broker is to publish when the connection ends.
    fn will(&self) -> Option<Message> {
        None
    }

    fn handle_connected(&mut self, now: Instant);

    /// The connection has ended, or could not be made.
    fn handle_lost(&mut self, _problem: &str) {}

    fn handle_message(&mut self, message: &Message, now: Instant);

    /// The broker has taken over a [`Request::Deliver`].
    fn handle_receipt(&mut self, _receipt: u64) {}

    /// Does what the messages so far call for on the disk and at the gateway.
    fn work(&mut self, now: Instant) -> Result<(), ledger::Error>;

    fn poll_request(&mut self, now: Instant) -> Result<Option<Request>, ledger::Error>;

    /// Whether a stop would leave nothing unsent.
    fn is_idle(&self) -> bool {
        true
    }
}

/// Runs until it is dropped.
pub(crate) struct Link {
    stop: watch::Sender<bool>,
    thread: Option<JoinHandle<()>>,
}

struct Driver<C> {
    /// Names the link in the log.
    label: &'static str,
    dialer: Dialer,
    client: C,
    stop: watch::Receiver<bool>,
    wake: Option<watch::Receiver<()>>,
    /// What the log has said since the last good connection, and does not say again.
    said: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
enum Lost {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error("it closed the connection")]
    Closed,
}

impl Link {
    /// `wake` says when the client has more to send.
    pub fn start(
        label: &'static str,
        dialer: Dialer,
        client: impl Client,
        wake: Option<watch::Receiver<()>>,
    ) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let stop = watch::Sender::new(false);
        let mut driver = Driver {
            label,
            dialer,
            client,
            stop: stop.subscribe(),
            wake,
            said: Vec::new(),
        };
        let thread = thread::Builder::new().name(label.into()).spawn(move || {
            crate::priority::give_way();
            runtime.block_on(driver.run());
            // A look-up of the broker's name may still hang.
            runtime.shutdown_background();
        })?;
        Ok(Self {
            stop,
            thread: Some(thread),
        })
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.stop.send_replace(true);
        if let Some(thread) = self.thread.take() {
            // A panic has printed its message already.
            let _ = thread.join();
        }
    }
}

impl<C: Client> Driver<C> {
    async fn run(&mut self) {
        let mut stop = self.stop.clone();
        let deadline = async {
            let _ = stop.wait_for(|&stop| stop).await;
            sleep(FAREWELL).await;
        };
        tokio::select! {
            () = self.reconnect() => {}
            () = deadline => {}
        }
    }

    async fn reconnect(&mut self) {
        let (addresses, mut pause) = (self.dialer.addresses.clone(), FIRST_PAUSE);
        for (position, address) in addresses.iter().enumerate().cycle() {
            let start = Instant::now();
            let Err(lost) = self.converse(address).await else {
                return;
            };
            if start.elapsed() > 2 * PATIENCE {
                pause = FIRST_PAUSE;
                self.said.clear();
            }
            self.client.handle_lost(&lost.to_string());
            if let Some(line) = self.news(format!("{address}: {lost}; trying again")) {
                warn!("{line}");
            }
            // The delay is random, so that a broker's clients do not all reconnect at once.
            let share = 0.5 + f64::from(getrandom::u32().unwrap_or(0)) / 2.0_f64.powi(33);
            if timeout(pause.mul_f64(share), self.stop.wait_for(|&stop| stop))
                .await
                .is_ok()
            {
                return;
            } else if position + 1 == addresses.len() {
                pause = LAST_PAUSE.min(2 * pause);
            }
        }
    }

    /// One connection, until it is lost or the link stops.
    async fn converse(&mut self, address: &Address) -> Result<(), Lost> {
        let dialed = timeout(DIAL_TIMEOUT, self.dialer.dial(address)).await;
        let mut stream = dialed.map_err(|_| SessionError::Silent)??;
        let Dialer {
            client_id, login, ..
        } = &self.dialer;
        let mut session =
            Session::new(client_id, login.clone(), self.client.will(), Instant::now())?;
        loop {
            let (now, stopping) = (Instant::now(), *self.stop.borrow_and_update());
            let mut events = std::iter::from_fn(|| session.poll_event(now).transpose());
            let heard = events.try_for_each(|event| event.map(|e| self.dispatch(e, address, now)));
            let worked = self.client.work(now);
            // A fault that lasts, such as a full disk, must not keep an alarm from going out.
            self.report(worked);
            heard?;
            while session.has_room() {
                let request = self.client.poll_request(now);
                let Some(Some(request)) = self.report(request) else {
                    break;
                };
                session.send(request, Instant::now())?;
            }
            if stopping && self.client.is_idle() {
                session.close()?;
                flush(&mut *stream, &mut session).await?;
                // To close with input unread resets the connection, and loses what was written.
                stream.shutdown().await?;
                tokio::io::copy(&mut stream, &mut tokio::io::sink()).await?;
                return Ok(());
            }
            let was_full = !session.has_room();
            flush(&mut *stream, &mut session).await?;
            let wait = if was_full && session.has_room() {
                Duration::ZERO
            } else {
                TICK
            };
            session.incoming.reserve(MAX_READ);
            let mut room = (&mut session.incoming).limit(MAX_READ);
            tokio::select! {
                biased;
                length = stream.read_buf(&mut room) => if length? == 0 {
                    return Err(Lost::Closed);
                },
                () = woken(&mut self.wake) => {}
                _ = self.stop.changed() => {}
                () = sleep(wait) => {}
            }
        }
    }

    fn dispatch(&mut self, event: Event, address: &Address, now: Instant) {
        let problem = match event {
            Event::Accepted => {
                info!("{}: connected to {address}", self.label);
                // This lets the loss of the new connection be logged too.
                self.said.retain(|line| !line.ends_with("trying again"));
                return self.client.handle_connected(now);
            }
            Event::Message(message) => return self.client.handle_message(&message, now),
            Event::Receipt(receipt) => return self.client.handle_receipt(receipt),
            Event::Denied(filter) => format!("{address} does not allow a subscription to {filter}"),
            Event::TooLarge(length) => {
                debug!("{}: passing over a message of {length} octets", self.label);
                "passing over messages that are too large".to_owned()
            }
        };
        if let Some(line) = self.news(problem) {
            warn!("{line}");
        }
    }

    fn report<T>(&mut self, outcome: Result<T, ledger::Error>) -> Option<T> {
        let log = |cause: ledger::Error| {
            if let Some(line) = self.news(with_source(&cause)) {
                error!("{line}");
            }
        };
        outcome.map_err(log).ok()
    }

    /// The line for the log, unless it has it already.
    fn news(&mut self, problem: String) -> Option<String> {
        const REMEMBERED: usize = 32;
        let line = format!("{}: {problem}", self.label);
        if self.said.contains(&line) {
            return None;
        } else if self.said.len() == REMEMBERED {
            self.said.remove(0);
        }
        self.said.push(line.clone());
        Some(line)
    }
}

async fn flush(stream: &mut dyn Stream, session: &mut Session) -> Result<(), Lost> {
    while !session.outgoing.is_empty() {
        let written = timeout(PATIENCE, stream.write(&session.outgoing)).await;
        match written.map_err(|_| SessionError::Silent)?? {
            0 => return Err(Lost::Closed),
            length => drop(session.outgoing.split_to(length)),
        }
    }
    let flushed = timeout(PATIENCE, stream.flush()).await;
    Ok(flushed.map_err(|_| SessionError::Silent)??)
}

async fn woken(wake: &mut Option<watch::Receiver<()>>) {
    match wake {
        Some(receiver) => {
            if receiver.changed().await.is_err() {
                *wake = None;
            }
        }
        None => std::future::pending().await,
    }
}

/// An error for the log, with the system's reason.
pub(crate) fn with_source(error: &ledger::Error) -> String {
    match std::error::Error::source(error) {
        Some(source) => format!("{error}: {source}"),
        None => error.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::TcpListener;

    use super::*;
    use crate::config::SiteFile;
    use crate::config::mqtt::FeedSettings;

    struct Failing(Option<Request>);

    impl Client for Failing {
        fn handle_connected(&mut self, _: Instant) {}

        fn handle_message(&mut self, _: &Message, _: Instant) {}

        fn work(&mut self, _: Instant) -> Result<(), ledger::Error> {
            Err(ledger::Error::Damaged("its disk is full".into()))
        }

        fn poll_request(&mut self, _: Instant) -> Result<Option<Request>, ledger::Error> {
            Ok(self.0.take())
        }
    }

    #[test]
    fn a_client_whose_disk_fails_is_still_heard() {
        let broker = TcpListener::bind("127.0.0.1:0").unwrap();
        let text = format!("mirror.broker = 'mqtt://{}'", broker.local_addr().unwrap());
        let settings = FeedSettings::read(&SiteFile::new("site.toml".into(), text));
        let dialer = Dialer::new(&settings.unwrap().unwrap().broker, "test".into()).unwrap();
        let proof = Request::Publish(Message::new("fork".into(), "proof"));
        let _link = Link::start("test", dialer, Failing(Some(proof)), None).unwrap();
        let (mut stream, mut heard) = (broker.accept().unwrap().0, Vec::new());
        stream.write_all(&[0x20, 2, 0, 0]).unwrap();
        // A link that sends nothing hangs up when its ping goes unanswered.
        while !heard.ends_with(b"forkproof") {
            let mut octet = [0];
            stream.read_exact(&mut octet).unwrap();
            heard.extend(octet);
        }
    }
}
