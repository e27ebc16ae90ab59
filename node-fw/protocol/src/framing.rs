//! Packets in radio frames. A frame is the packet itself, except on BLE:
//!
//! ```text
//! 0x42 (ADV_NONCONN_IND) | length | address (6) | length | 0xFF | company 0xFFFF | data (to 27)
//! ```
//!
//! There a longer packet is cut into fragments that follow each other at once:
//! `header | index, + 0x80 on the last | up to 25 octets`.

use heapless::Vec;

use crate::codec::{Put, Writer};
use crate::phy::{BLE_DATA, BLE_FRAGMENT, BLE_OVERHEAD};
use crate::{KeyId, Kind, MAX_PACKET, Packet, ParseError, Phy, Span};

/// What a radio sends, without preamble and checksum.
pub type Frame = Vec<u8, MAX_PACKET>;

const ADVERTISEMENT: u8 = 0x42;
/// Manufacturer data under the company id that the Bluetooth SIG keeps for unregistered use.
const MANUFACTURER: [u8; 3] = [0xff; 3];
const LAST: u8 = 0x80;

impl Phy {
    /// The frames of a packet, each with its delay from the start of the first. On BLE the
    /// sender's address is made from `sender`.
    pub fn frames(self, packet: &[u8], sender: KeyId) -> impl Iterator<Item = (Span, Frame)> {
        (0..=u8::MAX).map_while(move |index| {
            let mut buffer = [0; _];
            let (delay, frame) = match self {
                Self::Ble => advertisement(packet, sender, index, &mut buffer)?,
                _ => (Span::ZERO, packet.chunks(MAX_PACKET).nth(index.into())?),
            };
            Some((delay, Frame::from_slice(frame).ok()?))
        })
    }
}

/// One of a packet's [`Phy::frames`] on BLE, if it has that many, in a buffer that is just large
/// enough.
pub fn advertisement<'a>(
    packet: &[u8],
    sender: KeyId,
    index: u8,
    buffer: &'a mut [u8; BLE_OVERHEAD + BLE_DATA],
) -> Option<(Span, &'a [u8])> {
    let cut = packet.len() > BLE_DATA;
    let most = if cut { BLE_FRAGMENT } else { BLE_DATA };
    let rest = packet.get(most * usize::from(index)..)?;
    let part = rest.get(..most).unwrap_or(rest);
    part.first()?;
    let data = part.len() as u8 + if cut { 2 } else { 0 };
    let mut writer = Writer::new(buffer, 0);
    ([ADVERTISEMENT, data + 10], sender).put(&mut writer);
    // The top two bits of the address mark it as static and random.
    ([0x74, 0xd4, data + 3], MANUFACTURER).put(&mut writer);
    if cut {
        let last = if part.len() == rest.len() { LAST } else { 0 };
        [Kind::Fragment.header(), index | last].put(&mut writer);
    }
    writer.octets(part);
    let period = Phy::Ble.airtime(BLE_OVERHEAD + BLE_DATA) + Phy::GUARD;
    Some((period * index.into(), writer.finish()?))
}

/// Turns one channel's frames back into packets.
///
/// It follows one sender at a time. Fragments that interleave have all but collided, and a
/// packet that is put together wrongly fails its tag.
#[derive(Clone, Debug, Default)]
pub struct Reassembler {
    parts: Vec<u8, MAX_PACKET, u8>,
    whole: bool,
}

/// Stands for a packet, which lies in its one frame or in the [`Reassembler`].
#[derive(Clone, Copy, Debug)]
pub struct Whole<'a>(Option<&'a [u8]>);

impl Reassembler {
    /// Takes a frame, and gives the packet if that completes one.
    pub fn push(&mut self, phy: Phy, frame: &[u8]) -> Result<Option<Packet>, ParseError> {
        let whole = self.assemble(phy, frame)?;
        let packet = whole.map(|whole| Packet::from_slice(self.packet(whole)));
        packet.transpose().map_err(|_| ParseError::Malformed)
    }

    /// The packet that the last frame completed.
    pub fn packet<'a>(&'a self, whole: Whole<'a>) -> &'a [u8] {
        whole.0.unwrap_or(&self.parts)
    }

    /// Like [`Reassembler::push`], without copying or borrowing the packet.
    pub fn assemble<'a>(
        &mut self,
        phy: Phy,
        frame: &'a [u8],
    ) -> Result<Option<Whole<'a>>, ParseError> {
        let data = match frame.split_first_chunk::<BLE_OVERHEAD>() {
            _ if phy != Phy::Ble => frame,
            Some(([ADVERTISEMENT, .., 0xff, 0xff, 0xff], data)) => data,
            _ => return Err(ParseError::Foreign),
        };
        if Kind::of(data)? != Kind::Fragment {
            return Ok(Some(Whole(Some(data))));
        }
        let [_, mark, part @ ..] = data else {
            return Err(ParseError::Malformed);
        };
        let offset = usize::from(mark & !LAST) * BLE_FRAGMENT;
        if offset == 0 || self.whole {
            self.parts.clear();
            self.whole = false;
        }
        if offset != self.parts.len() {
            // A repeat, or one before it was lost.
            return Ok(None);
        }
        self.parts
            .extend_from_slice(part)
            .map_err(|_| ParseError::Malformed)?;
        self.whole = mark & LAST != 0;
        Ok(self.whole.then_some(Whole(None)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(length: usize) -> Packet {
        let body = (1..length).map(|i| i as u8);
        [Kind::Direct.header()].into_iter().chain(body).collect()
    }

    #[test]
    fn every_length_comes_back_and_takes_the_promised_time() {
        for phy in [Phy::Ble, Phy::Oqpsk] {
            for length in 1..=MAX_PACKET {
                let (sent, mut reassembler) = (packet(length), Reassembler::default());
                let (mut received, mut end) = (None, Span::ZERO);
                for (delay, frame) in phy.frames(&sent, KeyId([1; 4])) {
                    assert!(received.is_none());
                    if phy == Phy::Ble {
                        assert!(frame.len() <= 39 && usize::from(frame[1]) == frame.len() - 2);
                    }
                    received = reassembler.push(phy, &frame).unwrap();
                    end = delay + phy.airtime(frame.len());
                }
                assert_eq!(received, Some(sent));
                assert_eq!(end, phy.packet_airtime(length));
            }
        }
    }

    #[test]
    fn a_lost_fragment_loses_only_its_packet() {
        let (sent, mut reassembler) = (packet(70), Reassembler::default());
        let frames = || {
            Phy::Ble
                .frames(&sent, KeyId([1; 4]))
                .map(|(_, frame)| frame)
        };
        for frame in frames().step_by(2) {
            assert_eq!(reassembler.push(Phy::Ble, &frame), Ok(None));
        }
        let again = frames().filter_map(|frame| reassembler.push(Phy::Ble, &frame).unwrap());
        assert_eq!(again.last().as_ref(), Some(&sent));
    }
}
