//! `tiot install`: writes files from the binary to where other programs look for them.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, anyhow};
use tracing::{info, warn};

use super::manual;
use crate::cli::environment::variable;
use crate::cli::failure::Failure;
use crate::cli::output::{print, unwritable};

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot install gnuradio && gnuradio-companion ~/.grc_gnuradio/gr_tiot/examples/loopback.grc
  tiot install wireshark
  tiot install man && man tiot-why";

/// Each file's name and text.
macro_rules! embed {
    ($folder:literal: $($name:literal),+) => {
        &[$(($name, include_str!(concat!("../../../", $folder, "/", $name)))),+]
    };
}

type Files = &'static [(&'static str, &'static str)];

const PYTHON: Files = embed!("grc/gr_tiot":
    "__init__.py", "gateway_radio.py", "modem.py", "receiver.py", "transmitter.py");
const BLOCKS: Files = embed!("grc/blocks":
    "tiot_gateway_radio.block.yml", "tiot_receiver.block.yml", "tiot_transmitter.block.yml");
const FLOWGRAPHS: Files = embed!("grc/examples":
    "loopback.grc", "replay.grc", "usrp_gateway.grc", "usrp_gateway.toml");
const DISSECTOR: Files = embed!("wireshark": "tiot.lua");

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The program to add tiot to
    program: Program,
    /// The folder that the program loads from [default: its own for this user]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Program {
    /// Receiver, transmitter and gateway radio blocks, and example flowgraphs
    Gnuradio,
    /// The dissector of tiot's packets
    Wireshark,
    /// A manual page for each command
    Man,
}

impl Args {
    pub(super) fn run(self, all: &clap::Command) -> Result<(), Failure> {
        let folder = (self.dir.clone())
            .or_else(|| self.program.folder())
            .ok_or_else(|| Failure::input(anyhow!("there is no home folder; pass --dir")))?;
        let installed = match self.program {
            Program::Gnuradio => {
                let package = folder.join("gr_tiot");
                install_blocks(&package)?;
                if Some(&folder) != self.program.folder().as_ref() {
                    info!("run the Companion with GRC_HIER_PATH={}", folder.display());
                }
                info!("the blocks are under \"tiot\" after Reload Blocks; see also examples/");
                package
            }
            Program::Wireshark => {
                write_all(&folder, DISSECTOR)?;
                info!("restart Wireshark, or choose Analyze > Reload Lua Plugins");
                folder.join(DISSECTOR[0].0)
            }
            Program::Man => {
                let section = folder.join("man1");
                for (name, text) in manual::pages(all)? {
                    write(&section, &name, &text)?;
                }
                if self.dir.is_none() {
                    info!(
                        "if man does not find them, add {} to MANPATH",
                        folder.display()
                    );
                }
                section
            }
        };
        print(&format!("{}\n", installed.display()))
    }
}

impl Program {
    fn folder(self) -> Option<PathBuf> {
        let variable = |name| variable(name).map(PathBuf::from);
        match self {
            Self::Wireshark => Some(env::home_dir()?.join(".local/lib/wireshark/plugins")),
            Self::Man => Some(env::home_dir()?.join(".local/share/man")),
            Self::Gnuradio => variable("GRC_HIER_PATH").or_else(|| {
                // Late releases of 3.10 prefer a new folder, if it exists.
                let home = env::home_dir()?;
                let state = variable("XDG_STATE_HOME").unwrap_or(home.join(".local/state"));
                let new = Some(state.join("gnuradio")).filter(|new| new.is_dir());
                Some(new.unwrap_or(home.join(".grc_gnuradio")))
            }),
        }
    }
}

fn install_blocks(package: &Path) -> anyhow::Result<()> {
    write_all(package, PYTHON)?;
    write_all(package, BLOCKS)?;
    let binary = env::current_exe().context("cannot tell where this program is")?;
    write(package, "binary", binary.as_os_str().as_bytes())?;
    // The Companion saves a flowgraph where it was opened, so these may hold the user's work.
    let examples = package.join("examples");
    for (name, text) in FLOWGRAPHS {
        let path = examples.join(name);
        match fs::read(&path) {
            Ok(found) if found != text.as_bytes() => {
                warn!(
                    "kept {}, which differs; delete it to get ours",
                    path.display()
                );
            }
            _ => write(&examples, name, text.as_bytes())?,
        }
    }
    Ok(())
}

fn write_all(folder: &Path, files: Files) -> anyhow::Result<()> {
    (files.iter()).try_for_each(|(name, text)| write(folder, name, text.as_bytes()))
}

fn write(folder: &Path, name: &str, contents: &[u8]) -> anyhow::Result<()> {
    let path = folder.join(name);
    fs::create_dir_all(folder)
        .and_then(|()| fs::write(&path, contents))
        .with_context(|| unwritable(&path))
}
