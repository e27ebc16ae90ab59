//! The topics of a site.

use std::fmt::Write;

use crate::site::folded;

/// A name as one level of a topic: in lower case, with all but letters, digits, `-` and `_`
/// percent-encoded. That keeps out wildcards, and the dots and spaces that NATS refuses.
pub(crate) fn topic_level(name: &str) -> String {
    let mut level = String::new();
    for c in folded(name).chars() {
        if c.is_alphanumeric() || matches!(c, '-' | '_') {
            level.push(c);
        } else {
            for octet in c.encode_utf8(&mut [0; 4]).bytes() {
                let _ = write!(level, "%{octet:02x}");
            }
        }
    }
    level
}

/// The topic under which all of a site's lie.
#[derive(Clone)]
pub(super) struct Topics(pub String);

impl Topics {
    pub fn status(&self) -> String {
        format!("{}/status", self.0)
    }

    pub fn refused(&self) -> String {
        format!("{}/refused", self.0)
    }

    pub fn event(&self, device: &str, handler: &str) -> String {
        format!(
            "{}/event/{}/{}",
            self.0,
            topic_level(device),
            topic_level(handler)
        )
    }

    pub fn command(&self, device: &str, handler: &str) -> String {
        format!(
            "{}{}/{}",
            self.commands(),
            topic_level(device),
            topic_level(handler)
        )
    }

    /// What the topic of every command begins with.
    pub fn commands(&self) -> String {
        format!("{}/command/", self.0)
    }
}
