//! The FutureSDR blocks in running flowgraphs.

use std::sync::mpsc;
use std::time::Duration;

use futuresdr::blocks::MessagePipe;
use futuresdr::prelude::{Flowgraph, Pmt, Result, Runtime, connect};
use tiot_blocks::flow::{self, Feed, FeedSource, ReceiverBlock, Report, TransmitterBlock};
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
