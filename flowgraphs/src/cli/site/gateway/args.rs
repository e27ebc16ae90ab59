//! The arguments of `tiot gateway`.

use std::path::PathBuf;

use crate::cli::access::Listen;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The site file, with its secret beside it
    pub(super) site: PathBuf,
    /// The folder for the ledger
    #[arg(long, value_name = "DIR")]
    pub(super) data: PathBuf,
    #[command(flatten)]
    pub(super) listen: Listen,
    /// Take a radio's samples from a recording, and use no live radio. Repeat it for each radio.
    /// The gateway ends with the recordings, unless --listen is given
    #[arg(long, value_name = "RADIO=FILE", value_parser = radio_and_file)]
    pub(super) replay: Vec<(String, PathBuf)>,
    /// Write the samples that each radio hears to this folder, as SigMF
    #[arg(long, value_name = "DIR")]
    pub(super) record: Option<PathBuf>,
    /// Write all frames to this file or pipe as pcapng, or with - to standard output
    #[arg(long, value_name = "OUT")]
    pub(super) pcap: Option<PathBuf>,
}

fn radio_and_file(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (radio, file) = text.split_once('=').ok_or("write it as RADIO=FILE")?;
    Ok((radio.to_owned(), file.into()))
}
