//! Runs the binary in a scratch folder, on signals made there.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;
use tiot::io::spec::Spec;
use tiot_blocks::Complex32;
use tiot_blocks::air::{Air, Burst, Noise};

/// The rate of [`signal`], and the payload of [`frame`].
pub const RATE: f64 = 4e6;
pub const PAYLOAD: &str = "c0ffee0102";

/// 8000 samples of faint noise, with a frame that starts at sample 2000.
pub fn signal(spec: &str, offset: f64, payload: &str) -> Vec<Complex32> {
    let modem = spec.parse::<Spec>().unwrap().modem();
    let waveform = modem.waveform(&hex::decode(payload).unwrap()).unwrap();
    let mut air = Air::new(RATE, Noise::new(1, 1e-3));
    air.send(Burst {
        amplitude: 0.5,
        carrier: offset,
        ..Burst::new(waveform, 2000.0 / RATE)
    });
    air.take(8000)
}

/// An O-QPSK frame at the centre.
pub fn frame() -> Vec<Complex32> {
    signal("oqpsk", 0.0, PAYLOAD)
}

/// Each I and Q value as `store` has it.
pub fn stored<const N: usize>(samples: &[Complex32], store: impl Fn(f32) -> [u8; N]) -> Vec<u8> {
    let values = samples.iter().flat_map(|x| [x.re, x.im]);
    values.flat_map(store).collect()
}

pub fn cf32(samples: &[Complex32]) -> Vec<u8> {
    stored(samples, f32::to_le_bytes)
}

pub fn cs16(samples: &[Complex32]) -> Vec<u8> {
    stored(samples, |x| ((x * 3e4) as i16).to_le_bytes())
}

pub fn cs8(samples: &[Complex32]) -> Vec<u8> {
    stored(samples, |x| ((x * 120.0) as i8).to_le_bytes())
}

pub fn cu8(samples: &[Complex32]) -> Vec<u8> {
    stored(samples, |x| [(x * 120.0 + 128.0) as u8])
}

/// SigMF metadata for one capture on O-QPSK channel 15.
pub fn meta(datatype: &str) -> Value {
    json!({
        "global": {"core:datatype": datatype, "core:sample_rate": RATE, "core:version": "1.2.0"},
        "captures": [{"core:sample_start": 0, "core:frequency": 2425e6}],
        "annotations": [],
    })
}

pub struct Folder(pub TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.0.path().join(name), bytes).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }

    /// Writes `x.sigmf-meta` and `x.sigmf-data`.
    pub fn sigmf(&self, meta: &Value, data: &[u8]) -> &Self {
        self.write("x.sigmf-meta", meta.to_string())
            .write("x.sigmf-data", data)
    }

    /// `tiot` with the words of `line`, and all three streams piped.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tiot"));
        command
            .args(line.split_whitespace())
            .current_dir(self.0.path())
            .env_remove("TIOT_LOG")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Run {
        self.pipe(line, &[])
    }

    /// Feeds `input` in pieces that split samples.
    pub fn pipe(&self, line: &str, input: &[u8]) -> Run {
        let mut child = self.command(line).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            scope.spawn(move || input.chunks(1001).try_for_each(|x| stdin.write_all(x)));
            child.wait_with_output().unwrap()
        });
        Run {
            status: output.status.code(),
            stdout: output.stdout,
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

pub struct Run {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Run {
    /// The JSON lines of a run that succeeded.
    #[track_caller]
    pub fn frames(&self) -> Vec<Value> {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        let lines = str::from_utf8(&self.stdout).unwrap().lines();
        lines.map(|l| serde_json::from_str(l).unwrap()).collect()
    }

    #[track_caller]
    pub fn payloads(&self) -> Vec<String> {
        let payload = |frame: &Value| frame["payload"].as_str().unwrap().to_owned();
        self.frames().iter().map(payload).collect()
    }

    /// Checks for the one frame of [`frame`] in its place.
    #[track_caller]
    pub fn has_the_frame(&self) -> &Self {
        assert_eq!(self.payloads(), [PAYLOAD], "{}", self.stderr);
        let sample = self.frames()[0]["sample"].as_u64().unwrap();
        assert!(sample.abs_diff(2000) <= 4, "at sample {sample}");
        self
    }

    #[track_caller]
    pub fn without_warning(&self) {
        assert!(!self.stderr.contains("WARN"), "{}", self.stderr);
    }

    #[track_caller]
    pub fn says(&self, words: &str) -> &Self {
        assert!(self.stderr.contains(words), "{words:?} in {}", self.stderr);
        self
    }

    /// Checks for the status of bad input, and `words` in the message.
    #[track_caller]
    pub fn refuses(&self, words: &str) -> &Self {
        assert_eq!(self.status, Some(2), "{}", self.stderr);
        assert!(self.stdout.is_empty());
        self.says(words)
    }
}
