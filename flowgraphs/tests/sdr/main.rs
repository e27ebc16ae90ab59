//! Live radios: the site file's SDRs, the regions' rules, and the gateway on virtual devices.

#[cfg(unix)]
mod live;
#[cfg(unix)]
mod rig;
mod rules;
mod settings;
#[cfg(unix)]
mod tools;

use std::process::Command;

/// Checks a command's exit status, and gives its output and its log.
#[track_caller]
fn run(command: &mut Command, status: i32) -> (String, String) {
    let output = command.env_remove("TIOT_LOG").output().unwrap();
    let [out, log] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert_eq!(
        output.status.code(),
        Some(status),
        "{command:?}\n{out}\n{log}"
    );
    (out, log)
}

/// What `tiot check` logs for a site.
#[track_caller]
fn check(site: &str, status: i32) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("site.toml"), site).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_tiot"));
    run(
        command.current_dir(&folder).args(["check", "site.toml"]),
        status,
    )
    .1
}
