//! Writes what an SDR hears as SigMF, on a thread that the disk may hold up.

use std::fs;
use std::mem::take;
use std::path::Path;
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use tiot_blocks::Complex32;
use tiot_blocks::flow::Feed;
use tiot_gateway::lock;
use tracing::{error, warn};

use crate::io::iq::{Datatype, SigmfWriter};
use crate::io::plan::Stream;

/// Samples in one write.
const BATCH: usize = 1 << 16;
/// Batches that may wait for the disk: 64 MiB.
const MAX_BATCHES: usize = 128;
/// The first samples have waited in the device, so the stream's start is known only after this.
/// A replay needs it to put the frames of several SDRs in order.
const DATING: Duration = Duration::from_millis(250);

pub(crate) struct Recorder {
    batch: Feed,
    writer: Option<(SyncSender<Feed>, JoinHandle<()>)>,
    start: Arc<Mutex<SystemTime>>,
    warned: bool,
}

impl Recorder {
    /// Starts a recording in `folder` under each of the radios' `names`.
    pub fn start(folder: &Path, names: &[&str], stream: Stream) -> anyhow::Result<Self> {
        let description = format!("What a tiot gateway heard for {}", names.join(", "));
        let mut writers = Vec::<SigmfWriter>::new();
        for name in names {
            let paths = ["meta", "data"].map(|kind| folder.join(format!("{name}.sigmf-{kind}")));
            // An earlier run may have left them linked to another radio's.
            paths.iter().for_each(|path| drop(fs::remove_file(path)));
            // The radios of one SDR share its samples, and where they can, its files.
            let link = |(original, path)| fs::hard_link(original, path).is_ok();
            let first = writers.first().map(SigmfWriter::paths);
            if !first.is_some_and(|first| first.into_iter().zip(&paths).all(link)) {
                let (rate, center) = (stream.rate, Some(stream.center));
                let writer =
                    SigmfWriter::create(&paths[0], Datatype::CS16, rate, center, &description)?;
                writers.push(writer);
            }
        }
        let (batches, to_write) = mpsc::sync_channel::<Feed>(MAX_BATCHES);
        let start = Arc::new(Mutex::new(SystemTime::now()));
        let estimate = start.clone();
        let write = move || {
            thread::sleep(DATING);
            let start = *lock(&estimate);
            let mut writers: Vec<_> = writers
                .into_iter()
                .map(|it| it.starting_at(start))
                .collect();
            let written = to_write.iter().try_for_each(|batch| {
                writers.iter_mut().try_for_each(|writer| {
                    writer.skip(batch.skipped);
                    writer.write(&batch.samples)
                })
            });
            if let Err(error) = written {
                error!("the recording ends here: {:#}", anyhow::Error::from(error));
            }
        };
        let thread = thread::Builder::new().name("record".into()).spawn(write)?;
        Ok(Self {
            batch: Feed::default(),
            writer: Some((batches, thread)),
            start,
            warned: false,
        })
    }

    /// Adds samples that follow `missing` lost ones, in a stream that seems to have begun at
    /// `start`. It never waits.
    pub fn add(&mut self, missing: u64, samples: &[Complex32], start: SystemTime) {
        *lock(&self.start) = start;
        if missing > 0 || self.batch.samples.len() + samples.len() > BATCH {
            self.flush();
            self.batch.samples.reserve(BATCH);
        }
        self.batch.skipped += missing;
        self.batch.samples.extend_from_slice(samples);
    }

    fn flush(&mut self) {
        if let Some((batches, _)) = &self.writer
            && let Err(mpsc::TrySendError::Full(lost)) = batches.try_send(take(&mut self.batch))
        {
            self.batch.skipped = lost.skipped + lost.samples.len() as u64;
            if !std::mem::replace(&mut self.warned, true) {
                warn!("the disk is too slow, so the recording has gaps");
            }
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Some((batches, thread)) = self.writer.take() {
            let _ = batches.send(take(&mut self.batch));
            drop(batches);
            let _ = thread.join();
        }
    }
}
