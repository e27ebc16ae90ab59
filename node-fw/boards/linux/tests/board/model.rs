//! An SX1276 at the level of its pins and registers, in simulated time. It follows the datasheet,
//! shares no constant with the driver, and panics at what the datasheet forbids.

use std::cell::{RefCell, RefMut};
use std::collections::VecDeque;
use std::convert::Infallible;
use std::rc::Rc;

use embedded_hal::delay::DelayNs;
use embedded_hal::{digital, spi};
use tiot_node_linux::sx1276::{Bus, Dio0};
use tiot_protocol::Instant;

/// The paper's channel.
pub const TUNING: Tuning = Tuning {
    kilohertz: 868_300,
    sf: 9,
    bandwidth: 500_000,
    sync: 0x12,
    low_rate: false,
};
/// Registers 0x0D to 0x3F exist once for each modem.
const PAGED: std::ops::RangeInclusive<usize> = 0x0d..=0x3f;
#[rustfmt::skip]
const RESET_VALUES: [(usize, u8); 23] = [
    (0x01, 0x09), (0x06, 0x6c), (0x07, 0x80), (0x09, 0x4f), (0x0a, 0x09), (0x0b, 0x2b), (0x0c, 0x20),
    (0x0e, 0x80), (0x1d, 0x72), (0x1e, 0x70), (0x1f, 0x64), (0x21, 0x08), (0x22, 0x01), (0x23, 0xff),
    (0x2f, 0x45), (0x30, 0x55), (0x31, 0xc3), (0x33, 0x27), (0x36, 0x03), (0x39, 0x12), (0x3a, 0x52),
    (0x42, 0x12), (0x4d, 0x84),
];

/// What a frame's sender and receiver must agree on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    pub kilohertz: u64,
    pub sf: u8,
    pub bandwidth: u32,
    pub sync: u8,
    pub low_rate: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OnAir {
    pub tuning: Tuning,
    pub start: u64,
    pub end: u64,
    pub octets: Vec<u8>,
    /// Whether its checksum is right, if it has one.
    pub crc: Option<bool>,
}

pub struct Chip {
    /// Microseconds.
    pub now: u64,
    pub registers: [u8; 128],
    /// In order of their ends.
    pub incoming: VecDeque<OnAir>,
    pub sent: Vec<OnAir>,
    pub calibrated_khz: u64,
    /// With this, a transmission never ends.
    pub stuck: bool,
    /// Without this, MISO stays low.
    pub present: bool,
    fsk_page: [u8; 128],
    fifo: [u8; 256],
    receive_pointer: u8,
    mode_since: u64,
    calibrating_until: u64,
    nss_low: bool,
    /// NSS has fallen, and no access has followed yet.
    selected: bool,
    in_reset_since: Option<u64>,
    ready_at: u64,
    dio0: (Dio0, bool),
}

#[derive(Clone)]
pub struct Model(Rc<RefCell<Chip>>);

pub enum Pin {
    Select(Model),
    Reset(Model),
}

impl Model {
    pub fn new(dio0: Dio0) -> Self {
        let mut chip = Chip {
            now: 0,
            registers: [0; 128],
            incoming: VecDeque::new(),
            sent: Vec::new(),
            calibrated_khz: 0,
            stuck: false,
            present: true,
            fsk_page: [0; 128],
            fifo: [0; 256],
            receive_pointer: 0,
            mode_since: 0,
            calibrating_until: 0,
            nss_low: false,
            selected: false,
            in_reset_since: None,
            ready_at: 0,
            dio0: (dio0, false),
        };
        chip.reset();
        Self(Rc::new(RefCell::new(chip)))
    }

    pub fn chip(&self) -> RefMut<'_, Chip> {
        self.0.borrow_mut()
    }

    pub fn now(&self) -> Instant {
        Instant(self.chip().now)
    }

    /// Wired as on Dragino's hat, where NSS is a plain pin.
    pub fn bus(&self) -> Bus<Self, Pin, Self> {
        Bus {
            spi: self.clone(),
            select: Some(Pin::Select(self.clone())),
            reset: Pin::Reset(self.clone()),
            delay: self.clone(),
        }
    }
}

impl Chip {
    pub fn reset(&mut self) {
        (self.registers, self.fsk_page) = ([0; 128], [0; 128]);
        for (address, value) in RESET_VALUES {
            self.registers[address] = value;
        }
        self.fsk_page[0x3b] = 0x82;
        self.calibrated_khz = 434_000;
    }

    pub fn tuning(&self) -> Tuning {
        let [_, _, _, _, _, _, high, middle, low, ..] = self.registers;
        let steps = f64::from(u32::from_be_bytes([0, high, middle, low]));
        Tuning {
            kilohertz: (steps * 0.061_035_156_25).round() as u64,
            sf: self.registers[0x1e] >> 4,
            bandwidth: [125_000, 250_000, 500_000][usize::from(self.registers[0x1d] >> 4) - 7],
            sync: self.registers[0x39],
            low_rate: self.registers[0x26] & 0x08 != 0,
        }
    }

    /// `None` while the FSK modem is selected.
    pub fn mode(&self) -> Option<u8> {
        (self.registers[1] & 0x80 != 0).then_some(self.registers[1] & 7)
    }

    #[allow(dead_code, reason = "for a test that wires the pin up itself")]
    pub fn dio0(&self) -> bool {
        self.dio0.1
    }

    pub fn run_until(&mut self, until: u64) {
        if let Some(end) = self.sent.last().map(|frame| frame.end)
            && self.mode() == Some(3)
            && end <= until
            && !self.stuck
        {
            self.now = self.now.max(end);
            self.registers[1] = self.registers[1] & !7 | 1;
            self.raise(0x08);
        }
        while let Some(frame) = self.incoming.pop_front_if(|frame| frame.end <= until) {
            self.now = self.now.max(frame.end);
            if self.hears(&frame) && frame.octets.len() <= self.registers[0x23].into() {
                self.store(&frame);
            }
        }
        self.now = self.now.max(until);
    }

    fn symbol(&self) -> u64 {
        (1_000_000 << self.tuning().sf) / u64::from(self.tuning().bandwidth)
    }

    fn hears(&self, frame: &OnAir) -> bool {
        self.mode() == Some(5)
            && frame.tuning == self.tuning()
            && self.mode_since <= frame.start + 2 * self.symbol()
    }

    /// In continuous reception each frame follows the last in the FIFO, round and round.
    fn store(&mut self, frame: &OnAir) {
        self.registers[0x10] = self.receive_pointer;
        self.registers[0x13] = frame.octets.len() as u8;
        self.registers[0x1c] = u8::from(frame.crc.is_some()) << 6;
        for &octet in &frame.octets {
            self.fifo[usize::from(self.receive_pointer)] = octet;
            self.receive_pointer = self.receive_pointer.wrapping_add(1);
        }
        self.raise(if frame.crc == Some(false) { 0x70 } else { 0x50 });
    }

    fn raise(&mut self, flags: u8) {
        self.registers[0x12] |= flags & !self.registers[0x11];
        let flag = [0x40, 0x08, 0x04, 0][usize::from(self.registers[0x40] >> 6)];
        let level = self.registers[0x12] & flag != 0;
        if !std::mem::replace(&mut self.dio0.1, level) && level {
            self.dio0.0.rose(Instant(self.now));
        }
    }

    fn fifo_cell(&mut self) -> &mut u8 {
        assert!(
            self.mode().is_some_and(|mode| mode != 0),
            "the FIFO is used in sleep"
        );
        let pointer = self.registers[0x0d];
        self.registers[0x0d] = pointer.wrapping_add(1);
        &mut self.fifo[usize::from(pointer)]
    }

    fn read(&mut self, address: usize) -> u8 {
        match (address, self.mode()) {
            (0, _) => *self.fifo_cell(),
            (0x3b, None) => self.fsk_page[0x3b] | u8::from(self.now < self.calibrating_until) << 5,
            (_, None) if PAGED.contains(&address) => self.fsk_page[address],
            (0x18, _) => {
                let locked = |frame: &OnAir| {
                    self.hears(frame) && frame.start + 4 * self.symbol() <= self.now
                };
                // "RX on-going" only says that the receiver is on.
                if self.incoming.iter().any(locked) {
                    0x0f
                } else {
                    0x04
                }
            }
            _ => self.registers[address],
        }
    }

    fn write(&mut self, address: usize, value: u8) {
        assert!(
            self.now >= self.calibrating_until,
            "a write during calibration"
        );
        match (address, self.mode()) {
            (0, mode) => {
                assert_eq!(mode, Some(1), "the FIFO is filled in standby only");
                *self.fifo_cell() = value;
            }
            (1, _) => self.switch(value),
            (0x3b, None) if value & 0x40 != 0 => {
                assert_eq!(self.registers[1] & 7, 1, "calibration needs standby");
                self.calibrated_khz = self.tuning().kilohertz;
                self.calibrating_until = self.now + 10_000;
            }
            (_, None) if PAGED.contains(&address) => self.fsk_page[address] = value,
            (0x12, _) => self.registers[0x12] &= !value,
            (0x10 | 0x13..=0x1c | 0x42, _) => panic!("register {address:#x} is read-only"),
            (0x06..=0x3f, Some(2..)) if address != 0x0d => {
                panic!("{address:#x} is set while the modem runs")
            }
            _ => self.registers[address] = value,
        }
        self.raise(0);
    }

    fn switch(&mut self, mut value: u8) {
        assert!(self.mode() != Some(3) || self.stuck, "a frame is cut off");
        if self.registers[1] & 7 != 0 {
            value = value & 0x7f | self.registers[1] & 0x80;
        }
        if std::mem::replace(&mut self.registers[1], value) != value {
            self.mode_since = self.now;
            self.receive_pointer = self.registers[0x0f];
        }
        if self.mode() == Some(3) {
            self.transmit();
        }
    }

    /// The airtime is that of section 4.1.1.7.
    fn transmit(&mut self) {
        let (tuning, r) = (self.tuning(), &self.registers);
        assert_eq!(r[0x1d] & 1, 0, "implicit header");
        assert_ne!(r[0x09] & 0x80, 0, "the hat's antenna is on PA_BOOST");
        let (sf, crc) = (f64::from(tuning.sf), r[0x1e] & 4 != 0);
        let bits = 8.0 * f64::from(r[0x22]) - 4.0 * sf + 28.0 + 16.0 * f64::from(crc);
        let blocks = (bits / (4.0 * (sf - 2.0 * f64::from(tuning.low_rate))))
            .ceil()
            .max(0.0);
        let preamble = f64::from(u16::from_be_bytes([r[0x20], r[0x21]])) + 4.25;
        let symbols = preamble + 8.0 + blocks * f64::from((r[0x1d] >> 1 & 7) + 4);
        let octets = (0..r[0x22]).map(|i| self.fifo[usize::from(r[0x0e].wrapping_add(i))]);
        self.sent.push(OnAir {
            tuning,
            start: self.now,
            end: self.now + (symbols * self.symbol() as f64) as u64,
            octets: octets.collect(),
            crc: crc.then_some(true),
        });
    }
}

impl spi::ErrorType for Model {
    type Error = Infallible;
}

impl spi::SpiDevice for Model {
    fn transaction(&mut self, operations: &mut [spi::Operation<'_, u8>]) -> Result<(), Infallible> {
        let [spi::Operation::TransferInPlace([first, data @ ..])] = operations else {
            panic!("the model takes one transfer at a time");
        };
        let mut chip = self.chip();
        assert!(
            std::mem::take(&mut chip.selected),
            "NSS has not fallen since the last access"
        );
        assert!(
            chip.in_reset_since.is_none() && chip.now >= chip.ready_at,
            "an access during reset"
        );
        // A system call, and 4 Mbit/s.
        let end = chip.now + 20 + 2 * (1 + data.len() as u64);
        chip.run_until(end);
        let start = usize::from(*first & 0x7f);
        for (offset, octet) in data.iter_mut().enumerate() {
            let address = if start == 0 { 0 } else { start + offset };
            match (chip.present, *first & 0x80) {
                (false, _) => *octet = 0,
                (true, 0) => *octet = chip.read(address),
                (true, _) => chip.write(address, *octet),
            }
        }
        Ok(())
    }
}

impl digital::ErrorType for Pin {
    type Error = Infallible;
}

impl digital::OutputPin for Pin {
    fn set_low(&mut self) -> Result<(), Infallible> {
        match self {
            Self::Select(model) => {
                let mut chip = model.chip();
                assert!(
                    !std::mem::replace(&mut chip.nss_low, true),
                    "NSS is low already"
                );
                chip.selected = true;
            }
            Self::Reset(model) => {
                let now = model.now().0;
                model.chip().in_reset_since = Some(now);
            }
        }
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        match self {
            Self::Select(model) => {
                let mut chip = model.chip();
                (chip.nss_low, chip.selected) = (false, false);
            }
            Self::Reset(model) => {
                let mut chip = model.chip();
                if chip
                    .in_reset_since
                    .take()
                    .is_some_and(|since| chip.now >= since + 100)
                {
                    chip.reset();
                    chip.ready_at = chip.now + 5000;
                }
            }
        }
        Ok(())
    }
}

impl DelayNs for Model {
    fn delay_ns(&mut self, ns: u32) {
        let until = self.now().0 + u64::from(ns.div_ceil(1000));
        self.chip().run_until(until);
    }
}
