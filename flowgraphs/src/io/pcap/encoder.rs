//! Records to the blocks of a pcapng section.

use std::io;

use pcap_file::Endianness;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::blocks::section_header::{SectionHeaderBlock, SectionHeaderOption};
use tiot_gateway::site::SiteRadio;

use super::link::{Link, Record};
use crate::io::spec::Phy;

/// Bits of the option `epb_flags`.
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;
const CRC_ERROR: u32 = 1 << 24;

/// A channel, as Wireshark lists it.
#[derive(Clone, Debug)]
pub struct Interface {
    /// The value of `frame.interface_name`.
    pub name: String,
    /// What its frames are.
    pub link: Link,
}

impl Interface {
    pub(super) fn of_radio(radio: &SiteRadio) -> Self {
        Self {
            name: radio.name.clone(),
            link: Link::from(&Phy::from(radio)),
        }
    }
}

/// Gathers blocks in memory, so that each goes out in one write and a reader never waits for
/// half of one.
pub(super) struct Encoder {
    writer: PcapNgWriter<Vec<u8>>,
    links: Vec<Link>,
}

impl Encoder {
    /// Begins with the section's header and its interfaces.
    pub fn new(interfaces: &[Interface]) -> io::Result<Self> {
        let application = concat!("tiot ", env!("CARGO_PKG_VERSION"));
        let section = SectionHeaderBlock {
            // From a pipe, Wireshark takes only its host's byte order.
            endianness: Endianness::native(),
            options: vec![SectionHeaderOption::UserApplication(application.into())],
            ..SectionHeaderBlock::default()
        };
        let writer =
            PcapNgWriter::with_section_header(Vec::new(), section).map_err(io::Error::other)?;
        let links = Vec::new();
        let mut encoder = Self { writer, links };
        interfaces
            .iter()
            .try_for_each(|it| encoder.add_interface(it))?;
        Ok(encoder)
    }

    pub fn add_interface(&mut self, Interface { name, link }: &Interface) -> io::Result<()> {
        let block = InterfaceDescriptionBlock {
            linktype: link.data_link(),
            snaplen: u16::MAX.into(),
            options: vec![
                InterfaceDescriptionOption::IfName(name.into()),
                InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
            ],
        };
        self.links.push(link.clone());
        let written = self.writer.write_pcapng_block(block);
        written.map(drop).map_err(io::Error::other)
    }

    pub fn add(&mut self, record: &Record) -> io::Result<()> {
        let link = self.links.get(record.interface);
        let data = link.ok_or(io::ErrorKind::InvalidInput)?.wrap(record);
        let direction = if record.sent { OUTBOUND } else { INBOUND };
        let verdict = if record.failed { CRC_ERROR } else { 0 };
        let mut options = vec![EnhancedPacketOption::Flags(direction | verdict)];
        if record.dropped > 0 {
            options.push(EnhancedPacketOption::DropCount(record.dropped));
        }
        // No radio header has room for both.
        if let (Some(snr), Some(cfo)) = (record.snr_db, record.cfo_hz) {
            let comment = format!("SNR {snr:.1} dB, carrier {cfo:+.0} Hz").into();
            options.push(EnhancedPacketOption::Common(CommonOption::Comment(comment)));
        }
        let block = EnhancedPacketBlock {
            interface_id: record.interface as u32,
            timestamp: record.time,
            original_len: data.len() as u32,
            data: data.into(),
            options,
        };
        let written = self.writer.write_pcapng_block(block);
        written.map(drop).map_err(io::Error::other)
    }

    /// The blocks since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(self.writer.get_mut())
    }
}
