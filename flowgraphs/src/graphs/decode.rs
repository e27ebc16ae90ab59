//! The frames of known channels.
//!
//! ```text
//! source ─► receiver ┄► sink
//! ```
//!
//! or, where one core could not keep up with the air,
//!
//! ```text
//! source ─┬─► receiver ┄┬┄► merger ┄► sink
//!         └─► receiver ┄┘
//! ```

use futuresdr::prelude::{Flowgraph, connect};
use tiot_blocks::flow::{self, MergerBlock, ReceiverBlock, Report};
use tiot_blocks::{Receiver, Rejections, Tuning};

use super::sink::MessageSink;
use super::source::Source;

/// The samples a second, at their demodulators' rates, that are given to one core.
const CORE_RATE: f64 = 100e6;

/// Gives each channel's offset for a new centre.
pub trait Offsets: Fn(f64) -> Vec<f64> + Clone + Send + 'static {}

impl<F: Fn(f64) -> Vec<f64> + Clone + Send + 'static> Offsets for F {}

/// What to listen for.
pub struct Channels<F> {
    /// The stream's samples a second.
    pub rate: f64,
    /// The channels, where they lie at the start.
    pub tunings: Vec<Tuning>,
    /// Their offsets for a new centre.
    pub offsets: F,
    /// How many cores to use; by default one for a file, and else as many as it takes to keep up.
    pub threads: Option<usize>,
}

/// What is left to say when the stream has ended.
pub struct Outcome {
    /// For each tuning, the bursts given up on.
    pub rejections: Vec<Rejections>,
    /// How many values were NaN, infinite or absurd.
    pub invalid_values: u64,
    /// Whether the source came to its end without an error.
    pub source: anyhow::Result<()>,
}

/// Runs until the source ends. `listener` gets each report, and returns whether to go on.
pub fn run<F: Offsets>(
    source: Source,
    channels: Channels<F>,
    mut listener: impl FnMut(Report) -> bool + Send + 'static,
) -> anyhow::Result<Outcome> {
    let switch = source.switch.clone();
    let sink = MessageSink::new(move |report| {
        if !listener(report) {
            switch.stop();
        }
    });

    let needed = || {
        if source.is_live() {
            cores_for(channels.rate, &channels.tunings)
        } else {
            1
        }
    };
    match channels
        .threads
        .unwrap_or_else(needed)
        .min(channels.tunings.len())
    {
        ..=1 => on_one_core(source, channels, sink),
        cores => on_cores(cores, source, channels, sink),
    }
}

fn on_one_core<F: Offsets>(
    source: Source,
    channels: Channels<F>,
    sink: MessageSink,
) -> anyhow::Result<Outcome> {
    let receiver = Receiver::new(channels.rate, &channels.tunings)?;
    let receiver = ReceiverBlock::from(receiver).retuning(channels.offsets);

    let mut graph = Flowgraph::new();
    connect!(graph, receiver.reports | sink);
    let source = source.add_to(&mut graph, false);
    graph.stream_dyn(source.id(), "output", receiver.id(), "input")?;
    let mut graph = flow::runtime(1).run(graph)?;

    Ok(Outcome {
        rejections: receiver.with(&graph, |it| it.receiver().rejections())?,
        invalid_values: receiver.with(&graph, |it| it.receiver().invalid_values())?,
        source: source.outcome(&mut graph)?,
    })
}

fn on_cores<F: Offsets>(
    cores: usize,
    source: Source,
    channels: Channels<F>,
    sink: MessageSink,
) -> anyhow::Result<Outcome> {
    let (merger, receivers) =
        MergerBlock::with_receivers(cores, channels.rate, &channels.tunings, channels.offsets)?;

    let mut graph = Flowgraph::new();
    connect!(graph, merger.reports | sink);
    let receivers: Vec<_> = receivers.into_iter().map(|it| graph.add(it)).collect();
    let source = source.add_to(&mut graph, true);
    for receiver in &receivers {
        graph.stream_dyn(source.id(), "output", receiver.id(), "input")?;
        graph.message(receiver.id(), "reports", merger.id(), "reports")?;
    }
    let mut graph = flow::runtime(receivers.len()).run(graph)?;

    let mut rejections = Vec::new();
    for receiver in &receivers {
        rejections.push(receiver.with(&graph, |it| it.receiver().rejections())?);
    }
    Ok(Outcome {
        rejections: merger.with(&graph, |merger| merger.rejections(&rejections))?,
        invalid_values: receivers[0].with(&graph, |it| it.receiver().invalid_values())?,
        source: source.outcome(&mut graph)?,
    })
}

fn cores_for(rate: f64, tunings: &[Tuning]) -> usize {
    let load: f64 = tunings.iter().map(|it| it.modem.channel(rate).rate).sum();
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    cores.min((load / CORE_RATE).ceil() as usize)
}
