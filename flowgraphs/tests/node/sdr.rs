//! A gateway and two nodes, each on an SDR whose samples cross one air over ZeroMQ.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use zeromq::{PubSocket, Socket, SocketRecv, SocketSend, SubSocket};

use crate::support::{BELL, Home};

const TICK: Duration = Duration::from_millis(2);
/// I and Q of a tick's samples, at 400 kS/s.
const VALUES: usize = 1600;
const SDRS: [&str; 3] = ["gateway", "button", "bell"];

/// What one SDR has yet to get onto the air.
type Queue = Arc<Mutex<VecDeque<f32>>>;

async fn collect(address: String, queue: Queue) {
    let mut socket = SubSocket::new();
    while socket.connect(&address).await.is_err() {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    socket.subscribe("").await.unwrap();
    while let Ok(message) = socket.recv().await {
        let values = message.iter().flat_map(|part| part.as_chunks().0);
        queue
            .lock()
            .unwrap()
            .extend(values.copied().map(f32::from_ne_bytes));
    }
}

/// Adds all transmitters and noise, so that frames that overlap do collide.
async fn mix(mut socket: PubSocket, queues: [Queue; 3]) {
    let mut random = StdRng::seed_from_u64(1);
    let noise: Vec<f32> = (0..100 * VALUES)
        .map(|_| random.random_range(-0.02..0.02))
        .collect();
    let mut ticks = tokio::time::interval(TICK);
    for noise in noise.chunks(VALUES).cycle() {
        ticks.tick().await;
        let mut values = noise.to_vec();
        for queue in &queues {
            let mut queue = queue.lock().unwrap();
            let count = queue.len().min(VALUES);
            for (sum, value) in values.iter_mut().zip(queue.drain(..count)) {
                *sum += 0.3 * value;
            }
        }
        let _ = socket
            .send(bytemuck::cast_slice::<_, u8>(&values).to_vec().into())
            .await;
    }
}

#[test]
fn nodes_on_sdrs_report_act_and_vote() {
    let home = Home::new();
    let address = |name| format!("ipc://{}", home.path(name).display());
    let [gateway, button, bell] = SDRS.map(|name| {
        let device = format!(
            "driver=zmq,rx={},tx={},tags=off",
            address("air"),
            address(name)
        );
        format!(r#"device = "{device}", rate = "400k", center = "868.95MHz""#)
    });
    let site = format!(
        r#"{BELL}
        region = "unrestricted"
        transmit = true
        sdr = [{{ radios = "fsk", {gateway} }}]
        node = [{{ device = "button", sdr = {{ {button} }} }}, {{ device = "bell", sdr = {{ {bell} }} }}]"#
    );
    home.write("site.toml", &site);

    let air = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()
        .unwrap();
    let mut socket = air.block_on(async { PubSocket::new() });
    air.block_on(socket.bind(&address("air"))).unwrap();
    let queues = SDRS.map(|name| {
        let queue = Queue::default();
        air.spawn(collect(address(name), queue.clone()));
        queue
    });
    air.spawn(mix(socket, queues));

    let _gateway = home.gateway();
    let (bell, mut button) = (home.node("bell"), home.node("button"));
    button.types("press\npress");
    bell.prints("ring\nring\n");
    home.registers("bell:ring:2 <- [button:press:2]");
}
