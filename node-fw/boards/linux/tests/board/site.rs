//! A whole node on the model, with the real gateway at the other end of the air.

use tiot_gateway::engine::{Gateway, Setup};
use tiot_gateway::history::UnixTime;
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::Store;
use tiot_gateway::site::{RadioId, Site};
use tiot_node::{Device, Provision, Step};
use tiot_node_linux::FileFlash;
use tiot_protocol::{HandlerId, Instant, Span};

use crate::{CHANNEL, clock, hat, on_air};

const SITE: &str = r#"
    name = "shed"
    radio = [{ name = "lora", phy = "lora", frequency = "868.3MHz" }]
    device = [{ name = "pi", radio = "lora", handlers = ["press", "ring"] }]
    chain = [{ name = "bell", rule = [{ when = "pi:press", then = "pi:ring" }] }]
"#;
/// How long the node's thread takes to wake.
const WAKING: u64 = 500;

#[test]
fn a_node_on_the_hat_joins_reports_acts_and_mines() {
    use rand::SeedableRng;

    let (folder, keys) = (tempfile::tempdir().unwrap(), Keys::new([7; 32]));
    let site = Site::parse(SITE).unwrap();
    let provision = Provision {
        identity: [1; 4],
        key: keys.device(site.live_devices().next().unwrap().1),
        group: keys.group(),
        channel: CHANNEL,
    };
    let mut store = Store::open(&folder.path().join("data"), &keys).unwrap();
    let setup = Setup {
        site,
        keys,
        state: store.state().clone(),
        journal: store.journal().unwrap(),
        archive: Box::new(store.reader()),
        epoch: UnixTime(0),
        latency: Span::millis(2),
    };
    let mut gateway = Gateway::new(setup, Instant(0));
    let (radio, model) = hat(Span::secs(36));
    let flash = FileFlash::open(&folder.path().join("pi.flash")).unwrap();
    let mut random = rand::rngs::StdRng::seed_from_u64(1);
    let mut device = Device::new(&provision, radio, flash, clock(&model), &mut random);
    for _ in 0..3 {
        device.report(HandlerId(0)).unwrap();
    }

    let (mut rings, mut heard, mut busy_until) = (0, 0, 0);
    while store.state().next_event().0 < 6 {
        assert!(model.now() < Instant(20_000_000), "{rings} rings");
        match device.poll().unwrap() {
            Step::Command(action) => {
                rings += 1;
                device.done(action).unwrap();
            }
            Step::Sleep(Span::ZERO) => {}
            _ => {
                let until = model.now().0 + WAKING;
                model.chip().run_until(until);
            }
        }
        let now = model.now();
        let sent = model.chip().sent[heard..].to_vec();
        heard += sent.len();
        // The gateway is deaf while it sends.
        for frame in sent.iter().filter(|frame| frame.start >= busy_until) {
            gateway.handle_frame(now, RadioId(0), &frame.octets);
        }
        while let Some(batch) = gateway.poll_write(now).unwrap() {
            store.commit(&batch).unwrap();
            gateway.handle_durable(now);
        }
        for (at, frame) in gateway
            .poll_transmit(now)
            .into_iter()
            .flat_map(|it| it.frames)
        {
            let frame = on_air(at.0, &frame);
            busy_until = frame.end;
            model.chip().incoming.push_back(frame);
        }
    }
    assert_eq!(rings, 3);
}
