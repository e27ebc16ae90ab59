//! The SX1276 driver on a model of the chip, and the flash file.

mod flash;
mod model;
mod site;
mod sx1276;

use tiot_node::{Channel, Clock, Radio};
use tiot_node_linux::sx1276::{Dio0, Error, Sx1276};
use tiot_protocol::{Phy, Span};

use model::{Model, OnAir, TUNING};

const CHANNEL: Channel = channel(868_300_000, 9, 500_000, 5);

const fn channel(frequency: u64, sf: u8, bandwidth: u32, coding_rate: u8) -> Channel {
    Channel {
        frequency,
        phy: Phy::Lora {
            sf,
            bandwidth,
            coding_rate,
        },
        wake_interval: None,
    }
}

fn clock(model: &Model) -> impl Clock + use<> {
    let model = model.clone();
    move || model.now()
}

/// A driver at 13 dBm that may use so much airtime.
fn hat(mut budget: Span) -> (impl Radio<Error = Error>, Model) {
    let dio0 = Dio0::default();
    let model = Model::new(dio0.clone());
    let permit = move |airtime: Span| {
        budget
            .0
            .checked_sub(airtime.0)
            .map(|left| budget.0 = left)
            .is_some()
    };
    (
        Sx1276::new(model.bus(), dio0, clock(&model), 13, permit),
        model,
    )
}

/// A frame on [`CHANNEL`].
fn on_air(start: u64, octets: &[u8]) -> OnAir {
    OnAir {
        tuning: TUNING,
        start,
        end: start + CHANNEL.phy.airtime(octets.len()).0,
        octets: octets.to_vec(),
        crc: Some(true),
    }
}
