//! What clients and their broker exchange.

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub topic: String,
    pub payload: Vec<u8>,
    /// On one that arrives, this says that it is an old one which the broker had kept.
    pub retain: bool,
}

/// What a client asks of its broker.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Subscribe(String),
    /// At QoS 0.
    Publish(Message),
    /// At QoS 1. The number comes back as the receipt.
    Deliver(Message, u64),
}

impl Message {
    pub fn new(topic: String, payload: impl Into<Vec<u8>>) -> Self {
        Self {
            topic,
            payload: payload.into(),
            retain: false,
        }
    }

    pub fn retained(topic: String, payload: impl Into<Vec<u8>>) -> Self {
        Self {
            retain: true,
            ..Self::new(topic, payload)
        }
    }
}
