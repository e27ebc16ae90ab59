//! A live gateway with its MQTT clients, and real nodes on air that loses nothing.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};

use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Reader, Store, VerifierKey, View};
use tiot_gateway::live::{Handle, Live, Port, Signal, Transmitter};
use tiot_gateway::mqtt::{self, Bridge};
use tiot_gateway::site::{RadioId, Site, SiteFile};
use tiot_node::{Config, Memory, Node, PartialLedger};
use tiot_protocol::{Frame, Instant, Phy, Span};

use crate::until;

/// The fan follows the lamp, so one command makes three events.
pub const SITE: &str = r#"
name = "My home"
radio = [{ name = "fsk", phy = "sun-fsk", rate = "200k", frequency = "868.95MHz" }]
device = [
    { name = "lamp", radio = "fsk", handlers = ["on", "off"] },
    { name = "fan 1.5", radio = "fsk", handlers = ["on"] },
]
trigger = [{ name = "bell", topic = "zigbee/bell", field = "action", equals = "single" }]
[[chain]]
name = "hall"
miners = "lamp"
rule = [{ when = "mqtt:bell", then = "lamp:on" }, { when = "lamp:on", then = "fan 1.5:on" }]
"#;

pub struct Home {
    pub data: PathBuf,
    handle: Handle,
    reader: Reader,
    threads: Vec<JoinHandle<()>>,
    _bridge: Bridge,
}

pub fn keys(number: u8) -> Keys {
    Keys::new([number; 32])
}

pub fn key(number: u8) -> VerifierKey {
    VerifierKey::of(&keys(number).signing())
}

impl Home {
    /// Runs [`SITE`] with further `tables` on the data folder `home<number>`.
    pub fn start(folder: &Path, number: u8, tables: &str) -> Self {
        let (data, keys) = (folder.join(format!("home{number}")), keys(number));
        let path = data.with_extension("toml");
        fs::write(&path, format!("{SITE}{tables}")).unwrap();
        let (file, store) = (
            SiteFile::read(&path).unwrap(),
            Store::open(&data, &keys).unwrap(),
        );
        let site = file.site(store.state().site().map(AsRef::as_ref)).unwrap();
        let mut live = Live::new(site.clone(), store, keys.clone());
        let (handle, reader) = (live.handle(), live.reader());
        let bridge = mqtt::start(&file, &site, &keys, &data, reader.clone(), handle.clone());
        let (downlink, frames) = mpsc::channel();
        let port = live.attach(RadioId(0), Downlink(downlink)).unwrap();
        let threads = vec![
            thread::spawn(move || drop(live.run().unwrap())),
            thread::spawn(move || run_nodes(&site, &keys, &port, &frames)),
        ];
        Self {
            data,
            handle,
            reader,
            threads,
            _bridge: bridge.unwrap(),
        }
    }

    pub fn view(&self) -> Arc<View> {
        self.reader.view().unwrap()
    }

    /// Has a user ask for a handler.
    pub fn invoke(&self, name: &'static str) {
        until("the gateway to take a command", || {
            let call = self.handle.call(move |gateway, now| {
                gateway.invoke(now, "ann", gateway.site().find_handler(name).unwrap())
            });
            call.ok()?.blocking_recv().ok()?.ok()
        });
    }

    #[track_caller]
    pub fn reaches(&self, events: u64) {
        until("events", || (self.view().events() >= events).then_some(()));
    }

    /// How many events are admitted and not yet registered.
    pub fn pending(&self) -> usize {
        let call = self.handle.call(|gateway, _| gateway.pending().count());
        call.unwrap().blocking_recv().unwrap()
    }

    pub fn change_site(&self, text: String) {
        let call = self
            .handle
            .call(move |gateway, _| gateway.change_site(|old| Site::parse_after(&text, Some(old))));
        assert!(call.unwrap().blocking_recv().unwrap().unwrap());
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        self.handle.stop();
        for thread in self.threads.drain(..) {
            assert!(thread.join().is_ok() || thread::panicking());
        }
    }
}

struct Downlink(Sender<Vec<(Instant, Frame)>>);

impl Transmitter for Downlink {
    fn latency(&self) -> Span {
        Span::millis(10)
    }

    fn send(&mut self, frames: Vec<(Instant, Frame)>) {
        let _ = self.0.send(frames);
    }
}

/// Runs every device, which obeys at once, until the gateway stops. A node's flash is not
/// kept, so a home that is started again has its gateway but no working devices.
fn run_nodes(site: &Site, keys: &Keys, port: &Port, downlink: &Receiver<Vec<(Instant, Frame)>>) {
    let (clock, radio) = (port.clock(), site.radios[0].link);
    let node = |(id, device, _): (tiot_protocol::DeviceId, _, _)| {
        let config = Config {
            key: keys.device(device),
            group: keys.group(),
            radio,
            seed: id.0.into(),
        };
        Node::new(
            config,
            Memory::default(),
            PartialLedger::default(),
            clock.now(),
        )
    };
    let mut nodes: Vec<_> = site.live_devices().map(node).collect();
    // Each frame with its end, and whether it is for the gateway.
    let mut air = Vec::<(Instant, bool, Frame)>::new();
    let on_air = |phy: Phy, up| {
        move |(start, frame): (Instant, Frame)| (start + phy.airtime(frame.len()), up, frame)
    };
    loop {
        let now = clock.now();
        for (_, up, frame) in air.extract_if(.., |(end, ..)| *end <= now) {
            if up {
                port.heard(frame.to_vec(), Signal::default());
            } else {
                nodes
                    .iter_mut()
                    .for_each(|node| node.handle_frame(now, &frame));
            }
        }
        for node in &mut nodes {
            loop {
                if node.unsaved().is_some() {
                    node.mark_saved();
                } else if let Some(action) = node.poll_action() {
                    node.done(now, action);
                } else if let Some(transmit) = node.poll_transmit(now, || true) {
                    air.extend(transmit.frames().map(on_air(radio.phy, true)));
                } else {
                    break;
                }
            }
        }
        let due = nodes
            .iter()
            .filter_map(Node::poll_timeout)
            .chain(air.iter().map(|frame| frame.0));
        let wait = due
            .min()
            .map_or(1_000_000, |due| due.0.saturating_sub(now.0));
        match downlink.recv_timeout(Span(wait.max(500)).into()) {
            Ok(frames) => air.extend(frames.into_iter().map(on_air(radio.phy, false))),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
