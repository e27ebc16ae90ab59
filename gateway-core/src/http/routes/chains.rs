//! Chains: their rules and miners, and whether they commit.

use axum::response::Response;
use serde::Serialize;
use tiot_protocol::quorum;
use utoipa::ToSchema;

use crate::engine::{self, ChainVitals};
use crate::http::Problem;
use crate::http::request::Ask;
use crate::live::Status;
use crate::site::{self, Handler, Site};

#[derive(Default, Serialize, ToSchema)]
struct Chains {
    chains: Vec<Chain>,
}

#[derive(Serialize, ToSchema)]
struct Chain {
    name: String,
    /// Whether it is a reserved miner's line for events that belong to no chain.
    isolated: bool,
    /// Whether only its own events trigger its rules.
    closed: bool,
    miners: Vec<String>,
    /// The votes that a block needs.
    quorum: usize,
    rules: Vec<Rule>,
    /// Null unless a running gateway answers.
    #[schema(required)]
    live: Option<LiveChain>,
}

#[derive(Serialize, ToSchema)]
struct Rule {
    /// Its triggers, as `device:handler`.
    when: Vec<String>,
    /// Whether it needs all of them, or any one.
    all: bool,
    /// How far apart all of them may be.
    #[schema(required)]
    within_s: Option<f64>,
    /// Its actions.
    then: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct LiveChain {
    height: u32,
    /// Events that are admitted but not registered.
    pending: usize,
    #[schema(required)]
    stall: Option<Stall>,
}

/// Why a chain registers nothing.
#[derive(Serialize, ToSchema)]
struct Stall {
    message: String,
    votes: usize,
    needed: usize,
    /// The miners that were asked and have not voted.
    missing: Vec<Missing>,
}

#[derive(Serialize, ToSchema)]
struct Missing {
    device: String,
    /// Null if it is silent.
    #[schema(required)]
    objection: Option<Objection>,
}

/// What a miner found wrong with a ballot.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Objection {
    Parent,
    Order,
    Puzzle,
    Cause,
    History,
}

/// List the site's chains.
#[utoipa::path(
    get, path = "/api/v1/chains", operation_id = "listChains", tag = "site",
    responses((status = 200, description = "Every chain", body = Chains)),
)]
pub(super) async fn list(ask: Ask) -> Result<Response, Problem> {
    ask.survey(describe).await
}

fn describe(site: &Site, status: Option<&Status>) -> Chains {
    let names = |handlers: &[Handler]| handlers.iter().map(|&h| site.handler_name(h)).collect();
    let rule = |rule: &site::Rule| Rule {
        when: names(&rule.triggers),
        all: rule.all,
        within_s: rule.within.map(|span| span.seconds()),
        then: names(&rule.actions),
    };
    let miner = |&id| site.device_name(id).to_owned();
    let chains = site.live_chains().map(|(id, chain)| Chain {
        name: chain.name.clone(),
        isolated: chain.isolated,
        closed: chain.closed,
        miners: chain.miners.iter().map(miner).collect(),
        quorum: quorum(chain.miners.len()),
        rules: chain.rules.iter().map(rule).collect(),
        live: status.and_then(|status| status.chains.get(&id)).map(live),
    });
    Chains {
        chains: chains.collect(),
    }
}

fn live(vitals: &ChainVitals) -> LiveChain {
    let stall = |stall: &engine::Stall| {
        let missing = stall.missing.iter().map(|(device, objection)| Missing {
            device: device.clone(),
            objection: objection.map(Into::into),
        });
        Stall {
            message: stall.to_string(),
            votes: stall.votes,
            needed: stall.needed,
            missing: missing.collect(),
        }
    };
    LiveChain {
        height: vitals.height.0,
        pending: vitals.pending,
        stall: vitals.stall.as_ref().map(stall),
    }
}

impl From<tiot_protocol::Objection> for Objection {
    fn from(objection: tiot_protocol::Objection) -> Self {
        use tiot_protocol::Objection::{Cause, History, Order, Parent, Puzzle};
        match objection {
            Parent => Self::Parent,
            Order => Self::Order,
            Puzzle => Self::Puzzle,
            Cause => Self::Cause,
            History => Self::History,
        }
    }
}
