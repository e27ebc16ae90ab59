//! Many gateways and two mirrors on a broker of three nodes, some of which die.

use std::fs;

use tiot_gateway::ledger::{Author, Store};

use crate::brokers::{Subscriber, nats_cluster};
use crate::home::{Home, key, keys};
use crate::mirror::{Mirror, broker};
use crate::{TIOT, run, until};

const HOMES: u8 = 20;
/// Both mirrors keep this one.
const FORKED: u8 = 10;

#[test]
#[ignore = "needs nats-server and mosquitto-clients"]
fn killing_a_broker_node_and_a_mirror_loses_nothing_and_a_fork_is_caught() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    let (mut nodes, ports) = nats_cluster(folder);
    let starting_at = |node: u8| broker(ports.into_iter().cycle().skip(node.into()).take(3));
    let shares = [("a", 0..15), ("b", 5..HOMES)];
    for (node, (name, share)) in (0..).zip(shares.clone()) {
        Mirror::set_up(folder, name, &starting_at(node), share);
    }
    let (a, b) = (Mirror::start(folder, "a"), Mirror::start(folder, "b"));
    let tables = |number| format!("[mirror]\n{}\n", starting_at(number));
    // The first also publishes its events, through the node that will die.
    let events = Subscriber::start(folder, "events", ports[2], "-t tiot/+/event/#");
    let start = |number| match number {
        0 => Home::start(
            folder,
            0,
            &format!("{}[mqtt]\n{}\ndiscovery = false", tables(0), starting_at(0)),
        ),
        _ => Home::start(folder, number, &tables(number)),
    };
    let mut homes: Vec<_> = (0..HOMES).map(start).collect();
    let command_all = |homes: &[Home]| homes.iter().for_each(|home| home.invoke("lamp:on"));
    let catch_up = |mirrors: [&Mirror; 2], homes: &[Home], count| {
        homes.iter().for_each(|home| home.reaches(count));
        for (mirror, (_, share)) in mirrors.into_iter().zip(shares.clone()) {
            for number in share {
                mirror.catches_up(number, &homes[usize::from(number)]);
                assert_eq!(mirror.alarm(number), None);
            }
        }
    };
    command_all(&homes);
    catch_up([&a, &b], &homes, 3);
    run(
        folder,
        TIOT,
        &format!("export backup --data home{FORKED}"),
        0,
    );

    // Mirror a and a third of the gateways are on this node, and blocks are on their way.
    command_all(&homes);
    drop((nodes.remove(0), b));
    command_all(&homes);
    command_all(&homes);
    homes.iter().for_each(|home| home.reaches(12));
    let b = Mirror::start(folder, "b");
    catch_up([&a, &b], &homes, 12);
    for (mirror, (name, share)) in [&a, &b].into_iter().zip(shares.clone()) {
        for number in share {
            let trust = format!(
                "--key {} --since home{number}/checkpoint --witness {name}/witness.vkey",
                key(number)
            );
            let said = run(
                folder,
                TIOT,
                &format!("verify --url {} {trust}", mirror.url(number)),
                0,
            );
            assert!(said.starts_with("Verified 12 events"), "{said}");
        }
    }
    assert!(a.get(19, "checkpoint").is_none() && b.get(0, "checkpoint").is_none());
    a.process.says(&format!("{}: ", ports[0]));
    // The node may have taken earlier ones with it, after acknowledging them.
    until("the events since the node died", || {
        events.indices().range(6..).copied().eq(6..12).then_some(())
    });

    // Someone with the secret goes back to a backup, and writes a longer history of their own.
    let honest = a.get(FORKED, "checkpoint").unwrap();
    let data = homes.remove(FORKED.into()).data.clone();
    fs::remove_dir_all(&data).unwrap();
    run(
        folder,
        TIOT,
        &format!("import backup --data home{FORKED}"),
        0,
    );
    let mut store = Store::open(&data, &keys(FORKED)).unwrap();
    let mut author = Author::resume(store.state().clone());
    for _ in 0..20 {
        author.fire("lamp:off");
        author.seal();
    }
    store.commit(&author.take()).unwrap();
    drop(store);
    let _forked = start(FORKED);
    for (mirror, name) in [(&a, "a"), (&b, "b")] {
        assert!(until("the alarm", || mirror.alarm(FORKED)).starts_with("fork"));
        mirror.process.says(&format!("ALARM: site home{FORKED}"));
        assert_eq!(mirror.process.log().matches("ALARM").count(), 1);
        let proof = format!("{name}/sites/{}/alarm", key(FORKED).id());
        let said = run(
            folder,
            TIOT,
            &format!("verify --proof {proof} --key {}", key(FORKED)),
            1,
        );
        assert!(said.contains("has signed two histories"), "{said}");
        let body = honest.split_once("\n\n").unwrap().0;
        assert!(mirror.get(FORKED, "checkpoint").unwrap().starts_with(body));
    }
    run(
        folder,
        TIOT,
        &format!("verify --data home{FORKED} --witness a/witness.vkey"),
        1,
    );

    homes[5].invoke("lamp:on");
    homes[5].reaches(15);
    a.catches_up(5, &homes[5]);
    b.catches_up(5, &homes[5]);
}
