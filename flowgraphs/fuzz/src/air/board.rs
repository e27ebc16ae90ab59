//! What a board reads besides the air: its serial line, its provisioning record and its flash.

use std::cell::Cell;
use std::collections::VecDeque;
use std::convert::Infallible;

use embedded_storage::nor_flash::{ErrorType, NorFlash, ReadNorFlash};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tiot_node::serial::{Decoder, Message};
use tiot_node::{Channel, Device, Provision, Radio, Received, Step};
use tiot_protocol::puzzle::Challenge;
use tiot_protocol::*;

use crate::Bench;
use crate::input::Input;

static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
const PAGE: usize = 2048;
const WORD: usize = 4;
const ME: DeviceId = DeviceId(5);

fn provisioned() -> Provision {
    Provision {
        identity: [9; 4],
        key: Key::new([1; 32]),
        group: Key::new([2; 32]),
        channel: Channel {
            frequency: 868_300_000,
            phy: Phy::Lora {
                sf: 9,
                bandwidth: 500_000,
                coding_rate: 5,
            },
            wake_interval: Some(Span::millis(250)),
        },
    }
}

fn with_checksum(octets: &[u8]) -> Vec<u8> {
    [octets, &CRC.checksum(octets).to_le_bytes()].concat()
}

/// The input goes down the line as it is, and then as a sound message.
pub fn serial(_: &Bench, input: &[u8]) -> bool {
    let plain = with_checksum(input);
    let mut line = vec![0; cobs::max_encoding_length(plain.len()) + 2];
    let length = cobs::encode(&plain, &mut line[1..]);
    line.truncate(length + 2);
    let mut decoder = Decoder::default();
    for &octet in input {
        let _ = decoder.push(octet);
    }
    let _ = decoder.push(0);
    let again = line.iter().filter_map(|&octet| {
        let message = decoder.push(octet)?.ok()?;
        Some(message.encode().expect("a message that was read fits"))
    });
    let again: Vec<_> = again.collect();
    assert!(again.iter().all(|again| again[..] == line));
    if let [1, frame @ ..] = input {
        assert_eq!(again.len(), usize::from(frame.len() <= MAX_PACKET));
    }
    !again.is_empty()
}

pub fn serial_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let plain = |message: Message<'_>| {
        let line = message.encode().unwrap();
        let mut plain = line[1..line.len() - 1].to_vec();
        let length = cobs::decode_in_place(&mut plain).unwrap();
        plain[..length - 4].to_vec()
    };
    let (frame, tune) = (
        Message::Frame(&[0x44, 0, 7]),
        Message::Tune(provisioned().channel),
    );
    [frame, Message::Frame(&[7; MAX_PACKET]), tune]
        .map(plain)
        .into()
}

/// A record without its checksum. Its length is mended too.
pub fn provision(_: &Bench, input: &[u8]) -> bool {
    let _ = Provision::parse(input);
    let mut record = input.to_vec();
    if let Some(length) = record.get_mut(6..8) {
        length.copy_from_slice(&(input.len() as u16).wrapping_add(4).to_le_bytes());
    }
    let record = with_checksum(&record);
    let Ok((provision, handlers)) = Provision::parse(&record) else {
        return false;
    };
    let _ = handlers.declare(["open", "close"]);
    let names = handlers.iter().map(|(_, name)| str::from_utf8(name));
    if let Ok(names) = names.collect::<Result<Vec<_>, _>>()
        && let Ok(again) = provision.encode(&names)
    {
        assert!(record[8..].starts_with(&again[8..again.len() - 4]));
    }
    live(&provision, &mut [0xff; 3 * PAGE], &[])
}

pub fn provision_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let seed = |phy| {
        let mut provision = provisioned();
        provision.channel.phy = phy;
        let record = provision.encode(&["open", "close"]).unwrap();
        record[..record.len() - 4].to_vec()
    };
    let phys = [
        provisioned().channel.phy,
        Phy::Ble,
        Phy::SunFsk { rate: 50_000 },
    ];
    phys.map(seed).into()
}

/// Pages, each after its length. Every record gets a valid checksum.
pub fn flash(_: &Bench, input: &[u8]) -> bool {
    let (mut input, mut flash) = (Input(input), [0xff; 3 * PAGE]);
    for page in flash.chunks_mut(PAGE) {
        let length = usize::from(u16::from_le_bytes(input.array())).min(PAGE);
        let octets = input.take(length);
        page[..octets.len()].copy_from_slice(octets);
        let (mut start, mut at) = (0, 0);
        while let Some(&length @ ..=0xfe) = page.get(at).filter(|_| at + 5 <= PAGE) {
            at += 1 + usize::from(length);
            if length == 0 {
                let checksum = CRC.checksum(&page[start..at]);
                page[at..at + 4].copy_from_slice(&checksum.to_le_bytes());
                at = (at + 4).next_multiple_of(WORD);
                start = at;
            }
        }
    }
    let has_started = live(&provisioned(), &mut flash, &conversation());
    assert!(
        !has_started || live(&provisioned(), &mut flash, &[]),
        "it cannot read what it wrote"
    );
    has_started
}

pub fn flash_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let assignment = Assignment {
        device: ME,
        era: Era(0),
        cut: 20,
        seats: [Seat {
            chain: ChainId(0),
            number: SeatNumber(0),
            challenge: Challenge([1, 2, 3]),
        }]
        .into(),
        homes: [0, 0].into(),
    };
    let welcome = Welcome {
        assignment,
        heard: Counter(0),
        command: CommandNumber(0),
        nonce: Nonce(0),
        disputed: false,
    };
    let (key, mut flash) = (provisioned().key, [0xff; 3 * PAGE]);
    // The device heeds the one that answers its hello.
    let welcomes = (1..4).map(|hello| {
        let tag = key.tag(&Claim::Welcome(hello, &welcome));
        vec![Down::Welcome(key.id(), welcome.clone(), tag)]
    });
    let mut said = vec![vec![Down::Summon(key.id())]];
    said.extend(welcomes.chain(conversation()));
    let seed = |_| {
        assert!(live(&provisioned(), &mut flash, &said));
        let used = |page: &[u8]| {
            let length = page.iter().rposition(|&octet| octet != 0xff);
            let length = length.map_or(0, |last| last + 1);
            [&(length as u16).to_le_bytes(), &page[..length]].concat()
        };
        flash.chunks(PAGE).flat_map(used).collect()
    };
    (0..2).map(seed).collect()
}

/// Packets that make a node use what it has remembered.
fn conversation() -> Vec<Vec<Down>> {
    let (era, heard, head) = (Era(0), Counter(0), Head::genesis(ChainId(0)));
    let (number, handler, chain) = (CommandNumber(1), HandlerId(0), head.chain);
    let command = Command {
        device: ME,
        number: number.low(),
        handler,
        chain,
        heard: heard.low(),
        room: 60,
        tag: provisioned().key.tag(&Claim::Command {
            era,
            number,
            handler,
            chain,
            heard,
        }),
    };
    let (index, hash) = (1, [7; 8]);
    let seal = Some((Nonce(0), Anchor { index, hash }));
    let receipt = provisioned().key.tag(&Claim::Receipt { era, heard, seal });
    let step = |counter| Down::Step(DeviceId(9), handler, Counter(counter));
    vec![
        vec![Down::Head(head), step(1), step(2), Down::Call(ME, 60)],
        vec![Down::Command(command)],
        vec![
            Down::Seal(Anchor { index, hash }),
            Down::Receipt(ME, 0, receipt),
        ],
        vec![Down::Tip(chain, 0), Down::Invite(ME), Down::Call(ME, 60)],
        vec![Down::Summon(provisioned().key.id())],
    ]
}

/// Runs a device, which hears these packets a minute apart. Says whether it could use its flash.
fn live(provision: &Provision, flash: &mut [u8], packets: &[Vec<Down>]) -> bool {
    let (now, random) = (Cell::new(Instant(0)), &mut ChaCha8Rng::seed_from_u64(0));
    let mut device = Device::new(
        provision,
        ScriptedRadio::default(),
        Flash(flash),
        || now.get(),
        random,
    );
    let _ = device.report(HandlerId(0));
    for messages in packets.iter().chain([&Vec::new()]) {
        let mut writer = DownlinkWriter::default();
        assert!(messages.iter().all(|message| writer.push(message)));
        device.radio().0.push_back(writer.finish(&provision.group));
        let rests = (0..100).find_map(|_| match device.poll() {
            Ok(Step::Sleep(span)) => (span > Span::ZERO).then_some(true),
            Ok(Step::Interrupted(action)) => device.done(action).err().map(|_| false),
            Ok(Step::Command(_)) => None,
            Err(_) => Some(false),
        });
        if !rests.expect("the device comes to rest") {
            return false;
        }
        now.set(now.get() + Span::secs(60) * u32::from(device.node().assignment().is_some()));
    }
    true
}

/// The frames to come, and the last one.
#[derive(Default)]
struct ScriptedRadio(VecDeque<Packet>, Option<Packet>);

impl Radio for ScriptedRadio {
    type Error = Infallible;

    fn tune(&mut self, _: &Channel) -> Result<(), Infallible> {
        Ok(())
    }

    fn listen(&mut self, _: bool) -> Result<(), Infallible> {
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, Infallible> {
        self.1 = self.0.pop_front();
        Ok(self.1.as_ref().map(|frame| Received { frame, end: None }))
    }

    fn is_clear(&mut self) -> Result<bool, Infallible> {
        Ok(true)
    }

    fn transmit(&mut self, _: &[u8], _: Instant, _: bool) -> Result<(), Infallible> {
        Ok(())
    }
}

struct Flash<'a>(&'a mut [u8]);

impl ErrorType for Flash<'_> {
    type Error = Infallible;
}

impl ReadNorFlash for Flash<'_> {
    const READ_SIZE: usize = WORD;

    fn read(&mut self, offset: u32, octets: &mut [u8]) -> Result<(), Infallible> {
        octets.copy_from_slice(&self.0[offset as usize..][..octets.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        self.0.len()
    }
}

impl NorFlash for Flash<'_> {
    const WRITE_SIZE: usize = WORD;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Infallible> {
        self.0[from as usize..to as usize].fill(0xff);
        Ok(())
    }

    fn write(&mut self, offset: u32, octets: &[u8]) -> Result<(), Infallible> {
        let place = &mut self.0[offset as usize..][..octets.len()];
        assert!(place.iter().all(|&old| old == 0xff), "written twice");
        place.copy_from_slice(octets);
        Ok(())
    }
}
