//! Air format 1: the number of each message, and the order of its fields. Both ends read and write
//! by this table alone, and a node's flash stores some of the same values.
//!
//! It is frozen, and tests/format_1.txt has its octets. Anything new is an [`Extension`].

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
codec! { Proposal { chain, link, events } }
codec! { Request { handler, counter, origin, seen, clock } }
codec! { Seat { chain, number, challenge } }
codec! { Welcome { assignment, heard, command, nonce, disputed } }

/// Implements [`Put`] for an enum: the variant's number, and then its fields.
macro_rules! put_variants {
    ($name:ty { $($number:literal => $variant:ident $(($($item:ident),*))? $({ $($field:ident),* })?,)* }) => {
        impl Put for $name {
            fn put(&self, writer: &mut Writer<'_>) {
                match self {
                    $(Self::$variant $(($($item),*))? $({ $($field),* })? => {
                        writer.octet($number);
                        $($($item.put(writer);)*)?
                        $($($field.put(writer);)*)?
                    })*
                }
            }
        }
    };
}

/// Implements [`Put`] and [`Take`] for an enum whose variants are numbered from 0 without a gap.
macro_rules! variants {
    (@take $reader:ident, $variant:ident $(($($item:ident),*))? $({ $($field:ident),* })?) => {
        Self::$variant $(($(variants!(@item $reader, $item)),*))? $({ $($field: $reader.take()),* })?
    };
    (@item $reader:ident, $item:ident) => {
        $reader.take()
    };
    ($name:ty {
        0 => $first:ident $(($($first_item:ident),*))?,
        $($number:literal => $variant:ident $(($($item:ident),*))? $({ $($field:ident),* })?,)*
    }) => {
        put_variants!($name {
            0 => $first $(($($first_item),*))?,
            $($number => $variant $(($($item),*))? $({ $($field),* })?,)*
        });

        impl Take for $name {
            fn take(reader: &mut Reader<'_>) -> Self {
                // A number beyond the last fails the reader, and reads as 0.
                match reader.varint([$($number),*].len() as u32) {
                    $($number => variants!(@take reader, $variant $(($($item),*))? $({ $($field),* })?),)*
                    _ => variants!(@take reader, $first $(($($first_item),*))?),
                }
            }
        }
    };
}

variants!(Up {
    0 => Request(request),
    1 => Acted { counter, command, seen },
    2 => Mined { counter, command, solution },
    3 => Accepted(command),
    4 => More,
    5 => Proposal(proposal),
    6 => Vote(chain, hint),
    7 => Against(chain, objection),
    8 => Behind(chain, height),
    9 => Fetch(chain, height),
    10 => Hello(hello),
    11 => Testimony(head),
});

variants!(Down {
    0 => Head(head),
    1 => Tip(chain, tip),
    2 => Stamp(clock),
    3 => Event(event),
    4 => Solved(event, solution),
    5 => Commit,
    6 => Step(device, handler, counter),
    7 => Relay(first),
    8 => Ballot(proposer),
    9 => Invite(device),
    10 => Adopt(device, tag),
    11 => Call(device, room),
    12 => CallEach(devices, room),
    13 => Command(command),
    14 => Prompt(command, tip),
    15 => Seal(anchor),
    16 => Receipt(device, heard, tag),
    17 => Summon(key),
    18 => Welcome(key, welcome, tag),
    19 => Hold,
});

variants!(Origin {
    0 => Spontaneous,
    1 => InChain(chain),
    2 => Command(number),
});

variants!(Objection {
    0 => Parent,
    1 => Order,
    2 => Puzzle,
    3 => Cause,
    4 => History,
});

variants!(PackedCauses {
    0 => None,
    1 => Previous,
    2 => Listed(causes),
});

// A claim is only ever the input of a tag.
put_variants!(Claim<'_> {
    0 => Command { era, number, handler, chain, heard },
    1 => Receipt { era, heard, seal },
    2 => Adopt(nonce, head),
    3 => Welcome(counter, welcome),
});

#[cfg(test)]
mod tests {
    extern crate std;

    use std::collections::HashSet;
    use std::fmt::Debug;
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

    /// Reads noise as `T` both ways, writes it back, and counts the variants that came up.
    fn variants_as_postcard<T>() -> usize
    where
        T: Put + Take + serde::Serialize + serde::de::DeserializeOwned + PartialEq + Debug,
    {
        let mut variants = HashSet::new();
        for octets in noise() {
            let mut reader = Reader::new(&octets);
            let ours = T::take(&mut reader);
            let Ok((theirs, rest)) = postcard::take_from_bytes::<T>(&octets) else {
                // Postcard also refuses numbers that are padded with too many zeros.
                let padded = octets
                    .windows(2)
                    .any(|pair| pair[0] >= 0x80 && pair[1] == 0);
                assert!(reader.failed() || padded, "{octets:?}");
                continue;
            };
            assert_eq!((&ours, reader.rest, reader.failed), (&theirs, rest, false));
            assert_as_postcard(&ours);
            variants.insert(discriminant(&ours));
        }
        variants.len()
    }

    #[test]
    fn messages_are_read_and_written_as_postcard_does() {
        assert_eq!(variants_as_postcard::<Up>(), 12);
        assert_eq!(variants_as_postcard::<Down>(), 20);
    }

    #[test]
    fn claims_are_written_as_postcard_does() {
        let mut claims = 0;
        for octets in noise() {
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
        assert!(claims > 100);
    }
}
