//! Each PHY's transmitter and receiver, with FutureSDR's own blocks between and after them.
//!
//! ```text
//! transmitter ─► Apply (noise) ─► receiver ┄► MessagePipe
//! ```
//!
//! `cargo run -p tiot-blocks --features futuresdr --example loopback`

use futuresdr::blocks::{Apply, MessagePipe};
use futuresdr::prelude::*;
use tiot_blocks::air::Noise;
use tiot_blocks::flow::{self, Heard, ReceiverBlock, TransmitterBlock};
use tiot_blocks::{Modem, ble, lora, oqpsk, sun_fsk, sun_oqpsk};

const RATE: f64 = 4e6;
/// Its first two octets also make a BLE header.
const PAYLOAD: &[u8] = b"\x02\x05hello";

fn main() -> Result<()> {
    loop_back(lora::Config::default())?;
    loop_back(ble::Config::default())?;
    loop_back(oqpsk::Config)?;
    loop_back(sun_oqpsk::Config::default())?;
    loop_back(sun_fsk::Config::default())
}

fn loop_back(modem: impl Modem + Clone + 'static) -> Result<()> {
    let transmitter = TransmitterBlock::for_modem(modem.clone(), RATE)?.padding(0.005);
    let mut noise = Noise::new(1, 0.05);
    let air = Apply::new(move |sample: &Complex32| {
        let mut noisy = [*sample];
        noise.add_to(&mut noisy);
        noisy[0]
    });
    let receiver = ReceiverBlock::for_modem(modem, RATE)?;
    let (sender, frames) = mpsc::channel(16);
    let pipe = MessagePipe::new(sender);

    let mut graph = Flowgraph::new();
    connect!(graph, transmitter > air > receiver; receiver.frames | pipe);
    let runtime = flow::runtime(2);
    let running = runtime.start(graph)?;

    Runtime::block_on(async {
        for message in [Pmt::Blob(PAYLOAD.into()), Pmt::Finished] {
            running.call(transmitter, "payloads", message).await?;
        }
        let heard = frames.recv().await.and_then(Heard::from_pmt);
        let Heard {
            phy, time, frame, ..
        } = heard.expect("the frame is well above the noise");
        println!(
            "{phy:9} {time:.4} s {:5.1} dB {:02x?}",
            frame.snr_db, frame.payload
        );
        assert_eq!(frame.payload, PAYLOAD);
        Ok(running.stop_and_wait().await.map(drop)?)
    })
}

#[test]
fn it_runs() -> Result<()> {
    main()
}
