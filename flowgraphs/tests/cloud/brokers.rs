//! Debian's mosquitto with its clients, and a cluster of nats-server.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::{Process, command, free_ports, until};

/// `more` is further lines of its configuration.
pub fn mosquitto(folder: &Path, port: u16, more: &str) -> Process {
    // As root it would become a user who cannot read the folder. Other users stay who they are.
    let config = format!("user root\nlistener {port} 127.0.0.1\nallow_anonymous true\n{more}\n");
    fs::write(folder.join("mosquitto.conf"), config).unwrap();
    let broker = Process::start(folder, "mosquitto.log", "mosquitto", "-c mosquitto.conf");
    broker.says(" running");
    broker
}

/// Three nodes with JetStream, and their MQTT ports.
pub fn nats_cluster(folder: &Path) -> (Vec<Process>, [u16; 3]) {
    let ports: [u16; 9] = free_ports();
    let [clients, routes, mqtt] = ports.as_chunks::<3>().0.try_into().unwrap();
    let peers = routes.map(|port| format!("nats://127.0.0.1:{port}"));
    let node = |n: usize| {
        let (client, route, mqtt) = (clients[n], routes[n], mqtt[n]);
        let config = format!(
            "server_name: n{n}\nlisten: 127.0.0.1:{client}\njetstream {{ store_dir: nats{n} }}\n\
             cluster {{ name: test, listen: 127.0.0.1:{route}, routes: {peers:?} }}\n\
             mqtt {{ listen: 127.0.0.1:{mqtt}, stream_replicas: 3 }}\n"
        );
        fs::write(folder.join(format!("nats{n}.conf")), config).unwrap();
        Process::start(
            folder,
            &format!("nats{n}.log"),
            "nats-server",
            &format!("-c nats{n}.conf"),
        )
    };
    let nodes: Vec<_> = (0..3).map(node).collect();
    let has_leader = |node: &Process| node.log().contains("JetStream cluster new metadata leader");
    until("JetStream's election", || {
        nodes.iter().any(has_leader).then_some(())
    });
    // The first client makes the streams that MQTT needs.
    publish(folder, mqtt[0], "-t first -m client");
    (nodes, mqtt)
}

/// Publishes with mosquitto_pub, as soon as the broker lets it.
#[track_caller]
pub fn publish(folder: &Path, port: u16, arguments: &str) {
    let mut client = command(
        folder,
        "mosquitto_pub",
        &format!("-h 127.0.0.1 -p {port} {arguments}"),
    );
    until(arguments, || {
        client
            .output()
            .expect("mosquitto_pub")
            .status
            .success()
            .then_some(())
    });
}

/// A mosquitto_sub.
pub struct Subscriber(Process);

impl Subscriber {
    pub fn start(folder: &Path, name: &str, port: u16, arguments: &str) -> Self {
        let arguments = format!("-h 127.0.0.1 -p {port} -i {name} -v -t ready/{name} {arguments}");
        let process = Process::start(folder, name, "mosquitto_sub", &arguments);
        until("the subscription", || {
            publish(folder, port, &format!("-t ready/{name} -m yes"));
            process.log().contains("ready/").then_some(())
        });
        Self(process)
    }

    /// The payloads so far on topics that contain `part`. One that is not JSON is a string.
    pub fn heard(&self, part: &str) -> Vec<Value> {
        let log = self.0.log();
        let lines = log
            .split_inclusive('\n')
            .filter_map(|line| line.strip_suffix('\n')?.split_once(' '));
        let payloads = lines
            .filter(|(topic, _)| topic.contains(part))
            .map(|(_, payload)| payload);
        payloads
            .map(|text| serde_json::from_str(text).unwrap_or_else(|_| text.into()))
            .collect()
    }

    /// The indices of the events so far.
    pub fn indices(&self) -> BTreeSet<u64> {
        let index = |event: &Value| event["index"].as_u64().unwrap();
        self.heard("/event/").iter().map(index).collect()
    }

    /// Waits until there are so many.
    #[track_caller]
    pub fn hears(&self, count: usize, part: &str) -> Vec<Value> {
        until(part, || {
            Some(self.heard(part)).filter(|heard| heard.len() >= count)
        })
    }
}
