//! The gateway's serial link, with a pseudo-terminal whose other end plays a dongle.

use std::io::{Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::symlink;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;
use std::{fs, thread};

use serialport::{SerialPort, TTYPort};
use tiot_node::Channel;
use tiot_node::serial::{Decoder, Message};

use crate::support::{BELL, Home, Process, wait_until};

/// Passes frames between the port `tty` and the nodes that call `air`, until it is dropped.
struct Dongle(Arc<Mutex<Seen>>);

#[derive(Default)]
struct Seen {
    tunings: Vec<Channel>,
    frames_up: usize,
    frames_down: usize,
}

impl Dongle {
    fn plug_in(home: &Home, air: &UdpSocket) -> Self {
        let (mut line, other_end) = TTYPort::pair().unwrap();
        line.set_timeout(Duration::from_millis(2)).unwrap();
        // What a board prints as it boots.
        line.write_all(b"bootloader 1.0\r\n").unwrap();
        let _ = fs::remove_file(home.path("tty"));
        symlink(other_end.name().unwrap(), home.path("tty")).unwrap();
        let (seen, air) = (Arc::default(), air.try_clone().unwrap());
        let shared = Arc::downgrade(&seen);
        thread::spawn(move || {
            bridge(line, &air, &shared);
            drop(other_end);
        });
        Self(seen)
    }
}

fn bridge(mut line: TTYPort, air: &UdpSocket, seen: &Weak<Mutex<Seen>>) {
    let (mut decoder, mut buffer, mut nodes) =
        (Decoder::default(), [0; 256], Vec::<SocketAddr>::new());
    while let Some(seen) = seen.upgrade() {
        let length = line.read(&mut buffer).unwrap_or(0);
        let mut seen = seen.lock().unwrap();
        for &octet in &buffer[..length] {
            match decoder.push(octet).map(Result::unwrap) {
                Some(Message::Tune(channel)) => seen.tunings.push(channel),
                Some(Message::Frame(frame)) => {
                    seen.frames_down += 1;
                    nodes.iter().for_each(|node| drop(air.send_to(frame, node)));
                }
                None => {}
            }
        }
        while let Ok((length, node)) = air.recv_from(&mut buffer) {
            nodes.extend((!nodes.contains(&node)).then_some(node));
            if length == 0 {
                air.send_to(&[], node).unwrap();
            } else if !seen.tunings.is_empty() {
                seen.frames_up += 1;
                line.write_all(&Message::Frame(&buffer[..length]).encode().unwrap())
                    .unwrap();
            }
        }
    }
}

fn site(top: &str, link: &str) -> (Home, UdpSocket) {
    let (home, air) = (Home::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    air.set_nonblocking(true).unwrap();
    home.write(
        "site.toml",
        &format!("{top}{BELL}[[link]]\nradio = \"fsk\"\nserial = \"tty\"\n{link}"),
    );
    (home, air)
}

fn node(home: &Home, device: &str, air: &UdpSocket) -> Process {
    home.start(&format!(
        "node site.toml {device} --gateway {}",
        air.local_addr().unwrap()
    ))
}

#[test]
fn a_port_may_come_late_and_go_away() {
    for (top, link) in [
        ("", "wired = true"),
        ("region = \"EU868\"\ntransmit = true", ""),
    ] {
        let (home, air) = site(top, link);
        let mut gateway = home.gateway();
        gateway.logs("serial port tty: No such file");
        let dongle = Dongle::plug_in(&home, &air);
        let (bell, mut button) = (node(&home, "bell", &air), node(&home, "button", &air));
        button.types("press");
        home.registers("bell:ring:1 <- [button:press:1]");
        assert_eq!(dongle.0.lock().unwrap().tunings[0].frequency, 868_950_000);

        fs::remove_file(home.path("tty")).unwrap();
        drop(dongle);
        wait_until(
            || gateway.log().matches("No such file").count() == 2,
            || gateway.log(),
        );
        button.types("press");
        let _dongle = Dongle::plug_in(&home, &air);
        home.registers("bell:ring:2 <- [button:press:2]");
        bell.prints("ring\nring\n");
    }
}

#[test]
fn a_dongle_only_listens_until_the_site_turns_transmitting_on() {
    let (home, air) = site("region = \"EU868\"", "");
    let dongle = Dongle::plug_in(&home, &air);
    let mut gateway = home.gateway();
    gateway.logs("radio fsk: nothing is transmitted until");
    let _bell = node(&home, "bell", &air);
    let seen = || dongle.0.lock().unwrap();
    wait_until(|| seen().frames_up > 3, || gateway.log());
    // The next tuning follows whatever the gateway would have answered.
    let tunings = seen().tunings.len();
    wait_until(|| seen().tunings.len() > tunings, || gateway.log());
    assert_eq!(seen().frames_down, 0);
}

#[test]
fn a_dongle_keeps_to_the_duty_cycle_that_an_earlier_run_used_up() {
    let (home, air) = site("region = \"EU868\"\ntransmit = true", "");
    fs::create_dir(home.path("data")).unwrap();
    drop(home.gateway());
    let now = tiot_gateway::history::UnixTime::now().0;
    home.write("data/airtime", &format!("868700 {now} 3600000\n"));
    let dongle = Dongle::plug_in(&home, &air);
    let mut gateway = home.gateway();
    let _bell = node(&home, "bell", &air);
    gateway.logs("is used up");
    assert_eq!(dongle.0.lock().unwrap().frames_down, 0);
}
