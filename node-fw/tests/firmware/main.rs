//! The node by itself, with the tests as its gateway and its board.

mod device;
mod formats;
mod hostile;
mod power_cuts;
mod rig;
mod voter;
