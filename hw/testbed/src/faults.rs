//! What can be made to happen in a simulation. Devices, handlers and chains go by name.

use rand::Rng as _;
use tiot_protocol::Span;

use crate::Lie;
use crate::random::{Rng, rng};

/// Faults that strike at random for as long as chains are fired.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Faults {
    /// The chance that a receiver misses a frame.
    pub loss: f64,
    /// The chance that it gets the frame a second time.
    pub duplication: f64,
    /// The chance that it gets the frame up to 300 ms late.
    pub delay: f64,
    /// The share of each chain's miners that lie.
    pub liars: f64,
    /// Times a minute that a device, or a whole channel, is cut off for up to 10 s.
    pub outages: f64,
    /// Times a minute that a device loses power for up to 5 s.
    pub device_crashes: f64,
    /// Times a minute that the gateway does.
    pub gateway_crashes: f64,
    /// Packets a minute that a captured node replays, spoils or forges.
    pub attacks: f64,
    /// Times a minute that a user commands a handler, or that one happens by itself.
    pub interruptions: f64,
    /// The chance that an action takes up to 3 s.
    pub slow_actions: f64,
}

impl Faults {
    /// A mix in which each kind of fault is absent half of the time.
    pub fn random(seed: u64) -> Self {
        let mut rng = rng(seed, "faults");
        let mut up_to = |most: f64| {
            if rng.random() {
                rng.random_range(0.0..most)
            } else {
                0.0
            }
        };
        Self {
            loss: up_to(0.3),
            duplication: up_to(0.1),
            delay: up_to(0.05),
            liars: up_to(0.49),
            outages: up_to(10.0),
            device_crashes: up_to(30.0),
            gateway_crashes: up_to(10.0),
            attacks: up_to(300.0),
            interruptions: up_to(60.0),
            slow_actions: up_to(0.3),
        }
    }
}

/// A kind of fault that strikes at some rate.
#[derive(Clone, Copy, Debug)]
pub(crate) enum FaultKind {
    Outage,
    DeviceCrash,
    GatewayCrash,
    Attack,
    Interruption,
}

impl FaultKind {
    pub const ALL: [Self; 5] = [
        Self::Outage,
        Self::DeviceCrash,
        Self::GatewayCrash,
        Self::Attack,
        Self::Interruption,
    ];

    pub fn per_minute(self, faults: &Faults) -> f64 {
        match self {
            Self::Outage => faults.outages,
            Self::DeviceCrash => faults.device_crashes,
            Self::GatewayCrash => faults.gateway_crashes,
            Self::Attack => faults.attacks,
            Self::Interruption => faults.interruptions,
        }
    }
}

/// The time to the next of something that happens so many times a minute.
pub(crate) fn interval(per_minute: f64, rng: &mut Rng) -> Span {
    Span((-(1.0 - rng.random::<f64>()).ln() * 60e6 / per_minute) as u64)
}

/// One thing that happens at a chosen moment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Happening {
    /// `device:handler` happens by itself.
    Fire(String),
    /// A user commands `device:handler`.
    Invoke {
        /// The user.
        user: String,
        /// The handler.
        handler: String,
    },
    /// From now on the device takes this long over each action.
    Slow(String, Span),
    /// The device neither hears nor is heard for this long.
    Outage(String, Span),
    /// The device is without power for this long.
    Crash(String, Span),
    /// The device is swapped for one with empty flash and the key that the site gives it now.
    Replace(String),
    /// From now on the device lies in all its chains.
    Corrupt(String, Lie),
    /// The gateway is without power for this long.
    CrashGateway(Span),
    /// The site file gets this text.
    ChangeSite(String),
    /// The protocol is broken on purpose.
    Sabotage(Sabotage),
}

/// Ways to break the protocol, which show that the checkers notice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sabotage {
    /// The attacker gets this device's own key, and reports an event in its name.
    LeakKey(String),
    /// The gateway is told that writes are durable 100 ms before they are.
    HastyDisk,
    /// This device's flash keeps no more writes.
    ForgetfulFlash(String),
    /// This device hands each two events to its node in the wrong order.
    SwapEvents(String),
    /// This device reports its actions as if they had happened by themselves.
    HideCauses(String),
    /// The gateway runs this site in place of the true one.
    DoctorSite(String),
    /// The gateway's notices never reach the user.
    MuteNotices,
}
