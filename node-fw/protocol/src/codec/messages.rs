//! The fields and variants of each message, in the order in which they are declared.

use super::{Put, Reader, Take, Writer};
use crate::event::PackedCauses;
use crate::puzzle::{Challenge, Solution};
use crate::*;

codec!(ChainId { 0 });
codec!(Challenge { 0 });
codec!(CommandNumber { 0 });
codec!(Counter { 0 });
codec!(DeviceId { 0 });
codec!(Era { 0 });
codec!(HandlerId { 0 });
codec!(Height { 0 });
codec!(KeyId { 0 });
codec!(Link { 0 });
codec!(Nonce { 0 });
codec!(SeatNumber { 0 });
codec!(Solution { 0 });
codec!(Tag { 0 });

codec! { Anchor { index, hash } }
codec! { Assignment { device, era, cut, seats, homes } }
codec! { Command { device, number, handler, chain, heard, room, tag } }
codec! { Head { chain, height, link } }
codec! { Hello { era, anchor, heard, command } }
codec! { PackedEvent { 0, 1, 2, 3 } }
codec! { Place { chain, height, position } }
codec! { Request { handler, counter, origin, seen, clock } }
codec! { Seat { chain, number, challenge } }
codec! { Welcome { assignment, heard, command, nonce, disputed } }

/// Writes a variant's number and its fields.
macro_rules! put {
    ($writer:ident, $number:literal $(, $field:expr)*) => {{
        $writer.octet($number);
        $($field.put($writer);)*
    }};
}

impl Put for Up {
    fn put(&self, w: &mut Writer<'_>) {
        match self {
            Self::Request(request) => put!(w, 0, request),
            Self::Acted {
                counter,
                command,
                seen,
            } => put!(w, 1, counter, command, seen),
            Self::Mined {
                counter,
                command,
                solution,
            } => put!(w, 2, counter, command, solution),
            Self::Accepted(command) => put!(w, 3, command),
            Self::More => put!(w, 4),
            Self::Proposal(block) => put!(w, 5, block.chain, block.link, block.events),
            Self::Vote(chain, hint) => put!(w, 6, chain, hint),
            Self::Against(chain, objection) => put!(w, 7, chain, *objection as u8),
            Self::Behind(chain, height) => put!(w, 8, chain, height),
            Self::Fetch(chain, height) => put!(w, 9, chain, height),
            Self::Hello(hello) => put!(w, 10, hello),
            Self::Testimony(head) => put!(w, 11, head),
        }
    }
}

impl Put for Claim<'_> {
    fn put(&self, w: &mut Writer<'_>) {
        match self {
            Self::Command {
                era,
                number,
                handler,
                chain,
                heard,
            } => put!(w, 0, era, number, handler, chain, heard),
            Self::Receipt { era, heard, seal } => put!(w, 1, era, heard, seal),
            Self::Adopt(nonce, head) => put!(w, 2, nonce, head),
            Self::Welcome(counter, welcome) => put!(w, 3, counter, welcome),
        }
    }
}

impl Take for Down {
    fn take(r: &mut Reader<'_>) -> Self {
        match r.varint(19) {
            0 => Self::Head(r.take()),
            1 => Self::Tip(r.take(), r.take()),
            2 => Self::Stamp(r.take()),
            3 => Self::Event(r.take()),
            4 => Self::Solved(r.take(), r.take()),
            5 => Self::Commit,
            6 => Self::Step(r.take(), r.take(), r.take()),
            7 => Self::Relay(r.take()),
            8 => Self::Ballot(r.take()),
            9 => Self::Invite(r.take()),
            10 => Self::Adopt(r.take(), r.take()),
            11 => Self::Call(r.take(), r.take()),
            12 => Self::CallEach(r.take(), r.take()),
            13 => Self::Command(r.take()),
            14 => Self::Prompt(r.take(), r.take()),
            15 => Self::Seal(r.take()),
            16 => Self::Receipt(r.take(), r.take(), r.take()),
            17 => Self::Summon(r.take()),
            18 => Self::Welcome(r.take(), r.take(), r.take()),
            _ => Self::Hold,
        }
    }
}

impl Put for Origin {
    fn put(&self, w: &mut Writer<'_>) {
        match self {
            Self::Spontaneous => put!(w, 0),
            Self::InChain(chain) => put!(w, 1, chain),
            Self::Command(number) => put!(w, 2, number),
        }
    }
}

impl Take for Origin {
    fn take(r: &mut Reader<'_>) -> Self {
        match r.varint(2) {
            0 => Self::Spontaneous,
            1 => Self::InChain(r.take()),
            _ => Self::Command(r.take()),
        }
    }
}

impl Put for PackedCauses {
    fn put(&self, w: &mut Writer<'_>) {
        match self {
            Self::None => put!(w, 0),
            Self::Previous => put!(w, 1),
            Self::Listed(causes) => put!(w, 2, causes),
        }
    }
}

impl Take for PackedCauses {
    fn take(r: &mut Reader<'_>) -> Self {
        match r.varint(2) {
            0 => Self::None,
            1 => Self::Previous,
            _ => Self::Listed(r.take()),
        }
    }
}

#[cfg(test)]
mod tests {
    extern crate std;

    use std::collections::HashSet;
    use std::mem::discriminant;
    use std::vec::Vec;

    use super::*;

    /// Octets that are mostly small, so that many of them are messages.
    fn noise() -> impl Iterator<Item = Vec<u8>> {
        let mut state = 1u64;
        let mut octet = move || {
            state = state
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1);
            (state >> 40) as u8 >> [0, 6, 7, 7][(state >> 62) as usize]
        };
        (0..20_000).map(move |i| {
            let rest = (0..i % 97).map(|_| octet());
            [(i % 21) as u8].into_iter().chain(rest).collect()
        })
    }

    fn assert_as_postcard(value: &(impl Put + serde::Serialize)) {
        let (mut ours, mut theirs) = ([0; 200], [0; 200]);
        let mut writer = Writer::new(&mut ours, 0);
        value.put(&mut writer);
        let theirs = postcard::to_slice(value, &mut theirs).unwrap();
        assert_eq!(writer.finish().unwrap(), theirs);
    }

    #[test]
    fn a_node_reads_what_postcard_reads() {
        let mut kinds = HashSet::new();
        for octets in noise() {
            let mut reader = Reader::new(&octets);
            let ours = Down::take(&mut reader);
            let Ok((theirs, rest)) = postcard::take_from_bytes::<Down>(&octets) else {
                // Postcard also refuses numbers that are padded with too many zeros.
                let padded = octets
                    .windows(2)
                    .any(|pair| pair[0] >= 0x80 && pair[1] == 0);
                assert!(reader.failed() || padded, "{octets:?}");
                continue;
            };
            assert_eq!((&ours, reader.rest, reader.failed), (&theirs, rest, false));
            kinds.insert(discriminant(&ours));
        }
        assert_eq!(kinds.len(), 20);
    }

    #[test]
    fn a_node_writes_what_postcard_writes() {
        let (mut kinds, mut claims) = (HashSet::new(), 0);
        for octets in noise() {
            if let Ok(message) = postcard::from_bytes::<Up>(&octets) {
                assert_as_postcard(&message);
                kinds.insert(discriminant(&message));
            }
            if let Ok((welcome, head, seal)) = postcard::from_bytes::<(Welcome, Head, _)>(&octets) {
                let (era, heard) = (welcome.assignment.era, welcome.heard);
                assert_as_postcard(&Claim::Welcome(head.height.0, &welcome));
                assert_as_postcard(&Claim::Adopt(welcome.nonce, head));
                assert_as_postcard(&Claim::Receipt { era, heard, seal });
                assert_as_postcard(&Claim::Command {
                    era,
                    number: welcome.command,
                    handler: HandlerId(head.tip()),
                    chain: head.chain,
                    heard,
                });
                claims += 1;
            }
        }
        assert!(kinds.len() == 12 && claims > 100);
    }
}
