//! Tokens, TLS and commands.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Author, Store};

use crate::common::{self, Process, command, wait_until};

const SITE: &str = r#"
    name = "shed"
    radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95M" }]
    link = [{ radio = "fsk", udp = "127.0.0.1:0" }]
    device = [{ name = "door", radio = "fsk", handlers = ["unlock"] }]
    http = { private = true, timeout = "10m" }"#;

/// All that a command prints, which must end with `status`.
#[track_caller]
fn tiot(folder: &Path, line: &str, status: i32) -> String {
    let (out, log) = common::tiot(folder, line, status);
    out + &log
}

/// A command that serves the API, until it is dropped.
struct Serving {
    _process: Process,
    url: String,
}

impl Serving {
    fn start(folder: &Path, line: &str) -> Self {
        Self::of(command(folder, &format!("{line} --listen 127.0.0.1:0")))
    }

    fn of(command: Command) -> Self {
        let mut process = Process::start(command);
        Self {
            url: process.url(),
            _process: process,
        }
    }
}

/// A folder with a ledger in `data`.
fn ledger() -> tempfile::TempDir {
    let (scratch, mut author) = (tempfile::tempdir().unwrap(), Author::example());
    author.fire("smoke-detector:smoke");
    author.settle();
    let store = Store::open(&scratch.path().join("data"), &Keys::new([7; 32]));
    store.unwrap().commit(&author.take()).unwrap();
    scratch
}

#[test]
fn a_token_opens_a_private_server_until_it_is_revoked() {
    let scratch = ledger();
    let run = |line: &str, status| tiot(scratch.path(), line, status);
    let server = Serving::start(scratch.path(), "serve --data data --private");
    let why = format!("why alarm:on --url {}", server.url);
    assert!(run(&why, 2).contains("--token-file"));

    let token = run("token add Zoë --data data", 0);
    let by_variable = command(scratch.path(), &format!("verify --url {}", server.url))
        .env("TIOT_TOKEN", &token)
        .output();
    assert!(by_variable.unwrap().status.success());
    let marked = format!("\u{feff}{}\r\n", token.trim());
    let utf16 = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let why = format!("{why} --token-file token");
    for octets in [utf16, marked.into_bytes(), token.into_bytes()] {
        fs::write(scratch.path().join("token"), octets).unwrap();
        assert_eq!(run(&why, 0), run("why alarm:on --data data", 0));
    }

    let listed: Value = serde_json::from_str(&run("token list --json --data data", 0)).unwrap();
    assert_eq!([&listed["name"], &listed["access"]], ["Zoë", "read"]);
    assert!(run("token add zoË --data data", 2).contains("already"));
    run("token revoke zoë --data data", 0);
    assert!(run(&why, 2).contains("revoked"));
}

#[test]
fn an_idempotency_key_outlasts_a_gateway_that_is_killed() {
    let scratch = tempfile::tempdir().unwrap();
    let run = |line: &str, status| tiot(scratch.path(), line, status);
    fs::write(scratch.path().join("site.toml"), SITE).unwrap();
    Keys::create(&scratch.path().join("site.key")).unwrap();
    let start = || Serving::start(scratch.path(), "gateway site.toml --data data");
    let mut gateway = start();
    for (name, access) in [("alice", " --write site.toml"), ("eve", "")] {
        let token = run(&format!("token add {name} --data data{access}"), 0);
        fs::write(scratch.path().join(name), token).unwrap();
    }
    let invoke = |gateway: &Serving, rest: &str, status| {
        run(
            &format!(
                "invoke Door:Unlock --url {} --token-file {rest}",
                gateway.url
            ),
            status,
        )
    };
    assert!(run(&format!("events --url {}", gateway.url), 2).contains("needs a token"));
    assert!(invoke(&gateway, "eve", 2).contains("only read"));
    for number in 1..=3 {
        let asking = format!("alice --wait 0s --idempotency-key k{number}");
        assert_eq!(
            invoke(&gateway, &asking, 0),
            format!("user:alice:{number}\n")
        );
        drop(gateway);
        gateway = start();
        let again = invoke(&gateway, &asking, 0);
        assert!(
            again.starts_with(&format!("user:alice:{number}\n")) && again.contains("used before")
        );
    }
    // The door is not there to vote.
    assert!(invoke(&gateway, "alice --wait 1s", 1).contains("user:alice:4 still waits"));
}

#[test]
#[cfg(target_os = "linux")]
fn clients_cannot_take_the_files_that_a_commit_needs() {
    let scratch = tempfile::tempdir().unwrap();
    let path = |name| scratch.path().join(name);
    fs::write(path("site.toml"), SITE).unwrap();
    Keys::create(&path("site.key")).unwrap();
    let script = r#"ulimit -n 128 && exec "$0" gateway site.toml --data data --listen 127.0.0.1:0"#;
    let mut shell = Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_tiot")]);
    shell.current_dir(&scratch).env_remove("TIOT_LOG");
    let gateway = Serving::of(shell);
    let await_log = |line: &str| {
        let log = || {
            command(scratch.path(), "log --data data")
                .output()
                .unwrap()
                .stdout
        };
        wait_until(
            || String::from_utf8_lossy(&log()).contains(line),
            || line.to_owned(),
        );
    };
    await_log("started");
    let address = gateway.url.trim_start_matches("http://");
    let _idle = [(); 160].map(|()| TcpStream::connect(address).unwrap());
    let changed = SITE.replace(r#""unlock""#, r#""unlock", "lock""#);
    fs::write(path("site.toml"), changed).unwrap();
    await_log("changed device door");
}

#[test]
fn bad_usage_exits_with_2_and_names_the_cause() {
    let scratch = ledger();
    tiot(scratch.path(), "init other", 0);
    for (line, cause) in [
        ("token add a:b --data data", "colon"),
        (
            "token add bob --data data --write other/site.toml",
            "another site key",
        ),
        ("token revoke bob --data data", "no token named"),
        ("token list --data nowhere", "no folder"),
        ("serve --data data --tls-key data/vkey", "--tls-cert"),
        (
            "serve --data data --tls-cert data/vkey --tls-key data/vkey",
            "no certificate",
        ),
        ("serve --data data --host http://a.example", "no scheme"),
        ("invoke door", "DEVICE:HANDLER"),
        ("invoke door:unlock --wait 1h", "at most 30s"),
    ] {
        let text = tiot(scratch.path(), line, 2);
        assert!(text.contains(cause), "{line}: {text}");
    }
}

#[test]
#[ignore = "needs openssl"]
fn https_is_spoken_to_those_who_trust_the_certificate() {
    let scratch = ledger();
    let run = |line: &str, status| tiot(scratch.path(), line, status);
    for name in ["ours", "other"] {
        // As in docs/api.md.
        let line = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 825 -subj /CN={name} \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE \
             -keyout {name}.key -out {name}.pem"
        );
        let mut openssl = Command::new("openssl");
        let made = openssl.args(line.split(' ')).current_dir(&scratch).output();
        assert!(made.unwrap().status.success());
    }
    let serve = "serve --data data --tls-cert ours.pem --tls-key";
    assert!(run(&format!("{serve} other.key --listen 127.0.0.1:0"), 2).contains("no usable key"));
    let server = Serving::start(scratch.path(), &format!("{serve} ours.key"));
    let events = format!("events --url {}", server.url);
    assert_eq!(
        run(&format!("{events} --ca ours.pem"), 0),
        run("events --data data", 0)
    );
    assert!(run(&format!("{events} --ca other.pem"), 1).contains("not trusted"));
    assert!(run(&events, 1).contains("not trusted"));
    assert!(run(&format!("{events} --ca ours.key"), 2).contains("no certificate"));
    assert!(run(&events.replace("https", "http"), 2).contains("only HTTPS"));
}
