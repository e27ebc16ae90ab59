//! The `soak` example in short. It has a binary of its own because it replaces the allocator.

use tiot_protocol::Span;
use tiot_testbed::{Faults, PaperScenario, ScratchDisk, World};

#[test]
fn neither_the_gateway_nor_the_simulator_keeps_anything_for_each_event() {
    let scenario = PaperScenario {
        chains: 2,
        miners: 3,
        ..PaperScenario::default()
    };
    let mut world = World::builder(&scenario.site(1), 1)
        .disk(ScratchDisk::new().unwrap())
        .build()
        .unwrap();
    // By the end of the first part, the disk and the gateway hold all the recent blocks that they keep.
    let (filling, measured) = (Span::secs(30 * 60), Span::secs(45 * 60));
    world.begin(filling + measured, &Faults::default()).unwrap();
    world.run_for(filling).unwrap();

    let before = world.tally().registered;
    let growth = allocation_counter::measure(|| world.run_for(measured).unwrap()).bytes_current;
    let events = (world.tally().registered - before) as i64;
    assert!(events > 4000, "only {events} events");
    assert!(growth < 2 * events, "{growth} bytes for {events} events");

    world.drain().unwrap();
    let report = world.report().unwrap();
    assert_eq!(report.violations, []);
    assert_eq!(report.fired, report.registered);
}
