//! What makes events happen: standard input, programs and GPIO lines.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tiot_gateway::lock;
use tiot_gateway::site::Value;
use tiot_gateway::site::nodes::{Pull, Source};
use tiot_node_linux::Edge;
use tiot_node_linux::pins::Edges;
use tiot_protocol::HandlerId;
use tracing::warn;

use super::mailbox::{Mail, Mailbox};
use super::member::Member;
use super::program;
use super::terminal::ForegroundStdin;

/// Longer than any `device:handler=value`.
const MAX_LINE: u64 = 1024;

/// A program that reports events. It is killed when this is dropped.
pub(super) struct EventProgram(Arc<Mutex<Process>>);

#[derive(Default)]
struct Process {
    child: Option<Child>,
    ended: bool,
}

/// The handlers of one line, each with whether its edge is the rising one.
struct Line {
    pull: Option<Pull>,
    debounce: Duration,
    handlers: Vec<(HandlerId, bool)>,
}

pub(super) fn start(member: &Member, mailbox: &Mailbox) -> anyhow::Result<Vec<EventProgram>> {
    let (mut lines, mut programs) = (BTreeMap::new(), Vec::new());
    for input in &member.node.inputs {
        match input.source {
            Source::Line {
                line,
                rising,
                pull,
                debounce,
            } => {
                let unbound = || Line {
                    pull,
                    debounce: debounce.into(),
                    handlers: Vec::new(),
                };
                lines
                    .entry(line)
                    .or_insert_with(unbound)
                    .handlers
                    .push((input.handler, rising));
            }
            Source::Program(ref words) => {
                programs.push((
                    input.handler,
                    program::command(member, input.handler, words)?,
                ));
            }
        }
    }
    for (offset, line) in lines {
        let edges = Edges::open(
            &member.node.gpio_chip,
            offset,
            line.pull.map(|pull| pull == Pull::Up),
        )?;
        mailbox.spawn("line", move |mailbox| {
            Ok(line.watch(edges, |handler| mailbox.report(handler, None))?)
        })?;
    }
    let mut watchers = Vec::new();
    for (handler, command) in programs {
        let watched = Arc::<Mutex<Process>>::default();
        watchers.push(EventProgram(watched.clone()));
        let member = member.clone();
        mailbox.spawn("program", move |mailbox| {
            keep_running(command, &watched, |line| match read_event(line, &member) {
                Some((named, Ok(value))) if named == handler => mailbox.report(handler, value),
                Some((named, Err(error))) if named == handler => {
                    warn!("{error:#}");
                    true
                }
                _ => mailbox.report(handler, None),
            });
            Ok(())
        })?;
    }
    let member = member.clone();
    mailbox.spawn("standard input", move |mailbox| {
        let bad_lines = read_names(
            BufReader::new(ForegroundStdin(io::stdin())),
            &member,
            mailbox,
        );
        mailbox.send(Mail::InputEnded(bad_lines));
        Ok(())
    })?;
    Ok(watchers)
}

/// Gives how many lines were refused.
fn read_names(mut input: impl BufRead, member: &Member, mailbox: &Mailbox) -> u64 {
    let mut bad_lines = 0;
    while let Some(line) = next_line(&mut input) {
        match read_event(&line, member) {
            Some((handler, Ok(value))) => {
                if !mailbox.report(handler, value) {
                    break;
                }
                continue;
            }
            Some((_, Err(error))) => warn!("{error:#}"),
            None if trimmed(&line).is_empty() => continue,
            None => {
                let name = trimmed(&line).split('=').next().unwrap_or_default().trim();
                warn!(
                    "{} has no handler {name:?}, only {:?}",
                    member.name, member.handlers
                );
            }
        }
        bad_lines += 1;
    }
    bad_lines
}

/// Reads `[DEVICE:]HANDLER[=VALUE]`. `None` if it names no handler.
fn read_event(line: &str, member: &Member) -> Option<(HandlerId, anyhow::Result<Option<Value>>)> {
    let is = |name: &str, typed: &str| name.to_lowercase() == typed.trim().to_lowercase();
    let find = |text: &str| {
        let name = match text.split_once(':') {
            Some((device, handler)) if is(&member.name, device) => handler,
            _ => text,
        };
        let position = member.handlers.iter().position(|handler| is(handler, name));
        position.map(|position| HandlerId(position as u8))
    };
    let text = trimmed(line);
    if let Some(handler) = find(text) {
        return Some((handler, Ok(None)));
    }
    // A name may have an equals sign, and so may a value.
    let mut signs = text.match_indices('=').map(|(at, _)| at);
    let (handler, at) = signs.find_map(|at| Some((find(&text[..at])?, at)))?;
    let value = match &text[at + 1..] {
        typed if typed.contains(char::REPLACEMENT_CHARACTER) => Err(anyhow!("a value is in UTF-8")),
        typed => typed.parse().map(Some).map_err(anyhow::Error::from),
    };
    let shown = String::from_iter(text.chars().take(80));
    Some((
        handler,
        value.with_context(|| format!("{shown:?} is refused")),
    ))
}

fn trimmed(line: &str) -> &str {
    line.trim_start_matches('\u{feff}').trim()
}

/// The start of the next line. An input that cannot be read, as under `nohup`, has ended.
fn next_line(input: &mut impl BufRead) -> Option<String> {
    let mut line = Vec::new();
    input
        .by_ref()
        .take(MAX_LINE)
        .read_until(b'\n', &mut line)
        .ok()?;
    if line.len() as u64 == MAX_LINE && !line.ends_with(b"\n") {
        input.skip_until(b'\n').ok()?;
    }
    (!line.is_empty()).then(|| String::from_utf8_lossy(&line).into_owned())
}

/// Reports an event for each line that the program prints, and starts it again when it ends.
fn keep_running(mut command: Command, watched: &Mutex<Process>, report: impl Fn(&str) -> bool) {
    command.stdout(Stdio::piped());
    let mut failures = 0;
    while !lock(watched).ended {
        let outcome = run(&mut command, watched, &report);
        failures = if outcome.is_ok() { 0 } else { failures + 1 };
        if let (Err(error), false) = (outcome, lock(watched).ended) {
            warn!(
                "{}: {error:#}; starting it again",
                command.get_program().display()
            );
        }
        thread::sleep(program::retry_delay(failures));
    }
}

fn run(
    command: &mut Command,
    watched: &Mutex<Process>,
    report: impl Fn(&str) -> bool,
) -> anyhow::Result<()> {
    let output = {
        let mut watched = lock(watched);
        anyhow::ensure!(!watched.ended);
        watched.child.insert(command.spawn()?).stdout.take()
    };
    let mut output = BufReader::new(output.context("it has no output")?);
    while next_line(&mut output).is_some_and(|line| report(&line)) {}
    // The lock is not held while waiting, so that the node can still kill it.
    loop {
        let status = lock(watched)
            .child
            .as_mut()
            .context("it was killed")?
            .try_wait()?;
        match status {
            Some(status) if status.success() => return Ok(()),
            Some(status) => anyhow::bail!("{status}"),
            None => thread::sleep(Duration::from_millis(100)),
        }
    }
}

impl Drop for EventProgram {
    fn drop(&mut self) {
        let mut watched = lock(&self.0);
        watched.ended = true;
        if let Some(mut child) = watched.child.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

impl Line {
    /// An edge counts if the line was quiet before it. So an event is not delayed, and the
    /// bounces of a release are not taken for a press.
    fn watch(
        &self,
        edges: impl Iterator<Item = io::Result<Edge>>,
        mut report: impl FnMut(HandlerId) -> bool,
    ) -> io::Result<()> {
        let mut last: Option<Duration> = None;
        for edge in edges {
            let Edge { rising, time } = edge?;
            let quiet = last
                .replace(time)
                .is_none_or(|last| time.abs_diff(last) >= self.debounce);
            let mut due = self
                .handlers
                .iter()
                .filter(|bound| quiet && bound.1 == rising);
            if !due.all(|bound| report(bound.0)) {
                break;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bouncing_contact_gives_one_event_each_way() {
        let line = Line {
            pull: None,
            debounce: Duration::from_millis(50),
            handlers: vec![(HandlerId(0), true), (HandlerId(1), false)],
        };
        let millis = [1000, 1001, 1003, 1030, 1060, 2000, 2002, 2004, 3000];
        let edges = millis.into_iter().enumerate().map(|(count, millis)| {
            Ok(Edge {
                rising: count % 2 == 0,
                time: Duration::from_millis(millis),
            })
        });
        let mut events = Vec::new();
        let report = |handler: HandlerId| {
            events.push(handler.0);
            true
        };
        line.watch(edges, report).unwrap();
        assert_eq!(events, [0, 1, 0]);
    }

    #[test]
    fn an_endless_line_is_one_line_and_is_not_kept() {
        let long = io::repeat(b'x').take(1 << 20);
        let mut input = BufReader::new(long.chain(&b"\non\r\n\xffoff"[..]));
        let lines: Vec<_> = std::iter::from_fn(|| next_line(&mut input)).collect();
        assert_eq!(
            lines,
            ["x".repeat(1024), "on\r\n".into(), "\u{fffd}off".into()]
        );
    }
}
