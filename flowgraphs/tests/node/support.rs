use std::net::UdpSocket;
use std::path::PathBuf;
use std::process::{self, Command};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{fs, iter};

use serde_json::Value;
use tempfile::TempDir;

use crate::common;
pub use crate::common::{Process, wait_until};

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

/// A port that nobody listens on, and that stays so while a test starts or restarts its gateway:
/// it is below those that the system hands out, and this process gives it only once.
pub fn free_address() -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let number = || NEXT.fetch_add(1, Ordering::Relaxed) + 100 * (process::id() % 200);
    iter::repeat_with(|| format!("127.0.0.1:{}", 10_000 + number()))
        .find(|address| UdpSocket::bind(address).is_ok())
        .unwrap()
}

/// The site of `tiot init`, with its links moved.
pub fn on_free_ports(site: String) -> String {
    let moved = |text: String, port| text.replace(&format!("127.0.0.1:{port}"), &free_address());
    [8471, 8472].into_iter().fold(site, moved)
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
        home.write("site.toml", &on_free_ports(home.read("site.toml")));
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
        common::command(self.0.path(), arguments)
    }

    /// Runs tiot to its end, checks its exit status, and gives its output and its log.
    #[track_caller]
    pub fn tiot(&self, arguments: &str, status: i32) -> (String, String) {
        common::tiot(self.0.path(), arguments, status)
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
        common::causes(self.0.path(), "data")
    }

    #[track_caller]
    pub fn registers(&self, event: &str) {
        let found = || self.events().iter().any(|other| other == event);
        wait_until(found, || format!("{event} among {:?}", self.events()));
    }

    pub fn json_lines(&self, arguments: &str) -> Vec<Value> {
        common::json_lines(&self.tiot(arguments, 0).0)
    }
}
