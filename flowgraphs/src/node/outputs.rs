//! Makes attempts at commands, one at a time.
//!
//! A small file names the command that has begun and not failed. After a crash it tells a command
//! that may have had its effect from those that cannot have.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::process::Command;
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use embedded_hal::digital::OutputPin;
use tiot_gateway::durable;
use tiot_gateway::site::Value;
use tiot_gateway::site::nodes::Effect;
use tiot_node_linux::pins::Pin;
use tiot_protocol::HandlerId;
use tracing::warn;

use super::jobs::Job;
use super::mailbox::{Mail, Mailbox, Outcome};
use super::member::Member;
use super::program;

/// How soon the end of a program is noticed.
const POLL: Duration = Duration::from_millis(5);

/// Hands commands to the thread that carries them out.
pub(super) struct Outputs(Sender<Job>);

struct Worker {
    /// By handler.
    bindings: Vec<Binding>,
    pins: BTreeMap<u32, Pin>,
    begun: StartMarker,
}

struct Binding {
    name: String,
    work: Work,
    repeatable: bool,
}

enum Work {
    Print,
    Drive {
        line: u32,
        high: bool,
        pulse: Option<Duration>,
    },
    Run(Box<Command>, Duration),
}

/// The file that names the command under way.
struct StartMarker(File);

impl Outputs {
    pub fn start(member: &Member, state: &Path, mailbox: &Mailbox) -> anyhow::Result<Self> {
        let path = state.with_extension("command");
        let mut worker = Worker {
            bindings: Vec::new(),
            pins: BTreeMap::new(),
            begun: StartMarker::open(&path)
                .with_context(|| format!("cannot use {}", path.display()))?,
        };
        for (handler, name) in (0..).map(HandlerId).zip(&member.handlers) {
            let output = member
                .node
                .outputs
                .iter()
                .find(|output| output.handler == handler);
            let work = worker.prepare(member, handler, output.map(|output| &output.effect))?;
            worker.bindings.push(Binding {
                name: name.clone(),
                work,
                repeatable: output.is_some_and(|output| output.repeatable),
            });
        }
        let (sender, jobs) = mpsc::channel();
        mailbox.spawn("outputs", move |mailbox| {
            for job in &jobs {
                mailbox.send(Mail::Attempted(worker.attempt(&job)?));
            }
            Ok(())
        })?;
        Ok(Self(sender))
    }

    /// Give no other job until this one has been attempted.
    pub fn begin(&self, job: Job) {
        // A worker that has ended has already reported its error.
        let _ = self.0.send(job);
    }
}

impl Worker {
    fn prepare(
        &mut self,
        member: &Member,
        handler: HandlerId,
        effect: Option<&Effect>,
    ) -> anyhow::Result<Work> {
        Ok(match effect {
            None => Work::Print,
            Some(&Effect::Line { line, high, pulse }) => {
                let pin = match self.pins.entry(line) {
                    Entry::Occupied(shared) => shared.into_mut(),
                    Entry::Vacant(free) => free.insert(Pin::open(&member.node.gpio_chip, line)?),
                };
                // A crash may have cut a pulse off before its end.
                if pulse.is_some() {
                    pin.set_state((!high).into())?;
                }
                Work::Drive {
                    line,
                    high,
                    pulse: pulse.map(Into::into),
                }
            }
            Some(Effect::Program { words, timeout }) => {
                let mut command = program::command(member, handler, words)?;
                // Standard output is for commands alone.
                command.stdout(io::stderr());
                // Ctrl-C must not cut it off halfway.
                #[cfg(unix)]
                std::os::unix::process::CommandExt::process_group(&mut command, 0);
                Work::Run(Box::new(command), (*timeout).into())
            }
        })
    }

    /// An error ends the node.
    fn attempt(&mut self, job: &Job) -> anyhow::Result<Outcome> {
        let Some(binding) = self.bindings.get_mut(usize::from(job.action.handler.0)) else {
            return Ok(Outcome::Declined("its file lacks this handler"));
        };
        let (name, number) = (&binding.name, job.action.number.0);
        if job.restarted && !binding.repeatable && self.begun.number()? == Some(number) {
            warn!("{name} had begun when the node went down; it is reported, and not done again");
            return Ok(Outcome::Done);
        } else if matches!(binding.work, Work::Drive { .. }) && job.value.is_some() {
            return Ok(Outcome::Declined("a GPIO line takes no value"));
        } else if !binding.repeatable {
            self.begun.set(Some(number))?;
        }
        let outcome = match &mut binding.work {
            Work::Print => {
                writeln!(io::stdout(), "{}", line(name, job.value.as_ref())).map_err(Into::into)
            }
            Work::Drive { line, high, pulse } => match self.pins.get_mut(line) {
                Some(pin) => drive(pin, *high, *pulse).map_err(Into::into),
                None => Err(anyhow!("line {line} is not open")),
            },
            Work::Run(command, timeout) => {
                match &job.value {
                    Some(value) => command.env("TIOT_VALUE", value.to_string()),
                    None => command.env_remove("TIOT_VALUE"),
                };
                run(command.env("TIOT_COMMAND", number.to_string()), *timeout)
            }
        };
        let Err(error) = outcome else {
            return Ok(Outcome::Done);
        };
        self.begun.set(None)?;
        match binding.work {
            // Nobody will read standard output again.
            Work::Print => Err(error),
            _ => Ok(Outcome::Failed(error)),
        }
    }
}

/// A command as standard input would read it. Text has quotes only where it needs them.
fn line(name: &str, value: Option<&Value>) -> String {
    match value {
        None => name.to_owned(),
        Some(value) if value.to_string().parse().as_ref() == Ok(value) => format!("{name}={value}"),
        Some(value) => format!("{name}={}", serde_json::Value::from(value.to_string())),
    }
}

fn drive<P: OutputPin>(pin: &mut P, high: bool, pulse: Option<Duration>) -> Result<(), P::Error> {
    pin.set_state(high.into())?;
    pulse.map_or(Ok(()), |length| {
        thread::sleep(length);
        pin.set_state((!high).into())
    })
}

fn run(command: &mut Command, timeout: Duration) -> anyhow::Result<()> {
    let (mut child, start) = (command.spawn()?, Instant::now());
    loop {
        match child.try_wait()? {
            Some(status) if status.success() => return Ok(()),
            Some(status) => bail!("{status}"),
            None if start.elapsed() < timeout => thread::sleep(POLL),
            None => {
                child.kill()?;
                child.wait()?;
                bail!(
                    "it was killed after {}",
                    humantime::format_duration(timeout)
                );
            }
        }
    }
}

impl StartMarker {
    fn open(path: &Path) -> io::Result<Self> {
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)?;
        durable::sync_parent(path)?;
        Ok(Self(file))
    }

    fn number(&mut self) -> io::Result<Option<u32>> {
        let mut text = Vec::new();
        self.0.rewind()?;
        (&self.0).take(32).read_to_end(&mut text)?;
        Ok(String::from_utf8_lossy(&text).trim().parse().ok())
    }

    /// The text has one length, so that a single write replaces it.
    fn set(&mut self, number: Option<u32>) -> anyhow::Result<()> {
        let text = format!(
            "{:10}\n",
            number.map(|number| number.to_string()).unwrap_or_default()
        );
        let mut write = || {
            self.0.rewind()?;
            self.0.write_all(text.as_bytes())?;
            self.0.sync_data()
        };
        write().context("cannot note which command is under way")
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use super::*;

    struct Levels(Vec<bool>);

    impl embedded_hal::digital::ErrorType for Levels {
        type Error = Infallible;
    }

    impl OutputPin for Levels {
        fn set_low(&mut self) -> Result<(), Infallible> {
            self.0.push(false);
            Ok(())
        }

        fn set_high(&mut self) -> Result<(), Infallible> {
            self.0.push(true);
            Ok(())
        }
    }

    #[test]
    fn a_level_stays_and_a_pulse_returns() {
        let mut pin = Levels(Vec::new());
        drive(&mut pin, true, None).unwrap();
        drive(&mut pin, false, Some(Duration::from_millis(1))).unwrap();
        assert_eq!(pin.0, [true, false, true]);
    }
}
