//! `tiot install`, and the blocks and flowgraphs under GNU Radio.

#[allow(dead_code, reason = "it also serves the signal tests")]
#[path = "../signal/support.rs"]
mod support;

use std::path::{Path, PathBuf};
use std::process::Command;

use support::Folder;
use tiot_gateway::keys::Keys;
use tiot_gateway::site::Site;
use tiot_protocol::{CommandNumber, Counter, Hello, Up, UplinkWriter};

/// The Python that a distribution's GNU Radio is built for.
const PYTHON: &str = "/usr/bin/python3";

fn at_home<'a>(command: &'a mut Command, home: &Folder) -> &'a mut Command {
    command
        .current_dir(home.0.path())
        .env("HOME", home.0.path())
        .env_remove("GRC_HIER_PATH")
        .env_remove("XDG_STATE_HOME")
}

/// Gives the path that it printed.
fn install(home: &Folder, program: &str) -> PathBuf {
    let mut command = home.command(&format!("install {program}"));
    let output = at_home(&mut command, home).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    str::from_utf8(&output.stdout).unwrap().trim_end().into()
}

/// Runs the tests in a Python module beside this file, against freshly installed blocks.
fn unittest(home: &Folder, module: &str) {
    let package = install(home, "gnuradio");
    let here = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/companion");
    let output = at_home(&mut Command::new(PYTHON), home)
        .args(["-B", "-X", "faulthandler"])
        .arg(here.join(module))
        .env("PYTHONPATH", package.parent().unwrap())
        .env("QT_QPA_PLATFORM", "offscreen")
        .output()
        .expect("GNU Radio's Python must be installed");
    let printed = [output.stdout, output.stderr].concat();
    let printed = String::from_utf8_lossy(&printed);
    assert!(
        output.status.success() && printed.contains("\nOK\n"),
        "{printed}"
    );
}

#[test]
fn every_file_is_installed_and_edited_flowgraphs_are_kept() {
    let home = Folder::new();
    let package = install(&home, "gnuradio");
    assert_eq!(package, home.0.path().join(".grc_gnuradio/gr_tiot"));
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("grc");
    for (from, to) in [("gr_tiot", ""), ("blocks", ""), ("examples", "examples")] {
        let entries = source.join(from).read_dir().unwrap().map(Result::unwrap);
        for file in entries.filter(|entry| entry.path().is_file()) {
            let installed = std::fs::read(package.join(to).join(file.file_name()));
            assert_eq!(installed.ok(), std::fs::read(file.path()).ok(), "{file:?}");
        }
    }

    let (flowgraph, code) = (
        package.join("examples/replay.grc"),
        package.join("modem.py"),
    );
    std::fs::write(&flowgraph, "mine").unwrap();
    std::fs::write(&code, "old").unwrap();
    install(&home, "gnuradio");
    assert_eq!(std::fs::read(flowgraph).unwrap(), b"mine");
    assert_ne!(std::fs::read(code).unwrap(), b"old");

    let dissector = home.0.path().join(".local/lib/wireshark/plugins/tiot.lua");
    assert!(install(&home, "wireshark") == dissector && dissector.is_file());
}

#[test]
fn each_command_has_a_manual_page_and_is_completed() {
    let home = Folder::new();
    let section = install(&home, "man");
    assert_eq!(section, home.0.path().join(".local/share/man/man1"));
    let page = |name| std::fs::read_to_string(section.join(name));
    assert!(page("tiot.1").unwrap().contains(".SH \"EXIT STATUS\""));
    let add = page("tiot-token-add.1").unwrap();
    assert!(
        add.contains(".SH EXAMPLES\n.nf\ntiot token add auditor \\-\\-data"),
        "{add}"
    );
    assert!(page("tiot-modem.1").is_err());
    for shell in ["bash", "fish", "zsh"] {
        let script = String::from_utf8(home.run(&format!("completions {shell}")).stdout).unwrap();
        assert!(
            script.contains("idempotency-key") && !script.contains("modem"),
            "{shell}"
        );
    }
}

#[test]
fn blocks_of_another_version_are_told_what_to_do() {
    let run = Folder::new().run("modem --protocol 0 --phy oqpsk --rate 4e6 receive");
    assert_eq!(run.stdout[4], 1);
    assert!(run.stdout.ends_with(b"run `tiot install gnuradio` again"));
}

#[test]
#[ignore = "needs GNU Radio"]
fn the_blocks_work_in_gnu_radio() {
    unittest(&Folder::new(), "test_blocks.py");
}

#[test]
#[ignore = "needs GNU Radio"]
fn every_flowgraph_compiles_and_those_without_hardware_run() {
    unittest(&Folder::new(), "test_flowgraphs.py");
}

#[test]
#[ignore = "needs GNU Radio"]
fn a_gateway_hears_and_answers_through_zeromq() {
    let text = r#"
        name = "test"
        region = "unrestricted"
        transmit = true
        radio = [
            { name = "block", phy = "sun-fsk", frequency = "900M" },
            { name = "push", phy = "sun-fsk", frequency = "901M" },
            { name = "pub", phy = "sun-fsk", frequency = "902M" },
        ]
        device = [
            { name = "a", radio = "block", handlers = "on" },
            { name = "b", radio = "push", handlers = "on" },
            { name = "c", radio = "pub", handlers = "on" },
        ]
        chain = [{ name = "all", rule = [{ when = "a:on", then = ["b:on", "c:on"] }] }]
    "#;
    let (home, site, keys) = (
        Folder::new(),
        Site::parse(text).unwrap(),
        Keys::new([1; 32]),
    );
    home.write("site.toml", text);
    keys.save(&home.0.path().join("site.key")).unwrap();
    for (_, device, radio) in site.live_devices() {
        let key = keys.device(device);
        let hello = |counter| {
            let mut writer = UplinkWriter::by_key(key.id(), counter);
            writer.push(&Up::Hello(Hello {
                era: None,
                anchor: None,
                heard: Counter(0),
                command: CommandNumber(0),
            }));
            hex::encode(writer.finish(&key)) + "\n"
        };
        let name = format!("{}.hellos", site.radios[radio.0].name);
        home.write(&name, (1..1000).map(hello).collect::<String>());
    }
    unittest(&home, "test_gateway.py");
}

#[test]
fn the_site_of_the_usrp_flowgraph_is_sound() {
    let folder = Folder::new();
    assert_eq!(folder.run("init .").status, Some(0));
    folder.write(
        "site.toml",
        include_str!("../../grc/examples/usrp_gateway.toml"),
    );
    let run = folder.run("check site.toml");
    assert_eq!(run.status, Some(0), "{}", run.stderr);
    assert!(!run.stderr.contains("SDR "), "{}", run.stderr);
}

#[test]
fn check_refuses_a_flowgraph_that_the_gateway_would_refuse() {
    let folder = Folder::new();
    assert_eq!(folder.run("init .").status, Some(0));
    let site = r#"
        name = "test"
        radio = [{ name = "fsk", phy = "sun-fsk", frequency = "900M" }]
        device = [{ name = "a", radio = "fsk", handlers = "on" }]
        [[sdr]]
        radios = "fsk"
    "#;
    let (rate, center) = ("rate = '400k'\n", "center = '900M'\n");
    let both = format!("{rate}{center}");
    for (keys, settings, words) in [
        ("rx=ipc://rx", rate, "as rate and center"),
        ("rx=ipc://rx", center, "as rate and center"),
        ("tx=ipc://tx", &both, "needs rx= too"),
        ("rx=rx", &both, "write tcp://"),
        ("rx=ipc://rx", &both, ""),
    ] {
        let text = format!("{site}device = 'driver=zmq,{keys}'\n{settings}");
        folder.write("site.toml", text);
        let run = folder.run("check site.toml");
        assert_eq!(run.status == Some(0), words.is_empty(), "{}", run.stderr);
        assert!(run.stderr.contains(words), "{}", run.stderr);
    }
}
