//! Counts the instructions of a device's work, by playing its gateway on the same processor.
//! The device mines 5 chains from the last of 32 seats, and its cut of 20 is full.
#![no_std]
#![no_main]

use core::cell::Cell;
use core::convert::Infallible;
use core::hint::black_box;

use heapless::Vec;
use tiot_cortex_m3::{self as board, Flash, Jitter, Uart, instructions};
use tiot_node::{Channel, Clock, Device, Provision, Radio, Received, Step};
use tiot_protocol::puzzle::{self, Challenge};
use tiot_protocol::*;

const ME: DeviceId = DeviceId(40);
const OTHER: DeviceId = DeviceId(41);
const CHAINS: u16 = 5;
const CHAIN: ChainId = ChainId(4);
const NOT_MINED: ChainId = ChainId(9);
const CHALLENGE: Challenge = Challenge([1, 2, 255]);
const PHY: Phy = Phy::SunFsk { rate: 50_000 };

type Messages = Vec<Down, 20>;
type Events = Vec<Event, MAX_EVENTS>;

fn own_key() -> Key {
    Key::new([1; 32])
}

fn group_key() -> Key {
    Key::new([2; 32])
}

#[derive(Default)]
struct Air {
    down: Packet,
    waiting: bool,
    up: Packet,
    sent_at: u32,
}

impl Radio for Air {
    type Error = Infallible;

    fn tune(&mut self, _: &Channel) -> Result<(), Infallible> {
        Ok(())
    }

    fn listen(&mut self, _: bool) -> Result<(), Infallible> {
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, Infallible> {
        let (frame, end) = (&self.down[..], None);
        Ok(core::mem::take(&mut self.waiting).then_some(Received { frame, end }))
    }

    fn is_clear(&mut self) -> Result<bool, Infallible> {
        Ok(false)
    }

    fn transmit(&mut self, frame: &[u8], _: Instant, _: bool) -> Result<(), Infallible> {
        self.sent_at = instructions();
        self.up = Packet::from_slice(frame).unwrap();
        Ok(())
    }
}

/// The instructions for one packet.
struct Cost {
    octets: u32,
    reading: u32,
    /// From the packet's end to the answer's start.
    answering: u32,
}

struct Gateway<'a, C> {
    device: Device<Air, Flash, C>,
    skipped: &'a Cell<Span>,
    seat: SeatNumber,
    events: u32,
}

impl<C: Clock> Gateway<'_, C> {
    fn send(&mut self, messages: &[Down]) -> Cost {
        let mut writer = DownlinkWriter::default();
        assert!(messages.iter().all(|message| writer.push(message)));
        self.send_packet(writer.finish(&group_key()))
    }

    fn send_packet(&mut self, down: Packet) -> Cost {
        // Then no kept event is in use, which makes eviction dearest.
        self.skipped.set(self.skipped.get() + Span::secs(4));
        let octets = down.len() as u32;
        *self.device.radio() = Air {
            down,
            waiting: true,
            ..Air::default()
        };
        let start = instructions();
        let mut step = self.device.poll().ok();
        let reading = instructions().wrapping_sub(start);
        loop {
            match step.unwrap() {
                Step::Sleep(Span::ZERO) => {}
                Step::Sleep(_) => break,
                Step::Command(action) | Step::Interrupted(action) => _ = self.device.done(action),
            }
            step = self.device.poll().ok();
        }
        Cost {
            octets,
            reading,
            answering: self.device.radio().sent_at.wrapping_sub(start),
        }
    }

    fn answer(&mut self) -> Option<Up> {
        let uplink = Uplink::parse(&self.device.radio().up).ok()?;
        uplink.messages().next()
    }

    fn join(&mut self, seat: u8) {
        self.seat = SeatNumber(seat);
        self.send(&[Down::Summon(own_key().id())]);
        let hello = Uplink::parse(&self.device.radio().up).unwrap().counter(0);
        let seat = |chain| Seat {
            chain: ChainId(chain),
            number: self.seat,
            challenge: CHALLENGE,
        };
        let welcome = Welcome {
            assignment: Assignment {
                device: ME,
                era: Era(0),
                cut: MAX_CUT as u8,
                seats: (0..CHAINS).map(seat).collect(),
                homes: Vec::from_array([CHAIN.0 as u8]),
            },
            heard: Counter(0),
            command: CommandNumber(0),
            nonce: Nonce(1),
            disputed: false,
        };
        let tag = own_key().tag(&Claim::Welcome(hello, &welcome));
        self.send(&[Down::Welcome(own_key().id(), welcome, tag)]);
        assert!(self.device.node().has_joined());
    }

    fn head(&self, chain: ChainId) -> Head {
        self.device.node().ledger().head(chain)
    }

    /// Events of as many devices, each caused by the block before, if there is one.
    fn events(&mut self, parent: &Head, count: usize) -> Events {
        self.events += 1;
        let event = |device| Event {
            device: DeviceId(3 + device as u16),
            handler: HandlerId(0),
            counter: Counter(self.events % 100),
            causes: Vec::from_iter((parent.height.0 > 0).then(|| parent.place(0))),
        };
        (0..count).map(event).collect()
    }

    fn commit(&mut self, chain: ChainId, count: usize) -> Cost {
        let parent = self.head(chain);
        let events = self.events(&parent, count);
        let block = Down::block(&parent, &events);
        self.send(&Messages::from_iter(
            [Down::Head(parent)].into_iter().chain(block),
        ))
    }

    /// Puts a block to the vote, and gives the head that it would make. With `stamped`, each
    /// event has seen the one before.
    fn ballot(&mut self, parent: Head, count: usize, stamped: bool) -> (Cost, Head) {
        let (events, proposer) = (self.events(&parent, count), SeatNumber(self.seat.0 - 1));
        let head = parent.extended(&events);
        let solutions = puzzle::solutions(CHALLENGE, proposer, head.link, &events);
        let mut messages = Messages::from_array([Down::Head(parent)]);
        for (event, solution) in events.iter().zip(solutions.collect::<Vec<_, MAX_EVENTS>>()) {
            if stamped && event.device != events[0].device {
                let mut stamp = VectorClock::first(event.device);
                stamp.tick(DeviceId(event.device.0 - 1));
                messages.extend([Down::Stamp(stamp)]);
            }
            messages.extend([Down::Solved(PackedEvent::pack(event, &parent), solution)]);
        }
        let voter = if parent.chain == NOT_MINED { OTHER } else { ME };
        messages.extend([Down::Ballot(proposer), Down::Call(voter, 20)]);
        let cost = self.send(&messages);
        assert!(voter != ME || matches!(self.answer(), Some(Up::Vote(..))));
        (cost, head)
    }

    fn proposal(&mut self, count: usize) -> Cost {
        let parent = self.head(CHAIN);
        let mut messages = Messages::from_array([Down::Head(parent)]);
        for event in self.events(&parent, count) {
            messages.extend([Down::Event(PackedEvent::pack(&event, &parent))]);
        }
        messages.extend([Down::Relay(0), Down::Invite(ME), Down::Call(ME, 60)]);
        let cost = self.send(&messages);
        assert!(matches!(self.answer(), Some(Up::Proposal(p)) if p.events.len() == count));
        cost
    }

    fn receipt(&mut self, device: DeviceId, heard: Counter) -> Cost {
        let (era, seal) = (Era(0), None);
        let tag = own_key().tag(&Claim::Receipt { era, heard, seal });
        self.send(&[Down::Receipt(device, heard.low(), tag)])
    }

    /// The usual command: it commits its cause, and is answered with the next block.
    fn prompt(&mut self, heard: Counter) -> Cost {
        self.commit(CHAIN, 1);
        let (_, head) = self.ballot(self.head(CHAIN), 1, false);
        let (number, handler) = (CommandNumber(1), HandlerId(0));
        let command = Command {
            device: ME,
            number: number.low(),
            handler,
            chain: CHAIN,
            heard: heard.low(),
            room: 17,
            tag: own_key().tag(&Claim::Command {
                era: Era(0),
                number,
                handler,
                chain: CHAIN,
                heard,
            }),
        };
        let cost = self.send(&[Down::Prompt(command, head.tip())]);
        assert!(matches!(self.answer(), Some(Up::Mined { .. })));
        cost
    }
}

/// The dearest of all 401 primes, for the last seat and a spread of challenges.
fn puzzle() -> u32 {
    let solve = |(device, challenge): (u16, u8)| {
        let event = Event {
            device: DeviceId(device),
            handler: HandlerId(0),
            counter: Counter(1),
            causes: Causes::new(),
        };
        let (challenge, seat) = (
            Challenge([0, 0, challenge]),
            SeatNumber(MAX_MINERS as u8 - 1),
        );
        let start = instructions();
        let (challenge, seat, link, event) = black_box((challenge, seat, Link([7; 8]), &event));
        black_box(puzzle::solutions(challenge, seat, link, [event]).next());
        instructions().wrapping_sub(start)
    };
    let cases = (0..401).flat_map(|device| (0..=255).step_by(51).map(move |c| (device, c)));
    cases.map(solve).max().unwrap()
}

#[cortex_m_rt::entry]
fn main() -> ! {
    board::start_timers();
    let console = Uart::CONSOLE.open_for_output();
    let say = |name, count| console.put_number(name, count);
    say("puzzle", puzzle());

    let provision = Provision {
        identity: [0; 4],
        key: own_key(),
        group: group_key(),
        channel: Channel {
            frequency: 868_300_000,
            phy: PHY,
            wake_interval: None,
        },
    };
    let skipped = &Cell::new(Span::ZERO);
    let clock = || board::now() + skipped.get();
    let gateway = &mut Gateway {
        device: Device::new(&provision, Air::default(), Flash, clock, &mut Jitter),
        skipped,
        seat: SeatNumber(0),
        events: 0,
    };
    gateway.join(MAX_MINERS as u8 - 1);
    for block in 0..40 {
        gateway.commit(ChainId(block % CHAINS), 1);
    }
    assert!(gateway.device.node().ledger().events().len() == MAX_CUT);
    // The packet also commits the full block before.
    let (_, head) = gateway.ballot(gateway.head(CHAIN), MAX_EVENTS, true);
    say(
        "full-vote",
        gateway.ballot(head, MAX_EVENTS, true).0.answering,
    );
    assert!(gateway.head(CHAIN) == head);
    let again = core::mem::take(&mut gateway.device.radio().down);
    say("repeated-full-vote", gateway.send_packet(again).answering);

    // The rest is for the simulator, so it is for a middle seat of the paper's ten.
    gateway.join(5);
    for block in 0..40 {
        gateway.commit(ChainId(block % CHAINS), 1);
    }
    let (_, head) = gateway.ballot(gateway.head(CHAIN), 1, false);
    say("usual-vote", gateway.ballot(head, 1, false).0.answering);
    let more = MAX_EVENTS as u32 - 1;

    let short = gateway.send(&[Down::Call(OTHER, 20)]);
    let [few, many] = [1, MAX_EVENTS].map(|n| gateway.ballot(Head::genesis(NOT_MINED), n, false).0);
    let octet = (many.reading - short.reading) / (many.octets - short.octets);
    let foreign = gateway.receipt(OTHER, Counter(0));
    let own = gateway.receipt(ME, Counter(0));
    let tag = own.reading - foreign.reading;
    say("octet", octet);
    say("tag", tag);

    let [one, full] = [1, MAX_EVENTS].map(|n| gateway.ballot(gateway.head(CHAIN), n, false).0);
    let event = ((full.reading - many.reading) - (one.reading - few.reading)) / more;
    say("ballot", one.reading - few.reading - event);
    say("balloted-event", event);
    let own = (0..20).map(|block| gateway.commit(ChainId(block % CHAINS), 1).reading);
    let own = own.sum::<u32>() / 20;
    say("block", own - gateway.commit(NOT_MINED, 1).reading);

    let writing = one.answering - one.reading;
    let [one, full] = [1, MAX_EVENTS].map(|n| gateway.proposal(n));
    let [one, full] = [one.answering - few.reading, full.answering - many.reading];
    say("answer", writing);
    say("proposal", one - writing - (full - one) / more);
    say("proposed-event", (full - one) / more);

    gateway.commit(CHAIN, 1);
    let start = instructions();
    let heard = gateway.device.report(HandlerId(0)).ok().unwrap();
    say("save", instructions().wrapping_sub(start));
    gateway.receipt(ME, heard);
    say("usual-command", gateway.prompt(heard).answering);
    board::fail("done")
}
