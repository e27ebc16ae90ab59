//! Frames as pcapng, for Wireshark.

use std::path::Path;

use tiot_gateway::live::Tap;
use tiot_gateway::site::Site;

/// Writes a gateway's frames to a file or pipe until the tap is dropped. Only a `live` one may
/// leave frames out, since it cannot wait for the reader.
pub fn tap(_path: &Path, _site: &Site, _live: bool) -> anyhow::Result<Tap> {
    anyhow::bail!("this version writes no pcap")
}
