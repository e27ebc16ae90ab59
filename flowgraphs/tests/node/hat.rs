//! `tiot node` on a Raspberry Pi that is played by `kernel.c`, with the SX1276's model as its hat.

#[allow(dead_code)]
#[path = "../../../node-fw/boards/linux/tests/board/model.rs"]
mod model;

use std::collections::{BTreeMap, VecDeque};
use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Command;
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use embedded_hal::digital::OutputPin;
use embedded_hal::spi::SpiDevice;
use tiot_protocol::Phy;

use crate::support::{Home, Process, free_address, wait_until};
use model::{Model, OnAir, TUNING};

/// The button is no miner, so the test does not depend on its host keeping slots.
const SITE: &str = r#"
name = "shed"
region = "EU868"
transmit = true
radio = [{ name = "lora", phy = "lora", frequency = "868.3MHz" }]
link = [{ radio = "lora", udp = "LINK" }]
device = [
    { name = "button", radio = "lora", handlers = ["press", "release"] },
    { name = "relay", radio = "lora", handlers = ["on", "off", "buzz"] },
]
[[chain]]
name = "call"
miners = "relay"
rule = [
    { when = "button:press", then = "relay:on" },
    { when = "button:release", then = ["relay:off", "relay:buzz"] },
]
[[node]]
device = "button"
gpio_chip = "chip"
sx1276 = { spi = "spi" }
input = [
    { handler = "press", gpio = 22, pull = "up", edge = "falling" },
    { handler = "release", gpio = 22, pull = "up" },
]
[[node]]
device = "relay"
gpio_chip = "chip"
output = [
    { handler = "on", gpio = 5 },
    { handler = "off", gpio = 5, level = "low" },
    { handler = "buzz", gpio = 6, level = "low", pulse = "10ms" },
]
"#;
const NSS: u8 = 25;
const RESET: u8 = 17;
const DIO0: u8 = 4;

/// The lines that are not the hat's.
#[derive(Default)]
struct Header {
    /// Each with its pull.
    watched: BTreeMap<u8, (u8, UnixStream)>,
    driven: Vec<(u8, u8)>,
}

/// Its air is the gateway's UDP link.
struct Board {
    model: Model,
    start: Instant,
    link: UdpSocket,
    forwarded: usize,
    waiting: VecDeque<Vec<u8>>,
    dio0: bool,
}

impl Header {
    /// Writes a `struct gpioevent_data`.
    fn edge(&mut self, line: u8, rising: bool, millis: u64) {
        let id: u32 = if rising { 1 } else { 2 };
        let event = [
            &(millis * 1_000_000).to_ne_bytes()[..],
            &id.to_ne_bytes(),
            &[0; 4],
        ];
        let _ = self
            .watched
            .get_mut(&line)
            .unwrap()
            .1
            .write_all(&event.concat());
    }
}

impl Board {
    fn run(mut self, listener: &UnixListener, header: &Weak<Mutex<Header>>) {
        let mut connections = Vec::new();
        while let Some(header) = header.upgrade() {
            connections.extend(listener.accept().map(|accepted| accepted.0));
            for connection in &connections {
                self.serve(connection, &header);
            }
            self.carry_frames();
            let level = self.model.chip().dio0();
            if std::mem::replace(&mut self.dio0, level) != level {
                header.lock().unwrap().edge(DIO0, level, 0);
            }
            thread::sleep(Duration::from_micros(200));
        }
    }

    fn serve(&mut self, mut connection: &UnixStream, header: &Mutex<Header>) {
        let mut message = [0; 258];
        connection.set_nonblocking(true).unwrap();
        let length = connection.read(&mut message).unwrap_or(0);
        self.model
            .chip()
            .run_until(self.start.elapsed().as_micros() as u64);
        let [kind, line, _, data @ ..] = &mut message[..length] else {
            return;
        };
        let (mut bus, mut header) = (self.model.bus(), header.lock().unwrap());
        let level = (data[0] != 0).into();
        match (*kind, *line) {
            (b'S', _) => bus.spi.transfer_in_place(data).unwrap(),
            (b'L', NSS) => bus.select.unwrap().set_state(level).unwrap(),
            (b'L', RESET) => bus.reset.set_state(level).unwrap(),
            (b'L', line) => header.driven.push((line, data[0])),
            (_, line) => drop(
                header
                    .watched
                    .insert(line, (data[0], connection.try_clone().unwrap())),
            ),
        }
        let _ = connection.write_all(data);
    }

    fn carry_frames(&mut self) {
        let (mut chip, mut buffer) = (self.model.chip(), [0; 256]);
        if let Some(sent) = chip
            .sent
            .get(self.forwarded)
            .filter(|sent| sent.end <= chip.now)
        {
            assert_eq!(sent.tuning, TUNING);
            self.link.send(&sent.octets).unwrap();
            self.forwarded += 1;
        }
        if let Ok(length) = self.link.recv(&mut buffer) {
            self.waiting.push_back(buffer[..length].to_vec());
        }
        let can_hear = chip.mode() == Some(5) && chip.incoming.is_empty();
        if let Some(octets) = self.waiting.pop_front_if(|_| can_hear) {
            let phy = Phy::Lora {
                sf: 9,
                bandwidth: 500_000,
                coding_rate: 5,
            };
            let (start, end) = (chip.now, chip.now + phy.airtime(octets.len()).0);
            chip.incoming.push_back(OnAir {
                tuning: TUNING,
                start,
                end,
                octets,
                crc: Some(true),
            });
        }
    }
}

fn pi(home: &Home, device: &str, gateway: &str) -> (Process, Arc<Mutex<Header>>) {
    let (listener, link) = (
        UnixListener::bind(home.path(device)).unwrap(),
        UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    listener.set_nonblocking(true).unwrap();
    link.set_nonblocking(true).unwrap();
    link.connect(gateway).unwrap();
    let header = Arc::default();
    let shared = Arc::downgrade(&header);
    thread::spawn(move || {
        let board = Board {
            model: Model::new(Default::default()),
            start: Instant::now(),
            link,
            forwarded: 0,
            waiting: VecDeque::new(),
            dio0: false,
        };
        board.run(&listener, &shared);
    });
    let mut command = home.command(&format!("node site.toml {device}"));
    command
        .env("LD_PRELOAD", home.path("kernel.so"))
        .env("BOARD", device);
    let mut node = Process::start(command);
    node.logs("has joined");
    (node, header)
}

#[test]
fn a_button_behind_the_hat_works_a_relay() {
    let (home, link) = (Home::new(), free_address());
    home.write("site.toml", &SITE.replace("LINK", &link));
    for (name, text) in [
        ("chip", ""),
        ("spi", ""),
        ("kernel.c", include_str!("kernel.c")),
    ] {
        home.write(name, text);
    }
    // Rust links with this compiler, so it is there.
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-Wall", "-o", "kernel.so", "kernel.c"]);
    assert!(cc.current_dir(home.path("")).status().unwrap().success());

    let _gateway = home.gateway();
    let ((_relay, outputs), (_button, inputs)) =
        (pi(&home, "relay", &link), pi(&home, "button", &link));
    assert_eq!(outputs.lock().unwrap().driven, [(6, 1)]);
    assert_eq!(inputs.lock().unwrap().watched[&22].0, b'u');
    for (count, millis) in [1000, 1001, 1002, 2000, 2003, 2004].into_iter().enumerate() {
        inputs.lock().unwrap().edge(22, count % 2 == 1, millis);
    }
    let driven = || outputs.lock().unwrap().driven.clone();
    wait_until(|| driven().len() == 5, || format!("{:?}", driven()));
    assert_eq!(driven(), [(6, 1), (5, 1), (5, 0), (6, 0), (6, 1)]);
    home.registers("relay:buzz:3 <- [button:release:2]");
    assert_eq!(home.events().len(), 5);
}
