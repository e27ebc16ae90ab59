//! Blocks, with their votes and puzzle solutions.

use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use super::schemas::{Cursor, Limit};
use crate::history::{self, Body, EntryIndex};
use crate::http::Problem;
use crate::http::request::{Ask, json};
use crate::ledger::{Error, View};
use crate::site::Site;

#[derive(Serialize, ToSchema)]
struct Blocks {
    blocks: Vec<Block>,
    /// The cursor of the next page, unless this is the last.
    #[schema(required)]
    next: Option<u64>,
}

/// One leaf of the ledger.
#[derive(Serialize, ToSchema)]
struct Block {
    index: u64,
    /// When it was written.
    #[schema(format = DateTime)]
    time: String,
    /// Its RFC 6962 leaf hash, in hex.
    hash: String,
    /// That of the block before.
    previous: String,
    #[serde(flatten)]
    contents: Contents,
}

#[derive(Serialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Contents {
    /// A version of the site, or a part of one.
    Site { last_part: bool },
    /// The operator accepted that history was lost.
    Recovery { reason: String },
    /// Events that miners voted in.
    Events {
        /// The block at which the site version in force begins.
        site: u64,
        first_event: u64,
        sections: Vec<Section>,
    },
}

/// One chain's part of a block.
#[derive(Serialize, ToSchema)]
struct Section {
    /// Null for isolated events.
    #[schema(required)]
    chain: Option<String>,
    height: u32,
    /// The chain's hash after these events, in hex.
    link: String,
    /// The chain's block before this one.
    parent: u64,
    challenge: String,
    /// The miners that voted for it. The first proposed it.
    votes: Vec<String>,
    events: Vec<Solved>,
}

/// An event, and the proposer's solution of its puzzle.
#[derive(Serialize, ToSchema)]
struct Solved {
    id: String,
    solution: u16,
}

/// List blocks.
#[utoipa::path(
    get, path = "/api/v1/blocks", operation_id = "listBlocks", tag = "blocks",
    params(("cursor" = Option<Cursor>, Query), ("limit" = Option<Limit>, Query)),
    responses((status = 200, description = "A page of blocks", body = Blocks)),
)]
pub(super) async fn list(mut ask: Ask) -> Result<Response, Problem> {
    let (start, limit): (u64, _) = (ask.optional("cursor")?.unwrap_or(0), ask.page_size()?);
    ask.query(move |view| {
        let end = start.saturating_add(limit as u64).min(view.blocks());
        let blocks = (start..end).map(|index| describe(view, index));
        json(Blocks {
            blocks: blocks.collect::<Result<_, _>>()?,
            next: (end < view.blocks()).then_some(end),
        })
    })
    .await
}

/// Get one block.
#[utoipa::path(
    get, path = "/api/v1/blocks/{index}", operation_id = "getBlock", tag = "blocks",
    params(("index" = Cursor, Path)),
    responses((status = 200, description = "The block", body = Block)),
)]
pub(super) async fn one(ask: Ask) -> Result<Response, Problem> {
    let index = ask.subject().parse();
    let index = index.map_err(|_| Problem::bad_request("a block is named by its number"))?;
    ask.query(move |view| json(describe(view, index)?)).await
}

fn describe(view: &View, index: u64) -> Result<Block, Error> {
    let (entry, hash) = view.hashed_entry(EntryIndex(index))?;
    let contents = match &entry.body {
        Body::Site(part) => Contents::Site {
            last_part: part.last,
        },
        Body::Recovery(reason) => Contents::Recovery {
            reason: reason.clone(),
        },
        Body::Block(block) => {
            let site = view.site()?;
            Contents::Events {
                site: block.site.0,
                first_event: block.first_event.0,
                sections: block
                    .sections
                    .iter()
                    .map(|one| section(site, one))
                    .collect(),
            }
        }
    };
    Ok(Block {
        index,
        time: entry.time.to_string(),
        hash: hex::encode(hash),
        previous: hex::encode(entry.previous),
        contents,
    })
}

fn section(site: &Site, section: &history::Section) -> Section {
    let chain = site
        .chain(section.head.chain)
        .filter(|chain| !chain.isolated);
    let votes = section.votes.iter();
    let events = section.events.iter().map(|record| Solved {
        id: record.id(site),
        solution: record.solution.0,
    });
    Section {
        chain: chain.map(|chain| chain.name.clone()),
        height: section.head.height.0,
        link: hex::encode(section.head.link.0),
        parent: section.parent.index.0,
        challenge: hex::encode(section.challenge.0),
        votes: votes
            .map(|vote| site.device_name(vote.device).to_owned())
            .collect(),
        events: events.collect(),
    }
}
