//! GNU Radio's serialised values (PMTs): a type octet, then big-endian numbers or other values.

use serde_json::Value;

pub(super) const TRUE: u8 = 0;
pub(super) const FALSE: u8 = 1;
const SYMBOL: u8 = 2;
const INT32: u8 = 3;
const DOUBLE: u8 = 4;
const COMPLEX: u8 = 5;
const NIL: u8 = 6;
const PAIR: u8 = 7;
const VECTOR: u8 = 8;
const DICTIONARY: u8 = 9;
const UNIFORM_VECTOR: u8 = 10;
const UINT64: u8 = 11;
const TUPLE: u8 = 12;
const INT64: u8 = 13;

/// A PDU: the pair of a dictionary and a vector of octets.
pub(crate) fn pdu(meta: &Value, payload: &[u8]) -> Vec<u8> {
    let mut out = vec![PAIR];
    write(meta, &mut out);
    // Its items are octets, and follow one octet of padding.
    out.extend_from_slice(&[UNIFORM_VECTOR, 0]);
    out.extend_from_slice(&(payload.len() as u32).to_be_bytes());
    out.extend_from_slice(&[1, 0]);
    out.extend_from_slice(payload);
    out
}

pub(super) fn write_symbol(name: &str, out: &mut Vec<u8>) {
    let name = &name[..name.floor_char_boundary(u16::MAX.into())];
    out.push(SYMBOL);
    out.extend_from_slice(&(name.len() as u16).to_be_bytes());
    out.extend_from_slice(name.as_bytes());
}

fn write(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Null => out.push(NIL),
        Value::Bool(truth) => out.push(if *truth { TRUE } else { FALSE }),
        Value::String(text) => write_symbol(text, out),
        Value::Number(number) => {
            let (kind, octets) = match (number.as_i64(), number.as_f64().unwrap_or_default()) {
                (Some(whole), _) => (INT64, whole.to_be_bytes()),
                // An `f32` that was widened gets back the digits that it is printed with.
                (_, real) if real.fract() != 0.0 && f64::from(real as f32) == real => (
                    DOUBLE,
                    (real as f32)
                        .to_string()
                        .parse()
                        .unwrap_or(real)
                        .to_be_bytes(),
                ),
                (_, real) => (DOUBLE, real.to_be_bytes()),
            };
            out.push(kind);
            out.extend_from_slice(&octets);
        }
        Value::Array(items) => {
            out.push(VECTOR);
            out.extend_from_slice(&(items.len() as u32).to_be_bytes());
            items.iter().for_each(|item| write(item, out));
        }
        Value::Object(entries) => {
            for (key, value) in entries {
                out.extend_from_slice(&[DICTIONARY, PAIR]);
                write_symbol(key, out);
                write(value, out);
            }
            out.push(NIL);
        }
    }
}

/// A dictionary's keys and values, both as they are serialised.
pub(super) struct Dictionary<'a>(Vec<(&'a [u8], &'a [u8])>);

impl<'a> Dictionary<'a> {
    /// The dictionary at the start of `rest`: a list of pairs.
    pub(super) fn read(mut rest: &'a [u8]) -> Option<Self> {
        let mut entries = Vec::new();
        while take(&mut rest)? != [NIL] {
            // Each entry is a pair in a list's link.
            if !matches!(take(&mut rest)?, [PAIR | DICTIONARY]) {
                return None;
            }
            entries.push((value(&mut rest)?, value(&mut rest)?));
        }
        Some(Self(entries))
    }

    pub(super) fn is_true(&self, key: &str) -> bool {
        self.get(key) == Some(&[TRUE])
    }

    pub(super) fn number(&self, key: &str) -> Option<f64> {
        number(&mut self.get(key)?)
    }

    /// A tuple of two, as times are given.
    pub(super) fn two_numbers(&self, key: &str) -> Option<(f64, f64)> {
        let mut rest = self.get(key)?.strip_prefix(&[TUPLE, 0, 0, 0, 2])?;
        Some((number(&mut rest)?, number(&mut rest)?))
    }

    fn get(&self, key: &str) -> Option<&'a [u8]> {
        let is_key =
            |symbol: &[u8]| matches!(symbol, [SYMBOL, _, _, name @ ..] if name == key.as_bytes());
        Some(self.0.iter().find(|(symbol, _)| is_key(symbol))?.1)
    }
}

fn value<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let all = *rest;
    skip_values(rest, 1)?;
    Some(&all[..all.len() - rest.len()])
}

fn number(rest: &mut &[u8]) -> Option<f64> {
    Some(match take(rest)? {
        [INT32] => i32::from_be_bytes(take(rest)?).into(),
        [DOUBLE] => Some(f64::from_be_bytes(take(rest)?)).filter(|it| it.is_finite())?,
        [UINT64] => u64::from_be_bytes(take(rest)?) as f64,
        [INT64] => i64::from_be_bytes(take(rest)?) as f64,
        _ => return None,
    })
}

pub(super) fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}

/// Containers add to the count, so nesting takes no stack.
pub(super) fn skip_values(rest: &mut &[u8], mut count: u64) -> Option<()> {
    while count > 0 {
        let (members, octets) = match take(rest)? {
            [TRUE | FALSE | NIL] => (0, 0),
            [SYMBOL] => (0, u16::from_be_bytes(take(rest)?).into()),
            [INT32] => (0, 4),
            [DOUBLE | UINT64 | INT64] => (0, 8),
            [COMPLEX] => (0, 16),
            [PAIR | DICTIONARY] => (2, 0),
            [VECTOR | TUPLE] => (u32::from_be_bytes(take(rest)?), 0),
            // The type of its items, a length, and padding.
            [UNIFORM_VECTOR] => {
                let [kind, a, b, c, d, padding] = take(rest)?;
                let size = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16].get(usize::from(kind & 0x7f))?;
                let length = u64::from(u32::from_be_bytes([a, b, c, d]));
                (0, u64::from(padding) + length * size)
            }
            _ => return None,
        };
        rest.split_off(..usize::try_from(octets).ok()?)?;
        count = (count - 1).checked_add(members.into())?;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deep_or_vast_values_are_refused() {
        for value in [
            &[7; 100_000][..],
            &[8, 255, 255, 255, 255],
            &[10, 11, 255, 255, 255, 255, 1],
        ] {
            assert_eq!(skip_values(&mut &value[..], 1), None);
        }
    }
}
