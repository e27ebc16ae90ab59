//! Simulated air at the level of samples: every frame is modulated, gets noise and its sender's
//! carrier and clock error, and is demodulated by a flowgraph.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tiot_blocks::air::{Air, Burst, Noise, noise_power};
use tiot_blocks::flow::Feed;
use tiot_blocks::{Complex32, Modem};
use tiot_gateway::engine::Strength;
use tiot_gateway::live::{Endpoint, Gauge};
use tiot_gateway::site::{RadioId, Site, SiteRadio};
use tiot_protocol::{Instant, Phy, Span};
use tiot_testbed::{AirFrame, Failure, Medium, Reception, Station};

use crate::graphs::replay::{RadioError, ReceiverGraph, Stream, octets};
use crate::io::iq::Datatype;
use crate::io::plan;
use crate::io::sdr::Meter;
use crate::io::spec::modem;

/// Leaves room for overlapping frames in an 8-bit recording.
const AMPLITUDE: f64 = 0.25;
/// Within the signal's own bandwidth, for the strongest sender.
const SNR_DB: f64 = 24.0;
const MOST_PPM: f64 = 15.0;
/// The least time between two reports of a spectrum.
const REPORT_INTERVAL: Span = Span::millis(250);
/// The spectrum takes one look at so many samples.
const LOOK: usize = 1024;
/// How much of a skipped silence is computed after all, for the spectrum to show its noise.
const NOISE_SAMPLES: usize = 8 * LOOK;

/// A [`Medium`] made of modems, for all the radios of a site.
pub struct SimulatedAir {
    channels: Vec<Channel>,
    /// Each sender's crystal error in parts per million, and its amplitude.
    senders: BTreeMap<Station, (f64, f64)>,
    rng: ChaCha8Rng,
}

struct Channel {
    radio: SiteRadio,
    modem: Arc<dyn Modem>,
    stream: Stream,
    /// The silence that is kept on each side of a burst. Longer silences are skipped.
    margin: f64,
    /// What reaches the gateway, in simulated time.
    air: Air,
    gateway: ReceiverGraph,
    heard: Vec<Reception>,
    reporter: Option<SpectrumReporter>,
    skipped: u64,
    /// The bursts that a frame still on the air can overlap.
    recent: Vec<Burst>,
    /// What reaches the nodes: each of the gateway's frames in turn, with whatever overlaps it.
    node_air: Air,
    node: ReceiverGraph,
}

/// Reports the spectrum of what reaches the gateway.
struct SpectrumReporter {
    meter: Meter,
    gauge: Gauge,
    due: Instant,
}

impl SimulatedAir {
    /// How long the gateway's receivers are given to report a frame after its end.
    pub const LATENCY: Span = Span::millis(6);

    /// Air that starts at the time of day `start`. The seed decides noise and errors.
    pub fn new(site: &Site, seed: u64, start: SystemTime) -> Result<Self, RadioError> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let channels = site
            .radios
            .iter()
            .map(|radio| Channel::new(radio, start, &mut rng));
        Ok(Self {
            channels: channels.collect::<Result<_, _>>()?,
            senders: BTreeMap::new(),
            rng,
        })
    }

    /// Reports each radio's condition and spectrum at `endpoint`.
    pub fn report_to(&mut self, endpoint: &Endpoint) {
        for (position, channel) in self.channels.iter_mut().enumerate() {
            let gauge = endpoint.gauge(RadioId(position)).clone();
            gauge.update(|report| {
                report.driver = "simulated air".to_owned();
                (report.up, report.transmits) = (true, true);
            });
            let Stream { rate, center, .. } = channel.stream;
            channel.reporter = Some(SpectrumReporter {
                meter: Meter::new(plan::Stream { rate, center }),
                gauge,
                due: Instant(0),
            });
        }
    }

    /// Writes what each of the gateway's radios hears to `folder`.
    pub fn record(&mut self, folder: &Path) -> Result<(), RadioError> {
        self.channels.iter_mut().try_for_each(|channel| {
            channel
                .gateway
                .record(folder, &channel.radio, channel.stream, Datatype::CS8)
        })
    }
}

impl Medium for SimulatedAir {
    fn transmit(&mut self, frame: &AirFrame) -> Result<(), Failure> {
        let rng = &mut self.rng;
        let new_sender = || {
            (
                rng.random_range(-MOST_PPM..MOST_PPM),
                AMPLITUDE * rng.random_range(0.6..1.0),
            )
        };
        let (ppm, amplitude) = *self.senders.entry(frame.from).or_insert_with(new_sender);
        let channel = &mut self.channels[frame.radio.0];
        let burst = Burst {
            amplitude,
            carrier: ppm * 1e-6 * channel.stream.center,
            phase: self.rng.random_range(0.0..TAU),
            clock_ppm: ppm,
            ..Burst::new(
                channel.modem.waveform(&frame.octets)?,
                frame.time.start.seconds(),
            )
        };
        Ok(channel.send(burst)?)
    }

    fn node_hears(&mut self, frame: &AirFrame) -> Result<Vec<Vec<u8>>, Failure> {
        let channel = &mut self.channels[frame.radio.0];
        let (start, end, rate) = (
            frame.time.start.seconds(),
            frame.time.end.seconds(),
            channel.stream.rate,
        );
        let shift = channel.node_air.position() as f64 / rate + channel.margin - start;
        let mut until = end;
        for burst in channel
            .recent
            .iter()
            .filter(|burst| burst.start < end && burst.end() > start)
        {
            channel.node_air.send(Burst {
                start: burst.start + shift,
                ..burst.clone()
            });
            until = until.max(burst.end());
        }
        let samples = channel
            .node_air
            .take(((until - start + 2.0 * channel.margin) * rate) as usize);
        let frames = channel.node.push(Feed::after(0, samples))?;
        Ok(frames.into_iter().filter_map(octets).collect())
    }

    fn gateway_hears(&mut self, radio: RadioId, now: Instant) -> Result<Vec<Reception>, Failure> {
        let channel = &mut self.channels[radio.0];
        channel.render(now.seconds())?;
        channel.report(now);
        Ok(std::mem::take(&mut channel.heard))
    }
}

impl Channel {
    fn new(radio: &SiteRadio, start: SystemTime, rng: &mut ChaCha8Rng) -> Result<Self, RadioError> {
        let (rate, bandwidth) = match radio.link.phy {
            Phy::Lora { bandwidth, .. } => (2.0 * f64::from(bandwidth), f64::from(bandwidth)),
            Phy::Ble => (4e6, 1e6),
            Phy::Oqpsk => (4e6, 2e6),
            Phy::SunOqpsk => (400e3, 100e3),
            Phy::SunFsk { rate } => (8.0 * f64::from(rate), 2.0 * f64::from(rate)),
        };
        let stream = Stream {
            rate,
            center: radio.frequency as f64,
            start,
        };
        let power = AMPLITUDE * AMPLITUDE * noise_power(SNR_DB, bandwidth, rate);
        let mut air = || Air::new(rate, Noise::new(rng.random(), power));
        Ok(Self {
            radio: radio.clone(),
            modem: modem(radio),
            stream,
            margin: radio.link.phy.packet_airtime(1).seconds(),
            air: air(),
            gateway: ReceiverGraph::new(radio, stream)?,
            heard: Vec::new(),
            reporter: None,
            skipped: 0,
            recent: Vec::new(),
            node_air: air(),
            node: ReceiverGraph::new(radio, stream)?,
        })
    }

    fn send(&mut self, burst: Burst) -> Result<(), RadioError> {
        self.render(burst.start)?;
        let silence = self.silence_before(burst.start);
        self.air.skip(silence);
        self.skipped += silence;
        let longest = self
            .radio
            .link
            .phy
            .airtime(tiot_protocol::MAX_PACKET)
            .seconds();
        self.recent.retain(|old| old.end() + longest > burst.start);
        self.recent.push(burst.clone());
        self.air.send(burst);
        Ok(())
    }

    /// How many samples may be skipped, once the air is rendered, if a burst starts at `time`.
    fn silence_before(&self, time: f64) -> u64 {
        let resume = ((time - self.margin) * self.stream.rate) as u64;
        resume.saturating_sub(self.air.position())
    }

    fn report(&mut self, now: Instant) {
        let silence = self.silence_before(now.seconds());
        let Some(reporter) = self
            .reporter
            .as_mut()
            .filter(|reporter| reporter.due <= now)
        else {
            return;
        };
        if let Some(unseen) = silence.checked_sub(NOISE_SAMPLES as u64) {
            self.air.skip(unseen);
            reporter.look_at(&self.air.take(NOISE_SAMPLES));
            self.skipped += silence;
        }
        let spectrum = reporter.meter.spectrum();
        reporter.gauge.update(|it| it.spectrum = Some(spectrum));
        reporter.due = now + REPORT_INTERVAL;
    }

    /// Lets the gateway hear the air up to `time`, or up to where silence is skipped.
    fn render(&mut self, time: f64) -> Result<(), RadioError> {
        let quiet = self
            .recent
            .iter()
            .map(|burst| burst.end() + self.margin)
            .fold(0.0, f64::max);
        let end = (time.min(quiet) * self.stream.rate) as u64;
        if let Some(count @ 1..) = end.checked_sub(self.air.position()) {
            let samples = self.air.take(count as usize);
            let feed = Feed::after(std::mem::take(&mut self.skipped), samples);
            if let Some(reporter) = &mut self.reporter {
                reporter.look_at(&feed.samples);
            }
            let frames = self.gateway.push(feed)?.into_iter();
            self.heard.extend(frames.map(|frame| Reception {
                strength: Strength {
                    snr_db: Some(frame.snr_db),
                    rssi_dbm: None,
                },
                octets: octets(frame),
            }));
        }
        Ok(())
    }
}

impl SpectrumReporter {
    fn look_at(&mut self, samples: &[Complex32]) {
        for stretch in samples.chunks_exact(LOOK) {
            self.meter.push(stretch);
            self.meter.look();
        }
    }
}
