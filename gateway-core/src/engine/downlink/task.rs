//! What can wait for a radio channel.

use tiot_protocol::{ChainId, DeviceId};

/// What an event or a device is waiting for. Tasks that are due together go in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::engine) enum Task {
    Welcome(DeviceId),
    Receipt(DeviceId),
    /// The receipt for a command that the device has given up.
    Closed(DeviceId),
    Command(DeviceId),
    /// Call the chain's wanted miners.
    Round(ChainId),
    /// Give the device a slot for a request.
    Call(DeviceId),
}

/// What can wait for an idle channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::engine) enum IdleTask {
    Summon(DeviceId),
    /// Tell the miners that were not called what the chain has done.
    Sync(ChainId),
    Seal(DeviceId),
}

/// What the next packet is for.
pub(in crate::engine) enum Turn {
    /// As many of these as fit. Each stays due until it is cancelled.
    Urgent(Vec<Task>),
    Idle(IdleTask),
}
