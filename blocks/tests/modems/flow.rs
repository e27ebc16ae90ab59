//! The FutureSDR blocks in running flowgraphs.

use std::sync::mpsc;
use std::time::Duration;

use futuresdr::blocks::MessagePipe;
use futuresdr::prelude::{Flowgraph, Pmt, Result, Runtime, connect};
use futuresdr::runtime::dev::prelude::{Block, BlockMeta, MessageOutputs, WorkIo};
use tiot_blocks::air::{Air, Burst, Noise};
use tiot_blocks::flow::{
    self, ChanneliserBlock, Feed, FeedSource, Heard, MergerBlock, ReceiverBlock, Report,
    TransmitterBlock,
};
use tiot_blocks::{Complex32, Modem, Receiver, Tuning, oqpsk};

const RATE: f64 = 4e6;

fn receiver(offset: f64) -> Result<(ReceiverBlock, mpsc::Receiver<Report>)> {
    let receiver = Receiver::new(RATE, &[Tuning::new(oqpsk::Config, offset)])?;
    let (sender, reports) = mpsc::channel();
    let block = ReceiverBlock::new(receiver, move |report| sender.send(report).is_ok());
    Ok((block, reports))
}

#[test]
fn payloads_go_through_the_message_ports() -> Result<()> {
    let transmitter = TransmitterBlock::new(Tuning::new(oqpsk::Config, 5e5), RATE)?.padding(0.01);
    let (receiver, _reports) = receiver(5e5)?;
    let (sender, received) = futuresdr::prelude::mpsc::channel(8);
    let pipe = MessagePipe::new(sender);
    let mut graph = Flowgraph::new();
    connect!(graph, transmitter > receiver; receiver.payloads | pipe);

    let runtime = flow::runtime(1);
    assert!(!futuresdr::runtime::config::config().ctrlport_enable);
    let running = runtime.start(graph)?;
    let send = |message| Runtime::block_on(running.call(transmitter, "payloads", message));
    assert_eq!(send(Pmt::Blob(b"hello".to_vec()))?, Pmt::Ok);
    assert_eq!(send(Pmt::Blob(vec![0; 500]))?, Pmt::InvalidValue);
    assert_eq!(
        Runtime::block_on(received.recv()),
        Some(Pmt::Blob(b"hello".to_vec()))
    );
    Ok(Runtime::block_on(running.stop_and_wait()).map(drop)?)
}

#[test]
fn a_feeder_can_keep_in_step_with_the_receiver() -> Result<()> {
    let (source, feeds) = FeedSource::new(1);
    let (receiver, reports) = receiver(0.0)?;
    let mut graph = Flowgraph::new();
    connect!(graph, source > receiver);
    let runtime = flow::runtime(1);
    let running = runtime.start(graph)?;

    let mut position = 0;
    for (skipped, silence) in [(0, 1000), (1 << 40, 100_000), (0, 2000)] {
        let quiet = vec![Complex32::ZERO; silence];
        let burst = oqpsk::Config.waveform(b"in step")?.sampled(RATE);
        let samples = [&quiet[..], &burst, &quiet[..1000]].concat();
        let start = position + skipped + silence as u64;
        position += skipped + samples.len() as u64;
        Runtime::block_on(feeds.send(Feed::after(skipped, samples)))?;
        let mut frames = Vec::new();
        loop {
            let report = reports.recv_timeout(Duration::from_secs(60))?;
            frames.extend(report.frames);
            if report.position == position {
                break;
            }
        }
        assert_eq!(frames.len(), 1);
        assert!(frames[0].frame.sample.abs_diff(start) <= 4);
    }
    drop(feeds);
    running.wait()?;
    assert_eq!(reports.recv()?.horizon, u64::MAX);
    Ok(())
}

/// Runs `graph`, whose `source` gets a frame on each channel, then a gap, and the frames again.
fn feed_twice(
    graph: Flowgraph,
    feeds: futuresdr::prelude::mpsc::Sender<Feed>,
    tunings: &[Tuning],
) -> Result<()> {
    let mut air = Air::new(WIDE, Noise::new(1, 1e-3));
    for (number, tuning) in (0..).zip(tunings) {
        air.send(Burst {
            carrier: tuning.offset,
            ..Burst::new(tuning.modem.waveform(&[number])?, 0.004)
        });
    }
    // The stream ends with the frames.
    let samples = air.take((air.bursts()[0].end() * WIDE) as usize + 1);
    let runtime = flow::runtime(2);
    let running = runtime.start(graph)?;
    for skipped in [0, WIDE as u64 - samples.len() as u64] {
        Runtime::block_on(feeds.send(Feed::after(skipped, samples.clone())))?;
    }
    drop(feeds);
    Ok(running.wait().map(drop)?)
}

const WIDE: f64 = 20e6;

fn four_channels() -> [Tuning; 4] {
    [2.5e6, -7.5e6, 7.5e6, -2.5e6].map(|offset| Tuning::new(oqpsk::Config, offset))
}

/// Like FutureSDR's `MessagePipe`, but it finishes.
#[derive(Block)]
#[message_inputs(r#in)]
#[null_kernel]
struct Pipe {
    sender: mpsc::Sender<Pmt>,
}

impl Pipe {
    async fn r#in(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        io.finished = matches!(message, Pmt::Finished);
        self.sender.send(message)?;
        Ok(Pmt::Ok)
    }
}

#[test]
fn a_channeliser_keeps_the_time_across_a_break() -> Result<()> {
    let (tunings, (source, feeds), (sender, messages)) =
        (four_channels(), FeedSource::new(1), mpsc::channel());
    let channeliser = ChanneliserBlock::new(WIDE, &tunings)?;
    let (rates, mut graph) = (channeliser.rates(), Flowgraph::new());
    connect!(graph, source > channeliser);
    for (index, rate) in rates.into_iter().enumerate() {
        let (receiver, pipe) = (
            ReceiverBlock::for_modem(oqpsk::Config, rate)?,
            Pipe {
                sender: sender.clone(),
            },
        );
        connect!(graph, receiver.frames | pipe);
        graph.stream(
            &channeliser,
            |it| it.outputs().get_mut(index).unwrap(),
            &receiver,
            |it| it.input(),
        )?;
    }
    feed_twice(graph, feeds, &tunings)?;
    let heard = messages.try_iter().filter_map(Heard::from_pmt);
    let mut heard: Vec<_> = heard
        .map(|it| (it.frame.payload[0], (it.time * 1e5).round() as u32))
        .collect();
    heard.sort();
    let sent = (0..4).flat_map(|number| [(number, 400), (number, 100_400)]);
    assert_eq!(heard, Vec::from_iter(sent));
    Ok(())
}

#[test]
fn receivers_that_share_a_stream_report_as_one() -> Result<()> {
    let (tunings, (source, feeds), (sender, messages)) =
        (four_channels(), FeedSource::new(1), mpsc::channel());
    let (merger, receivers) = MergerBlock::with_receivers(3, WIDE, &tunings, |_| Vec::new())?;
    let (mut graph, pipe) = (Flowgraph::new(), Pipe { sender });
    connect!(graph, source; merger.reports | pipe);
    for receiver in receivers {
        connect!(graph, source > receiver; receiver.reports | reports.merger);
    }
    feed_twice(graph, feeds, &tunings)?;
    let (mut horizon, mut heard) = (0, Vec::new());
    for report in messages.try_iter().filter_map(Report::from_pmt) {
        assert!(horizon < u64::MAX && report.frames.iter().all(|it| it.frame.sample >= horizon));
        heard.extend(
            report
                .frames
                .iter()
                .map(|it| (it.tuning, it.frame.payload[0])),
        );
        horizon = report.horizon;
    }
    heard.sort();
    assert_eq!(horizon, u64::MAX);
    assert_eq!(
        heard,
        Vec::from_iter((0..4).flat_map(|it| [(it, it as u8); 2]))
    );
    Ok(())
}
