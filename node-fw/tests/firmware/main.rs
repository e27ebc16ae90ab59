//! The node by itself, with the tests as its gateway and its board.

mod device;
mod extended;
mod flash_1;
mod formats;
mod hostile;
mod power_cuts;
mod rig;
mod voter;
