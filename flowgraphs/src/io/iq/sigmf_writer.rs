//! Writes a SigMF recording as it happens.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use num_complex::Complex32;
use serde_json::{Value, json};

use super::datatype::Datatype;
use super::error::{InFile, IqError};
use super::file_name;
use super::formats::sigmf::{DATA, META};

/// Ends the metadata. Each new capture is written over it, so the file is always whole.
const CLOSING: &str = "\n  ]\n}\n";

/// A SigMF recording being written.
///
/// Nothing is buffered or left for the end, so the files are valid whenever the process stops.
pub struct SigmfWriter {
    meta: File,
    meta_path: PathBuf,
    data: File,
    data_path: PathBuf,
    datatype: Datatype,
    rate: f64,
    center: Option<f64>,
    start: Option<SystemTime>,
    written: u64,
    position: u64,
    /// Whether the next samples start a capture.
    broken: bool,
    bytes: Vec<u8>,
}

impl SigmfWriter {
    /// Creates or overwrites both files. `path` is either's name, or their common stem.
    pub fn create(
        path: &Path,
        datatype: Datatype,
        rate: f64,
        center: Option<f64>,
        description: &str,
    ) -> Result<Self, IqError> {
        let meta_path = match &*file_name::extension(path) {
            META | DATA => path.with_extension(META),
            _ => path.with_added_extension(META),
        };
        let data_path = meta_path.with_extension(DATA);
        let global = json!({
            "core:datatype": datatype.to_string(),
            "core:sample_rate": rate,
            "core:version": "1.2.0",
            "core:recorder": concat!("tiot ", env!("CARGO_PKG_VERSION")),
            "core:description": description,
        });
        let text = format!(
            "{{\n  \"global\": {},\n  \"annotations\": [],\n  \"captures\": [{CLOSING}",
            format!("{global:#}").replace('\n', "\n  ")
        );
        let mut meta = File::create(&meta_path).in_file(&meta_path)?;
        meta.write_all(text.as_bytes()).in_file(&meta_path)?;
        Ok(Self {
            meta,
            meta_path,
            data: File::create(&data_path).in_file(&data_path)?,
            data_path,
            datatype,
            rate,
            center,
            start: None,
            written: 0,
            position: 0,
            broken: true,
            bytes: Vec::new(),
        })
    }

    /// Dates each capture, given the time of the stream's position 0.
    #[must_use]
    pub fn starting_at(self, start: SystemTime) -> Self {
        let start = Some(start);
        Self { start, ..self }
    }

    /// The metadata file and the data file.
    pub fn paths(&self) -> [&Path; 2] {
        [&self.meta_path, &self.data_path]
    }

    /// Appends samples. Integer formats clip at ±1.
    pub fn write(&mut self, samples: &[Complex32]) -> Result<(), IqError> {
        if self.broken && !samples.is_empty() {
            self.start_capture().in_file(&self.meta_path)?;
            self.broken = false;
        }
        self.datatype.encode(samples, &mut self.bytes);
        self.data.write_all(&self.bytes).in_file(&self.data_path)?;
        self.written += samples.len() as u64;
        self.position += samples.len() as u64;
        Ok(())
    }

    /// Leaves out `count` samples. The next capture's `core:global_index` tells of them.
    pub fn skip(&mut self, count: u64) {
        self.position += count;
        self.broken |= count > 0;
    }

    /// Gives the next samples another centre frequency.
    pub fn retune(&mut self, center: f64) {
        self.broken |= self.center.replace(center) != Some(center);
    }

    /// The time of the next sample, if it is known and RFC 3339 can express it.
    fn datetime(&self) -> Option<String> {
        let elapsed = Duration::try_from_secs_f64(self.position as f64 / self.rate).ok()?;
        let now = self.start?.checked_add(elapsed)?;
        now.duration_since(SystemTime::UNIX_EPOCH).ok()?;
        let mut text = String::new();
        write!(text, "{}", humantime::format_rfc3339_nanos(now)).ok()?;
        Some(text)
    }

    fn start_capture(&mut self) -> io::Result<()> {
        let mut capture = json!({
            "core:sample_start": self.written,
            "core:global_index": self.position,
        });
        if let Some(center) = self.center {
            capture["core:frequency"] = Value::from(center);
        }
        if let Some(now) = self.datetime() {
            capture["core:datetime"] = Value::from(now);
        }
        let comma = if self.written == 0 { "" } else { "," };
        self.meta.seek(SeekFrom::End(-(CLOSING.len() as i64)))?;
        self.meta
            .write_all(format!("{comma}\n    {capture}{CLOSING}").as_bytes())
    }
}
