//! The demo after its story: the same world, at the wall clock's pace.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{self, Duration};

use tiot_gateway::live::{Endpoint, Handle, log};
use tiot_protocol::{Instant, Span};
use tiot_testbed::{Happening, World};

use crate::cli::failure::Failure;

/// The story takes less simulated time than this. It starts this long ago, so that the ledger's
/// times do not lie in the future.
pub(super) const HEAD_START: Duration = Duration::from_secs(10);
/// The most firings that wait for the world.
const MAX_INPUTS: usize = 16;
/// How old the spectra may get while nothing happens.
const REFRESH: Span = Span::secs(1);
/// The most busy time that is simulated between two looks at the inputs. A slow machine then
/// falls behind during a burst of frames, still answers, and catches up in the next silence.
const STRIDE: Span = Span::millis(20);

enum Input {
    Fire(String),
    Call,
}

/// Runs a world for the API, until its handle is asked to stop.
pub(super) struct Pacer {
    pub handle: Handle,
    inputs: (SyncSender<Input>, Receiver<Input>),
    /// When the world's clock showed `HEAD_START`.
    started: time::Instant,
}

impl Pacer {
    /// For a world with so many radios that began [`HEAD_START`] ago.
    /// The endpoint is for [`Self::catch_up`].
    pub fn new(radios: usize) -> (Self, Endpoint) {
        let inputs = mpsc::sync_channel(MAX_INPUTS);
        let waker = inputs.0.clone();
        // If the queue is full, the thread is about to wake anyway.
        let endpoint = Endpoint::new(radios, move || drop(waker.try_send(Input::Call)));
        let pacer = Self {
            handle: endpoint.handle(),
            inputs,
            started: time::Instant::now(),
        };
        (pacer, endpoint)
    }

    /// Makes a `device:handler` happen by itself, and says whether there was room for that.
    pub fn trigger(&self) -> impl Fn(&str) -> bool + Send + Sync + 'static {
        let inputs = self.inputs.0.clone();
        move |sensor| inputs.try_send(Input::Fire(sensor.to_owned())).is_ok()
    }

    /// Brings the world up to the present, and lets its gateway serve the API.
    pub fn catch_up(&self, world: &mut World, endpoint: Endpoint) -> Result<(), Failure> {
        world.forget();
        world.run_for(self.now() - world.now())?;
        world.listen()?;
        Ok(world.serve(endpoint)?)
    }

    pub fn run(&self, world: &mut World) -> Result<(), Failure> {
        let (mut input, mut refresh) = (None, world.now());
        while !self.handle.is_stopping() {
            let busy_until = world.next_step().map(|due| due + STRIDE);
            let end = busy_until.into_iter().fold(self.now(), Instant::min);
            world.run_for(end - world.now())?;
            match input {
                Some(Input::Fire(sensor)) => world.after(Span::ZERO, Happening::Fire(sensor)),
                Some(Input::Call) | None => _ = world.with_gateway(|_, _| ())?,
            }
            if refresh <= world.now() {
                world.listen()?;
                refresh = world.now() + REFRESH;
            }
            world.forget().iter().for_each(log);
            let wake = world.next_step().map_or(refresh, |due| due.min(refresh));
            input = self.inputs.1.recv_timeout((wake - self.now()).into()).ok();
        }
        Ok(())
    }

    /// What the world's clock should show.
    fn now(&self) -> Instant {
        Instant(0) + Span::from(HEAD_START + self.started.elapsed())
    }
}
