//! A node joined to its board's radio, flash and clock: what a device maker programs against.

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;
use rand_core::RngCore;
use tiot_protocol::{
    ChainId, Counter, HandlerId, Instant, Phy, Span, UplinkWriter, Value, advertisement,
};

use crate::flash::{Parts, Store};
use crate::node::extras::Subject;
use crate::{Action, Channel, Clock, Config, FireError, FlashError, Node, Provision, Radio};

/// The partial ledger is most of what is written, and losing its newest events costs only some
/// fetching. So a busy site's flash is spared.
const LEDGER_INTERVAL: Span = Span::secs(60);
/// A board's timer need not count further than this.
const LONGEST_SLEEP: Span = Span::secs(60);

/// What a device's program does next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Carry this out and call [`Device::done`] or [`Device::fail`], or call [`Device::decline`].
    /// It is never given again, even after a reset.
    Command(Action),
    /// A reset came between this command and its `done`, so it may or may not have been carried
    /// out. Find out, and either finish it and call [`Device::done`], or call [`Device::decline`].
    Interrupted(Action),
    /// Poll again after this long, or as soon as the radio has a frame.
    Sleep(Span),
}

/// Why a call failed. The device stays usable, and tries again at the next call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DeviceError<R, F> {
    /// The radio failed.
    #[error("the radio failed")]
    Radio(#[source] R),
    /// The flash failed. Nothing is sent or carried out until it works again.
    #[error(transparent)]
    Flash(FlashError<F>),
    /// The event was not taken.
    #[error(transparent)]
    Refused(FireError),
}

type Outcome<T, R, F> = Result<
    T,
    DeviceError<<R as Radio>::Error, <F as embedded_storage::nor_flash::ErrorType>::Error>,
>;

/// A member of a site, which reports events, takes commands and mines.
#[derive(Debug)]
pub struct Device<R, F, C> {
    node: Node,
    radio: R,
    store: Store<F>,
    clock: C,
    identity: [u8; 4],
    frequency: u64,
    /// When the partial ledger may next be written, and whether it waits for that.
    ledger_due: Instant,
    ledger_waits: bool,
    /// Whether the partial ledger is written with each new anchor.
    ledger_at_once: bool,
    /// The places of the actions from before the reset that the program has yet to get.
    interrupted: Range<u8>,
    started: bool,
    tuned: bool,
}

impl<R: Radio, F: NorFlash, C: Clock> Device<R, F, C> {
    /// A device that owns all of `flash`, which needs three pages of at least 2 KB. It touches
    /// neither radio nor flash before the next call. `random` only spreads its backoffs.
    #[inline(always)] // So that it is built in place, and not a second time on the stack.
    pub fn new(
        provision: &Provision,
        radio: R,
        flash: F,
        clock: C,
        random: &mut impl RngCore,
    ) -> Self {
        let config = Config {
            key: provision.key.clone(),
            group: provision.group.clone(),
            radio: tiot_protocol::Radio {
                phy: provision.channel.phy,
                wake_interval: provision.channel.wake_interval,
            },
            seed: random.next_u32() ^ u32::from_le_bytes(provision.identity),
        };
        Self {
            node: Node::blank(config),
            radio,
            store: Store::new(flash),
            clock,
            identity: provision.identity,
            frequency: provision.channel.frequency,
            ledger_due: Instant(0),
            ledger_waits: false,
            ledger_at_once: false,
            interrupted: 0..0,
            started: false,
            tuned: false,
        }
    }

    /// Saves the partial ledger with each new anchor, and not at most once a minute. The device
    /// then has less to fetch after a reset, but writes many times as much.
    pub fn save_ledger_at_once(&mut self) {
        self.ledger_at_once = true;
    }

    /// Says that the program asks [`Device::value`] for each command. Until then the device
    /// declines those that have a value.
    pub fn take_values(&mut self) {
        self.node.takes_values = true;
    }

    /// As [`Node::act_as_released`].
    pub fn act_as_released(&mut self) {
        self.node.act_as_released();
    }

    /// Gives the time of day, as the span since any origin that stays the same across resets.
    /// Events in the outbox then keep their ages across one. Call it first, and again if that
    /// time is set.
    pub fn set_time_of_day(&mut self, time: Span) {
        self.node.memory.extras.epoch = time.0.wrapping_sub(self.clock.now().0);
    }

    /// Reports an event that happened by itself. On success it is in flash, and will reach the
    /// ledger exactly once. After a flash error it is still held, so do not report it again.
    pub fn report(&mut self, handler: HandlerId) -> Outcome<Counter, R, F> {
        self.report_by(|node, now| node.fire(now, handler))
    }

    /// Like [`Device::report`], with a value. See [`Node::dropped_values`] for older gateways.
    pub fn report_value(&mut self, handler: HandlerId, value: &Value) -> Outcome<Counter, R, F> {
        self.report_past(handler, Some(value), self.clock.now())
    }

    /// Like [`Device::report`], for an event that had to wait, as when the outbox was full.
    pub fn report_past(
        &mut self,
        handler: HandlerId,
        value: Option<&Value>,
        happened: Instant,
    ) -> Outcome<Counter, R, F> {
        self.report_by(|node, now| node.fire_with(now, handler, value, happened))
    }

    /// Like [`Device::report`], for one particular chain among those that the handler is in.
    pub fn report_in(&mut self, handler: HandlerId, chain: ChainId) -> Outcome<Counter, R, F> {
        self.report_by(|node, now| node.fire_in(now, handler, chain))
    }

    fn report_by(
        &mut self,
        fire: impl FnOnce(&mut Node, Instant) -> Result<Counter, FireError>,
    ) -> Outcome<Counter, R, F> {
        // Not `DeviceError::Flash`, which promises that the event is held in RAM.
        self.start()
            .map_err(|_| DeviceError::Refused(FireError::NotStarted))?;
        let fired = fire(&mut self.node, self.clock.now());
        let counter = fired.map_err(DeviceError::Refused)?;
        self.save()?;
        Ok(counter)
    }

    /// The value of a command that is under way, if it has one.
    pub fn value(&self, action: Action) -> Option<&Value> {
        self.node.value(action)
    }

    /// Reports that a command has been carried out, however much later, and gives the counter
    /// of its event. Gives `None` if it was not under way.
    pub fn done(&mut self, action: Action) -> Outcome<Option<Counter>, R, F> {
        self.start()?;
        self.forget_interrupted(action);
        let counter = self.node.done(self.clock.now(), action);
        self.save()?;
        Ok(counter)
    }

    /// Gives a command up, as [`Node::decline`] does, and says whether it was under way.
    pub fn decline(&mut self, action: Action) -> Outcome<bool, R, F> {
        self.give_up(action, Subject::Declined, None)
    }

    /// Like [`Device::decline`], with a reason for the ledger.
    pub fn decline_because(&mut self, action: Action, reason: &Value) -> Outcome<bool, R, F> {
        self.give_up(action, Subject::Declined, Some(reason))
    }

    /// Like [`Device::decline`], for a command that was tried. The ledger closes it as failed.
    pub fn fail(&mut self, action: Action, reason: Option<&Value>) -> Outcome<bool, R, F> {
        self.give_up(action, Subject::Failed, reason)
    }

    fn give_up(
        &mut self,
        action: Action,
        how: Subject,
        reason: Option<&Value>,
    ) -> Outcome<bool, R, F> {
        self.start()?;
        self.forget_interrupted(action);
        let was_under_way = self.node.give_up(action, how, reason);
        self.save()?;
        Ok(was_under_way)
    }

    /// Does a piece of the protocol's work, and says what the program should do. Call it in a
    /// loop, and at once after [`Device::report`] and [`Device::done`].
    pub fn poll(&mut self) -> Outcome<Step, R, F> {
        self.start()?;
        self.save()?;
        if let Some(place) = self.interrupted.next()
            && let Some(&action) = self.node.under_way().get(usize::from(place))
        {
            return Ok(Step::Interrupted(action));
        }
        if let Some(action) = self.node.poll_action() {
            return Ok(Step::Command(action));
        }
        let sleep = self.work_radio();
        self.tuned = sleep.is_ok();
        sleep.map(Step::Sleep).map_err(DeviceError::Radio)
    }

    /// The node, to ask whether it has joined, and what it holds.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// The radio, for what the [`Radio`] trait does not cover.
    pub fn radio(&mut self) -> &mut R {
        &mut self.radio
    }

    /// Keeps `interrupted` on the same actions when this one leaves their list.
    fn forget_interrupted(&mut self, action: Action) {
        if let Some(place) = self.node.under_way().iter().position(|a| *a == action) {
            for bound in [&mut self.interrupted.start, &mut self.interrupted.end] {
                *bound -= u8::from(place < usize::from(*bound));
            }
        }
    }

    #[inline(never)]
    fn start(&mut self) -> Outcome<(), R, F> {
        if !self.started {
            let (memory, ledger) = (&mut self.node.memory, &mut self.node.mining.ledger);
            self.store
                .load(self.identity, memory, ledger)
                .map_err(DeviceError::Flash)?;
            self.node.resume(self.clock.now());
            self.interrupted = 0..self.node.under_way().len() as u8;
            self.started = true;
        }
        Ok(())
    }

    fn save(&mut self) -> Outcome<(), R, F> {
        let (node, now) = (&mut self.node, self.clock.now());
        self.ledger_waits |= node.ledger_changed;
        // A welcome may have begun a new era, whose empty ledger must be saved along with it.
        // Otherwise the write waits until no slot is pending, since it could make the reply late.
        let urgent = node.welcomed || self.ledger_at_once;
        let ledger =
            self.ledger_waits && (urgent || now >= self.ledger_due && node.mac.slot.is_none());
        if node.memory_changed || ledger {
            let parts = Parts {
                anchor: node.welcomed || node.ledger_changed,
                assignment: node.welcomed,
                ledger,
            };
            self.store
                .save(self.identity, &node.memory, &node.mining.ledger, parts)
                .map_err(DeviceError::Flash)?;
            node.mark_saved();
        }
        if ledger {
            (self.ledger_waits, self.ledger_due) = (false, now + LEDGER_INTERVAL);
        }
        Ok(())
    }

    /// Sends a packet or takes a frame. If there is neither, says how long the device may sleep.
    fn work_radio(&mut self) -> Result<Span, R::Error> {
        if !self.tuned {
            let radio = self.node.config.radio;
            self.radio.tune(&Channel {
                frequency: self.frequency,
                phy: radio.phy,
                wake_interval: radio.wake_interval,
            })?;
        }
        // Read a waiting frame before contending, since it may reserve the channel for others.
        if self.node.mac.slot.is_none()
            && let Some(received) = self.radio.receive()?
        {
            let end = received.end.unwrap_or_else(|| self.clock.now());
            self.node.handle_frame(end, received.frame);
            return Ok(Span::ZERO);
        }
        self.node.propose_action();
        if self.transmit()? {
            return Ok(Span::ZERO);
        }
        let now = self.clock.now();
        let (on, mut until) = self.node.listening().at(now);
        self.radio.listen(on)?;
        if let Some(timeout) = self.node.poll_timeout() {
            until = until.min(timeout);
        }
        if self.ledger_waits {
            until = until.min(self.ledger_due);
        }
        Ok((until - now).min(LONGEST_SLEEP))
    }

    /// Says whether there was a packet or a slot.
    #[inline(never)] // Its buffers must not be on the stack while a frame is read.
    fn transmit(&mut self) -> Result<bool, R::Error> {
        // Answer even a slot that has begun. The radio drops a late frame, and a wire sends it.
        let (now, slot) = (self.clock.now(), self.node.mac.slot);
        let now = slot.map_or(now, |slot| now.min(slot.start));
        let mut assessed = Ok(());
        let clear = || {
            self.radio.is_clear().unwrap_or_else(|error| {
                assessed = Err(error);
                false
            })
        };
        let mut writer = UplinkWriter::default();
        let Some((at, in_slot)) = self.node.compose(now, clear, &mut writer) else {
            return assessed.map(|()| slot.is_some());
        };
        let packet = self.node.finish_packet(at, &mut writer);
        self.send(packet, at, in_slot).map(|()| true)
    }

    #[inline(never)] // Its frame must not be on the stack while the packet is composed.
    fn send(&mut self, packet: &[u8], at: Instant, in_slot: bool) -> Result<(), R::Error> {
        let (phy, radio) = (self.node.config.radio.phy, &mut self.radio);
        if phy != Phy::Ble {
            return radio.transmit(packet, at, in_slot);
        }
        let mut frame = [0; _];
        for index in 0.. {
            let Some((delay, frame)) = advertisement(packet, self.node.key_id, index, &mut frame)
            else {
                break;
            };
            radio.transmit(frame, at + delay, in_slot)?;
        }
        Ok(())
    }
}
