//! The command line of tiot, and the flowgraphs that join sample streams to the modems and the
//! gateway.

pub mod commands;
pub mod iq;
pub mod link;
pub mod node;
pub mod pcap;
pub mod radio;
pub mod sdr;
pub mod spec;
pub mod zmq;
