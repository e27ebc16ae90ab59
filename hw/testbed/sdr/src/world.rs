//! The channels, the SDRs and the nodes, advanced to the wall clock.

use std::f64::consts::TAU;
use std::io;
use std::time::{self, Duration, SystemTime};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tiot_blocks::Complex32;
use tiot_blocks::air::{Burst, Noise};
use tiot_gateway::site::{Handler, Site};
use tiot_protocol::{ChainId, Counter, Instant, Span};

use crate::channel::Channel;
use crate::device::Device;
use crate::nodes::{Simulated, overlap};
use crate::transmitter::Transmitter;
use crate::{AirFrame, Fault, Setup, Tally, Tuned};

/// The most that is computed at once, when the air catches up with the wall clock.
const LONGEST_TICK: Span = Span::millis(5);
/// An air that is further behind than this computes no samples, and its SDRs overflow.
const MOST_BEHIND: Span = Span::millis(250);
/// A node's signal at an SDR.
const AMPLITUDE: f64 = 0.05;
/// Noise power for each hertz. It leaves a node's signal 24 dB of SNR in 1 MHz.
const NOISE_DENSITY: f64 = 1e-11;
/// Drawing noise afresh would cost more than all else, so it is cut from a loop of this length.
const NOISE_LOOP: usize = 1 << 18;
/// The width of a bin in the histogram of the ticks' lateness.
const LATENESS: Span = Span(50);
/// The receiver's own oscillator, as strong as a node.
const DC: Complex32 = Complex32::new(0.04, -0.03);

/// All that is simulated. [`Air::with`](crate::Air::with) reaches it.
pub struct World {
    site: Site,
    channels: Vec<Channel>,
    devices: Vec<Device>,
    nodes: Vec<Simulated>,
    origin: time::Instant,
    now: Instant,
    /// The nodes' signals that have not ended. Their carriers are absolute.
    bursts: Vec<Burst>,
    /// The SDRs' frames that have not ended.
    coming: Vec<AirFrame>,
    frames: Vec<AirFrame>,
    events: Vec<(Handler, Counter)>,
    noise: Vec<Complex32>,
    /// How many ticks were late by each number of [`LATENESS`]. The last takes all the rest.
    late: [u64; 1024],
    rng: ChaCha8Rng,
}

impl World {
    pub(crate) fn new(setup: Setup<'_>) -> io::Result<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(setup.seed);
        let channels = setup.site.radios.iter().map(|radio| Channel {
            frequency: radio.frequency as f64,
            phy: radio.link.phy,
            modem: (setup.modem)(radio),
        });
        let devices = (setup.serials.iter()).map(|it| Device::new(it, setup.folder.join(it)));
        let mut noise = vec![Complex32::ZERO; NOISE_LOOP];
        Noise::new(setup.seed, 1.0).add_to(&mut noise);
        let mut world = Self {
            channels: channels.collect(),
            devices: devices.collect::<io::Result<_>>()?,
            nodes: Simulated::all(&setup.site, &setup.keys, &mut rng),
            site: setup.site,
            origin: time::Instant::now(),
            now: Instant(0),
            bursts: Vec::new(),
            coming: Vec::new(),
            frames: Vec::new(),
            events: Vec::new(),
            noise,
            late: [0; _],
            rng,
        };
        (0..world.nodes.len()).for_each(|index| world.run_node(index, Instant(0)));
        Ok(world)
    }

    /// Makes `device:handler` happen, and says whether its node took that.
    pub fn fire(&mut self, name: &str) -> bool {
        self.fire_in(name, None)
    }

    /// Like [`World::fire`], in one particular chain among those that the handler is in.
    pub fn fire_in(&mut self, name: &str, chain: Option<ChainId>) -> bool {
        let fired = self.site.find_handler(name).and_then(|handler| {
            let index = self.nodes.iter().position(|it| it.id == handler.device)?;
            let counter = match (&mut self.nodes[index].node, chain) {
                (node, Some(chain)) => node.fire_in(self.now, handler.id, chain),
                (node, None) => node.fire(self.now, handler.id),
            };
            self.events.push((handler, counter.ok()?));
            self.run_node(index, self.now);
            Some(())
        });
        fired.is_some()
    }

    /// The id of each event that has happened at a node, actions included.
    pub fn events(&self) -> Vec<String> {
        let id = |&(handler, counter): &_| format!("{}:{counter}", self.site.handler_name(handler));
        self.events.iter().map(id).collect()
    }

    /// How many those are.
    pub fn event_count(&self) -> usize {
        self.events.len()
    }

    /// Whether the gateway has welcomed every node.
    pub fn all_joined(&self) -> bool {
        self.joined() == self.nodes.len()
    }

    /// How many nodes it has welcomed.
    pub fn joined(&self) -> usize {
        self.nodes.iter().filter(|it| it.node.has_joined()).count()
    }

    /// All frames so far, in roughly their order. An SDR's are those that could be demodulated.
    pub fn frames(&self) -> &[AirFrame] {
        &self.frames
    }

    /// The air's time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// How long after its time this `share` of the ticks had reached the SDRs. That delay is the
    /// machine's and the air's, and no fault of whatever reads them.
    pub fn lateness(&self, share: f64) -> Span {
        let mut left = self.late.iter().sum::<u64>() as f64 * share;
        let bin = self.late.iter().position(|&count| {
            left -= count as f64;
            left <= 0.0
        });
        LATENESS * (bin.unwrap_or(0) as u32 + 1)
    }

    /// Makes the SDR with this serial number fail.
    pub fn strike(&mut self, serial: &str, fault: Fault) {
        let struck = self.devices.iter_mut().filter(|it| it.serial == serial);
        struck.for_each(|device| device.suffer(fault, self.now.seconds()));
    }

    /// What the SDR with this serial number has seen.
    pub fn tally(&self, serial: &str) -> Option<Tally> {
        Some(self.devices.iter().find(|it| it.serial == serial)?.tally)
    }

    /// The time to the next whole tick, which is zero while the air is behind.
    pub(crate) fn until_next(&self, tick: Duration) -> Duration {
        let tick = Span::from(tick).0.max(1);
        (Instant((self.now.0 / tick + 1) * tick) - self.wall()).into()
    }

    /// Goes on by whole ticks, as a device sends whole packets.
    pub(crate) fn advance(&mut self, tick: Duration) {
        let (wall, time_of_day) = (self.wall(), SystemTime::now());
        let air_time = |stamp: SystemTime| match time_of_day.duration_since(stamp) {
            Ok(age) => wall.seconds() - age.as_secs_f64(),
            Err(early) => wall.seconds() + early.duration().as_secs_f64(),
        };
        let tick = Span::from(tick).max(Span(1));
        let (from, to) = (self.now, wall.min(self.now + LONGEST_TICK.max(tick)));
        let to = Instant(to.0 - to.0 % tick.0);
        for device in &mut self.devices {
            let new_transmitter = |tuned| Transmitter::new(tuned, &self.channels);
            device.serve(from.seconds(), air_time, new_transmitter);
            if let Some(transmitter) = &mut device.transmitter {
                transmitter.forget(from.seconds() - 0.05);
                transmitter.decode(to.seconds(), &mut self.coming);
            }
        }
        self.run_nodes(to);
        for index in 0..self.devices.len() {
            match self.devices[index].listening(from.seconds()) {
                Some(_) if wall - to > MOST_BEHIND => self.devices[index].overflow(),
                Some(tuned) => {
                    let samples = self.render(tuned, [from, to]);
                    self.devices[index].deliver(&samples);
                }
                None => {}
            }
        }
        self.bursts.retain(|burst| burst.end() > to.seconds());
        let bin = ((self.wall() - to).0 / LATENESS.0).min(self.late.len() as u64 - 1);
        self.late[bin as usize] += (to - from).0 / tick.0;
        self.now = to;
    }

    fn wall(&self) -> Instant {
        Instant(Span::from(self.origin.elapsed()).0)
    }

    /// Delivers frames and serves timers, in the order of their times, up to `until`.
    fn run_nodes(&mut self, until: Instant) {
        loop {
            let ends = self.coming.iter().map(|frame| frame.time.end).zip(0..);
            let timers = (self.nodes.iter().zip(0..))
                .filter_map(|(it, index)| Some((it.node.poll_timeout()?, index)));
            let due = |&(time, _): &(Instant, usize)| time <= until;
            match (ends.min().filter(due), timers.min().filter(due)) {
                (Some((end, index)), timer) if timer.is_none_or(|(time, _)| end <= time) => {
                    let frame = self.coming.swap_remove(index);
                    self.deliver(frame);
                }
                (_, Some((time, index))) => self.run_node(index, time.max(self.now)),
                _ => return,
            }
        }
    }

    /// Of two frames that overlap, the nodes get neither.
    fn deliver(&mut self, frame: AirFrame) {
        let collides =
            |other: &AirFrame| other.radio == frame.radio && overlap(&other.time, &frame.time);
        if !self.frames.iter().rev().take(256).any(collides) {
            for index in 0..self.nodes.len() {
                if self.nodes[index].hears(&frame) {
                    (self.nodes[index].node).handle_frame(frame.time.end, &frame.octets);
                    self.run_node(index, frame.time.end);
                }
            }
        }
        self.frames.push(frame);
    }

    fn run_node(&mut self, index: usize, now: Instant) {
        let simulated = &mut self.nodes[index];
        let (radio, ppm) = (simulated.radio, simulated.ppm);
        let busy_at = |time: Instant| {
            let mut sdrs = self.devices.iter().flat_map(|it| &it.transmitter);
            let mut recent = self.frames.iter().rev().take(256);
            sdrs.any(|transmitter| transmitter.occupies(radio, time.seconds()))
                || recent.any(|frame| frame.radio == radio && frame.time.contains(&time))
        };
        let busy = |span| busy_at(now) && busy_at(now - span);
        for frame in simulated.run(now, busy, &mut self.events) {
            let channel = &self.channels[radio.0];
            let waveform = channel.modem.waveform(&frame.octets);
            self.bursts.extend(waveform.map(|waveform| Burst {
                amplitude: AMPLITUDE,
                carrier: channel.frequency * (1.0 + ppm * 1e-6),
                phase: self.rng.random_range(0.0..TAU),
                clock_ppm: ppm,
                ..Burst::new(waveform, frame.time.start.seconds())
            }));
            self.frames.push(frame);
        }
    }

    fn render(&mut self, rx: Tuned, time: [Instant; 2]) -> Vec<Complex32> {
        let [first, end] = time.map(|time| (time.seconds() * rx.rate).round() as u64);
        let (count, level) = (
            (end - first) as usize,
            (NOISE_DENSITY * rx.rate).sqrt() as f32,
        );
        let mut samples = Vec::with_capacity(count);
        while samples.len() < count {
            let noise = &self.noise[self.rng.random_range(0..NOISE_LOOP)..];
            let noise = &noise[..noise.len().min(count - samples.len())];
            samples.extend(noise.iter().map(|noise| noise * level + DC));
        }
        for burst in &self.bursts {
            let carrier = burst.carrier - rx.center;
            if carrier.abs() < rx.rate / 2.0 {
                let burst = Burst {
                    carrier,
                    ..burst.clone()
                };
                burst.add_to(&mut samples, first, rx.rate);
            }
        }
        for transmitter in self.devices.iter().flat_map(|it| &it.transmitter) {
            transmitter.add_to(&mut samples, first, rx);
        }
        samples
    }
}
