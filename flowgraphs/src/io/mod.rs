//! Where samples and frames come from and go to: files, SDRs, ZeroMQ, captures and links.

pub mod device;
pub mod iq;
pub mod links;
pub mod pcap;
pub mod plan;
pub(crate) mod pmt;
pub mod sdr;
pub mod source;
pub mod spec;
pub mod zmq;
