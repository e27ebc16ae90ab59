//! The programs that handlers are bound to. No shell comes between.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};
use tiot_protocol::HandlerId;

use super::member::Member;

const RETRY: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(60)];

/// A program that exists, ready to be started with its arguments.
pub(super) fn command(
    member: &Member,
    handler: HandlerId,
    words: &[String],
) -> anyhow::Result<Command> {
    let name = member.handler_name(handler).unwrap_or_default();
    let (program, arguments) = words.split_first().context("no program is named")?;
    let path = find(program, &member.folder).with_context(|| format!("handler {name}"))?;
    let mut command = Command::new(path);
    command
        .args(arguments)
        .current_dir(&member.folder)
        .env("TIOT_DEVICE", &member.name)
        .env("TIOT_HANDLER", name)
        .stdin(Stdio::null());
    Ok(command)
}

/// How long to wait after so many earlier failures in a row.
pub(super) fn retry_delay(failures: u32) -> Duration {
    RETRY[0]
        .saturating_mul(2_u32.saturating_pow(failures))
        .min(RETRY[1])
}

fn find(program: &str, folder: &Path) -> anyhow::Result<PathBuf> {
    if program.contains(std::path::is_separator) {
        let path = folder.join(program);
        ensure!(
            is_program(&path),
            "{} is no executable file",
            path.display()
        );
        return Ok(path);
    }
    let search = env::var_os("PATH").unwrap_or_default();
    let names = [
        program.to_owned(),
        format!("{program}{}", env::consts::EXE_SUFFIX),
    ];
    env::split_paths(&search)
        .flat_map(|place| names.each_ref().map(|name| folder.join(&place).join(name)))
        .find(|path| is_program(path))
        .with_context(|| format!("there is no program {program:?} in PATH; one beside the site file is \"./{program}\""))
}

fn is_program(path: &Path) -> bool {
    #[cfg(unix)]
    let may_run =
        |file: std::fs::Metadata| std::os::unix::fs::MetadataExt::mode(&file) & 0o111 != 0;
    #[cfg(not(unix))]
    let may_run = |_| true;
    path.is_file() && path.metadata().is_ok_and(may_run)
}
