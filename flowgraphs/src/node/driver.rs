//! The node's own thread.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::mpsc::{Receiver, Sender};
use std::thread;
use std::time::Duration;

use anyhow::anyhow;
use tiot_gateway::live::Clock;
use tiot_node::{Action, Device, DeviceError, FireError, Radio, Step};
use tiot_node_linux::{FileError, FileFlash};
use tiot_protocol::{HandlerId, Instant, MAX_PACKET, Span};
use tracing::{info, warn};

use super::inputs;
use super::mailbox::{Mail, Mailbox};
use super::member::Member;
use super::outputs::{Job, Outputs};
use super::status::Status;

/// A radio is looked at this often even if nothing wakes the thread, and after a fault.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);
/// With `once`, a node stays so long after its last receipt. Its events may need its own vote.
const VOTING: Span = Span::millis(500);

/// Why a node ended before it was asked to.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It cannot start as it is set up, or was given lines that name no handler.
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
    /// Events that wait for room in the outbox, each holding up its input.
    events: VecDeque<(HandlerId, Sender<()>)>,
    /// Commands, oldest first. While `busy`, the first is being carried out.
    jobs: VecDeque<Job>,
    busy: bool,
    stopping: bool,
    /// Once standard input has ended, how many of its lines named no handler.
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
        let _inputs = inputs::start(member, &mailbox).map_err(Error::Input)?;
        info!("{} is running on radio {}", member.name, member.radio.name);
        let now = move || -> Instant { clock.now() };
        let mut running = Running {
            device: Device::new(&member.provision, radio, flash, now, &mut rand::rng()),
            member,
            state,
            outputs,
            events: VecDeque::new(),
            jobs: VecDeque::new(),
            busy: false,
            stopping: false,
            input_ended: None,
            status: Status::new(&member.name),
        };
        let voting = VOTING + member.radio.link.phy.packet_airtime(MAX_PACKET) * 4;
        let mut leaves_at = None;
        loop {
            for mail in mail.try_iter() {
                running.read(mail).map_err(Error::Run)?;
            }
            let sleep = running.work().map_err(Error::Run)?;
            let finished = running.input_ended.filter(|_| once && running.is_idle());
            match finished.filter(|_| clock.now() >= *leaves_at.get_or_insert(clock.now() + voting))
            {
                None if running.busy || !running.stopping => {}
                None | Some(0) => return Ok(()),
                Some(bad) => {
                    return Err(Error::Input(anyhow!("lines that name no handler: {bad}")));
                }
            }
            if !sleep.is_zero() {
                let longest = finished
                    .and(leaves_at)
                    .map_or(LONGEST_SLEEP, |at| clock.until(at));
                thread::park_timeout(sleep.min(longest).min(LONGEST_SLEEP));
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
            Mail::Event(handler, receipt) => self.events.push_back((handler, receipt)),
            Mail::Finished(action) => {
                self.busy = false;
                action.map(|action| self.finish(action)).transpose()?;
            }
            Mail::InputEnded(bad_lines) => self.input_ended = Some(bad_lines),
            Mail::Failed(error) => return Err(error),
            Mail::Stop => {
                self.stopping = true;
                self.outputs.stop();
                if let Some(job) = self.jobs.front().filter(|_| self.busy) {
                    info!(
                        "waiting for {}; a second signal ends the node at once",
                        self.name(job.action.handler)
                    );
                }
            }
        }
        Ok(())
    }

    fn finish(&mut self, action: Action) -> anyhow::Result<()> {
        self.device
            .done(action)
            .map_err(|error| self.fatal(error))?;
        self.jobs.pop_front();
        info!("carried out {}", self.name(action.handler));
        Ok(())
    }

    /// Does one piece of work, and says how long the thread may sleep.
    fn work(&mut self) -> anyhow::Result<Duration> {
        let step = self.device.poll();
        let sleep = match step {
            Ok(Step::Command(action) | Step::Interrupted(action)) => {
                let restarted = matches!(step, Ok(Step::Interrupted(_)));
                self.jobs.push_back(Job { action, restarted });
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
        // The next command begins only when the last is saved as done.
        if let Some(&job) = self.jobs.front().filter(|_| !self.busy && !self.stopping) {
            self.outputs.begin(job);
            self.busy = true;
        }
        // A write to the disk must not come between a frame and its slot.
        let reported = !sleep.is_zero() && self.report()?;
        Ok(if reported { Duration::ZERO } else { sleep })
    }

    /// Says whether the oldest waiting event was dealt with.
    fn report(&mut self) -> anyhow::Result<bool> {
        let Some(&(handler, _)) = self.events.front() else {
            return Ok(false);
        };
        match self.device.report(handler) {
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
        Ok(true)
    }

    fn is_idle(&self) -> bool {
        let node = self.device.node();
        node.has_joined()
            && node.unacknowledged() == 0
            && self.events.is_empty()
            && self.jobs.is_empty()
    }

    fn name(&self, handler: HandlerId) -> String {
        format!(
            "{}:{}",
            self.member.name,
            self.member.handler_name(handler).unwrap_or("?")
        )
    }

    fn fatal(&self, error: DeviceError<R::Error, FileError>) -> anyhow::Error {
        anyhow::Error::new(error)
            .context(format!("cannot keep the state in {}", self.state.display()))
    }
}
