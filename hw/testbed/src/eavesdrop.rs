//! What anyone with the group key learns from one of the gateway's packets.

use std::collections::BTreeMap;

use tiot_protocol::{BallotDigest, ChainId, DeviceId, Down, Downlink, Head, Key, Kind};

use crate::truth::EventId;

#[derive(Clone, Debug, Default)]
pub(crate) struct Overheard {
    /// Every event in it: pending, balloted or committed.
    pub events: Vec<(ChainId, EventId)>,
    pub ballots: Vec<(ChainId, BallotDigest)>,
    /// How many events each of those has.
    pub ballot_sizes: Vec<usize>,
    /// The chain of each block that it spells out.
    pub commits: Vec<ChainId>,
    pub has_group_tag: bool,
    /// The addressee of each tag under a device's own key, but for welcomes.
    pub claims: Vec<DeviceId>,
    /// Where its cursor last stood.
    pub head: Option<Head>,
}

/// `heads` are the chains' last durable blocks.
pub(crate) fn overhear(packet: &[u8], group: &Key, heads: &BTreeMap<ChainId, Head>) -> Overheard {
    let mut heard = Overheard {
        has_group_tag: Kind::of(packet) == Ok(Kind::Broadcast),
        ..Overheard::default()
    };
    let (mut batch, mut solutions) = (Vec::new(), Vec::new());
    for message in Downlink::parse(packet, group)
        .iter()
        .flat_map(Downlink::messages)
    {
        match (message, heard.head) {
            (Down::Head(head), _) => heard.head = Some(head),
            (Down::Tip(chain, _), _) => {
                heard.head = heads.get(&chain).copied().or(Some(Head::genesis(chain)))
            }
            (Down::Command(command) | Down::Prompt(command, _), _) => {
                heard.claims.push(command.device)
            }
            (Down::Receipt(device, ..) | Down::Adopt(device, _), _) => heard.claims.push(device),
            (Down::Event(event), Some(head)) => batch.push(event.unpack(&head)),
            (Down::Solved(event, solution), Some(head)) => {
                batch.push(event.unpack(&head));
                solutions.push(solution);
            }
            (end @ (Down::Commit | Down::Relay(_) | Down::Ballot(_)), Some(head)) => {
                let next = head.extended(&batch);
                match end {
                    Down::Commit => {
                        heard.head = Some(next);
                        heard.commits.push(head.chain);
                    }
                    Down::Ballot(proposer) => {
                        heard.ballot_sizes.push(batch.len());
                        heard.ballots.push((
                            head.chain,
                            BallotDigest::new(next.link, proposer, solutions.drain(..)),
                        ));
                    }
                    _ => {}
                }
                let ids = batch.drain(..).map(|event| (event.device, event.counter));
                heard.events.extend(ids.map(|id| (head.chain, id)));
            }
            _ => {}
        }
    }
    heard
}
