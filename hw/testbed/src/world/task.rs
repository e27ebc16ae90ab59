//! What the agenda holds.

use std::rc::Rc;

use tiot_gateway::site::RadioId;
use tiot_node::Action;
use tiot_protocol::{ChainId, DeviceId, Span};

use crate::eavesdrop::Overheard;
use crate::faults::FaultKind;
use crate::{AirFrame, Happening, Reception};

/// A frame, and if it completes one of the gateway's packets, what that says.
#[derive(Debug)]
pub(crate) struct Sent {
    pub frame: AirFrame,
    /// Its sender's count of power cuts when it was handed to the radio.
    pub life: u32,
    pub overheard: Option<Overheard>,
    /// How long a node takes over the packet that it completes.
    pub reading: Span,
}

/// Something that the simulator is to do at a planned time.
#[derive(Debug)]
pub(crate) enum Task {
    FrameStarts(Rc<Sent>),
    FrameEnds(Rc<Sent>),
    GatewayGets(RadioId, Reception),
    /// The gateway takes what the medium has demodulated.
    GatewayListens(RadioId),
    GatewayWakes,
    GatewayStarts,
    /// The write of the gateway with this count of power cuts completes.
    Written(u32),
    /// A write that the gateway believes complete really is.
    LateWrite(tiot_gateway::history::Batch),
    DeviceGets(DeviceId, Rc<Sent>),
    DeviceWakes(DeviceId),
    DeviceStarts(DeviceId),
    ActionDone(DeviceId, Action),
    FireChain(ChainId),
    Fault(FaultKind),
    Happening(Happening),
}
