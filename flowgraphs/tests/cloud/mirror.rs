//! `tiot mirror`, and `tiot verify` with its cosignatures.

use std::fs;
use std::path::Path;

use serde_json::Value;
use tiot_gateway::ledger::{Checkpoint, Store};

use crate::brokers::{mosquitto, publish};
use crate::home::{Home, SITE, key, keys};
use crate::{Process, TIOT, free_ports, run, until};

/// A `tiot mirror` on NAME.toml and the data folder NAME.
pub struct Mirror {
    pub process: Process,
    url: String,
}

impl Mirror {
    /// Writes its file, and gives its key.
    pub fn set_up(
        folder: &Path,
        name: &str,
        broker: &str,
        homes: impl IntoIterator<Item = u8>,
    ) -> String {
        let site = |number| format!("[[site]]\nname = 'home{number}'\nkey = '{}'\n", key(number));
        let sites: String = homes.into_iter().map(site).collect();
        let text = format!("name = '{name}.example'\n{broker}\n{sites}");
        fs::write(folder.join(format!("{name}.toml")), text).unwrap();
        let key = run(
            folder,
            TIOT,
            &format!("mirror {name}.toml --data {name} --print-key"),
            0,
        );
        key.trim().to_owned()
    }

    pub fn start(folder: &Path, name: &str) -> Self {
        let arguments = format!("mirror {name}.toml --data {name} --listen 127.0.0.1:0");
        let process = Process::start(folder, &format!("{name}.log"), TIOT, &arguments);
        let url = url_of(&process);
        Self { process, url }
    }

    pub fn url(&self, home: u8) -> String {
        format!("{}/sites/home{home}", self.url)
    }

    pub fn get(&self, home: u8, path: &str) -> Option<String> {
        get(&self.url(home), path)
    }

    pub fn alarm(&self, home: u8) -> Option<String> {
        alarm_at(&self.url(home))
    }

    /// Waits until it serves the gateway's own checkpoint, with more signatures.
    #[track_caller]
    pub fn catches_up(&self, number: u8, home: &Home) -> Checkpoint {
        until(&format!("the mirror of home{number}"), || {
            let text = self.get(number, "checkpoint")?;
            text.starts_with(&home.view().checkpoint().to_string())
                .then(|| text.parse().unwrap())
        })
    }
}

/// Waits until it serves the API.
pub fn url_of(server: &Process) -> String {
    let rest = server.says("http://127.0.0.1:");
    let port: String = rest.chars().take_while(char::is_ascii_digit).collect();
    format!("http://127.0.0.1:{port}")
}

fn get(url: &str, path: &str) -> Option<String> {
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let answer = agent.get(format!("{url}/{path}")).call();
    answer.ok()?.body_mut().read_to_string().ok()
}

pub fn alarm_at(url: &str) -> Option<String> {
    let status: Value = serde_json::from_str(&get(url, "api/v1/status").unwrap()).unwrap();
    let message = status.get("alarm").unwrap().get("message")?;
    Some(message.as_str()?.to_owned())
}

/// The line that names a plain broker's nodes.
pub fn broker(ports: impl IntoIterator<Item = u16>) -> String {
    let urls: Vec<_> = ports
        .into_iter()
        .map(|port| format!("mqtt://127.0.0.1:{port}"))
        .collect();
    format!("broker = {urls:?}")
}

#[test]
#[ignore = "needs mosquitto, and TIOT_PYTHON: tlog-scales"]
fn cosignatures_satisfy_verify_and_tlog_scales_and_spoilt_ones_do_not() {
    let (scratch, [port]) = (tempfile::tempdir().unwrap(), free_ports());
    let folder = scratch.path();
    let _broker = mosquitto(folder, port, "");
    let witness = Mirror::set_up(folder, "a", &broker([port]), [1]);
    let stranger = Mirror::set_up(folder, "b", &broker([port]), [1]);
    let home = Home::start(
        folder,
        1,
        &format!("[mirror]\n{}\nwitnesses = '{witness}'", broker([port])),
    );
    home.invoke("lamp:on");
    home.reaches(3);
    let mirror = Mirror::start(folder, "a");
    let cosigned = mirror.catches_up(1, &home).to_string();
    let url = mirror.url(1);
    assert!(mirror.get(1, "").unwrap().contains("<html"));
    assert!(
        run(folder, TIOT, &format!("why lamp:on --url {url}"), 0).contains("because of user:ann:1")
    );

    let verify = |subject: &str, status| {
        run(
            folder,
            TIOT,
            &format!("verify --key home1/vkey --witness a/witness.vkey {subject}"),
            status,
        )
    };
    run(folder, TIOT, &format!("export copy --url {url}"), 0);
    fs::write(
        folder.join("proof"),
        run(folder, TIOT, &format!("proof lamp:on --url {url}"), 0),
    )
    .unwrap();
    let keeps =
        |file: fs::DirEntry| fs::read_to_string(file.path()).is_ok_and(|text| text == cosigned);
    let is_kept = || {
        fs::read_dir(&home.data)
            .unwrap()
            .flatten()
            .filter(|f| f.path().extension().is_none() && f.path().is_file())
            .any(keeps)
    };
    until("the gateway to keep the cosignature", || {
        is_kept().then_some(())
    });
    let own = format!("--data a/sites/{}", key(1).id());
    for subject in [
        &format!("--url {url} --max-age 1h"),
        "--export copy",
        "--proof proof",
        "--data home1",
        &own,
    ] {
        assert!(verify(subject, 0).contains("a.example cosigned all 4 blocks"));
        assert!(
            verify(&format!("{subject} --witness {stranger}"), 1)
                .contains("no cosignature by b.example")
        );
    }
    assert!(verify("--export copy --max-age 1ms", 1).contains("not within --max-age"));

    mirror.process.terminate();
    home.invoke("lamp:off");
    home.reaches(5);
    assert!(verify("--data home1", 1).contains("only the first 4 of 6 blocks"));
    assert!(verify("--data home1 --unwitnessed 2", 0).contains("the last 2 have no such witness"));
    run(folder, TIOT, "export newer --data home1", 0);
    verify("--export newer --unwitnessed 2", 1);
    verify("--export newer --unwitnessed 2 --since copy/checkpoint", 0);

    run(folder, TIOT, "import copy --data restored", 0);
    Store::open(&folder.join("restored"), &keys(1)).unwrap();

    let python =
        std::env::var("TIOT_PYTHON").expect("TIOT_PYTHON should name a Python with tlog-scales");
    fs::write(folder.join("check.py"), include_str!("cosignature.py")).unwrap();
    let outside = |status| {
        run(
            folder,
            &python,
            &format!("check.py copy/checkpoint {} {witness}", key(1)),
            status,
        )
    };
    assert_eq!(outside(0), "4\n");
    // The first is in the time, and the second in the signature.
    for from_end in [92, 20] {
        let (mut spoilt, at) = (cosigned.clone().into_bytes(), cosigned.len() - from_end);
        spoilt[at] = if spoilt[at] == b'A' { b'B' } else { b'A' };
        fs::write(folder.join("copy/checkpoint"), spoilt).unwrap();
        outside(3);
        assert!(verify("--export copy", 1).contains("cosignature by a.example is not valid"));
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn junk_and_huge_messages_raise_no_alarm_and_take_no_memory() {
    const HUGE: usize = 64 << 20;
    let (scratch, [port]) = (tempfile::tempdir().unwrap(), free_ports());
    let folder = scratch.path();
    let _broker = mosquitto(folder, port, "");
    Mirror::set_up(folder, "a", &broker([port]), [1]);
    let mirror = Mirror::start(folder, "a");
    let home = Home::start(folder, 1, &format!("[mirror]\n{}", broker([port])));
    home.invoke("lamp:on");
    home.reaches(3);
    fs::write(folder.join("old"), mirror.catches_up(1, &home).to_string()).unwrap();
    let peak_kib = || {
        let status =
            fs::read_to_string(format!("/proc/{}/status", mirror.process.child.id())).unwrap();
        let line = status.split_once("VmHWM:").unwrap().1;
        line.split_whitespace()
            .next()
            .unwrap()
            .parse::<usize>()
            .unwrap()
    };
    let (before, base) = (peak_kib(), key(1).name().to_owned());

    fs::write(folder.join("huge"), vec![1; HUGE]).unwrap();
    fs::write(folder.join("junk"), vec![1; 100_000]).unwrap();
    publish(folder, port, &format!("-q 1 -r -t {base}/blocks -f huge"));
    home.invoke("lamp:on");
    home.reaches(6);
    for topic in [
        "blocks",
        "checkpoint",
        "want",
        "cosigned",
        "fork",
        "challenge",
        "answer",
    ] {
        for payload in [
            "-f junk --repeat 100",
            "-f old",
            "-m 18446744073709551615",
            "-n",
        ] {
            publish(folder, port, &format!("-t {base}/{topic} {payload}"));
        }
    }
    home.invoke("lamp:on");
    home.reaches(9);
    mirror.catches_up(1, &home);
    mirror.process.says("too large");
    assert_eq!(mirror.alarm(1), None);
    assert!(
        (peak_kib() - before) << 10 < HUGE / 4,
        "{before} KiB, then {}",
        peak_kib()
    );
    assert_eq!(mirror.process.log().matches("connected to").count(), 1);
}

#[test]
#[ignore = "needs mosquitto and openssl"]
fn tls_and_passwords_are_checked_and_never_logged() {
    let (scratch, [port]) = (tempfile::tempdir().unwrap(), free_ports());
    let folder = scratch.path();
    let certify = |name: &str, more: &str| {
        let key = format!("-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key");
        run(
            folder,
            "openssl",
            &format!("req -x509 {key} -out {name}.pem -subj /CN={name} {more}"),
            0,
        );
    };
    let issued = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:false -addext subjectAltName=IP:127.0.0.1";
    for (name, more) in [
        ("ca", ""),
        ("other", ""),
        ("broker", issued),
        ("client", issued),
    ] {
        certify(name, more);
    }
    run(folder, "mosquitto_passwd", "-c -b users ann hunter2", 0);
    fs::write(folder.join("right"), "hunter2\r\n").unwrap();
    fs::write(folder.join("wrong"), "hunter3").unwrap();
    let _broker = mosquitto(
        folder,
        port,
        "allow_anonymous false\npassword_file users\ncafile ca.pem\ncertfile broker.pem\n\
         keyfile broker.key\nrequire_certificate true",
    );
    let identity = "cert_file = 'client.pem'\nkey_file = 'client.key'";
    let good = format!(
        "broker = 'mqtts://127.0.0.1:{port}'\nusername = 'ann'\npassword_file = 'right'\nca_file = 'ca.pem'\n{identity}"
    );
    for (from, to, complaint) in [
        ("'right'", "'wrong'", "refuses this client"),
        ("ca.pem", "other.pem", "UnknownIssuer"),
        ("127.0.0.1", "localhost", "not valid for name"),
        (identity, "", "trying again"),
    ] {
        Mirror::set_up(folder, "a", &good.replace(from, to), [1]);
        let mirror = Mirror::start(folder, "a");
        mirror.process.says(complaint);
        let log = mirror.process.log();
        assert!(
            !log.contains("hunter") && !log.contains("connected to"),
            "{log}"
        );
    }
    Mirror::set_up(folder, "a", &good.replace("client.key", "right"), [1]);
    let said = run(
        folder,
        TIOT,
        "mirror a.toml --data a --listen 127.0.0.1:0",
        2,
    );
    assert!(
        said.contains("key_file right: it holds no") && !said.contains("hunter"),
        "{said}"
    );

    Mirror::set_up(folder, "a", &good, [1]);
    let (mirror, home) = (
        Mirror::start(folder, "a"),
        Home::start(folder, 1, &format!("[mirror]\n{good}")),
    );
    home.invoke("lamp:on");
    home.reaches(3);
    mirror.catches_up(1, &home);
    assert!(!mirror.process.log().contains("hunter"));
}

#[test]
#[ignore = "needs mosquitto"]
fn a_gateway_shows_a_mirrors_alarm_until_its_file_is_removed() {
    let (scratch, [port]) = (tempfile::tempdir().unwrap(), free_ports());
    let folder = scratch.path();
    let _broker = mosquitto(folder, port, "");
    run(folder, TIOT, "init .", 0);
    let start = |data: &str, tables: &str| {
        let link = "link = [{ radio = 'fsk', udp = '127.0.0.1:0' }]";
        fs::write(folder.join("site.toml"), format!("{link}{SITE}{tables}")).unwrap();
        let arguments = format!("gateway site.toml --data {data} --listen 127.0.0.1:0");
        let gateway = Process::start(folder, "gateway.log", TIOT, &arguments);
        let url = url_of(&gateway);
        until("its status", || get(&url, "api/v1/status"));
        (gateway, url)
    };
    let mirrored = format!("[mirror]\n{}", broker([port]));
    let (first, url) = start("first", &mirrored);
    let key = fs::read_to_string(folder.join("first/vkey")).unwrap();
    let site = format!("site = [{{ name = 'home1', key = '{}' }}]", key.trim());
    Mirror::set_up(folder, "a", &format!("{}\n{site}", broker([port])), []);
    let mirror = Mirror::start(folder, "a");
    until("a cosignature", || mirror.get(1, "checkpoint"));
    assert_eq!(alarm_at(&url), None);
    first.terminate();

    let (second, url) = start("second", &mirrored);
    until("the fork", || {
        alarm_at(&url).filter(|alarm| alarm.starts_with("fork"))
    });
    second.terminate();
    let (_alone, url) = start("second", "");
    assert!(alarm_at(&url).unwrap().starts_with("fork"));
    fs::remove_file(folder.join("second/alarm")).unwrap();
    assert_eq!(alarm_at(&url), None);
}

#[test]
fn faults_in_a_mirrors_file_are_named() {
    let scratch = tempfile::tempdir().unwrap();
    let (folder, path) = (scratch.path(), scratch.path().join("a.toml"));
    let witness = Mirror::set_up(folder, "a", &broker([1]), [1, 2]);
    assert_eq!(Mirror::set_up(folder, "a", &broker([1]), [1, 2]), witness);
    let good = fs::read_to_string(&path).unwrap();
    for (from, to, message) in [
        ("a.example", "my mirror", "line 1: a witness's name"),
        (
            "home2",
            "HOME1",
            "line 7: the site \"HOME1\" is named twice",
        ),
        ("home2", "../2", "line 7: this becomes part of an address"),
        (
            &key(2).to_string(),
            &key(1).to_string(),
            "line 8: another site has this key",
        ),
        (
            &key(2).to_string(),
            &witness,
            "line 8: the verifier key is not",
        ),
        ("broker", "brokers", "did you mean \"broker\"?"),
    ] {
        fs::write(&path, good.replace(from, to)).unwrap();
        let said = run(folder, TIOT, "mirror a.toml --data a --print-key", 2);
        assert!(said.contains(message), "{said}");
    }
}
