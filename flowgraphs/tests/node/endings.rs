//! Signals, and readers that leave.

use std::fs::{self, File};
use std::net::{Shutdown, TcpListener};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use crate::common::{Process, wait_until};
use crate::support::Home;

const DECODE: &str = "decode - --format cu8 --rate 4M --phy oqpsk --pcap out.pcapng";

fn await_file(home: &Home, name: &str) {
    wait_until(|| home.path(name).exists(), || name.to_owned());
}

/// Each write to it fails as one to a pipe without a reader does.
fn unread() -> Stdio {
    let (stream, _) = UnixStream::pair().unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    OwnedFd::from(stream).into()
}

#[test]
fn what_runs_until_it_is_stopped_succeeds_on_either_signal() {
    let (home, broker) = (Home::bell(""), TcpListener::bind("127.0.0.1:0").unwrap());
    for signal in ["INT", "TERM"] {
        let mut processes = vec![home.gateway(), home.node("bell")];
        let mirror = format!(
            "name = 'mirror'\nbroker = 'mqtt://{}'\nsite = [{{ name = 'shed', key = '{}' }}]",
            broker.local_addr().unwrap(),
            home.read("data/vkey").trim()
        );
        home.write("mirror.toml", &mirror);
        for line in ["serve --data data", "mirror mirror.toml --data mirror"] {
            let mut server = home.start(&format!("{line} --listen 127.0.0.1:0"));
            server.logs("serving");
            processes.push(server);
        }
        processes.iter().for_each(|process| process.signal(signal));
        processes.iter_mut().for_each(|process| process.ends(0));
        home.tiot("verify --data data", 0);
    }
}

#[test]
fn a_decoding_that_is_cut_short_says_what_it_saw_and_is_no_success() {
    for (signal, status) in [("INT", 130), ("TERM", 143)] {
        let home = Home::new();
        let mut command = home.command(DECODE);
        command.stdin(File::open("/dev/zero").unwrap());
        let mut decode = Process::spawn(command.stdout(Stdio::piped()).stderr(Stdio::piped()));
        await_file(&home, "out.pcapng");
        decode.signal(signal);
        decode.ends(status);
        decode.logs("no frames in");
    }
}

#[test]
fn a_replay_that_is_cut_short_leaves_a_sound_ledger() {
    let home = Home::new();
    home.tiot(
        "encode r.sigmf-meta --phy sun-fsk:freq=868.95M --rate 400k --payload 0102",
        0,
    );
    // Hours of silence follow, which take no room.
    let samples = File::options().write(true).open(home.path("r.sigmf-data"));
    samples.unwrap().set_len(1 << 37).unwrap();
    let mut replay = home.start("gateway site.toml --data data --replay fsk=r.sigmf-meta");
    let has_a_block = || {
        home.read("data/checkpoint")
            .lines()
            .nth(1)
            .is_some_and(|size| size != "0")
    };
    wait_until(has_a_block, || replay.log());
    replay.signal("TERM");
    replay.ends(143);
    home.tiot("verify --data data", 0);
}

#[test]
fn a_reader_that_leaves_changes_no_verdict() {
    let home = Home::apart();
    let mut command = home.command("gateway site.toml --data data --listen 127.0.0.1:0");
    let mut gateway = Process::spawn(command.stdout(unread()).stderr(unread()));
    drop(home.node("door"));
    gateway.signal("TERM");
    gateway.ends(0);

    home.tiot("export spoilt --data data", 0);
    let mut bundles = fs::read_dir(home.path("spoilt/tile/entries/000.p")).unwrap();
    fs::write(bundles.next().unwrap().unwrap().path(), "").unwrap();
    let encode = "--phy oqpsk --rate 4M --payload 0102030405";
    home.tiot(&format!("encode a.cf32 {encode}"), 0);
    for (line, status) in [
        ("--help", 0),
        ("check site.toml", 0),
        ("completions bash", 0),
        ("decode a.cf32 --phy oqpsk --rate 4M", 0),
        (&format!("encode - {encode}"), 0),
        ("events --data data", 0),
        ("provision log --data data", 0),
        ("verify --data data", 0),
        ("verify --export spoilt", 1),
        ("token add lost --data data", 1),
        ("check nothing.toml", 2),
    ] {
        let ended = home
            .command(line)
            .stdout(unread())
            .stderr(unread())
            .status();
        assert_eq!(ended.unwrap().code(), Some(status), "{line}");
    }
    assert!(home.json_lines("token list --json --data data").is_empty());
}
