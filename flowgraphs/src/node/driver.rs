//! The node's own thread.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender};
use std::thread;
use std::time::Duration;

use anyhow::anyhow;
use tiot_gateway::history::UnixTime;
use tiot_gateway::live::Clock;
use tiot_gateway::site::Value;
use tiot_node::{Action, Device, DeviceError, FireError, Radio, Step};
use tiot_node_linux::{FileError, FileFlash};
use tiot_protocol::{HandlerId, Instant, MAX_PACKET, Span};
use tracing::{info, warn};

use super::inputs;
use super::jobs::{Job, Jobs};
use super::mailbox::{Mail, Mailbox, Outcome};
use super::member::Member;
use super::outputs::Outputs;
use super::status::Status;

/// A radio is looked at this often even if nothing wakes the thread, and after a fault.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
/// With `once`, a node stays so long after its last receipt. Its events may need its own vote.
const VOTING: Span = Span::millis(500);
/// So many events wait for room in the outbox before their inputs are held up.
const MAX_WAITING: usize = 1024;
/// A node that is told to stop goes on until its inputs have been quiet for this long.
const QUIET: Span = Span::millis(200);
/// It goes on saving events while the gateway takes one this often, and for this long at most.
const PATIENCE: [Span; 2] = [Span::secs(3), Span::secs(30)];

/// Why a node ended before it was asked to.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It cannot start as it is set up, or was given lines that it refused.
    #[error(transparent)]
    Input(anyhow::Error),
    /// It cannot go on.
    #[error(transparent)]
    Run(anyhow::Error),
}

pub(super) struct Driver<'a> {
    pub mailbox: Mailbox,
    pub mail: Receiver<Mail>,
    pub member: &'a Member,
    pub state: &'a Path,
    pub clock: Clock,
    pub once: bool,
}

struct Running<'a, R, C> {
    device: Device<R, FileFlash, C>,
    member: &'a Member,
    state: &'a Path,
    outputs: Outputs,
    clock: Clock,
    /// Events that wait for room in the outbox, each with when it happened.
    events: VecDeque<(HandlerId, Option<Value>, Instant)>,
    /// The inputs that wait for room among those.
    held: VecDeque<Sender<()>>,
    /// When an event last left them, or the node was told to stop.
    progress: Instant,
    jobs: Jobs,
    /// When it was told to stop.
    stopping: Option<Instant>,
    /// Once standard input has ended, how many of its lines were refused.
    input_ended: Option<u64>,
    status: Status,
}

impl Driver<'_> {
    pub fn run<R>(self, mut radio: R, flash: FileFlash) -> Result<(), Error>
    where
        R: Radio<Error: std::error::Error + Send + Sync + 'static>,
    {
        let Self {
            mailbox,
            mail,
            member,
            state,
            clock,
            once,
        } = self;
        // A radio that never worked is a mistake in the setup. Later faults are waited out.
        radio
            .tune(&member.provision.channel)
            .map_err(|error| Error::Input(error.into()))?;
        let outputs = Outputs::start(member, state, &mailbox).map_err(Error::Input)?;
        let mut programs = inputs::start(member, &mailbox).map_err(Error::Input)?;
        info!("{} is running on radio {}", member.name, member.radio.name);
        let now = move || -> Instant { clock.now() };
        let mut running = Running {
            device: Device::new(&member.provision, radio, flash, now, &mut rand::rng()),
            member,
            state,
            outputs,
            clock,
            events: VecDeque::new(),
            held: VecDeque::new(),
            progress: Instant(0),
            jobs: Jobs::default(),
            stopping: None,
            input_ended: None,
            status: Status::new(&member.name),
        };
        running.device.take_values();
        let voting = VOTING + member.radio.link.phy.packet_airtime(MAX_PACKET) * 4;
        let mut leaves_at = None;
        loop {
            // The system's clock may be set at any time, as on a computer that has just started.
            running.device.set_time_of_day(Span(UnixTime::now().0));
            for mail in mail.try_iter() {
                running.read(mail).map_err(Error::Run)?;
            }
            if running.stopping.is_some() {
                programs.clear();
            }
            let sleep = running.work().map_err(Error::Run)?;
            let (now, stops_at) = (clock.now(), running.stops_at());
            let is_finished = once && running.input_ended.is_some() && running.is_idle();
            let leaves_at = is_finished.then(|| *leaves_at.get_or_insert(now + voting));
            if leaves_at.is_some_and(|at| at <= now) {
                return running.verdict_of_once();
            } else if stops_at.is_some_and(|at| at <= now) {
                return running.verdict_of_stop();
            }
            let next_job = running.jobs.due().filter(|_| running.stopping.is_none());
            let timers = [leaves_at, stops_at, next_job].into_iter().flatten();
            let sleep = timers.map(|at| clock.until(at)).fold(sleep, Duration::min);
            if !sleep.is_zero() {
                thread::park_timeout(sleep.min(LONGEST_SLEEP));
            }
        }
    }
}

impl<R, C> Running<'_, R, C>
where
    R: Radio<Error: std::error::Error + Send + Sync + 'static>,
    C: tiot_node::Clock,
{
    fn read(&mut self, mail: Mail) -> anyhow::Result<()> {
        match mail {
            Mail::Event(handler, value, receipt) => {
                self.events.push_back((handler, value, self.clock.now()));
                self.held
                    .extend((self.events.len() >= MAX_WAITING).then_some(receipt));
            }
            Mail::Attempted(outcome) => self.settle(outcome)?,
            Mail::InputEnded(bad_lines) => self.input_ended = Some(bad_lines),
            Mail::Failed(error) => return Err(error),
            Mail::Stop => {
                self.progress = *self.stopping.insert(self.clock.now());
                if let Some(action) = self.jobs.running() {
                    info!(
                        "waiting for {}; a second signal ends the node at once",
                        self.name(action.handler)
                    );
                }
            }
        }
        Ok(())
    }

    /// Takes the outcome of the attempt that was under way.
    fn settle(&mut self, outcome: Outcome) -> anyhow::Result<()> {
        let Some(action) = self.jobs.running() else {
            return Ok(());
        };
        let name = self.name(action.handler);
        let saved = match outcome {
            Outcome::Done => {
                let done = self.device.done(action);
                done.map(|_| info!("carried out {name}"))
            }
            Outcome::Declined(why) => {
                return self.decline(action, why).map(|()| self.jobs.finish());
            }
            Outcome::Failed(error) => {
                if let Some(pause) = self.jobs.fail(self.clock.now()) {
                    warn!(
                        "{name} failed: {error:#}; trying again in {} s",
                        pause.as_secs()
                    );
                    return Ok(());
                }
                let failed = self
                    .device
                    .fail(action, reason(&format!("{error:#}")).as_ref());
                failed.map(|_| warn!("{name} failed: {error:#}; it is given up"))
            }
        };
        self.jobs.finish();
        saved.map_err(|error| self.fatal(error))
    }

    fn decline(&mut self, action: Action, why: &str) -> anyhow::Result<()> {
        let declined = match reason(why) {
            Some(reason) => self.device.decline_because(action, &reason),
            None => self.device.decline(action),
        };
        declined.map_err(|error| self.fatal(error))?;
        warn!("declined {}: {why}", self.name(action.handler));
        Ok(())
    }

    fn take_on(&mut self, action: Action, restarted: bool) -> anyhow::Result<()> {
        let Ok(value) = self.device.value(action).map(Value::try_from).transpose() else {
            return self.decline(action, "its value cannot be read");
        };
        let mut outputs = self.member.node.outputs.iter();
        let output = outputs.find(|output| output.handler == action.handler);
        let attempts = output.map_or(1, |output| output.attempts);
        self.jobs.push(Job {
            action,
            value,
            restarted,
            attempts,
        });
        Ok(())
    }

    /// Does one piece of work, and says how long the thread may sleep.
    fn work(&mut self) -> anyhow::Result<Duration> {
        let step = self.device.poll();
        let mut sleep = match step {
            Ok(Step::Command(action) | Step::Interrupted(action)) => {
                self.take_on(action, matches!(step, Ok(Step::Interrupted(_))))?;
                Duration::ZERO
            }
            Ok(Step::Sleep(span)) => {
                self.status.radio_works();
                span.into()
            }
            Err(DeviceError::Radio(error)) => {
                self.status.radio_failed(&error.into());
                LONGEST_SLEEP
            }
            Err(error) => return Err(self.fatal(error)),
        };
        self.status.watch(self.device.node());
        while let Some(action) = self.jobs.withdraw(|it| self.device.node().is_overtaken(it)) {
            self.decline(action, "an urgent command overtook it")?;
            sleep = Duration::ZERO;
        }
        // The next command begins only when the last is saved as done.
        if self.stopping.is_none()
            && let Some(job) = self.jobs.begin(self.clock.now())
        {
            self.outputs.begin(job);
        }
        // A write to the disk must not come between a frame and its slot.
        let reported = !sleep.is_zero() && self.report()?;
        Ok(if reported { Duration::ZERO } else { sleep })
    }

    /// Says whether the oldest waiting event was dealt with.
    fn report(&mut self) -> anyhow::Result<bool> {
        let Some(&(handler, ref value, happened)) = self.events.front() else {
            return Ok(false);
        };
        let value = value.as_ref().map(Into::into);
        match self.device.report_past(handler, value.as_ref(), happened) {
            Ok(_) => info!("reported {}", self.name(handler)),
            Err(DeviceError::Refused(FireError::Full)) => return Ok(false),
            Err(DeviceError::Refused(FireError::UnknownHandler))
                if !self.device.node().has_joined() =>
            {
                // The gateway's next welcome may list a handler that has been added.
                return Ok(false);
            }
            Err(DeviceError::Refused(FireError::UnknownHandler)) => {
                warn!(
                    "the gateway's site has no {}, so its event is dropped",
                    self.name(handler)
                );
            }
            Err(error) => return Err(self.fatal(error)),
        }
        self.events.pop_front();
        self.held.pop_front();
        self.progress = self.clock.now();
        Ok(true)
    }

    /// When a node that was told to stop may end, as things stand.
    fn stops_at(&self) -> Option<Instant> {
        let since = self.stopping.filter(|_| self.jobs.running().is_none())?;
        let wait = if self.events.is_empty() {
            QUIET
        } else {
            PATIENCE[0]
        };
        Some((self.progress + wait).min(since + PATIENCE[1]))
    }

    fn verdict_of_stop(&self) -> Result<(), Error> {
        let unread = if self.held.is_empty() {
            ""
        } else {
            ", and those that it has not read"
        };
        match self.events.len() {
            0 => Ok(()),
            count => Err(Error::Run(anyhow!(
                "the outbox is full, so it drops {count} events{unread}"
            ))),
        }
    }

    fn verdict_of_once(&self) -> Result<(), Error> {
        match (self.input_ended, self.device.node().dropped_values()) {
            (Some(bad @ 1..), _) => Err(Error::Input(anyhow!(
                "lines that name no handler or have an unfit value: {bad}"
            ))),
            (_, 0) => Ok(()),
            (_, dropped) => Err(Error::Run(anyhow!(
                "events that lost their values: {dropped}"
            ))),
        }
    }

    fn is_idle(&self) -> bool {
        let node = self.device.node();
        node.has_joined()
            && node.unacknowledged() == 0
            && node.unacknowledged_endings() == 0
            && self.events.is_empty()
            && self.jobs.is_empty()
    }

    fn name(&self, handler: HandlerId) -> String {
        match self.member.handler_name(handler) {
            Some(name) => format!("{}:{name}", self.member.name),
            None => format!("handler {} of {}", handler.0, self.member.name),
        }
    }

    fn fatal(&self, error: DeviceError<R::Error, FileError>) -> anyhow::Error {
        anyhow::Error::new(error)
            .context(format!("cannot keep the state in {}", self.state.display()))
    }
}

/// As much of a text as the air takes.
fn reason(text: &str) -> Option<tiot_protocol::Value> {
    let mut text = text.replace(char::is_control, " ");
    text.truncate(text.floor_char_boundary(Value::MAX_OCTETS));
    tiot_protocol::Value::text(text.as_bytes()).ok()
}
