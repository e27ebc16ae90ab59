use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::UdpSocket;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

const DEADLINE: Duration = Duration::from_secs(90);

/// A button that rings a bell. Its link is added.
pub const BELL: &str = r#"
name = "shed"
radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95MHz" }]
device = [
    { name = "button", radio = "fsk", handlers = ["press"] },
    { name = "bell", radio = "fsk", handlers = ["ring"] },
]
chain = [{ name = "call", rule = [{ when = "button:press", then = "bell:ring" }] }]
"#;

/// A folder with `site.toml` and its secret.
pub struct Home(TempDir);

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

pub fn free_address() -> String {
    UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .to_string()
}

impl Home {
    /// As `tiot init` leaves it.
    pub fn new() -> Self {
        let home = Self(tempfile::tempdir().unwrap());
        home.tiot("init .", 0);
        home
    }

    /// The same on ports of its own.
    pub fn apart() -> Self {
        let home = Self::new();
        let moved =
            |text: String, port| text.replace(&format!("127.0.0.1:{port}"), &free_address());
        home.write(
            "site.toml",
            &[8471, 8472].into_iter().fold(home.read("site.toml"), moved),
        );
        home
    }

    /// [`BELL`] on UDP, and more tables.
    pub fn bell(tables: &str) -> Self {
        let home = Self::new();
        let link = format!(
            "link = [{{ radio = \"fsk\", udp = \"{}\" }}]",
            free_address()
        );
        home.write("site.toml", &format!("{BELL}{link}\n{tables}"));
        home
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Empty if it does not exist.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tiot"));
        command
            .current_dir(self.0.path())
            .args(arguments.split(' '))
            .env_remove("TIOT_LOG");
        command
    }

    /// Runs tiot to its end, checks its exit status, and gives its output and its log.
    #[track_caller]
    pub fn tiot(&self, arguments: &str, status: i32) -> (String, String) {
        let output = self.command(arguments).output().unwrap();
        let [out, log] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        assert_eq!(
            output.status.code(),
            Some(status),
            "tiot {arguments}\n{out}\n{log}"
        );
        (out, log)
    }

    pub fn start(&self, arguments: &str) -> Process {
        Process::start(self.command(arguments))
    }

    #[track_caller]
    pub fn gateway(&self) -> Process {
        let mut gateway = self.start("gateway site.toml --data data --listen 127.0.0.1:0");
        gateway.logs("is running");
        gateway
    }

    /// A node that has joined.
    #[track_caller]
    pub fn node(&self, device: &str) -> Process {
        let mut node = self.start(&format!("node site.toml {device}"));
        node.logs("has joined");
        node
    }

    /// The ledger's events, each as `id <- causes`.
    pub fn events(&self) -> Vec<String> {
        let events = self.json_lines("events --data data --json");
        let line =
            |event: &Value| format!("{} <- {}", event["id"], event["causes"]).replace('"', "");
        events.iter().map(line).collect()
    }

    #[track_caller]
    pub fn registers(&self, event: &str) {
        let found = || self.events().iter().any(|other| other == event);
        wait_until(found, || format!("{event} among {:?}", self.events()));
    }

    pub fn json_lines(&self, arguments: &str) -> Vec<Value> {
        let (output, _) = self.tiot(arguments, 0);
        output
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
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
        let mut child = command.spawn().unwrap();
        Self {
            output: collect(child.stdout.take().unwrap()),
            log: collect(child.stderr.take().unwrap()),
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

    pub fn terminate(&self) {
        let script = format!("kill -TERM {}", self.child.id());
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
