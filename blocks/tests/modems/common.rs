//! Trials and checks that the tests of every PHY share.

use std::path::PathBuf;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tiot_blocks::air::{Air, Burst, Noise, noise_power};
use tiot_blocks::{Complex32, Crc, Frame, Modem, Receiver, Rejections, Sorter, Tuning};

/// A path in the folder of other people's recordings and vectors.
pub fn shared(path: &str) -> PathBuf {
    let folder = std::env::var_os("TIOT_SHARED").expect("TIOT_SHARED must name the shared folder");
    PathBuf::from(folder).join(path)
}

/// The samples and the expected payloads of a recording in the shared manifest.
pub fn capture(file: &str) -> (Vec<Complex32>, Vec<Vec<u8>>) {
    let bytes = std::fs::read(shared("captures").join(file)).unwrap();
    let values: Vec<f32> = match file.rsplit('.').next() {
        Some("cu8") => bytes.iter().map(|&b| f32::from(b) - 127.5).collect(),
        Some("cs8") => bytes.iter().map(|&b| f32::from(b as i8)).collect(),
        _ => (bytes.as_chunks().0.iter().copied())
            .map(f32::from_le_bytes)
            .collect(),
    };
    let manifest = std::fs::read(shared("captures/manifest.json")).unwrap();
    let manifest: Vec<serde_json::Value> = serde_json::from_slice(&manifest).unwrap();
    let entry = manifest.iter().find(|entry| entry["file"] == file).unwrap();
    let payloads = entry["payloads"].as_array().unwrap().iter();
    (
        bytemuck::cast_slice(&values).to_vec(),
        payloads
            .map(|text| hex::decode(text.as_str().unwrap()).unwrap())
            .collect(),
    )
}

/// `count` seeded payloads of `length` octets.
pub fn random_payloads(seed: u64, count: usize, length: usize) -> Vec<Vec<u8>> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..count)
        .map(|_| (0..length).map(|_| rng.random()).collect())
        .collect()
}

/// Every frame, failed ones too, and the rejections, with the stream cut into `chunk`s.
///
/// Also checks that no frame starts before a horizon given earlier.
pub fn receive_tuned(
    tuning: &Tuning,
    rate: f64,
    samples: &[Complex32],
    chunk: usize,
) -> (Vec<Frame>, Rejections) {
    let mut receiver = Receiver::new(rate, std::slice::from_ref(tuning)).unwrap();
    let mut frames = Vec::new();
    for part in samples.chunks(chunk).map(Some).chain([None]) {
        let (horizon, before) = (receiver.horizon(), frames.len());
        match part {
            Some(part) => receiver.push(part, &mut frames),
            None => receiver.finish(&mut frames),
        }
        for new in &frames[before..] {
            assert!(new.frame.sample >= horizon, "{new:?} before {horizon}");
        }
    }
    let sorted = Sorter::default().sort(frames, u64::MAX);
    (
        sorted.into_iter().map(|r| r.frame).collect(),
        receiver.rejections().remove(0),
    )
}

/// Every frame at the centre of `samples`, failed ones too.
pub fn receive<M: Modem + Clone + 'static>(
    modem: &M,
    rate: f64,
    samples: &[Complex32],
) -> Vec<Frame> {
    receive_tuned(&Tuning::new(modem.clone(), 0.0), rate, samples, 1 << 16).0
}

/// The payloads of the frames that did not fail.
pub fn good_payloads(frames: &[Frame]) -> Vec<Vec<u8>> {
    let good = frames.iter().filter(|frame| frame.crc != Crc::Failed);
    good.map(|frame| frame.payload.clone()).collect()
}

/// Frames one after another in white noise, each with its own carrier and timing phase.
#[derive(Clone, Debug)]
pub struct Trial {
    /// Samples a second.
    pub rate: f64,
    /// The signal-to-noise ratio within `noise_bandwidth`. Infinite for no noise.
    pub snr_db: f64,
    /// The bit rate makes `snr_db` Eb/N0.
    pub noise_bandwidth: f64,
    /// The carrier error in hertz. Its sign changes with every frame.
    pub cfo_hz: f64,
    /// The clock error. Its sign changes with every second frame.
    pub clock_ppm: f64,
    /// The silence around each frame is between this many seconds and twice as many.
    pub gap: f64,
    /// Seeds the noise, the phases and the gaps.
    pub seed: u64,
}

impl Trial {
    /// A trial without carrier or clock error, with gaps of a thousand samples or so.
    pub fn new(rate: f64, snr_db: f64, noise_bandwidth: f64) -> Self {
        Self {
            rate,
            snr_db,
            noise_bandwidth,
            cfo_hz: 0.0,
            clock_ppm: 0.0,
            gap: 1000.0 / rate,
            seed: 1,
        }
    }

    /// One burst for each payload.
    pub fn bursts(&self, modem: &dyn Modem, payloads: &[Vec<u8>]) -> Vec<Burst> {
        let mut rng = ChaCha8Rng::seed_from_u64(!self.seed);
        let mut time = 0.0;
        let burst = |(index, payload): (usize, &Vec<u8>)| {
            let start = time + self.gap * rng.random_range(1.0..2.0);
            let burst = Burst {
                carrier: self.cfo_hz * [1.0, -1.0][index % 2],
                clock_ppm: self.clock_ppm * [1.0, -1.0][index / 2 % 2],
                phase: rng.random_range(0.0..std::f64::consts::TAU),
                ..Burst::new(modem.waveform(payload).unwrap(), start)
            };
            time = burst.end();
            burst
        };
        payloads.iter().enumerate().map(burst).collect()
    }

    /// The stream that holds `bursts`.
    pub fn render(&self, bursts: &[Burst]) -> Vec<Complex32> {
        let power = noise_power(self.snr_db, self.noise_bandwidth, self.rate);
        let mut air = Air::new(self.rate, Noise::new(self.seed, power));
        bursts.iter().for_each(|burst| air.send(burst.clone()));
        let end = bursts.iter().map(Burst::end).fold(0.0, f64::max) + self.gap;
        air.take((end * self.rate).ceil() as usize)
    }

    /// The stream that holds `payloads`.
    pub fn samples(&self, modem: &dyn Modem, payloads: &[Vec<u8>]) -> Vec<Complex32> {
        self.render(&self.bursts(modem, payloads))
    }

    /// How many of `payloads` arrive. A wrong payload with a good checksum fails the test.
    pub fn received<M: Modem + Clone + 'static>(&self, modem: &M, payloads: &[Vec<u8>]) -> usize {
        let frames = receive(modem, self.rate, &self.samples(modem, payloads));
        for frame in frames.iter().filter(|frame| frame.crc == Crc::Ok) {
            assert!(payloads.contains(&frame.payload), "false frame {frame:?}");
        }
        let got = good_payloads(&frames);
        payloads.iter().filter(|sent| got.contains(sent)).count()
    }
}

/// Checks that `samples` hold frames, and exactly the same ones however they are cut.
pub fn assert_chunks_do_not_matter<M: Modem + Clone + 'static>(
    modem: &M,
    rate: f64,
    samples: &[Complex32],
) {
    let tuning = Tuning::new(modem.clone(), 0.0);
    let whole = receive_tuned(&tuning, rate, samples, samples.len());
    assert!(!whole.0.is_empty(), "no frames to compare");
    for chunk in [1, 13, 1000, 4099] {
        let cut = receive_tuned(&tuning, rate, samples, chunk);
        assert_eq!(cut, whole, "in chunks of {chunk}");
    }
}

/// Checks a noiseless frame that is the whole stream, at amplitudes from 1e-6 to 1e6.
pub fn assert_bare_frame_at_any_scale<M: Modem + Clone + 'static>(
    modem: &M,
    rate: f64,
    payload: &[u8],
) {
    let burst = modem.waveform(payload).unwrap().sampled(rate);
    for scale in [1e-6, 1.0, 1e6] {
        let scaled: Vec<_> = burst.iter().map(|x| x * scale).collect();
        let got = good_payloads(&receive(modem, rate, &scaled));
        assert_eq!(got, [payload], "at {rate} S/s and amplitude {scale}");
    }
}

/// Checks that `seconds` of noise give no frame with a good checksum.
pub fn assert_noise_gives_nothing<M: Modem + Clone + 'static>(modem: &M, rate: f64, seconds: f64) {
    let mut receiver = Receiver::new(rate, &[Tuning::new(modem.clone(), 0.0)]).unwrap();
    let mut air = Air::new(rate, Noise::new(7, 1.0));
    let mut frames = Vec::new();
    while (air.position() as f64) < seconds * rate {
        receiver.push(&air.take(1 << 14), &mut frames);
    }
    receiver.finish(&mut frames);
    frames.retain(|received| received.frame.crc == Crc::Ok);
    assert_eq!(frames, []);
}
