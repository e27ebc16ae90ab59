//! What one site's API is made of.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::Tokens;
use crate::ledger::{Reader, View};
use crate::live::{Handle, Status};
use crate::provenance::Replayer;

type Fire = Box<dyn Fn(&str) -> bool + Send + Sync>;
type Cosigned = Box<dyn Fn(&View) -> Option<String> + Send + Sync>;

/// One site's ledger, and whatever else is known of the site.
pub struct Api {
    pub(super) reader: Reader,
    pub(super) gateway: Option<Handle>,
    pub(super) replayer: Replayer,
    pub(super) tokens: Tokens,
    pub(super) sensors: Vec<String>,
    pub(super) fire: Fire,
    alarm: Box<dyn Fn() -> Option<Alarm> + Send + Sync>,
    checkpoint: Cosigned,
}

/// Evidence that the ledger's history has been changed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Alarm {
    /// What is wrong, in words.
    pub message: String,
    /// The earliest block that is known to be affected.
    #[schema(required)]
    pub block: Option<u64>,
    /// Who says so.
    pub witnesses: Vec<String>,
}

impl Api {
    /// An API that only reads.
    pub fn new(reader: Reader) -> Self {
        Self {
            reader,
            gateway: None,
            replayer: Replayer::default(),
            tokens: Tokens::default(),
            sensors: Vec::new(),
            fire: Box::new(|_| false),
            alarm: Box::new(|| None),
            checkpoint: Box::new(|_| None),
        }
    }

    /// Shows how the gateway that writes the ledger is doing, and takes commands for it.
    pub fn gateway(mut self, gateway: Handle) -> Self {
        self.gateway = Some(gateway);
        self
    }

    /// Accepts these tokens for this site, besides the server's.
    pub fn tokens(mut self, tokens: Tokens) -> Self {
        self.tokens = tokens;
        self
    }

    /// Reports an alarm besides the gateway's, such as a mirror's.
    pub fn alarm(mut self, alarm: impl Fn() -> Option<Alarm> + Send + Sync + 'static) -> Self {
        self.alarm = Box::new(alarm);
        self
    }

    /// Serves this text, where there is one, as a view's checkpoint. It may add cosignatures.
    pub fn checkpoint(
        mut self,
        text: impl Fn(&View) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.checkpoint = Box::new(text);
        self
    }

    /// Lets writers fire simulated sensors, each named `device:handler`. `fire` must not block,
    /// and says whether it took the request.
    pub fn sensors(
        mut self,
        names: Vec<String>,
        fire: impl Fn(&str) -> bool + Send + Sync + 'static,
    ) -> Self {
        (self.sensors, self.fire) = (names, Box::new(fire));
        self
    }

    pub(super) fn has_stopped(&self) -> bool {
        let gateway = self.gateway.as_ref();
        gateway.is_some_and(|gateway| gateway.commits().has_changed().is_err())
    }

    /// The snapshot of a gateway that is running.
    pub(super) fn status(&self) -> Option<Arc<Status>> {
        let status = self.gateway.as_ref()?.status();
        status.filter(|_| !self.has_stopped())
    }

    pub(super) fn current_alarm(&self) -> Option<Alarm> {
        let of_nodes = || {
            let alarm = self.gateway.as_ref()?.status()?.alarm.clone()?;
            Some(Alarm {
                message: alarm.to_string(),
                block: Some(alarm.block.0),
                witnesses: alarm.witnesses.into_iter().collect(),
            })
        };
        of_nodes().or_else(&self.alarm)
    }

    pub(super) fn checkpoint_of(&self, view: &View) -> String {
        (self.checkpoint)(view).unwrap_or_else(|| view.checkpoint().to_string())
    }
}
