//! Handlers that are bound to programs.

use std::fs;

use crate::support::{Home, wait_until};

/// Notes that it ran, and then waits for as long as the file `hold` exists.
const SLOW: &str =
    r#"run = ["sh", "-c", "echo $TIOT_COMMAND >> rung; while [ -e hold ]; do sleep 0.05; done"]"#;

fn ringing(keys: &str) -> Home {
    Home::bell(&format!(
        "[[node]]\ndevice = \"bell\"\n[[node.output]]\nhandler = \"ring\"\n{keys}\n"
    ))
}

#[track_caller]
fn has_rung(home: &Home, text: &str) {
    wait_until(|| home.read("rung") == text, || home.read("rung"));
}

#[test]
fn programs_report_events_and_get_their_arguments_as_written() {
    let home = ringing(
        r#"run = ["sh", "-c", 'printf "%s|" "$TIOT_DEVICE:$TIOT_HANDLER" "$@" >> rung; echo noise', "sh", "a b", "$(x); *"]
        [[node]]
        device = "button"
        input = [{ handler = "press", run = ["sh", "-c", "echo; echo twice; exec sleep 600"] }]"#,
    );
    let _gateway = home.gateway();
    let (mut bell, mut button) = (home.node("bell"), home.node("button"));
    home.registers("bell:ring:2 <- [button:press:2]");
    button.terminate();
    button.ends(0);
    assert_eq!(home.read("rung"), "bell:ring|a b|$(x); *|".repeat(2));
    bell.logs("noise");
    assert_eq!(bell.output(), "");
}

#[test]
fn a_command_is_registered_only_once_its_program_has_succeeded() {
    let home = ringing(r#"run = ["sh", "-c", "[ -e mended ] && echo ok >> rung"]"#);
    let _gateway = home.gateway();
    let (mut bell, mut button) = (home.node("bell"), home.node("button"));
    button.types("press\npress");
    bell.logs("ring failed: exit status: 1");
    // The node goes on voting meanwhile.
    home.registers("button:press:2 <- []");
    bell.terminate();
    bell.ends(0);
    assert_eq!(home.events().len(), 2);
    home.write("mended", "");
    let _bell = home.node("bell");
    home.registers("bell:ring:2 <- [button:press:2]");
    assert_eq!(home.read("rung"), "ok\nok\n");
}

#[test]
fn a_program_that_hangs_is_killed() {
    let home = ringing("run = [\"sleep\", \"600\"]\ntimeout = \"50ms\"");
    let _gateway = home.gateway();
    let (mut bell, mut button) = (home.node("bell"), home.node("button"));
    button.types("press");
    bell.logs("ring failed: it was killed after 50ms");
}

#[test]
fn a_crash_repeats_a_command_only_where_that_is_allowed() {
    for (keys, expected) in [("", "1\n2\n"), ("repeatable = true", "1\n1\n2\n")] {
        let home = ringing(&format!("{SLOW}\n{keys}"));
        home.write("hold", "");
        let _gateway = home.gateway();
        let (bell, mut button) = (home.node("bell"), home.node("button"));
        button.types("press\npress");
        has_rung(&home, "1\n");
        home.registers("button:press:2 <- []");
        drop(bell);
        fs::remove_file(home.path("hold")).unwrap();
        let _bell = home.node("bell");
        home.registers("bell:ring:2 <- [button:press:2]");
        assert_eq!(home.read("rung"), expected);
    }
}

#[test]
fn a_stop_waits_for_the_command_under_way() {
    let home = ringing(&format!("{SLOW}\nrepeatable = true"));
    home.write("hold", "");
    let _gateway = home.gateway();
    let (mut bell, mut button) = (home.node("bell"), home.node("button"));
    button.types("press");
    has_rung(&home, "1\n");
    bell.terminate();
    bell.logs("waiting for");
    fs::remove_file(home.path("hold")).unwrap();
    bell.ends(0);
    let _bell = home.node("bell");
    home.registers("bell:ring:1 <- [button:press:1]");
    assert_eq!(home.read("rung"), "1\n");
}
