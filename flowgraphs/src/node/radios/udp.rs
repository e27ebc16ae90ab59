//! The node's end of a UDP link. Nothing collides there, so frames go at once.

use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{self, Duration};

use anyhow::bail;
use tiot_gateway::live::Clock;
use tiot_gateway::lock;
use tiot_node::{Channel, Radio, Received};
use tiot_protocol::{Instant, MAX_PACKET};
use tracing::{info, warn};

use super::inbox::{Inbox, InboxSender};
use crate::node::mailbox::Mailbox;

/// How often the node says that it listens, so that a gateway that has restarted finds it.
const CALL_INTERVAL: Duration = Duration::from_millis(500);
/// After so many unanswered calls the user is told, and the gateway's name is looked up anew.
const MAX_UNANSWERED: u32 = 6;

pub(in crate::node) struct Udp {
    shared: Arc<Mutex<Shared>>,
    inbox: Inbox,
}

#[derive(Default)]
struct Shared {
    socket: Option<Arc<UdpSocket>>,
    /// The last frame sent, until anything but an empty datagram is heard.
    unanswered: Vec<u8>,
}

/// The thread that keeps in touch with the gateway.
struct KeepAlive {
    gateway: String,
    shared: Weak<Mutex<Shared>>,
    sender: InboxSender,
    clock: Clock,
    /// Whether the last call was answered.
    in_touch: bool,
    warned: bool,
}

impl Udp {
    /// `gateway` is a host and a port. It may be out of reach for now.
    pub fn open(gateway: String, clock: Clock, mailbox: Mailbox) -> anyhow::Result<Self> {
        if gateway
            .to_socket_addrs()
            .is_err_and(|error| error.kind() == ErrorKind::InvalidInput)
        {
            bail!("{gateway:?} is not a host and a port, like 192.168.1.10:8471");
        }
        let (shared, (inbox, sender)) = (Arc::default(), Inbox::new(mailbox));
        let keep_alive = KeepAlive {
            gateway,
            shared: Arc::downgrade(&shared),
            sender,
            clock,
            in_touch: false,
            warned: false,
        };
        thread::Builder::new()
            .name("udp".into())
            .spawn(move || keep_alive.run())?;
        Ok(Self { shared, inbox })
    }
}

impl KeepAlive {
    fn run(mut self) {
        // A name may have several addresses, of which the gateway listens on one.
        for attempt in 0.. {
            let problem = match connect(&self.gateway, attempt) {
                Ok(socket) => self.converse(Arc::new(socket)),
                Err(error) => {
                    thread::sleep(CALL_INTERVAL * MAX_UNANSWERED);
                    Some(error)
                }
            };
            match problem {
                Some(_) if self.shared.strong_count() == 0 => return,
                Some(error) if !self.warned => {
                    warn!(
                        "no gateway answers at UDP {}: {error}; trying on",
                        self.gateway
                    );
                    self.warned = true;
                }
                Some(_) => {}
                None => return,
            }
        }
    }

    /// Gives why the gateway counts as gone, or `None` if the node has ended.
    fn converse(&mut self, socket: Arc<UdpSocket>) -> Option<io::Error> {
        lock(&*self.shared.upgrade()?).socket = Some(socket.clone());
        let mut unanswered = 0;
        loop {
            let shared = self.shared.upgrade()?;
            let start = time::Instant::now();
            match socket
                .send(&[])
                .and_then(|_| self.listen(&socket, &shared, start))
            {
                Ok(()) => unanswered = 0,
                Err(error) if unanswered + 1 == MAX_UNANSWERED => return Some(error),
                Err(_) => (unanswered, self.in_touch) = (unanswered + 1, false),
            }
            thread::sleep(CALL_INTERVAL.saturating_sub(start.elapsed()));
        }
    }

    /// Receives until the next call is due. It is an error if nothing comes.
    fn listen(
        &mut self,
        socket: &UdpSocket,
        shared: &Mutex<Shared>,
        start: time::Instant,
    ) -> io::Result<()> {
        let mut outcome = Err(ErrorKind::TimedOut.into());
        let mut datagram = [0; MAX_PACKET + 1];
        while let Some(left) = CALL_INTERVAL
            .checked_sub(start.elapsed())
            .filter(|left| !left.is_zero())
        {
            socket.set_read_timeout(Some(left))?;
            let length = match socket.recv(&mut datagram) {
                Ok(length) => length,
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted
                    ) =>
                {
                    continue;
                }
                Err(error) => return Err(error),
            };
            outcome = Ok(());
            self.hear(&datagram[..length], shared);
        }
        outcome
    }

    fn hear(&mut self, datagram: &[u8], shared: &Mutex<Shared>) {
        if !std::mem::replace(&mut self.in_touch, true) {
            // The node's own repeats may by now be half a minute apart.
            lock(shared).send_unanswered();
        }
        if std::mem::take(&mut self.warned) {
            info!("the gateway at UDP {} answers", self.gateway);
        }
        if !datagram.is_empty() {
            lock(shared).unanswered.clear();
            self.sender.put(datagram, self.clock.now());
        }
    }
}

impl Shared {
    /// A datagram that cannot be sent is a lost frame, which the protocol repeats.
    fn send_unanswered(&self) {
        if let Some(socket) = self.socket.as_ref().filter(|_| !self.unanswered.is_empty()) {
            let _ = socket.send(&self.unanswered);
        }
    }
}

fn connect(gateway: &str, attempt: usize) -> io::Result<UdpSocket> {
    let mut addresses: Vec<_> = gateway.to_socket_addrs()?.collect();
    // Links usually listen on IPv4, and `localhost` often gives IPv6 first.
    addresses.sort_by_key(SocketAddr::is_ipv6);
    let address = addresses
        .get(attempt % addresses.len().max(1))
        .ok_or(ErrorKind::NotFound)?;
    let own: IpAddr = match address.ip() {
        ip if ip.is_loopback() => ip,
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((own, 0))?;
    socket.connect(address)?;
    Ok(socket)
}

impl Radio for Udp {
    type Error = Infallible;

    fn tune(&mut self, _: &Channel) -> Result<(), Infallible> {
        Ok(())
    }

    fn listen(&mut self, _: bool) -> Result<(), Infallible> {
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, Infallible> {
        Ok(self.inbox.take())
    }

    fn is_clear(&mut self) -> Result<bool, Infallible> {
        Ok(true)
    }

    fn transmit(&mut self, frame: &[u8], _: Instant, _: bool) -> Result<(), Infallible> {
        let mut shared = lock(&self.shared);
        shared.unanswered = frame.to_vec();
        shared.send_unanswered();
        Ok(())
    }
}
