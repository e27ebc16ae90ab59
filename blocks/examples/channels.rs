//! LoRa and SUN FSK side by side in one stream, each with a receiver of its own.
//!
//! ```text
//! FileSource ─► channeliser ─┬─► LoRa receiver ────┬┄► MessagePipe
//!                            └─► SUN FSK receiver ┄┘
//! ```
//!
//! `cargo run -p tiot-blocks --features futuresdr --example channels [FILE]`
//!
//! FILE holds cf32 at 2 MS/s. Without it, one with a frame on each channel is made.

use std::path::Path;

use futuresdr::blocks::{FileSource, MessagePipe};
use futuresdr::prelude::*;
use tiot_blocks::air::{Air, Burst, Noise};
use tiot_blocks::flow::{self, ChanneliserBlock, Heard, ReceiverBlock};
use tiot_blocks::{Tuning, lora, sun_fsk};

const RATE: f64 = 2e6;

fn main() -> Result<()> {
    let frames = match std::env::args_os().nth(1) {
        Some(file) => receive(file.as_ref())?,
        None => receive_own()?,
    };
    frames
        .iter()
        .for_each(|heard| println!("{}", heard.to_map()));
    Ok(())
}

fn tunings() -> [Tuning; 2] {
    [
        Tuning::new(lora::Config::default(), -400e3),
        Tuning::new(sun_fsk::Config::default(), 500e3),
    ]
}

fn receive(file: &Path) -> Result<Vec<Heard>> {
    let source = FileSource::<Complex32>::new(file, false);
    let channeliser = ChanneliserBlock::new(RATE, &tunings())?;
    let rates = channeliser.rates();
    let lora = ReceiverBlock::for_modem(lora::Config::default(), rates[0])?;
    let fsk = ReceiverBlock::for_modem(sun_fsk::Config::default(), rates[1])?;
    let (sender, messages) = mpsc::channel(16);
    let pipe = MessagePipe::new(sender);

    let mut graph = Flowgraph::new();
    connect!(graph,
        source > channeliser;
        channeliser.outputs[0] > lora;
        channeliser.outputs[1] > fsk;
        lora.frames | pipe;
        fsk.frames | pipe;
    );
    let runtime = flow::runtime(2);
    let running = runtime.start(graph)?;

    Runtime::block_on(async {
        let (mut frames, mut finished) = (Vec::new(), 0);
        while finished < rates.len() {
            match messages.recv().await.and_then(Heard::from_pmt) {
                Some(heard) => frames.push(heard),
                None => finished += 1,
            }
        }
        running.stop_and_wait().await?;
        Ok(frames)
    })
}

fn receive_own() -> Result<Vec<Heard>> {
    let mut air = Air::new(RATE, Noise::new(1, 0.1));
    for Tuning { modem, offset } in tunings() {
        air.send(Burst {
            carrier: offset,
            ..Burst::new(modem.waveform(modem.name().as_bytes())?, 0.01)
        });
    }
    let file = std::env::temp_dir().join(format!("tiot-channels-{}.cf32", std::process::id()));
    std::fs::write(&file, bytemuck::cast_slice(&air.take(200_000)))?;
    let frames = receive(&file);
    std::fs::remove_file(file)?;
    frames
}

#[test]
fn each_receiver_hears_its_own() -> Result<()> {
    let frames = receive_own()?;
    assert_eq!(frames.len(), 2);
    assert!(
        frames
            .iter()
            .all(|heard| heard.frame.payload == heard.phy.as_bytes())
    );
    Ok(())
}
