//! Opens a station's device, runs its graph, and tells its channels' listeners what that hears.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver as Queue, SyncSender};
use std::time::{Duration, SystemTime};

use tiot_blocks::{Crc, Received, Tuning};
use tiot_gateway::live::RadioReport;
use tiot_gateway::lock;
use tiot_protocol::{Instant, Span};
use tracing::error;

use super::shared::{Event, Heard, Shared};
use crate::graphs::{Source, gateway};
use crate::io::device::{DeviceError, Read};
use crate::io::plan::Stream;
use crate::io::sdr::composer::{Composer, Packet};
use crate::io::sdr::modulator::Modulator;
use crate::io::sdr::recorder::Recorder;
use crate::io::sdr::rules::Permit;
use crate::io::sdr::{Connection, Meter, Progress, SdrSink, SdrSource, Shape, Stretch, Watcher};

const LOOK_INTERVAL: Span = Span::millis(10);
const REPORT_INTERVAL: Span = Span::millis(250);
/// Frames are timed by the host's clock, whose error must not put a reply inside a turnaround.
const GUARD: Span = Span(100);

/// Updates the station's state, gauges and recording from its source.
struct Monitor {
    shared: Arc<Shared>,
    recorder: Option<Recorder>,
    next_look: Instant,
    next_report: Instant,
}

impl Shared {
    pub(super) fn run(
        self: Arc<Self>,
        mut connection: Connection,
        packets: Queue<Packet>,
        record: Option<&Path>,
        first_attempt: &SyncSender<Result<(), DeviceError>>,
    ) {
        let shape = loop {
            match connection.poll(&mut []) {
                Progress::Up(shape) => break shape,
                Progress::Down(error) => {
                    self.report(Err(&error.to_string()));
                    let _ = first_attempt.try_send(Err(error));
                }
                Progress::Read(_) | Progress::Stopped => return,
            }
        };
        let running = || drop(first_attempt.try_send(Ok(())));
        if let Err(error) = self.run_graphs(connection, shape, packets, record, running) {
            let problem = format!("{error:#}");
            error!("SDR {}: {problem}", self.sdr.name);
            self.switch.stop();
            lock(&self.state).shape = None;
            self.report(Err(&problem));
            let _ = first_attempt.try_send(Err(DeviceError::Unfit(problem)));
        }
    }

    fn run_graphs(
        self: &Arc<Self>,
        connection: Connection,
        shape: Shape,
        packets: Queue<Packet>,
        record: Option<&Path>,
        running: impl FnOnce(),
    ) -> anyhow::Result<()> {
        let names: Vec<_> = (self.channels.iter().map(|it| it.radio.name.as_str())).collect();
        let recorder = record.map(|folder| Recorder::start(folder, &names, shape.rx));
        let monitor = Monitor {
            shared: self.clone(),
            recorder: recorder.transpose()?,
            next_look: Instant(0),
            next_report: Instant(0),
        };
        let sink = SdrSink::new(connection.outlet());
        let source = SdrSource::new(connection, shape.rx.rate, self.clock, monitor);
        let (source, tunings) = (
            Source::sdr(source, self.switch.clone()),
            self.tunings(shape.rx)?,
        );
        let mut transmitter = None;
        if let Some(stream) = shape.tx {
            let composer = Composer::new(stream.rate, self.tunings(stream)?, self.pace());
            let gauges = self.channels.iter().map(|it| it.gauge.clone()).collect();
            let modulator =
                Modulator::new(composer, packets, gauges, self.clock, self.switch.clone());
            transmitter = Some((modulator, sink));
        }
        lock(&self.state).meter = Some(Meter::new(shape.rx));
        self.come_up(shape);
        running();
        let shared = self.clone();
        gateway::run(
            source,
            shape.rx.rate,
            tunings,
            move |frame| shared.hear(frame),
            transmitter,
        )
    }

    fn tunings(&self, stream: Stream) -> anyhow::Result<Vec<Tuning>> {
        let mut tunings = Vec::new();
        for (channel, modem) in self.channels.iter().zip(&self.modems) {
            let tuning = Tuning {
                modem: modem.clone(),
                offset: channel.radio.frequency as f64 - stream.center,
            };
            tuning.check(stream.rate)?;
            tunings.push(tuning);
        }
        Ok(tunings)
    }

    fn come_up(&self, shape: Shape) {
        let mut state = lock(&self.state);
        state.shape = Some(shape);
        (state.channels.iter_mut()).for_each(|channel| channel.over_budget = false);
        drop(state);
        self.report(Ok(shape));
        for (index, channel) in self.channels.iter().enumerate() {
            let latency = self.latency(&lock(&self.state), index);
            (channel.listener)(Event::Latency(latency));
        }
    }

    fn hear(&self, received: Received) {
        let channel = &self.channels[received.tuning];
        if let Some(event) = self.classify(received) {
            (channel.listener)(event);
        }
    }

    /// What a frame means to the listener. Our own echo can only change the latency.
    fn classify(&self, Received { tuning, frame }: Received) -> Option<Event> {
        let (now, mut state) = (self.clock.now(), lock(&self.state));
        let (timeline, round_trip) = (state.timeline?, state.channels[tuning].delays.round_trip());
        let (start, end) = (timeline.time(frame.sample), timeline.time(frame.end));
        if frame.crc == Crc::Failed {
            let own = state.echoes.overlaps(start - round_trip..end - round_trip);
            (!own).then_some(Event::Corrupt)
        } else if state.echoes.is_own(&frame.payload, end) {
            let planned = state.echoes.planned_end(tuning, &frame.payload, end)?;
            let before = self.latency(&state, tuning);
            state.channels[tuning]
                .delays
                .add(end - planned, now - planned);
            let latency = self.latency(&state, tuning);
            (latency != before).then_some(Event::Latency(latency))
        } else {
            let phy = self.channels[tuning].radio.link.phy;
            state.channels[tuning].turned_round = end - round_trip + phy.turnaround() + GUARD;
            Some(Event::Frame(Heard {
                octets: frame.payload,
                end: end - round_trip,
                snr_db: frame.snr_db,
                cfo_hz: frame.cfo_hz,
            }))
        }
    }

    fn count(&self, change: impl Fn(&mut RadioReport)) {
        (self.channels.iter()).for_each(|channel| channel.gauge.update(&change));
    }
}

impl Watcher for Monitor {
    fn samples(&mut self, stretch: Stretch<'_>) {
        if let Some(recorder) = &mut self.recorder {
            let age = Duration::from_secs_f64(stretch.timeline.age(self.shared.clock.now()));
            recorder.add(stretch.missing, stretch.samples, SystemTime::now() - age);
        }
        let (now, mut state) = (self.shared.clock.now(), lock(&self.shared.state));
        state.timeline = Some(stretch.timeline);
        let Some(meter) = &mut state.meter else {
            return;
        };
        meter.push(stretch.samples);
        if now >= self.next_look {
            self.next_look = now + LOOK_INTERVAL;
            meter.look();
            if now >= self.next_report {
                self.next_report = now + REPORT_INTERVAL;
                let spectrum = meter.spectrum();
                drop(state);
                for channel in &self.shared.channels {
                    let duty = channel.permit.as_ref().ok().and_then(Permit::duty);
                    let spectrum = Some(spectrum.clone());
                    (channel.gauge).update(|it| (it.duty, it.spectrum) = (duty, spectrum));
                }
            }
        }
    }

    fn progress(&mut self, progress: &Progress) {
        let shared = &self.shared;
        match progress {
            Progress::Read(Read::Overflow) => shared.count(|report| report.overflows += 1),
            Progress::Up(shape) => {
                shared.count(|report| report.reopened += 1);
                shared.come_up(*shape);
            }
            Progress::Down(error) => {
                lock(&shared.state).shape = None;
                shared.report(Err(&error.to_string()));
            }
            Progress::Read(_) | Progress::Stopped => {}
        }
    }
}
