//! The demo after its story: the same world, at the wall clock's pace.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{self, Duration};

use tiot_gateway::ledger::Reader;
use tiot_gateway::live::{Answer, Desk, log};
use tiot_protocol::{Instant, Span};
use tiot_testbed::{Happening, World};

use crate::cli::failure::Failure;

/// The story takes less simulated time than this. It starts this long ago, so that the ledger's
/// times do not lie in the future.
pub(super) const HEAD_START: Duration = Duration::from_secs(10);
/// The most firings that wait for the world.
const MAX_INPUTS: usize = 16;
/// How old the status and the spectra may get while nothing happens.
const REFRESH: Span = Span::secs(1);
/// The most busy time that is simulated between two looks at the desk. A slow machine then
/// falls behind during a burst of frames, still answers, and catches up in the next silence.
const STRIDE: Span = Span::millis(20);

enum Input {
    Fire(String),
    Desk,
}

/// Runs a world for the API, until its desk is asked to stop.
pub(super) struct Pacer {
    pub desk: Desk,
    inputs: (SyncSender<Input>, Receiver<Input>),
    /// When the world's clock showed `HEAD_START`.
    started: time::Instant,
}

impl Pacer {
    /// For a world with so many radios that began [`HEAD_START`] ago.
    pub fn new(radios: usize) -> Self {
        let inputs = mpsc::sync_channel(MAX_INPUTS);
        let waker = inputs.0.clone();
        Self {
            // If the queue is full, the thread is about to wake anyway.
            desk: Desk::new(radios, move || drop(waker.try_send(Input::Desk))),
            inputs,
            started: time::Instant::now(),
        }
    }

    /// Makes a `device:handler` happen by itself, and says whether there was room for that.
    pub fn trigger(&self) -> impl Fn(&str) -> bool + Send + Sync + 'static {
        let inputs = self.inputs.0.clone();
        move |sensor| inputs.try_send(Input::Fire(sensor.to_owned())).is_ok()
    }

    /// Brings the world up to the present.
    pub fn catch_up(&self, world: &mut World) -> Result<(), Failure> {
        world.forget();
        world.run_for(self.now() - world.now())?;
        self.publish(world)
    }

    pub fn run(&self, world: &mut World, ledger: &Reader) -> Result<(), Failure> {
        let (mut fired, mut unwritten) = (Vec::new(), Vec::<Answer>::new());
        let (mut blocks, mut refresh) = (ledger.view()?.blocks(), world.now());
        while !self.desk.is_stopping() {
            let busy_until = world.next_step().map(|due| due + STRIDE);
            let end = busy_until.into_iter().fold(self.now(), Instant::min);
            world.run_for(end - world.now())?;

            for sensor in fired.drain(..) {
                world.after(Span::ZERO, Happening::Fire(sensor));
            }
            if !world.is_writing() {
                unwritten.drain(..).for_each(Answer::give);
                world.with_gateway(|gateway, now| {
                    let calls = std::iter::from_fn(|| self.desk.serve(gateway, now));
                    unwritten.extend(calls.take(MAX_INPUTS));
                })?;
            }
            world.forget().iter().for_each(log);

            let grown = ledger.view()?.blocks();
            if grown > blocks || refresh <= world.now() {
                self.publish(world)?;
                refresh = world.now() + REFRESH;
            }
            if std::mem::replace(&mut blocks, grown) < grown {
                self.desk.committed();
            }

            let wake = match world.next_step() {
                _ if !unwritten.is_empty() && !world.is_writing() => world.now(),
                due => due.map_or(refresh, |due| due.min(refresh)),
            };
            let wait = Duration::from(wake - self.now());
            if let Ok(Input::Fire(sensor)) = self.inputs.1.recv_timeout(wait) {
                fired.push(sensor);
            }
        }
        Ok(())
    }

    fn publish(&self, world: &mut World) -> Result<(), Failure> {
        world.listen()?;
        world.with_gateway(|gateway, _| self.desk.publish(gateway))?;
        Ok(())
    }

    /// What the world's clock should show.
    fn now(&self) -> Instant {
        Instant(0) + Span::from(HEAD_START + self.started.elapsed())
    }
}
