//! How a sample is stored. Full scale is 1.

use std::fmt;
use std::str::FromStr;

use num_complex::Complex32;

use super::error::Problem;

/// The type and byte order of a sample's I and Q values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datatype {
    pub(super) kind: Kind,
    /// Bytes in one value.
    pub(super) width: usize,
    pub(super) big_endian: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Float,
    Signed,
    /// Zero lies halfway between the two middle codes.
    Unsigned,
}

impl Datatype {
    /// 32-bit floats, as GNU Radio and gqrx write them.
    pub const CF32: Self = Self::little_endian(Kind::Float, 4);
    /// 16-bit integers, as USRPs deliver them.
    pub const CS16: Self = Self::little_endian(Kind::Signed, 2);
    /// 8-bit integers, as HackRFs deliver them.
    pub const CS8: Self = Self::little_endian(Kind::Signed, 1);
    /// Unsigned bytes, as RTL-SDRs deliver them.
    pub const CU8: Self = Self::little_endian(Kind::Unsigned, 1);

    pub(super) const fn little_endian(kind: Kind, width: usize) -> Self {
        Self {
            kind,
            width,
            big_endian: false,
        }
    }

    /// Bytes in one sample.
    pub fn size(self) -> usize {
        2 * self.width
    }

    /// Whether the stored bytes are those of a [`Complex32`] on this machine.
    pub(super) fn is_native(self) -> bool {
        self == Self::CF32 && cfg!(target_endian = "little")
    }

    /// Fills `samples` from `bytes`, whose order it may change.
    pub(super) fn decode(self, bytes: &mut [u8], samples: &mut [Complex32]) {
        fn each<const N: usize>(bytes: &[u8], values: &mut [f32], read: impl Fn([u8; N]) -> f32) {
            for (value, stored) in values.iter_mut().zip(bytes.as_chunks().0) {
                *value = read(*stored);
            }
        }
        self.swap(bytes);
        let values = bytemuck::cast_slice_mut(samples);
        let lsb = (1.0 / self.full_scale()) as f32;
        // Flipping the top bit turns an unsigned code into a signed one, half an LSB low.
        let (flip, bias) = match self.kind {
            Kind::Unsigned => (1 << 31, 0.5),
            _ => (0, 0.0),
        };
        let integer = |top: u32| (top ^ flip).cast_signed() as f32 / 2f32.powi(31) + bias * lsb;
        match (self.kind, self.width) {
            (Kind::Float, 8) => each(bytes, values, |b| f64::from_le_bytes(b) as f32),
            (Kind::Float, _) => each(bytes, values, f32::from_le_bytes),
            (_, 1) => each(bytes, values, |[b]| integer(u32::from(b) << 24)),
            (_, 2) => each(bytes, values, |b| {
                integer(u32::from(u16::from_le_bytes(b)) << 16)
            }),
            (_, 3) => each(bytes, values, |[a, b, c]| {
                integer(u32::from_le_bytes([0, a, b, c]))
            }),
            _ => each(bytes, values, |b| integer(u32::from_le_bytes(b))),
        }
    }

    /// Replaces `bytes` by the stored form of `samples`. Integers clip at full scale.
    pub(super) fn encode(self, samples: &[Complex32], bytes: &mut Vec<u8>) {
        bytes.clear();
        let scale = self.full_scale();
        if self == Self::CS16 {
            // Live radios are recorded so. The cast clips, and needs no call as `round` does.
            bytes.resize(samples.len() * 4, 0);
            let values = bytemuck::cast_slice::<_, f32>(samples);
            for (code, &value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
                let wide = f64::from(value);
                *code = ((wide * scale + 0.5f64.copysign(wide)) as i16).to_le_bytes();
            }
            return;
        }
        for &value in bytemuck::cast_slice::<_, f32>(samples) {
            let wide = f64::from(value);
            let code = match (self.kind, self.width) {
                (Kind::Float, 8) => wide.to_bits(),
                (Kind::Float, _) => value.to_bits().into(),
                (Kind::Signed, _) => {
                    ((wide * scale).round().clamp(-scale, scale - 1.0) as i64).cast_unsigned()
                }
                (Kind::Unsigned, _) => ((wide + 1.0) * scale).min(2.0 * scale - 1.0) as u64,
            };
            bytes.extend(code.to_le_bytes().into_iter().take(self.width));
        }
        self.swap(bytes);
    }

    fn full_scale(self) -> f64 {
        2f64.powi(8 * self.width as i32 - 1)
    }

    fn swap(self, bytes: &mut [u8]) {
        if self.big_endian {
            bytes.chunks_exact_mut(self.width).for_each(<[u8]>::reverse);
        }
    }
}

/// Takes SigMF's names, such as `ci16_be`, and the short ones, such as `cs16` and `sc16`.
impl FromStr for Datatype {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let name = text.trim().to_lowercase();
        let (name, order) = name.split_once('_').unwrap_or((&name, "le"));
        let (kind, width) = match (name, order) {
            ("cf64" | "fc64", "le" | "be") => (Kind::Float, 8),
            ("cf32" | "fc32", "le" | "be") => (Kind::Float, 4),
            ("ci32" | "cs32", "le" | "be") => (Kind::Signed, 4),
            ("ci16" | "cs16" | "sc16", "le" | "be") => (Kind::Signed, 2),
            ("ci8" | "cs8" | "sc8", "le" | "be") => (Kind::Signed, 1),
            ("cu32", "le" | "be") => (Kind::Unsigned, 4),
            ("cu16", "le" | "be") => (Kind::Unsigned, 2),
            ("cu8", "le" | "be") => (Kind::Unsigned, 1),
            ("rf64" | "rf32" | "ri32" | "ri16" | "ri8" | "ru32" | "ru16" | "ru8", _) => {
                return Err(Problem::Unsupported(format!(
                    "{text:?} holds real samples, but complex (IQ) ones are needed"
                )));
            }
            _ => {
                return Err(Problem::Unsupported(format!(
                    "{text:?} is not a sample format; use cf32, cs16, cs8, cu8, or a complex \
                     SigMF datatype such as ci16_be"
                )));
            }
        };
        Ok(Self {
            kind,
            width,
            big_endian: order == "be" && width > 1,
        })
    }
}

/// SigMF's name for it.
impl fmt::Display for Datatype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            Kind::Float => 'f',
            Kind::Signed => 'i',
            Kind::Unsigned => 'u',
        };
        let order = match (self.width, self.big_endian) {
            (1, _) => "",
            (_, false) => "_le",
            (_, true) => "_be",
        };
        write!(f, "c{kind}{}{order}", 8 * self.width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_sigmf_datatype_has_its_known_bytes() {
        // Half of full scale and minus a quarter; the unsigned types are half an LSB above.
        for (name, stored, lsb) in [
            ("cf32_le", "0000003f000080be", 0.0),
            ("cf32_be", "3f000000be800000", 0.0),
            ("cf64_le", "000000000000e03f000000000000d0bf", 0.0),
            ("cf64_be", "3fe0000000000000bfd0000000000000", 0.0),
            ("ci32_le", "00000040000000e0", 0.0),
            ("ci32_be", "40000000e0000000", 0.0),
            ("ci16_le", "004000e0", 0.0),
            ("ci16_be", "4000e000", 0.0),
            ("ci8", "40e0", 0.0),
            ("cu32_le", "000000c000000060", 0.0),
            ("cu32_be", "c000000060000000", 0.0),
            ("cu16_le", "00c00060", 1.0 / 32768.0),
            ("cu16_be", "c0006000", 1.0 / 32768.0),
            ("cu8", "c060", 1.0 / 128.0),
        ] {
            let datatype: Datatype = name.parse().unwrap();
            assert_eq!(datatype.to_string(), name);
            let (mut sample, mut bytes) = ([Complex32::ZERO], hex::decode(stored).unwrap());
            datatype.decode(&mut bytes, &mut sample);
            let wanted = Complex32::new(0.5 + lsb / 2.0, -0.25 + lsb / 2.0);
            assert_eq!(sample, [wanted], "{name}");
            datatype.encode(&sample, &mut bytes);
            assert_eq!(hex::encode(bytes), stored, "{name}");
        }
    }

    #[test]
    fn integers_clip_and_do_not_wrap() {
        let mut bytes = Vec::new();
        Datatype::CS8.encode(&[Complex32::new(1.0, -7.0)], &mut bytes);
        assert_eq!(bytes, [0x7f, 0x80]);
        Datatype::CU8.encode(&[Complex32::new(1.0, -7.0)], &mut bytes);
        assert_eq!(bytes, [0xff, 0x00]);
    }
}
