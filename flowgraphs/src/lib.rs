//! The command line of tiot, and the flowgraphs that join sample streams to the modems and the
//! gateway.
//!
//! **This library promises no API.** It exists for the `tiot` binary and for that binary's tests,
//! benchmarks and fuzz targets, and any release may change it. What stays compatible is the command
//! line. To build on tiot, use `tiot-blocks`, `tiot-gateway`, `tiot-node` and `tiot-protocol`.
//!
//! Each module uses only those before it: [`io`], [`graphs`], [`node`], [`cli`].

pub mod cli;
pub mod graphs;
pub mod io;
pub mod node;
