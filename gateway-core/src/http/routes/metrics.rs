//! Prometheus's text format, version 0.0.4.

use std::fmt::{Display, Write};

use axum::response::Response;

use crate::engine::{ChainVitals, DeviceVitals, DropReason, Latencies};
use crate::http::Problem;
use crate::http::request::{Ask, document};
use crate::live::{RadioStatus, Status};

/// A metric's name, its help, and how to read it off one thing. Counters end in `_total`.
type Family<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

#[rustfmt::skip]
const RADIOS: [Family<RadioStatus>; 10] = [
    ("radio_up", "Whether the radio is working.", |r| flag(r.report.up)),
    ("frames_received_total", "Frames received, good or bad.", |r| count(r.counts.received)),
    ("frames_sent_total", "Frames handed to the radio's driver.", |r| count(r.counts.sent)),
    ("frames_unsent_total", "Frames that the driver did not send.", |r| count(r.report.unsent)),
    ("frames_unread_total", "Frames lost because the gateway was busy.", |r| count(r.report.unread)),
    ("radio_overflows_total", "Times that the device lost samples.", |r| count(r.report.overflows)),
    ("radio_reopens_total", "Times that the device was opened again.", |r| count(r.report.reopened)),
    ("radio_airtime_seconds_total", "The length of the frames sent.", |r| Some(r.airtime.total.seconds())),
    ("radio_duty_cycle_ratio", "The share of the last hour spent transmitting.", |r| Some(r.duty_cycle())),
    ("radio_duty_limit_ratio", "The share that the region allows.", RadioStatus::duty_limit),
];

#[rustfmt::skip]
const CHAINS: [Family<ChainVitals>; 3] = [
    ("chain_height", "The chain's blocks.", |c| count(c.height.0.into())),
    ("chain_pending_events", "Events admitted but not registered.", |c| count(c.pending as u64)),
    ("chain_stalled", "Whether the chain has events waiting and no quorum.", |c| flag(c.stall.is_some())),
];

#[rustfmt::skip]
const DEVICES: [Family<DeviceVitals>; 5] = [
    ("device_silent", "Whether the device was never heard, or has stopped answering.", |d| flag(d.silent)),
    ("device_last_heard_timestamp_seconds", "When its last packet came.", |d| Some(d.last_heard?.0 as f64 / 1e6)),
    ("device_snr_db", "The signal-to-noise ratio of its last packet.", |d| d.strength.snr_db.map(f64::from)),
    ("device_dissenting_votes_total", "Its objections to ballots.", |d| count(d.dissenting_votes)),
    ("device_open_commands", "Its commands whose actions are not registered.", |d| count(d.open_commands as u64)),
];

#[derive(Default)]
struct Exposition(String);

/// Get metrics for Prometheus.
#[utoipa::path(
    get, path = "/metrics", operation_id = "getMetrics", tag = "site",
    responses((status = 200, description = "Prometheus's text format", body = String)),
)]
pub(super) async fn metrics(ask: Ask) -> Result<Response, Problem> {
    let api = ask.api.clone();
    ask.query(move |view| {
        let (mut out, status) = (Exposition::default(), api.status());
        let alarm = api.current_alarm().is_some();
        for (name, help, value) in [
            ("ledger_blocks", "The ledger's blocks.", view.blocks()),
            ("ledger_events", "The ledger's events.", view.events()),
            (
                "ledger_alarm",
                "Whether its history is disputed.",
                alarm.into(),
            ),
            (
                "ledger_damaged_files",
                "The store's files that were found damaged.",
                view.damage().len() as u64,
            ),
            (
                "gateway_up",
                "Whether a running gateway answers.",
                status.is_some().into(),
            ),
        ] {
            out.family(name, "gauge", help);
            out.sample(name, &[], value);
        }
        if let Some(status) = status {
            out.gateway(&status);
        }
        document("text/plain; version=0.0.4", out.0)
    })
    .await
}

impl Exposition {
    fn gateway(&mut self, status: &Status) {
        let site = &status.site;
        let names = site.radios.iter().map(|radio| radio.name.as_str());
        let radios = names.zip(&status.radios);
        self.families(&RADIOS, "radio", radios.clone());
        let name = "frames_dropped_total";
        self.family(name, "counter", "Frames and messages dropped.");
        for (radio, status) in radios {
            // A series that began with its first drop would hide that drop from `rate`.
            for &reason in DropReason::ALL {
                let dropped = status.counts.dropped.get(&reason).unwrap_or(&0);
                self.sample(
                    name,
                    &[("radio", radio), ("reason", reason.name())],
                    dropped,
                );
            }
        }
        let chains = status.chains.iter();
        self.families(
            &CHAINS,
            "chain",
            chains.map(|(&id, c)| (site.chain_name(id), c)),
        );
        let devices = status.devices.iter();
        self.families(
            &DEVICES,
            "device",
            devices.map(|(&id, d)| (site.device_name(id), d)),
        );
        self.latencies(&status.latencies);
    }

    fn latencies(&mut self, latencies: &Latencies) {
        let name = "commit_latency_seconds";
        let help = "The time from an event's admission until its block is durable.";
        self.family(name, "histogram", help);
        let bounds = Latencies::BOUNDS.map(|bound| bound.seconds().to_string());
        let buckets = bounds.iter().map(String::as_str).zip(latencies.within);
        for (bound, events) in buckets.chain([("+Inf", latencies.count)]) {
            self.sample(&format!("{name}_bucket"), &[("le", bound)], events);
        }
        self.sample(&format!("{name}_sum"), &[], latencies.sum.seconds());
        self.sample(&format!("{name}_count"), &[], latencies.count);
    }

    fn families<'a, T: 'a>(
        &mut self,
        families: &[Family<T>],
        label: &str,
        things: impl Iterator<Item = (&'a str, &'a T)> + Clone,
    ) {
        for (name, help, read) in families {
            let is_counter = name.ends_with("_total");
            self.family(name, if is_counter { "counter" } else { "gauge" }, help);
            for (thing, figures) in things.clone() {
                if let Some(value) = read(figures).filter(|value| value.is_finite()) {
                    self.sample(name, &[(label, thing)], value);
                }
            }
        }
    }

    fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(
            self.0,
            "# HELP tiot_{name} {help}\n# TYPE tiot_{name} {kind}"
        );
    }

    fn sample(&mut self, name: &str, labels: &[(&str, &str)], value: impl Display) {
        let pairs = labels.iter().map(|(label, text)| {
            let text = text.replace('\\', r"\\").replace('"', r#"\""#);
            format!("{label}=\"{}\"", text.replace('\n', r"\n"))
        });
        let _ = match pairs.collect::<Vec<_>>().join(",").as_str() {
            "" => writeln!(self.0, "tiot_{name} {value}"),
            labels => writeln!(self.0, "tiot_{name}{{{labels}}} {value}"),
        };
    }
}

fn flag(set: bool) -> Option<f64> {
    count(set.into())
}

fn count(count: u64) -> Option<f64> {
    Some(count as f64)
}
