//! Finds rules that would command each other for ever.

use std::collections::{BTreeMap, BTreeSet};

use tiot_protocol::ChainId;

use super::terms::Terms;
use super::{Handler, Site};

/// Rules and shared triggers are nodes of their own, which keeps the graph as small as the file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Node {
    /// An event that this chain registers.
    Event(ChainId, Handler),
    /// The same, as all chains see it that are not closed.
    Shared(Handler),
    /// The rule at this position.
    Rule(ChainId, usize),
}

/// A path of events along the rules that ends where it starts, each with its chain. A rule
/// with a guard is no part of one.
pub(crate) fn find(site: &Site, terms: &Terms) -> Option<Vec<(ChainId, Handler)>> {
    let mut edges = BTreeMap::<Node, Vec<Node>>::new();
    let mut join = |from, to| edges.entry(from).or_default().push(to);
    for (id, chain) in site.live_chains() {
        for (position, rule) in chain.rules.iter().enumerate() {
            if terms
                .rules
                .get(&(id, position))
                .is_some_and(|it| it.is_guarded())
            {
                continue;
            }
            for &trigger in &rule.triggers {
                let from = match chain.closed {
                    true => Node::Event(id, trigger),
                    false => Node::Shared(trigger),
                };
                join(from, Node::Rule(id, position));
            }
            for &action in &rule.actions {
                join(Node::Rule(id, position), Node::Event(id, action));
                join(Node::Event(id, action), Node::Shared(action));
            }
        }
    }
    let event = |node| match node {
        Node::Event(chain, handler) => Some((chain, handler)),
        _ => None,
    };
    let mut events: Vec<_> = cycle(&edges)?.into_iter().filter_map(event).collect();
    events.push(*events.first()?);
    Some(events)
}

/// Depth first, without recursion: a long chain must not overflow the stack.
fn cycle(edges: &BTreeMap<Node, Vec<Node>>) -> Option<Vec<Node>> {
    let after = |node| edges.get(&node).into_iter().flatten().copied();
    let mut seen = BTreeSet::new();
    for &start in edges.keys() {
        if !seen.insert(start) {
            continue;
        }
        let mut path = vec![(start, after(start))];
        let mut on_path = BTreeSet::from([start]);
        while let Some((node, rest)) = path.last_mut() {
            match rest.next() {
                Some(next) if seen.insert(next) => {
                    on_path.insert(next);
                    path.push((next, after(next)));
                }
                Some(next) if on_path.contains(&next) => {
                    let nodes = path.iter().map(|visit| visit.0);
                    return Some(nodes.skip_while(|&node| node != next).collect());
                }
                Some(_) => {}
                None => {
                    on_path.remove(node);
                    path.pop();
                }
            }
        }
    }
    None
}
