//! Runs the binary, to its end or beside the test.
#![allow(dead_code, reason = "each test binary uses a part")]

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;

const DEADLINE: Duration = Duration::from_secs(120);

/// tiot with the words of `line`, in a folder.
pub fn command(folder: &Path, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tiot"));
    command.args(line.split(' ')).current_dir(folder);
    for name in ["TIOT_LOG", "TIOT_TOKEN", "TIOT_CA"] {
        command.env_remove(name);
    }
    command
}

/// Runs tiot to its end, checks its exit status, and gives its output and its log.
#[track_caller]
pub fn tiot(folder: &Path, line: &str, status: i32) -> (String, String) {
    let output = command(folder, line).output().unwrap();
    let [out, log] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert_eq!(
        output.status.code(),
        Some(status),
        "tiot {line}\n{out}\n{log}"
    );
    (out, log)
}

pub fn json_lines(text: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str(line).unwrap();
    text.lines().map(parse).collect()
}

/// A ledger's events, each as `id <- causes`.
#[track_caller]
pub fn causes(folder: &Path, data: &str) -> Vec<String> {
    let events = json_lines(&tiot(folder, &format!("events --data {data} --json"), 0).0);
    let line = |event: &Value| format!("{} <- {}", event["id"], event["causes"]).replace('"', "");
    events.iter().map(line).collect()
}

/// Killed when dropped.
pub struct Process {
    child: Child,
    output: Arc<Mutex<String>>,
    log: Arc<Mutex<String>>,
}

#[track_caller]
pub fn wait_until(mut holds: impl FnMut() -> bool, explain: impl Fn() -> String) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < DEADLINE, "gave up waiting: {}", explain());
        thread::sleep(Duration::from_millis(50));
    }
}

fn collect(stream: impl Read + Send + 'static) -> Arc<Mutex<String>> {
    let text = Arc::<Mutex<String>>::default();
    let shared = text.clone();
    thread::spawn(move || {
        for line in BufReader::new(stream).lines().map_while(Result::ok) {
            *shared.lock().unwrap() += &(line + "\n");
        }
    });
    text
}

impl Process {
    pub fn start(mut command: Command) -> Self {
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        Self::spawn(&mut command)
    }

    /// With the streams that `command` has. Those that are piped are collected.
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
        Self {
            output: child.stdout.take().map(collect).unwrap_or_default(),
            log: child.stderr.take().map(collect).unwrap_or_default(),
            child,
        }
    }

    pub fn output(&self) -> String {
        self.output.lock().unwrap().clone()
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn types(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    #[track_caller]
    pub fn logs(&mut self, text: &str) {
        let (log, mut ended) = (self.log.clone(), 0);
        let found = || {
            // Its last lines may still be on their way when it has ended.
            ended += u32::from(self.child.try_wait().unwrap().is_some());
            log.lock().unwrap().contains(text) || ended > 40
        };
        wait_until(found, || format!("{text:?} in\n{}", log.lock().unwrap()));
        assert!(
            self.log().contains(text),
            "it ended without {text:?}:\n{}",
            self.log()
        );
    }

    /// Waits until this is all that it has printed.
    #[track_caller]
    pub fn prints(&self, text: &str) {
        wait_until(
            || self.output().len() >= text.len(),
            || format!("{text:?}\n{}", self.log()),
        );
        assert_eq!(self.output(), text);
    }

    /// Ends its input, and waits for it to end.
    #[track_caller]
    pub fn ends(&mut self, status: i32) {
        self.child.stdin = None;
        let log = self.log.clone();
        wait_until(
            || self.child.try_wait().unwrap().is_some(),
            || log.lock().unwrap().clone(),
        );
        assert_eq!(
            self.child.wait().unwrap().code(),
            Some(status),
            "{}",
            self.log()
        );
    }

    /// The address of the API, once it is served.
    #[track_caller]
    pub fn url(&mut self) -> String {
        self.logs("serving ");
        let log = self.log();
        let after = log.split_once("serving ").unwrap().1;
        after.split_once("/api").unwrap().0.to_owned()
    }

    pub fn terminate(&self) {
        self.signal("TERM");
    }

    /// Sends a signal, such as `INT`.
    pub fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &script])
                .status()
                .unwrap()
                .success()
        );
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
