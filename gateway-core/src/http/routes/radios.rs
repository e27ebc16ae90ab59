//! Radios: their traffic, faults, duty cycle and spectrum.

use std::collections::BTreeMap;

use axum::response::Response;
use serde::Serialize;
use tiot_protocol::Phy;
use utoipa::ToSchema;

use crate::http::Problem;
use crate::http::request::Ask;
use crate::live::{RadioStatus, Status};
use crate::site::Site;

/// Stands for no power at all, which JSON has no number for.
const FLOOR_DB: f32 = -200.0;

#[derive(Default, Serialize, ToSchema)]
struct Radios {
    radios: Vec<Radio>,
}

#[derive(Serialize, ToSchema)]
struct Radio {
    name: String,
    /// `lora`, `ble`, `oqpsk`, `sun-oqpsk` or `sun-fsk`.
    phy: &'static str,
    frequency_hz: u64,
    /// Null unless a running gateway answers.
    #[schema(required)]
    live: Option<LiveRadio>,
}

/// A radio since the gateway started.
#[derive(Serialize, ToSchema)]
struct LiveRadio {
    /// What carries its frames. Empty if nothing does.
    driver: String,
    up: bool,
    /// Why it is down, or does not transmit.
    #[schema(required)]
    problem: Option<String>,
    transmits: bool,
    /// Frames received, good or bad.
    received: u64,
    /// Frames handed to the driver.
    sent: u64,
    /// Frames and messages dropped, by reason.
    dropped: BTreeMap<String, u64>,
    /// Frames lost because the gateway had too many waiting.
    unread: u64,
    /// Frames that the driver did not send.
    unsent: u64,
    /// How often its device lost samples.
    overflows: u64,
    /// How often its device was opened again after a fault.
    reopened: u64,
    /// The length of the frames in `sent`.
    airtime_s: f64,
    /// The share of the last hour in which it transmitted, from 0 to 1.
    duty_cycle: f64,
    /// The share that its region allows.
    #[schema(required)]
    duty_limit: Option<f64>,
    #[schema(required)]
    spectrum: Option<Spectrum>,
}

#[derive(Serialize, ToSchema)]
struct Spectrum {
    center_hz: f64,
    span_hz: f64,
    /// Each bin's power against full scale, from the lowest frequency up.
    power_db: Vec<f32>,
}

/// List the site's radios.
#[utoipa::path(
    get, path = "/api/v1/radios", operation_id = "listRadios", tag = "site",
    responses((status = 200, description = "Every radio", body = Radios)),
)]
pub(super) async fn list(ask: Ask) -> Result<Response, Problem> {
    ask.survey(describe).await
}

fn describe(site: &Site, status: Option<&Status>) -> Radios {
    let radios = site.radios.iter().enumerate().map(|(id, radio)| Radio {
        name: radio.name.clone(),
        phy: match radio.link.phy {
            Phy::Lora { .. } => "lora",
            Phy::Ble => "ble",
            Phy::Oqpsk => "oqpsk",
            Phy::SunOqpsk => "sun-oqpsk",
            Phy::SunFsk { .. } => "sun-fsk",
        },
        frequency_hz: radio.frequency,
        live: status.and_then(|status| status.radios.get(id)).map(live),
    });
    Radios {
        radios: radios.collect(),
    }
}

fn live(radio: &RadioStatus) -> LiveRadio {
    let RadioStatus { counts, report, .. } = radio;
    let dropped = counts.dropped.iter();
    LiveRadio {
        driver: report.driver.clone(),
        up: report.up,
        problem: report.problem.clone(),
        transmits: report.transmits,
        received: counts.received,
        sent: counts.sent,
        dropped: dropped.map(|(why, n)| (why.name().into(), *n)).collect(),
        unread: report.unread,
        unsent: report.unsent,
        overflows: report.overflows,
        reopened: report.reopened,
        airtime_s: radio.airtime.total.seconds(),
        duty_cycle: radio.duty_cycle(),
        duty_limit: radio.duty_limit(),
        spectrum: report.spectrum.as_ref().map(|spectrum| Spectrum {
            center_hz: spectrum.center_hz,
            span_hz: spectrum.span_hz,
            power_db: spectrum.power_db.iter().map(|p| p.max(FLOOR_DB)).collect(),
        }),
    }
}
