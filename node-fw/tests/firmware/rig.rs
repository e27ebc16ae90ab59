//! A device on a make-believe board, and as much of a gateway as the tests need.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tiot_node::{Channel, Clock, Device, Provision, Radio, Received, Step};
use tiot_protocol::puzzle::Challenge;
use tiot_protocol::*;

pub const ME: DeviceId = DeviceId(5);
pub const NONCE: Nonce = Nonce(77);
pub const CHALLENGE: Challenge = Challenge([1, 2, 3]);
pub const PAGE: usize = 2048;

pub fn own_key() -> Key {
    Key::new([1; 32])
}

pub fn group_key() -> Key {
    Key::new([2; 32])
}

pub fn provision(phy: Phy) -> Provision {
    Provision {
        identity: [9; 4],
        key: own_key(),
        group: group_key(),
        channel: Channel {
            frequency: 868_300_000,
            phy,
            wake_interval: None,
        },
    }
}

/// As large as an assignment can be.
pub fn assignment() -> Assignment {
    let seat = |chain| Seat {
        chain: ChainId(chain),
        number: SeatNumber(3),
        challenge: CHALLENGE,
    };
    Assignment {
        device: ME,
        era: Era(0),
        cut: 20,
        seats: (0..MAX_SEATS as u16).map(seat).collect(),
        homes: [0; MAX_HANDLERS].into(),
    }
}

/// What the outside world has seen the device do.
#[derive(Clone, Copy, Debug, Default)]
pub struct Seen {
    pub packet: u32,
    pub reported: Counter,
    pub acknowledged: Counter,
    pub commanded: CommandNumber,
}

#[derive(Default)]
pub struct Chip {
    pub octets: Vec<u8>,
    pub erases: Vec<u32>,
    /// These pages fail every write.
    pub worn: Vec<usize>,
    /// Reads fail while this is set.
    pub unreadable: bool,
    /// A half-programmed octet: bit `n` says whether its `n`th reading finds it erased.
    pub weak: Option<(usize, u32)>,
    pub seen: Seen,
    /// If `Some`, it gathers what a power cut in each write and erase might have left.
    pub cuts: Option<Vec<(Vec<u8>, Seen)>>,
}

/// NOR flash with words of `WORD` octets and sectors of half a page.
#[derive(Clone)]
pub struct Flash<const WORD: usize>(pub Rc<RefCell<Chip>>);

impl<const WORD: usize> Flash<WORD> {
    pub fn holding(octets: Vec<u8>) -> Self {
        Self(Rc::new(RefCell::new(Chip {
            erases: vec![0; octets.len() / PAGE],
            octets,
            ..Chip::default()
        })))
    }

    pub fn erased(pages: usize) -> Self {
        Self::holding(vec![0xff; pages * PAGE])
    }

    fn change(&self, start: usize, new: &[u8]) {
        let chip = &mut *self.0.borrow_mut();
        if let Some(cuts) = &mut chip.cuts {
            let mut random = ChaCha8Rng::seed_from_u64(cuts.len() as u64);
            let part = random.random_range(0..new.len());
            // The first octets and noise, all but some bits, and all without the caller knowing.
            for way in 0..3 {
                let mut image = chip.octets.clone();
                for (i, (old, new)) in image[start..].iter_mut().zip(new).enumerate() {
                    let done = match way {
                        0 if i > part => 0,
                        0 | 1 if i == part => random.random(),
                        _ => 0xff,
                    };
                    *old = *old & !done | new & done;
                }
                cuts.push((image, chip.seen));
            }
        }
        chip.octets[start..][..new.len()].copy_from_slice(new);
    }
}

impl<const WORD: usize> ErrorType for Flash<WORD> {
    type Error = NorFlashErrorKind;
}

impl<const WORD: usize> ReadNorFlash for Flash<WORD> {
    const READ_SIZE: usize = WORD;

    fn read(&mut self, offset: u32, octets: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, offset, octets.len()).unwrap();
        let (chip, start) = (&mut *self.0.borrow_mut(), offset as usize);
        if chip.unreadable {
            return Err(NorFlashErrorKind::Other);
        }
        octets.copy_from_slice(&chip.octets[start..][..octets.len()]);
        if let Some((address, readings)) = &mut chip.weak
            && let Some(octet) = octets.get_mut(address.wrapping_sub(start))
        {
            if *readings & 1 == 1 {
                *octet = 0xff;
            }
            *readings >>= 1;
        }
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.borrow().octets.len()
    }
}

impl<const WORD: usize> NorFlash for Flash<WORD> {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = PAGE / 2;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to).unwrap();
        self.0.borrow_mut().erases[from as usize / PAGE] += 1;
        self.change(from as usize, &vec![0xff; (to - from) as usize]);
        Ok(())
    }

    fn write(&mut self, offset: u32, octets: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, octets.len()).unwrap();
        let start = offset as usize;
        if self.0.borrow().worn.contains(&(start / PAGE)) {
            return Err(NorFlashErrorKind::Other);
        }
        let old = self.0.borrow().octets[start..][..octets.len()].to_vec();
        assert!(old.iter().all(|&octet| octet == 0xff), "written twice");
        self.change(start, octets);
        Ok(())
    }
}

#[derive(Default)]
pub struct Air {
    pub incoming: VecDeque<Vec<u8>>,
    pub sent: Vec<(Vec<u8>, Instant, bool)>,
    pub tuned: u32,
    pub listening: bool,
    pub broken: bool,
    last: Vec<u8>,
}

impl Radio for Air {
    type Error = ();

    fn tune(&mut self, _: &Channel) -> Result<(), ()> {
        self.tuned += 1;
        Ok(())
    }

    fn listen(&mut self, on: bool) -> Result<(), ()> {
        self.listening = on;
        if self.broken { Err(()) } else { Ok(()) }
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, ()> {
        Ok(self.incoming.pop_front().map(|frame| {
            self.last = frame;
            Received {
                frame: &self.last,
                end: None,
            }
        }))
    }

    fn is_clear(&mut self) -> Result<bool, ()> {
        Ok(true)
    }

    fn transmit(&mut self, frame: &[u8], at: Instant, in_slot: bool) -> Result<(), ()> {
        self.sent.push((frame.to_vec(), at, in_slot));
        Ok(())
    }
}

#[derive(Clone, Default)]
pub struct Time(pub Rc<Cell<Instant>>);

impl Clock for Time {
    fn now(&self) -> Instant {
        self.0.get()
    }
}

pub struct Rig<const WORD: usize = 4> {
    pub device: Device<Air, Flash<WORD>, Time>,
    pub flash: Flash<WORD>,
    pub time: Time,
    /// The commands that the program was given.
    pub steps: Vec<Step>,
    phy: Phy,
}

impl<const WORD: usize> Rig<WORD> {
    pub fn start(flash: &Flash<WORD>) -> Self {
        Self::provisioned(flash, &provision(Phy::Oqpsk))
    }

    pub fn provisioned(flash: &Flash<WORD>, provision: &Provision) -> Self {
        let (time, random) = (Time::default(), &mut ChaCha8Rng::seed_from_u64(1));
        Self {
            device: Device::new(
                provision,
                Air::default(),
                flash.clone(),
                time.clone(),
                random,
            ),
            flash: flash.clone(),
            time,
            steps: Vec::new(),
            phy: provision.channel.phy,
        }
    }

    pub fn seen(&self) -> Seen {
        self.flash.0.borrow().seen
    }

    pub fn wait(&mut self, span: Span) {
        self.time.0.set(self.time.now() + span);
    }

    /// Polls until the device wants to sleep, and says for how long.
    pub fn run(&mut self) -> Span {
        for _ in 0..100 {
            match self.device.poll().unwrap() {
                Step::Sleep(Span::ZERO) => {}
                Step::Sleep(span) => return span,
                step @ (Step::Command(action) | Step::Interrupted(action)) => {
                    let seen = &mut self.flash.0.borrow_mut().seen;
                    seen.commanded = seen.commanded.max(action.number);
                    self.steps.push(step);
                }
            }
        }
        panic!("the device does not come to rest");
    }

    /// Sends the messages that fit a packet, and gives the device's last packet, if any.
    pub fn exchange(&mut self, messages: &[Down]) -> Option<Packet> {
        let mut writer = DownlinkWriter::default();
        for message in messages {
            writer.push(message);
        }
        self.send(&writer.finish(&group_key()))
    }

    pub fn send(&mut self, packet: &[u8]) -> Option<Packet> {
        let frames = self.phy.frames(packet, KeyId([0; 4]));
        let incoming = &mut self.device.radio().incoming;
        incoming.extend(frames.map(|(_, frame)| frame.to_vec()));
        self.run();
        let (mut reassembler, mut last) = (Reassembler::default(), None);
        for (frame, ..) in std::mem::take(&mut self.device.radio().sent) {
            if let Some(packet) = reassembler.push(self.phy, &frame).unwrap() {
                let seen = &mut self.flash.0.borrow_mut().seen;
                let uplink = Uplink::parse_with(&packet, &extended::UPLINK_KINDS);
                let counter = uplink.unwrap().counter(seen.packet);
                assert!(counter > seen.packet, "a packet counter was used twice");
                (seen.packet, last) = (counter, Some(packet));
            }
        }
        last
    }

    pub fn hello(&mut self) -> Hello {
        let packet = self.exchange(&[Down::Summon(own_key().id())]).unwrap();
        match Uplink::parse(&packet).unwrap().messages().next() {
            Some(Up::Hello(hello)) => hello,
            other => panic!("{other:?} is no hello"),
        }
    }

    pub fn welcome(&mut self, welcome: Welcome) {
        let tag = own_key().tag(&Claim::Welcome(self.seen().packet, &welcome));
        self.exchange(&[Down::Welcome(own_key().id(), welcome, tag)]);
    }

    /// The gateway helps the device's memory with nothing.
    pub fn join(&mut self) -> Hello {
        let hello = self.hello();
        self.welcome(Welcome {
            assignment: assignment(),
            heard: Counter(0),
            command: CommandNumber(0),
            nonce: NONCE,
            disputed: false,
        });
        hello
    }

    pub fn report(&mut self) -> Counter {
        let counter = self.device.report(HandlerId(1)).unwrap();
        self.note(counter)
    }

    /// Finishes the command that the program got last.
    pub fn done(&mut self) -> Counter {
        let Some(Step::Command(action) | Step::Interrupted(action)) = self.steps.pop() else {
            panic!("no command");
        };
        let counter = self.device.done(action).unwrap().unwrap();
        self.note(counter)
    }

    fn note(&mut self, counter: Counter) -> Counter {
        let seen = &mut self.flash.0.borrow_mut().seen;
        assert!(counter > seen.reported, "an event counter was used twice");
        seen.reported = counter;
        counter
    }

    pub fn command(&mut self, number: CommandNumber) {
        let command = command(Era(0), number, self.seen().acknowledged);
        self.exchange(&[Down::Command(command)]);
    }

    /// Acknowledges every event, and moves the anchor to `index`.
    pub fn seal(&mut self, index: u64) {
        let (heard, hash) = (self.seen().reported, [7; 8]);
        self.flash.0.borrow_mut().seen.acknowledged = heard;
        let anchor = Anchor { index, hash };
        let tag = own_key().tag(&Claim::Receipt {
            era: Era(0),
            heard,
            seal: Some((NONCE, anchor)),
        });
        self.exchange(&[Down::Seal(anchor), Down::Receipt(ME, heard.low(), tag)]);
    }

    /// Commits a block with one event to a chain.
    pub fn commit(&mut self, chain: u16) {
        let head = self.device.node().ledger().head(ChainId(chain));
        let step = Down::Step(DeviceId(9), HandlerId(0), Counter(head.height.0));
        self.exchange(&[Down::Head(head), step]);
    }
}

pub fn command(era: Era, number: CommandNumber, heard: Counter) -> Command {
    let (handler, chain) = (HandlerId(0), ChainId(0));
    Command {
        device: ME,
        number: number.low(),
        handler,
        chain,
        heard: heard.low(),
        room: 30,
        tag: own_key().tag(&Claim::Command {
            era,
            number,
            handler,
            chain,
            heard,
        }),
    }
}
