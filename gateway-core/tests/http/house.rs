//! A running gateway with its API, and devices that speak only when a test tells them to.

use std::thread::{self, JoinHandle};

use serde_json::Value;
use tempfile::TempDir;
use tiot_gateway::history::{EntryIndex, State};
use tiot_gateway::http::{Access, Api, Options, Server, Tokens};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Reader, Store};
use tiot_gateway::live::{Handle, Live, Port, Signal};
use tiot_gateway::site::{RadioId, Site, USER};
use tiot_protocol::*;

use crate::client::{Reply, get, send};
use crate::eventually;

pub const SITE: &str = r#"
    name = "shed"
    radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95M" }]
    device = [
        { name = "door", radio = "fsk", handlers = ["unlock"] },
        { name = "lamp", radio = "fsk", handlers = ["on"] },
        { name = 'the "big" \bell', radio = "fsk", handlers = ["ring"] },
    ]
    [[chain]]
    name = "light"
    miners = "door"
    rule = [{ when = "door:unlock", then = "lamp:on" }]"#;
pub const UNLOCK: &str = "POST /api/v1/devices/door/handlers/unlock";

pub struct House {
    pub server: Server,
    pub port: Port,
    pub tokens: Tokens,
    /// The `Authorization` of a user who may write.
    pub alice: String,
    reader: Reader,
    running: Running,
    packets: u32,
    folder: TempDir,
}

struct Running(Handle, Option<JoinHandle<()>>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.stop();
        self.1.take().unwrap().join().unwrap();
    }
}

pub fn keys() -> Keys {
    Keys::new([3; 32])
}

pub fn loopback() -> Options {
    Options::new("127.0.0.1:0".parse().unwrap())
}

pub fn bearer(tokens: &Tokens, name: &str, access: Access) -> String {
    format!("Bearer {}", tokens.add(name, access).unwrap())
}

impl House {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(adjust: impl FnOnce(&mut Options)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let tokens = Tokens::new(folder.path()).with_keys(&keys());
        let (alice, mut options) = (bearer(&tokens, "alice", Access::Write), loopback());
        adjust(&mut options);
        Self::start(folder, SITE, options, alice, 0)
    }

    /// Stops the gateway, and starts it again with this site file.
    pub fn restart(self, site: &str) -> Self {
        drop((self.server, self.running, self.reader));
        Self::start(self.folder, site, loopback(), self.alice, self.packets)
    }

    fn start(
        folder: TempDir,
        site: &str,
        mut options: Options,
        alice: String,
        packets: u32,
    ) -> Self {
        let store = Store::open(folder.path(), &keys()).unwrap();
        let site = Site::parse_after(site, store.state().site().map(AsRef::as_ref));
        let live = Live::new(site.unwrap(), store, keys());
        let (handle, reader, port) = (live.handle(), live.reader(), live.port(RadioId(0)));
        let thread = thread::spawn(|| drop(live.run().unwrap()));
        eventually(|| handle.status().filter(|status| !status.chains.is_empty()));
        let tokens = Tokens::new(folder.path()).with_keys(&keys());
        options.tokens = tokens.clone();
        let api = Api::new(reader.clone()).gateway(handle.clone());
        Self {
            server: Server::start(api, options).unwrap(),
            running: Running(handle, Some(thread)),
            port,
            tokens,
            alice,
            reader,
            packets,
            folder,
        }
    }

    pub fn data(&self) -> &std::path::Path {
        self.folder.path()
    }

    pub fn stop_gateway(&self) {
        self.running.0.stop();
    }

    #[track_caller]
    pub fn api(&self, path: &str) -> Value {
        get(&self.server, &format!("/api/v1/{path}"), &[]).json(200)
    }

    /// A request of alice's, with an idempotency key unless that is empty.
    pub fn command(&self, line: &str, key: &str) -> Reply {
        let headers = [("authorization", &*self.alice), ("idempotency-key", key)];
        send(
            &self.server,
            line,
            &headers[..1 + usize::from(!key.is_empty())],
            "",
        )
    }

    pub fn say(&mut self, name: &str, message: Up) {
        let site = self.reader.view().unwrap().site().unwrap().clone();
        let device = site.find_device(name).unwrap();
        self.packets += 1;
        let mut writer = UplinkWriter::new(device, self.packets, MAX_PACKET);
        assert!(writer.push(&message));
        let packet = writer.finish(&keys().device(site.device(device).unwrap()));
        let mut signal = Signal::default();
        signal.snr_db = Some(12.5);
        self.port.heard(packet.to_vec(), signal);
    }

    /// The door mines the oldest request of a user.
    pub fn register_request(&mut self) {
        self.mine(Event {
            device: USER,
            handler: HandlerId(0),
            counter: self.state().counter(USER).next(),
            causes: Causes::new(),
        });
    }

    /// A device carries out its oldest command, and the door mines that.
    pub fn obey(&mut self, name: &str) {
        let state = self.state();
        let device = state.site().unwrap().find_device(name).unwrap();
        let (number, order) = state.open_commands(device).next().unwrap();
        let event = Event {
            device,
            handler: order.handler,
            counter: state.counter(device).next(),
            causes: order.causes.iter().map(|cause| cause.place).collect(),
        };
        let request = Request {
            handler: event.handler,
            counter: event.counter,
            origin: Origin::Command(number),
            seen: Height(0),
            clock: VectorClock::default(),
        };
        self.say(name, Up::Request(request));
        self.mine(event);
    }

    /// Alice unlocks the door, and the lamp comes on: three events.
    pub fn come_home(&mut self) {
        self.command(UNLOCK, "").json(202);
        self.register_request();
        self.obey("door");
        self.obey("lamp");
    }

    fn mine(&mut self, event: Event) {
        let state = self.state();
        let site = state.site().unwrap();
        let chain = site.find_chain("light").unwrap();
        let link = state.line(chain).head.extended([&event]).link;
        let challenge = keys().challenge(chain, &site.chain(chain).unwrap().miners);
        let solutions = puzzle::solutions(challenge, SeatNumber(0), link, [&event]);
        let events = solutions.map(|solution| (event.device, solution)).collect();
        let hello = Hello {
            era: None,
            anchor: None,
            heard: Counter(0),
            command: CommandNumber(0),
        };
        self.say("door", Up::Hello(hello));
        self.say(
            "door",
            Up::Proposal(Proposal {
                chain,
                link,
                events,
            }),
        );
        eventually(|| (self.reader.view().unwrap().events() > state.next_event().0).then_some(()));
        // Once a call is answered, the gateway too has heard of the write.
        let call = self.running.0.call(|_, _| ()).unwrap();
        call.blocking_recv().unwrap();
    }

    fn state(&self) -> State {
        let (view, mut state) = (self.reader.view().unwrap(), State::default());
        for index in 0..view.blocks() {
            let entry = view.entry(EntryIndex(index)).unwrap();
            state.apply(&entry, entry.hash()).unwrap();
        }
        state
    }
}
