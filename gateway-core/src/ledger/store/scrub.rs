//! Reads all the sealed files again and again, so that damage is found while parity still covers it.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};

use super::sealed::files::{MANIFEST, segment_name};
use super::view::Published;

/// The pause before each file, which makes about 4 MB a second.
const PAUSE: Duration = Duration::from_millis(250);
/// The rest after a pass is a minute, and this much for each file.
const REST: Duration = Duration::from_secs(10);

/// Scrubs until it is dropped. [`View::damage`](crate::ledger::View::damage) has what it finds.
pub struct Scrub {
    _stop: mpsc::Sender<()>,
}

impl Scrub {
    pub fn start(published: Arc<Published>) -> io::Result<Self> {
        let (_stop, stopped) = mpsc::channel();
        let wait = move |time| {
            (stopped.recv_timeout(time) == Err(RecvTimeoutError::Timeout)).then_some(())
        };
        let scrub = move || -> Option<()> {
            crate::priority::give_way();
            loop {
                let mut files = 0;
                if let Ok(stored) = published.view().map(|view| view.stored.clone()) {
                    let segments = stored.tail().segments.len();
                    for name in (0..segments).map(segment_name).chain([MANIFEST.into()]) {
                        wait(PAUSE)?;
                        forget_cached(&stored.sealed.path(&name));
                        // Damage is noted as it is found, and other errors are for the next pass.
                        let _ = stored.sealed.whole(&name);
                        files += 1;
                    }
                }
                wait(Duration::from_secs(60) + REST * files)?;
            }
        };
        thread::Builder::new().name("scrub".into()).spawn(scrub)?;
        Ok(Self { _stop })
    }
}

/// The kernel's copy would hide what the disk has.
fn forget_cached(_path: &Path) {
    #[cfg(target_os = "linux")]
    if let Ok(file) = std::fs::File::open(_path) {
        let _ = rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed);
    }
}
