//! A graph in words: a sentence that answers the question, then a tree from each root.

use std::fmt;
use std::time::Duration;

use super::graph::Direction;
use super::{Event, Graph};
use crate::history::UnixTime;

/// Deeper branches are not indented further, or a long chain's text would grow with its square.
const MAX_INDENT: usize = 32;
/// A sentence names this many events, and counts the rest.
const MAX_NAMED: usize = 8;

/// Text from a ledger, with anything that could steer a terminal spelt out.
pub fn printable(text: &str) -> String {
    let is_bidi = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || is_bidi(c) || matches!(c, '\u{fffe}' | '\u{ffff}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

pub(super) struct Explanation<'a>(pub &'a Graph);

impl fmt::Display for Explanation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (events, causes) = (&self.0.events, self.0.causes());
        let mut effects = vec![Vec::new(); events.len()];
        for (effect, causes) in causes.iter().enumerate() {
            causes.iter().for_each(|&cause| effects[cause].push(effect));
        }
        self.summary(f, &causes)?;
        for root in (0..events.len()).filter(|&event| causes[event].is_empty()) {
            writeln!(f, "\n{}", printable(&opening(&events[root])))?;
            // Each item is a cause, an effect, and for each level whether more branches follow.
            let branches = |cause: usize, above: &[bool]| {
                let above = above[..above.len().min(MAX_INDENT)].to_vec();
                let last_first = effects[cause].iter().rev().enumerate();
                last_first.map(move |(later, &effect)| {
                    (cause, effect, [&above[..], &[later > 0]].concat())
                })
            };
            let mut steps: Vec<_> = branches(root, &[]).collect();
            while let Some((cause, effect, levels)) = steps.pop() {
                let (&more, above) = levels.split_last().expect("a branch has its own level");
                above
                    .iter()
                    .try_for_each(|&more| f.write_str(if more { "│  " } else { "   " }))?;
                // An effect of several causes is followed up under the last of them.
                let completes = causes[effect].iter().max() == Some(&cause);
                let mut line = sentence_of(&events[cause], &events[effect], completes);
                let consulted =
                    Vec::from_iter(self.0.conditions(&events[effect]).map(Event::label));
                if completes && !consulted.is_empty() {
                    line += &format!("  given {}", list(&consulted));
                }
                writeln!(f, "{}─ {}", if more { '├' } else { '└' }, printable(&line))?;
                if completes {
                    steps.extend(branches(effect, &levels));
                }
            }
        }
        Ok(())
    }
}

impl Explanation<'_> {
    fn summary(&self, f: &mut fmt::Formatter<'_>, causes: &[Vec<usize>]) -> fmt::Result {
        let Graph { events, asked, .. } = self.0;
        if self.0.direction == Direction::Effects {
            let effects = events
                .iter()
                .zip(causes)
                .filter(|(_, causes)| !causes.is_empty());
            let effects: Vec<_> = effects.map(|(event, _)| &event.id).collect();
            return match &effects[..] {
                [] => writeln!(f, "{} caused nothing.", list(asked)),
                _ => writeln!(f, "{} led to {}.", list(asked), list(&effects)),
            };
        }
        // One sentence for each set of roots, so that unrelated answers stay apart.
        let mut groups: Vec<(Vec<&String>, Vec<&String>)> = Vec::new();
        for id in asked {
            let mut reached: Vec<bool> = events.iter().map(|event| event.id == *id).collect();
            for event in (0..events.len()).rev() {
                if reached[event] {
                    causes[event]
                        .iter()
                        .for_each(|&cause| reached[cause] = true);
                }
            }
            let roots =
                (0..events.len()).filter(|&event| reached[event] && causes[event].is_empty());
            let roots: Vec<_> = roots
                .map(|root| &events[root].id)
                .filter(|&root| root != id)
                .collect();
            match groups.iter_mut().find(|(known, _)| *known == roots) {
                Some((_, ids)) => ids.push(id),
                None => groups.push((roots, vec![id])),
            }
        }
        groups.iter().try_for_each(|(roots, ids)| match &roots[..] {
            [] => writeln!(f, "No other event caused {}.", list(ids)),
            _ => writeln!(f, "{} happened because of {}.", list(ids), list(roots)),
        })
    }
}

fn opening(event: &Event) -> String {
    let what = match &event.target {
        Some(target) => format!(": {} asked for {target}", event.handler),
        None if event.device == "schedule" => " fell due".into(),
        None if event.vouched_by.is_some() => " arrived, on the gateway's word alone,".into(),
        None => " happened".into(),
    };
    let when = match event.happened {
        Some(time) => format!(
            "{time} by its device's word, and was reported at {}",
            event.time
        ),
        None => event.time.to_string(),
    };
    format!("{}{what} at {when}  {}", event.label(), place(event))
}

fn sentence_of(cause: &Event, effect: &Event, completes: bool) -> String {
    let others: Vec<_> = effect.causes.iter().filter(|&id| *id != cause.id).collect();
    let (id, delay, place) = (
        effect.label(),
        delay(cause.time, effect.time),
        place(effect),
    );
    match &others[..] {
        [] => format!("caused {id}{delay}  {place}"),
        _ if completes => format!(
            "together with {}, caused {id}{delay}  {place}",
            list(&others)
        ),
        _ => format!("helped to cause {id}, which also needed {}", list(&others)),
    }
}

fn place(event: &Event) -> String {
    let rule = event
        .rule
        .as_ref()
        .map_or(String::new(), |it| format!("rule {it}, "));
    match &event.chain {
        Some(chain) => format!("({rule}chain {chain}, block {})", event.block),
        None => format!("({rule}no chain, block {})", event.block),
    }
}

/// Nothing if the gateway's clock was set back in between.
fn delay(from: UnixTime, to: UnixTime) -> String {
    match to.0.checked_sub(from.0).map(|micros| micros / 1000) {
        None => String::new(),
        Some(millis @ ..1000) => format!(" {millis} ms later"),
        Some(millis @ ..60_000) => format!(" {:.1} s later", millis as f64 / 1000.0),
        Some(millis) => format!(
            " {} later",
            humantime::format_duration(Duration::from_secs(millis / 1000))
        ),
    }
}

/// `a, b and c`.
fn list(ids: &[impl AsRef<str>]) -> String {
    let mut names: Vec<_> = ids
        .iter()
        .take(MAX_NAMED)
        .map(|id| printable(id.as_ref()))
        .collect();
    if ids.len() > MAX_NAMED {
        names.push(format!("{} more", ids.len() - MAX_NAMED));
    }
    match &names[..] {
        [most @ .., last] if !most.is_empty() => format!("{} and {last}", most.join(", ")),
        _ => names.concat(),
    }
}
