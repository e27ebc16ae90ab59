//! What the process inherits: its variables and its working folder.

use std::ffi::OsString;
use std::path::Path;
use std::{env, io};

/// An environment variable, unless it is empty.
pub(super) fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

/// On first use FutureSDR reads any `config.toml` in the working folder, and panics on a value
/// that it does not know. That file is some other program's, so the first use is made from
/// elsewhere. Call this before starting threads.
pub(super) fn ignore_local_config() -> io::Result<()> {
    if Path::new("config.toml").exists() {
        let here = env::current_dir()?;
        env::set_current_dir("/")?;
        futuresdr::runtime::config::config();
        env::set_current_dir(here)?;
    }
    Ok(())
}
