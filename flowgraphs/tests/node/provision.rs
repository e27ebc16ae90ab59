//! `tiot provision`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use tiot_gateway::site::{Site, SiteFile};
use tiot_node::Provision;

use crate::support::{Home, wait_until};

/// The ledger's changes after those of its first block.
fn changes(home: &Home) -> Vec<String> {
    let lines = home.json_lines("provision log --data data --json");
    let later = lines.iter().filter(|line| line["block"] != 0);
    later
        .map(|line| {
            format!("{} {} {}", line["device"], line["change"], line["key"]).replace('"', "")
        })
        .collect()
}

fn begin_ledger(home: &Home) {
    let mut gateway = home.gateway();
    let has_a_block = || {
        home.read("data/checkpoint")
            .lines()
            .nth(1)
            .is_some_and(|size| size != "0")
    };
    wait_until(has_a_block, || gateway.log());
    gateway.terminate();
    gateway.ends(0);
}

fn mode(home: &Home, name: &str) -> u32 {
    home.path(name).metadata().unwrap().permissions().mode() & 0o777
}

#[test]
fn a_running_gateway_records_and_obeys_each_change() {
    let (home, away) = (Home::apart(), Home::new());
    fs::remove_file(away.path("site.key")).unwrap();
    let hand_over = || away.write("meter.toml", &home.read("keys/meter.node.toml"));
    let report = || {
        let mut node = away.start("node meter.toml");
        node.types("tick");
        node.logs("reported meter:tick");
        node
    };
    let _gateway = home.gateway();

    home.tiot(
        "provision add site.toml meter --radio fsk --handler tick --out keys --data data",
        0,
    );
    assert_eq!(changes(&home), ["meter added 1"]);
    hand_over();
    assert!(
        !away
            .read("meter.toml")
            .contains(home.read("site.key").trim())
    );
    let node = report();
    home.registers("meter:tick:1 <- []");
    drop(node);

    // What the node reports under its old key waits, and counts once it has the new one.
    home.tiot("provision rotate site.toml meter --out keys --data data", 0);
    let mut node = report();
    node.logs("gets no welcome");
    assert_eq!(home.events().len(), 1);
    drop(node);
    hand_over();
    let mut node = report();
    home.registers("meter:tick:3 <- []");

    home.tiot("provision revoke site.toml meter --data data", 0);
    node.types("tick");
    let (_light, mut door) = (home.node("porch-light"), home.node("door"));
    door.types("unlock");
    home.registers("porch-light:on:1 <- [door:unlock:1]");
    assert_eq!(home.events().len(), 5);
    assert_eq!(
        changes(&home),
        ["meter added 1", "meter rotated 2", "meter revoked null"]
    );
    assert!(
        home.tiot("node site.toml meter", 2)
            .1
            .contains("meter is revoked")
    );
    home.tiot("verify --data data", 0);
}

#[test]
fn without_a_gateway_each_change_gets_a_block_and_the_site_runs_on() {
    let home = Home::apart();
    let before = home.read("site.toml");
    begin_ledger(&home);
    for command in [
        "add site.toml bell --radio lora --handler ring,hush",
        "rotate site.toml door",
        "revoke site.toml motion-sensor",
        "revoke site.toml motion-sensor",
    ] {
        home.tiot(&format!("provision {command} --data data"), 0);
    }
    assert_eq!(
        changes(&home),
        [
            "bell added 1",
            "door rotated 2",
            "motion-sensor revoked null"
        ]
    );
    let bell = "\n[[device]]\nname = \"bell\"\nradio = \"lora\"\nhandlers = [\"ring\", \"hush\"]\n";
    let expected = [
        ("\"lock\"]\n", "key = 2\n"),
        ("[\"motion\"]\n", "key = 2\nrevoked = true\n"),
        ("\"off\"]\n", bell),
    ]
    .into_iter()
    .fold(before, |text, (place, added)| {
        text.replacen(place, &format!("{place}{added}"), 1)
    });
    assert_eq!(home.read("site.toml"), expected);

    let _gateway = home.gateway();
    let (_light, mut door) = (home.node("porch-light"), home.start("node door.node.toml"));
    door.types("unlock");
    home.registers("porch-light:on:1 <- [door:unlock:1]");
    home.tiot("provision rotate site.toml motion-sensor --data data", 0);
    home.node("motion-sensor");
    assert_eq!(changes(&home).last().unwrap(), "motion-sensor added 3");
    home.tiot("verify --data data", 0);
}

#[test]
fn a_name_that_comes_back_never_gets_its_old_key() {
    let home = Home::apart();
    begin_ledger(&home);
    let before = home.read("site.toml");
    let add = || {
        home.write("site.toml", &before);
        home.tiot("provision add site.toml bell --radio fsk --data data", 0);
        fs::read(home.path("bell.bin")).unwrap()
    };
    let [old, new] = [add(), add()].map(|record| Provision::parse(&record).unwrap().0);
    assert_ne!(old.key.expose(), new.key.expose());
    assert_eq!(old.identity, new.identity);
    assert_eq!(
        changes(&home),
        ["bell added 1", "bell removed null", "bell added 2"]
    );
}

#[test]
fn a_refused_change_leaves_every_file_as_it_was() {
    let home = Home::new();
    home.write("taken", "");
    let key = "0".repeat(64);
    let pasted = format!(
        "[[node]]\ndevice = \"porch-light\"\ndevice_key = \"{key}\"\ngroup_key = \"{key}\"\n"
    );
    home.write("site.toml", &(home.read("site.toml") + &pasted));
    let state = || {
        (
            home.read("site.toml"),
            fs::read_dir(home.path("")).unwrap().count(),
        )
    };
    let before = state();
    for (command, message) in [
        ("add site.toml Door --radio fsk", "has door already"),
        ("add site.toml bell", "choose its --radio: fsk, lora"),
        ("add site.toml bell --radio fks", "there is no radio"),
        ("add site.toml a:b --radio fsk", "has a colon"),
        ("add site.toml user --radio fsk", "is reserved"),
        (
            "add site.toml bell --radio fsk --handler a,A",
            "named twice",
        ),
        (
            "add site.toml bell --radio fsk --out taken",
            "cannot create the folder",
        ),
        ("rotate site.toml door --gateway pi", "host and port"),
        ("rotate site.toml porch-light", "belong in its own file"),
        ("revoke site.toml dor", "did you mean \"door\""),
    ] {
        let (_, log) = home.tiot(&format!("provision {command}"), 2);
        assert!(
            log.contains(message) && log.contains("nothing was changed"),
            "{log}"
        );
        assert_eq!(state(), before, "{command}");
    }
    for folder in ["dtaa", "."] {
        let (_, log) = home.tiot(
            &format!("provision revoke site.toml door --data {folder}"),
            2,
        );
        assert!(log.contains("holds no ledger"), "{log}");
        assert_eq!(state(), before, "{folder}");
    }
}

#[test]
fn the_file_keeps_its_encoding_link_and_permissions_and_keys_stay_private() {
    let home = Home::new();
    let text = format!("\u{feff}{}", home.read("site.toml").replace('\n', "\r\n"));
    let utf16 = |text: &str| {
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    fs::write(home.path("real.toml"), utf16(&text)).unwrap();
    fs::set_permissions(home.path("real.toml"), fs::Permissions::from_mode(0o640)).unwrap();
    fs::remove_file(home.path("site.toml")).unwrap();
    symlink("real.toml", home.path("site.toml")).unwrap();

    home.tiot("provision rotate site.toml door", 0);
    let expected = text.replacen("\"lock\"]\r\n", "\"lock\"]\r\nkey = 2\r\n", 1);
    assert_eq!(fs::read(home.path("real.toml")).unwrap(), utf16(&expected));
    assert!(home.path("site.toml").is_symlink());
    assert_eq!(mode(&home, "real.toml"), 0o640);

    let (files, _) = home.tiot("provision add site.toml ../Tür\"1 --radio fsk", 0);
    assert_eq!(files.lines().next(), Some("%2E%2E%2Ftür%221.node.toml"));
    assert!(files.lines().all(|file| mode(&home, file) == 0o600));
}

#[test]
fn commands_at_the_same_time_all_count() {
    let home = Home::new();
    let add = |number| {
        home.start(&format!(
            "provision add site.toml meter-{number} --radio fsk"
        ))
    };
    for mut process in (0..6).map(add).collect::<Vec<_>>() {
        process.ends(0);
    }
    let site = SiteFile::read(&home.path("site.toml"))
        .unwrap()
        .site(None)
        .unwrap();
    assert_eq!(site.live_devices().count(), 9);
}

#[test]
fn a_revoked_device_leaves_the_rules_without_loosening_any() {
    let site = Site::parse(
        r#"
        name = "shed"
        reserved_miner = "lost"
        radio = [{ name = "r", phy = "sun-fsk", frequency = "868.95MHz" }]
        device = [
            { name = "Lost", radio = "r", handlers = ["a", "b"], key = 2, revoked = true },
            { name = "kept", radio = "r", handlers = ["a", "b", "c"] },
        ]
        schedule = [{ name = "tick", every = "1h" }]
        [[chain]]
        name = "mixed"
        miners = "lost"
        rule = [
            { when = ["lost:a", "kept:a"], then = ["LOST:b", "kept:b"] },
            { when_all = ["lost:a", "kept:a"], then = "kept:c" },
        ]
        [[chain]]
        name = "gone"
        rule = [{ when = "schedule:tick", then = "lost:b" }]
        "#,
    )
    .unwrap();
    let chains: Vec<_> = site
        .live_chains()
        .filter(|chain| !chain.1.isolated)
        .collect();
    let [(_, mixed)] = chains[..] else {
        panic!("{chains:?}")
    };
    let handlers: Vec<_> = mixed
        .handlers()
        .map(|handler| site.handler_name(handler))
        .collect();
    assert_eq!(handlers, ["kept:a", "kept:b"]);
    assert_eq!(mixed.miners, [site.find_device("kept").unwrap()]);
    assert_eq!((site.live_devices().count(), site.schedules.len()), (1, 0));
}
