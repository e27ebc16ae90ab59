//! Frames as pcapng, for Wireshark. Each channel is an interface with its standard link type.

mod encoder;
mod link;
mod output;
mod relay;

use std::path::Path;
use std::time::Duration;

use tiot_gateway::live::{Tap, Traffic};
use tiot_gateway::site::Site;
use tracing::error;

pub use encoder::Interface;
pub use link::{Link, Record};
pub use output::{Capture, PcapError};
use relay::Relay;

/// Writes a gateway's frames to a file or pipe until the tap is dropped. Only a `live` one may
/// leave frames out, since it cannot wait for the reader.
pub fn tap(path: &Path, site: &Site, live: bool) -> Result<Tap, PcapError> {
    let interfaces: Vec<_> = site.radios.iter().map(Interface::of_radio).collect();
    let names: Vec<_> = site.radios.iter().map(|radio| radio.name.clone()).collect();
    let record = move |traffic: Traffic<'_>| {
        let signal = traffic.signal.unwrap_or_default();
        Some(Record {
            interface: names.iter().position(|name| *name == traffic.radio.name)?,
            time: Duration::from_micros(traffic.time.0),
            frequency: Some(traffic.radio.frequency as f64),
            sent: traffic.signal.is_none(),
            payload: traffic.octets.to_vec(),
            snr_db: signal.snr_db,
            cfo_hz: signal.cfo_hz,
            rssi_dbm: signal.rssi_dbm,
            ..Record::default()
        })
    };
    if live {
        let mut relay = Relay::start(path, interfaces)?;
        return Ok(Box::new(move |traffic| {
            if let Some(record) = record(traffic) {
                relay.offer(record);
            }
        }));
    }
    let mut capture = Some(Capture::create(path, &interfaces)?);
    Ok(Box::new(move |traffic| {
        if let (Some(open), Some(record)) = (&mut capture, record(traffic))
            && let Err(cause) = open.write(&record)
        {
            error!("the capture has ended: {cause}");
            capture = None;
        }
    }))
}
