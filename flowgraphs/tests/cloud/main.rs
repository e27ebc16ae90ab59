//! Gateways and mirrors on real brokers, all on loopback.
#![cfg(unix)]

mod brokers;
mod cluster;
mod home;
mod mirror;
mod mqtt;

use std::fs::{self, File};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

const TIOT: &str = env!("CARGO_BIN_EXE_tiot");

/// A program that is killed when this is dropped. All that it prints goes to its log.
struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    fn start(folder: &Path, log: &str, program: &str, arguments: &str) -> Self {
        let log = folder.join(log);
        let file = File::create(&log).unwrap();
        let child = command(folder, program, arguments)
            .stdout(file.try_clone().unwrap())
            .stderr(file)
            .spawn()
            .unwrap_or_else(|error| panic!("{program}: {error}"));
        Self { child, log }
    }

    fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()).into_owned()
    }

    /// Waits for a line with this text, and gives what follows it there.
    #[track_caller]
    fn says(&self, text: &str) -> String {
        until(text, || {
            Some(
                self.log()
                    .split_once(text)?
                    .1
                    .split_once('\n')?
                    .0
                    .to_owned(),
            )
        })
    }

    /// Lets it end in good order.
    fn terminate(mut self) {
        let kill = format!("kill {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        assert!(self.child.wait().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            let log = self.log();
            let last: Vec<_> = log.lines().rev().take(25).collect();
            println!("--- {}", self.log.display());
            last.iter().rev().for_each(|line| println!("{line:.300}"));
        }
    }
}

fn command(folder: &Path, program: &str, arguments: &str) -> Command {
    let mut command = Command::new(program);
    // Debian puts the brokers where only root's path looks.
    let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
    command
        .current_dir(folder)
        .args(arguments.split_whitespace());
    command.env("PATH", path).env_remove("TIOT_LOG");
    command
}

/// Runs a program, checks its exit status, and gives all that it printed.
#[track_caller]
fn run(folder: &Path, program: &str, arguments: &str, status: i32) -> String {
    let output = command(folder, program, arguments).output().expect(program);
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert_eq!(
        output.status.code(),
        Some(status),
        "{program} {arguments}\n{text}"
    );
    text
}

#[track_caller]
fn until<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(Instant::now() < deadline, "waited in vain for: {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Distinct ports that were free a moment ago.
fn free_ports<const N: usize>() -> [u16; N] {
    let listeners = [(); N].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    listeners
        .each_ref()
        .map(|listener| listener.local_addr().unwrap().port())
}
