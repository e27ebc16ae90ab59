//! A site on virtual SDRs, with `tiot gateway` as a process of its own.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;
use tiot_gateway::keys::Keys;
use tiot_gateway::site::Site;
use tiot_virtual_sdr::{Air, Module, Setup};

const DEADLINE: Duration = Duration::from_secs(90);

pub struct Rig {
    pub gateway: Option<Child>,
    pub air: Air,
    pub folder: TempDir,
    module: Module,
}

impl Rig {
    /// Starts the air for `site`, with SDRs of these serial numbers, and its files in `parent`.
    pub fn new(parent: &Path, site: &str, serials: &[&str], tick: Duration) -> Self {
        if !cfg!(feature = "soapy") {
            panic!("this needs --features tiot/soapy");
        }
        let module = Module::build(Path::new(env!("CARGO_TARGET_TMPDIR"))).unwrap();
        let (folder, keys) = (tempfile::tempdir_in(parent).unwrap(), Keys::new([6; 32]));
        fs::create_dir(folder.path().join("air")).unwrap();
        fs::write(folder.path().join("site.toml"), site).unwrap();
        keys.save(&folder.path().join("site.key")).unwrap();
        let air = Air::start(Setup {
            site: Site::parse(site).unwrap(),
            keys,
            modem: tiot::io::spec::modem,
            folder: &folder.path().join("air"),
            serials,
            tick,
            seed: 1,
        });
        Self {
            gateway: None,
            air: air.unwrap(),
            folder,
            module,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// tiot with these arguments, seeing the virtual driver and no other.
    pub fn tiot(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tiot"));
        command
            .current_dir(&self.folder)
            .args(arguments.split_whitespace())
            .envs(self.module.environment())
            .env("TIOT_VIRTUAL_AIR", "air")
            .env_remove("TIOT_LOG");
        command
    }

    pub fn start(&mut self, options: &str) {
        let arguments = format!("gateway site.toml --data data --listen 127.0.0.1:0 {options}");
        let log = File::create(self.path("log")).unwrap();
        let child = (self.tiot(&arguments).stdin(Stdio::null()).stderr(log)).spawn();
        self.gateway = Some(child.unwrap());
        self.wait_for("the gateway to run", || self.log().contains("is running"));
    }

    /// Ends the gateway as systemd would.
    pub fn stop(&mut self) {
        let gateway = self.gateway.as_mut().unwrap();
        let id = gateway.id().to_string();
        let kill = Command::new("sh").args(["-c", "kill $0", &id]).status();
        assert!(kill.unwrap().success());
        assert!(gateway.wait().unwrap().success(), "{}", self.log());
        self.gateway = None;
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    /// What the gateway's API gives at `api/v1/{route}`.
    pub fn get(&self, route: &str) -> Value {
        let log = self.log();
        let address = log.split("http://").nth(1).unwrap();
        let address = address.split(['/', ' ', '\n']).next().unwrap();
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        let response = agent.get(format!("http://{address}/api/v1/{route}")).call();
        serde_json::from_reader(response.unwrap().body_mut().as_reader()).unwrap()
    }

    #[track_caller]
    pub fn wait_for(&self, what: &str, mut done: impl FnMut() -> bool) {
        let start = Instant::now();
        while !done() {
            let log = self.log();
            let failed = start.elapsed() > DEADLINE || log.contains("error: ");
            assert!(!failed, "waited in vain for {what}\n{log}");
            sleep(Duration::from_millis(50));
        }
    }

    pub fn join(&self) {
        self.wait_for("the nodes to join", || self.air.with(|it| it.all_joined()));
    }

    pub fn fire(&self, handler: &str) {
        let handler = handler.to_owned();
        assert!(self.air.with(move |world| world.fire(&handler)));
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if let Some(mut gateway) = self.gateway.take() {
            let _ = gateway.kill();
            let _ = gateway.wait();
        }
    }
}
