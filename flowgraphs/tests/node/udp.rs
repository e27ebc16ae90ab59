//! Whole sites on UDP.

use crate::support::{Home, wait_until};

#[test]
fn either_end_may_start_first_or_be_killed_and_each_event_counts_once() {
    let home = Home::bell("");
    let mut button = home.start("node site.toml Button");
    button.types("press");
    button.logs("reported button:press");
    let gateway = home.gateway();
    let bell = home.node("bell");
    home.registers("bell:ring:1 <- [button:press:1]");

    // The event waits in the node's file while both ends are down.
    drop(gateway);
    button.types("press");
    wait_until(
        || button.log().matches("reported").count() == 2,
        || button.log(),
    );
    drop(button);
    let mut gateway = home.gateway();
    let mut button = home.node("button");
    home.registers("bell:ring:2 <- [button:press:2]");
    bell.prints("ring\nring\n");

    // The chain waits for its second miner, and the gateway stops meanwhile.
    drop(bell);
    button.types("BUTTON:Press\r");
    button.logs("reported button:press");
    gateway.terminate();
    gateway.ends(0);
    let _gateway = home.gateway();
    let bell = home.node("bell");
    home.registers("bell:ring:3 <- [button:press:3]");
    bell.prints("ring\n");
    assert_eq!(home.events().len(), 6);
    home.tiot("verify --data data", 0);
}

#[test]
fn more_events_than_the_outbox_holds_all_arrive_in_order() {
    let home = Home::bell("");
    let _gateway = home.gateway();
    let (bell, mut button) = (home.node("bell"), home.node("button"));
    button.types(&"press\n".repeat(30));
    bell.prints(&"ring\n".repeat(30));
    home.registers("bell:ring:30 <- [button:press:30]");
    assert_eq!(home.events().len(), 60);
}
