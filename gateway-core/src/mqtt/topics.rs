//! The topics of a site.

use crate::config::mqtt::topic_level;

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
