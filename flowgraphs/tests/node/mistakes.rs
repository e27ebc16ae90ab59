//! What a user is told about a wrong setup.

use std::fs;

use crate::support::{BELL, Home};

#[test]
fn a_faulty_table_is_named_with_its_line() {
    let home = Home::new();
    let output = |keys| {
        format!(r#"node = [{{ device = "bell", output = [{{ handler = "ring", {keys} }}] }}]"#)
    };
    let node = |keys| format!(r#"node = [{{ device = "bell", {keys} }}]"#);
    let link = |keys| format!(r#"link = [{{ radio = "fsk", {keys} }}]"#);
    for (table, message) in [
        (link("udp = \"8471\""), "like \"127.0.0.1:8471\""),
        (link("latency = 1"), "either `udp` or `serial`"),
        (link("serial = \"tty\", baud = 1"), "baud must be from"),
        (
            link("serial = \"a\" }, { radio = \"FSK\", serial = \"b\""),
            "has a link already",
        ),
        (link("upd = \"\""), "did you mean \"udp\""),
        (
            node("via = \"lora\""),
            "one of \"udp\", \"sx1276\", \"sdr\"",
        ),
        (node("via = \"sx1276\""), "is for LoRa"),
        (node("via = \"sdr\""), "[node.sdr]: missing field `device`"),
        (node("gateway = \"pi.local\""), "host and port"),
        (
            node("device_key = \"00\", group_key = \"00\""),
            "64 hexadecimal digits",
        ),
        (
            node("input = [{ handler = \"rign\", gpio = 5 }]"),
            "did you mean \"ring\"",
        ),
        (
            node(
                "input = [{ handler = \"ring\", gpio = 5 }], output = [{ handler = \"ring\", gpio = 5 }]",
            ),
            "line 5 has another use",
        ),
        (output("run = \"echo on\""), "no shell reads `run`"),
        (output("run = []"), "list the program"),
        (output("gpio = 5, level = \"on\""), "\"high\", \"low\""),
        (output("run = \"true\", pulse = 1"), "go with `gpio`"),
    ] {
        home.write("site.toml", &format!("{BELL}{table}\n"));
        let (_, log) = home.tiot("check site.toml", 2);
        assert!(
            log.contains("site.toml, line 9: ") && log.contains(message),
            "{table}\n{log}"
        );
    }
}

#[test]
fn a_node_that_cannot_run_says_why() {
    let refused = |home: &Home, arguments: &str, message| {
        let (_, log) = home.tiot(format!("node site.toml {arguments}").trim(), 2);
        assert!(log.contains(message), "{log}");
    };
    let home = Home::bell("");
    refused(&home, "", "such as button, bell");
    refused(&home, "bel", "did you mean \"bell\"");
    refused(&home, "user", "there is no device");
    refused(&home, "bell --gateway 8471", "not a host and a port");
    let mut first = home.start("node site.toml bell");
    first.logs("is running");
    refused(&home, "bell", "another process runs this device");
    drop(first);

    let bound = |keys| {
        format!(
            "{BELL}node = [{{ device = \"bell\", gateway = \"{}\", gpio_chip = \"chip\", output = [{{ handler = \"ring\", {keys} }}] }}]",
            crate::support::free_address()
        )
    };
    for (text, message) in [
        (BELL.to_owned(), "radio fsk has no [[link]]"),
        (
            bound("run = \"./ring.sh\""),
            "ring.sh is no executable file",
        ),
        (bound("run = \"no-such-program\""), "in PATH"),
        (
            bound("gpio = 5"),
            if cfg!(target_os = "linux") {
                "line 5 of chip"
            } else {
                "Linux"
            },
        ),
    ] {
        home.write("site.toml", &text);
        refused(&home, "bell", message);
    }
    fs::remove_file(home.path("site.key")).unwrap();
    refused(&home, "bell", "its own file from `tiot provision`");
}

#[test]
fn no_radio_is_opened_without_leave_to_transmit() {
    let home = Home::new();
    let site = BELL.replace("sun-fsk", "lora").replace("868.95", "868.3");
    let hat = r#"node = [{ device = "bell", gpio_chip = "chip", sx1276 = { spi = "spi" } }]"#;
    let sdr = r#"node = [{ device = "bell", sdr = { device = "driver=none" } }]"#;
    for (top, table, message) in [
        ("", hat, "transmit = true"),
        ("region = \"EU868\"", sdr, "transmit = true"),
        (
            "region = \"US915\"\ntransmit = true",
            hat,
            "in no single band of US915",
        ),
        (
            "region = \"EU868\"\ntransmit = true",
            hat,
            "needs SPI to be switched on",
        ),
    ] {
        home.write("site.toml", &format!("{top}{site}{table}"));
        let (_, log) = home.tiot("node site.toml bell", 2);
        assert!(log.contains(message), "{log}");
    }
}

#[test]
fn check_warns_of_a_hat_that_is_mute_or_too_loud() {
    let home = Home::new();
    let hat = r#"node = [{ device = "bell", sx1276 = { power_dbm = 17 } }]"#;
    let site = BELL.replace("sun-fsk", "lora").replace("868.95", "868.3");
    home.write("site.toml", &format!("region = \"EU868\"{site}{hat}"));
    let (output, log) = home.tiot("check site.toml", 0);
    let said = output + &log;
    assert!(
        said.contains("14 dBm ERP") && said.contains("node bell: nothing is transmitted"),
        "{said}"
    );
}

#[test]
fn a_line_that_names_no_handler_loses_no_other() {
    let home = Home::bell("");
    let _gateway = home.gateway();
    let (_bell, mut button) = (
        home.node("bell"),
        home.start("node site.toml button --once"),
    );
    button.types("ring\n\npress");
    button.ends(2);
    button.logs("has no handler \"ring\"");
    let _button = home.node("button");
    home.registers("button:press:1 <- []");
}

#[test]
fn a_port_that_is_taken_is_named_with_the_status_that_the_service_retries() {
    let home = Home::bell("");
    let _gateway = home.gateway();
    let (_, log) = home.tiot("gateway site.toml --data other --listen 127.0.0.1:0", 1);
    assert!(
        log.contains("radio fsk: cannot listen on UDP 127.0.0.1:"),
        "{log}"
    );
}
