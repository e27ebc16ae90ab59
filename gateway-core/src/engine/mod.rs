//! The gateway's side of the protocol, as a state machine without sockets, clocks, threads or disk.
//!
//! [`Gateway`] only dispatches. Each of its parts keeps its own state:
//!
//! | Part | Keeps |
//! |---|---|
//! | `devices` | Keys, counters, coins, commands in hand, and what devices remember of the ledger |
//! | `chains` | Each chain's queue, its round of proposals and votes, and its recent blocks |
//! | `downlink` | What waits for each radio channel, and when the gateway may use it |
//! | `agents` | Users' idempotency keys, and the schedules |
//!
//! After every input, and whenever [`Gateway::poll_timeout`] comes due, a driver calls
//! [`Gateway::poll_transmit`], [`Gateway::poll_write`] and [`Gateway::poll_notice`] until each
//! gives nothing. [`Driver`](crate::live::Driver) does so.

mod agenda;
mod agents;
mod chains;
mod devices;
mod downlink;
mod gateway;
mod lookup;
mod notes;
mod notice;
mod recorded;
mod vitals;

pub use agents::{InvokeError, Invoked, REMEMBERED_KEYS};
pub use downlink::Transmit;
pub use gateway::{ChangeError, Gateway, Setup};
pub use lookup::{Found, Lookup};
pub use notice::{Alarm, DropReason, Notice, RadioCounts, Stall};
pub use vitals::{Airtime, ChainVitals, DeviceVitals, Latencies, Strength};
