//! What the gateway knows and expects of one miner of one chain.

use tiot_protocol::{DeviceId, Head, Height, Instant, Link, Objection, Span};

use crate::site::RadioId;

/// Each two points of penalty double what a call to the miner seems to cost.
const MISSED: u32 = 2;
const NEEDED_REPAIR: u32 = 1;
const OBJECTED: u32 = 6;
/// From this penalty on a miner is written off: it costs the most, whatever its radio.
const WRITTEN_OFF: u32 = 24;
/// A point is forgiven for each such span without a call.
const FORGIVENESS: Span = Span::secs(15);
/// See [`Miner::is_quick`].
const QUICK: Span = Span::millis(45);
/// A miner that is further behind is given the head, not the blocks up to it.
pub(super) const MAX_CATCH_UP: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Call {
    None,
    /// To be called when its radio is free.
    Wanted,
    /// Its reply should have come by then.
    Awaited(Instant),
}

#[derive(Debug)]
pub(super) struct Miner {
    pub device: DeviceId,
    pub radio: RadioId,
    pub call: Call,
    /// It is at this height, or will be once that block's head is named.
    pub height: Height,
    /// Whether that head has been named on its radio.
    pub announced: bool,
    /// The block after `height` that it has proposed or seen in a ballot.
    pub candidate: Option<Link>,
    /// How many of the pending events it has been sent.
    pub relayed: usize,
    /// It cannot get to the head from the block that it has.
    pub astray: bool,
    /// The old block that it has asked for.
    pub fetch: Option<Height>,
    pub has_fetched: bool,
    /// Its last objection since it voted.
    pub objection: Option<Objection>,
    pub last_called: Instant,
    /// How often it has been called for the block in hand. Nothing that it says undoes this,
    /// so it cannot keep the gateway from turning to others.
    pub calls: u32,
    /// How long a call and its reply take on its radio.
    exchange: Span,
    penalty: u32,
}

impl Miner {
    pub fn new(device: DeviceId, radio: RadioId, exchange: Span, height: Height) -> Self {
        Self {
            device,
            radio,
            call: Call::None,
            height,
            announced: true,
            candidate: None,
            relayed: 0,
            astray: false,
            fetch: None,
            has_fetched: false,
            objection: None,
            last_called: Instant(0),
            calls: 0,
            exchange,
            penalty: 0,
        }
    }

    /// How reluctant the gateway is to call this miner. It goes with the square of the time
    /// that a call takes, because a slow channel is also the one with the longest queue.
    pub fn cost(&self, now: Instant) -> u64 {
        match self.penalty(now).max(self.calls) {
            WRITTEN_OFF.. => u64::MAX,
            penalty => self
                .exchange
                .0
                .saturating_pow(2)
                .saturating_mul(1 << (penalty / 2)),
        }
    }

    /// Whether a slot for it costs less than another round would.
    pub fn is_quick(&self) -> bool {
        self.exchange <= QUICK
    }

    pub fn is_written_off(&self, now: Instant) -> bool {
        self.cost(now) == u64::MAX
    }

    /// Whether it has this head, or has it as its candidate.
    pub fn is_at(&self, head: &Head) -> bool {
        self.height == head.height && !self.astray
    }

    /// Whether it may well answer with something other than a vote.
    pub fn is_doubtful(&self) -> bool {
        self.penalty > 0 || self.has_fetched
    }

    /// Whether it is better given the head than the blocks up to it.
    pub fn must_adopt(&self, head: &Head) -> bool {
        self.astray || self.lag(head) > MAX_CATCH_UP
    }

    /// How many blocks it is behind.
    pub fn lag(&self, head: &Head) -> u32 {
        head.height.0.saturating_sub(self.height.0)
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.call {
            Call::Awaited(deadline) => Some(deadline),
            _ => None,
        }
    }

    pub fn called(&mut self, now: Instant, deadline: Instant) {
        self.penalty = self.penalty(now);
        self.last_called = now;
        self.calls = self.calls.saturating_add(1);
        self.call = Call::Awaited(deadline);
    }

    /// It voted, proposed or restarted.
    pub fn forgive(&mut self) {
        self.penalty = 0;
        self.objection = None;
    }

    /// It did not answer about the block after `head`.
    pub fn missed(&mut self, head: &Head) {
        // The likeliest reasons are that it missed this ballot, or the last.
        self.height = self.height.min(head.height.previous());
        self.punish(MISSED);
    }

    pub fn fell_behind(&mut self, height: Height) {
        (self.height, self.candidate, self.relayed) = (height, None, 0);
        self.punish(NEEDED_REPAIR);
    }

    pub fn fetches(&mut self, height: Height) {
        (self.has_fetched, self.fetch) = (true, Some(height).filter(|it| it.0 > 0));
        self.punish(NEEDED_REPAIR);
    }

    pub fn objected(&mut self, objection: Objection) {
        self.objection = Some(objection);
        self.astray |= objection == Objection::Parent;
        self.punish(if objection == Objection::Parent {
            MISSED
        } else {
            OBJECTED
        });
    }

    /// The chain went from `parent` to `head`.
    pub fn committed(&mut self, parent: &Head, head: &Head) {
        if self.height == parent.height && self.candidate == Some(head.link) {
            self.height = head.height;
            self.announced = false;
        }
        self.call = Call::None;
        self.calls = 0;
        self.candidate = None;
        self.relayed = 0;
        self.fetch = None;
    }

    fn punish(&mut self, points: u32) {
        // A little above the limit, so that a dead miner is not forgiven between its turns.
        self.penalty = (self.penalty + points).min(WRITTEN_OFF + MISSED);
        self.call = Call::None;
    }

    fn penalty(&self, now: Instant) -> u32 {
        let forgiven = (now - self.last_called).0 / FORGIVENESS.0;
        self.penalty
            .saturating_sub(forgiven.try_into().unwrap_or(u32::MAX))
    }
}
