//! Devices: their handlers and coins, and how they answer.

use std::collections::BTreeMap;

use axum::response::Response;
use serde::Serialize;
use tiot_protocol::HandlerId;
use utoipa::ToSchema;

use super::chains::Objection;
use crate::engine::DeviceVitals;
use crate::http::Problem;
use crate::http::request::Ask;
use crate::live::Status;
use crate::site::{DeviceHandler, Site};

#[derive(Default, Serialize, ToSchema)]
struct Devices {
    devices: Vec<Device>,
}

#[derive(Serialize, ToSchema)]
struct Device {
    name: String,
    radio: String,
    /// The chains in which it votes.
    mines: Vec<String>,
    handlers: Vec<Handler>,
    /// Null unless a running gateway answers.
    #[schema(required)]
    live: Option<LiveDevice>,
}

#[derive(Serialize, ToSchema)]
struct Handler {
    name: String,
    /// The chain that registers it when no rule commanded it. Null if its events are isolated.
    #[schema(required)]
    chain: Option<String>,
    /// False while its last event is pending. Null unless a running gateway answers.
    #[schema(required)]
    coin: Option<bool>,
}

/// A device since the gateway started.
#[derive(Serialize, ToSchema)]
struct LiveDevice {
    /// Whether it has checked in, and agrees with the ledger.
    joined: bool,
    /// Whether it has never been heard, or has stopped answering calls.
    silent: bool,
    #[schema(required, format = DateTime)]
    last_heard: Option<String>,
    /// Of its last packet, if the receiver measures that.
    #[schema(required)]
    snr_db: Option<f32>,
    #[schema(required)]
    rssi_dbm: Option<f32>,
    dissenting_votes: u64,
    #[schema(required)]
    last_objection: Option<Objection>,
    /// Its commands whose actions are not registered yet.
    open_commands: usize,
}

/// List the site's devices.
#[utoipa::path(
    get, path = "/api/v1/devices", operation_id = "listDevices", tag = "site",
    responses((status = 200, description = "Every device", body = Devices)),
)]
pub(super) async fn list(ask: Ask) -> Result<Response, Problem> {
    ask.survey(describe).await
}

fn describe(site: &Site, status: Option<&Status>) -> Devices {
    let mut mines = BTreeMap::<_, Vec<_>>::new();
    for (_, chain) in site.live_chains() {
        for &miner in &chain.miners {
            mines.entry(miner).or_default().push(chain.name.clone());
        }
    }
    let devices = site.live_devices().map(|(id, device, radio)| {
        let vitals = status.and_then(|status| status.devices.get(&id));
        let handler = |(number, handler): (u8, &DeviceHandler)| {
            let chain = site.chain(handler.home?).filter(|chain| !chain.isolated);
            Some(Handler {
                name: handler.name.clone(),
                chain: chain.map(|chain| chain.name.clone()),
                coin: vitals.map(|vitals| !vitals.spent.contains(&HandlerId(number))),
            })
        };
        let handlers = (0..=u8::MAX).zip(&device.handlers).filter_map(handler);
        let radio = site.radios.get(radio.0);
        Device {
            name: device.name.clone(),
            radio: radio.map(|radio| radio.name.clone()).unwrap_or_default(),
            mines: mines.remove(&id).unwrap_or_default(),
            handlers: handlers.collect(),
            live: vitals.map(live),
        }
    });
    Devices {
        devices: devices.collect(),
    }
}

fn live(vitals: &DeviceVitals) -> LiveDevice {
    LiveDevice {
        joined: vitals.joined,
        silent: vitals.silent,
        last_heard: vitals.last_heard.map(|time| time.to_string()),
        snr_db: vitals.strength.snr_db,
        rssi_dbm: vitals.strength.rssi_dbm,
        dissenting_votes: vitals.dissenting_votes,
        last_objection: vitals.last_objection.map(Into::into),
        open_commands: vitals.open_commands,
    }
}
