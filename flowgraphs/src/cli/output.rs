//! Standard output and standard error. Unlike `print!`, these do not panic when the reader has gone.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use serde::Serialize;
use tracing_subscriber::EnvFilter;

use super::environment::variable;
use super::failure::Failure;

/// Prints results.
pub(super) fn print(text: &str) -> Result<(), Failure> {
    (io::stdout().write_all(text.as_bytes())).map_err(Failure::output)
}

/// Prints a result as one line of JSON.
pub(super) fn print_json(value: &impl Serialize) -> Result<(), Failure> {
    print(&(serde_json::to_string(value)? + "\n"))
}

/// Sends the log to standard error, as `TIOT_LOG` filters it.
pub(super) fn start_log() {
    // sled logs its errors as debug text, and the store reports them in words.
    let filter =
        EnvFilter::try_from_env("TIOT_LOG").unwrap_or_else(|_| "warn,tiot=info,sled=off".into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal() && variable("NO_COLOR").is_none())
        .with_target(false)
        .without_time()
        // It would report a closed standard error with `eprintln!`, and so panic.
        .log_internal_errors(false)
        .init();
}

/// The context of an error in writing a file.
pub(super) fn unwritable(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
