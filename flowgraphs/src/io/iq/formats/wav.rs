//! Stereo WAV and RF64 (EBU Tech 3306) files, with I on the left and Q on the right.

use std::io::{self, Read};

use tracing::warn;

use crate::io::iq::codec::Reader;
use crate::io::iq::contents::{Contents, field};
use crate::io::iq::datatype::{Datatype, Kind};
use crate::io::iq::error::Problem;

/// `RIFF`, a length and `WAVE`.
const MAGIC_BYTES: u64 = 12;

const PCM: u64 = 1;
const FLOAT: u64 = 3;
/// The real format tag then opens a GUID further on.
const EXTENSIBLE: u64 = 0xfffe;
/// A length that stands in the `ds64` chunk, or was not known to the writer.
const NO_LENGTH: u64 = 0xffff_ffff;

pub(super) fn starts(head: &[u8]) -> bool {
    matches!(head.get(..4), Some(b"RIFF" | b"RF64" | b"BW64")) && head.get(8..12) == Some(b"WAVE")
}

/// Reads the chunks up to the samples. It never seeks, so a pipe will do.
pub(super) fn open(mut contents: Contents) -> Result<Contents, Problem> {
    contents.take_header(MAGIC_BYTES, "WAV")?;
    let (mut offset, mut long_length) = (0, None);
    let stated = loop {
        let header = contents.take_header(8, "WAV")?;
        let length = field(&header, 4, 4);
        if header.starts_with(b"data") {
            break long_length.or((length != NO_LENGTH).then_some(length));
        }
        let mut chunk = (&mut contents.input).take(length.next_multiple_of(2));
        let mut body = Vec::new();
        offset += (&mut chunk).take(64).read_to_end(&mut body)? as u64;
        offset += io::copy(&mut chunk, &mut io::sink())?;
        match &header[..4] {
            b"fmt " if body.len() >= 16 => {
                contents.datatype = Some(datatype(&body)?);
                contents.rate = Some(field(&body, 4, 4) as f64).filter(|&rate| rate > 0.0);
            }
            b"ds64" => long_length = Some(field(&body, 8, 8)),
            // SDR programs put two dates here, then the centre. One has XML in its place.
            b"auxi" if !body.iter().take(4).any(|&byte| byte == b'<') => {
                contents.segments[0].center = Some(field(&body, 32, 4) as f64).filter(|&f| f > 0.0);
            }
            _ => {}
        }
    };
    if contents.datatype.is_none() {
        let problem = "the WAV header has no format chunk before the samples";
        return Err(Problem::Malformed(problem.into()));
    }
    contents.bytes = contents.bytes.map(|all| all.saturating_sub(offset));
    Ok(match (stated, contents.bytes) {
        // A recorder that was stopped leaves 0, and one that wrote to a pipe could only guess.
        (None | Some(0), _) | (Some(0x7fff_0000..), None) => contents,
        // Beyond 4 GiB a plain WAV's length has wrapped around.
        (Some(_), Some(NO_LENGTH..)) if long_length.is_none() => contents,
        (Some(stated), Some(actual)) if actual <= stated => contents.promising(stated, "WAV"),
        (Some(stated), _) => {
            contents.input = Box::new(Samples {
                input: contents.input.take(stated),
                stated: Some(stated),
            });
            contents
        }
    })
}

/// The samples of the data chunk, and those after it: a recorder that was stopped may leave the
/// length that it last wrote into the header.
struct Samples {
    input: io::Take<Reader>,
    /// The header's length, until it has been reached.
    stated: Option<u64>,
}

impl Read for Samples {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(stated) = self.stated.take_if(|_| self.input.limit() == 0) {
            let mut rest = std::mem::replace(self.input.get_mut(), Box::new(io::empty()));
            let mut next = Vec::new();
            (&mut rest).take(8).read_to_end(&mut next)?;
            if next.len() == 8 && !is_chunk(&next) {
                warn!(
                    "the WAV header gives {stated} bytes of samples, but more follow; reading on"
                );
                let rest: Reader = Box::new(io::Cursor::new(next).chain(rest));
                self.input = rest.take(u64::MAX);
            }
        }
        self.input.read(buffer)
    }
}

/// Whether these eight bytes are a name and a modest length, and so hardly samples.
fn is_chunk(header: &[u8]) -> bool {
    let is_name = |byte: &u8| byte.is_ascii_alphanumeric() || b" _".contains(byte);
    header[..4].iter().all(is_name) && header[7] == 0
}

/// The header for `samples` samples, or why a WAV file cannot hold them.
pub fn header(datatype: Datatype, rate: f64, samples: u64) -> Result<Vec<u8>, Problem> {
    let refuse = |why: &str| Problem::Unsupported(format!("a WAV file {why}; write SigMF instead"));
    let tag = match (datatype.kind, datatype.width, datatype.big_endian) {
        (Kind::Float, _, false) => FLOAT,
        (Kind::Unsigned, 1, _) | (Kind::Signed, 2.., false) => PCM,
        _ => return Err(refuse(&format!("cannot hold {datatype}"))),
    };
    let size = datatype.size() as u64;
    let bytes = samples.saturating_mul(size);
    if rate.fract() != 0.0 || rate * size as f64 > NO_LENGTH as f64 {
        return Err(refuse("cannot state this sample rate"));
    }
    if bytes > NO_LENGTH - 36 {
        return Err(refuse("ends at 4 GiB"));
    }
    let word = |value: u64, width: usize| value.to_le_bytes()[..width].to_vec();
    Ok([
        b"RIFF".to_vec(),
        word(bytes + 36, 4),
        b"WAVEfmt ".to_vec(),
        word(16, 4),
        word(tag, 2),
        word(2, 2),
        word(rate as u64, 4),
        word(rate as u64 * size, 4),
        word(size, 2),
        word(4 * size, 2),
        b"data".to_vec(),
        word(bytes, 4),
    ]
    .concat())
}

fn datatype(format: &[u8]) -> Result<Datatype, Problem> {
    let channels = field(format, 2, 2);
    if channels != 2 {
        return Err(Problem::Unsupported(format!(
            "an IQ recording is stereo, but this WAV file has {channels} channel(s); record the \
             baseband, not the audio"
        )));
    }
    let tag = match field(format, 0, 2) {
        EXTENSIBLE => field(format, 24, 2),
        tag => tag,
    };
    let bits = field(format, 14, 2);
    let width = bits.div_ceil(8) as usize;
    let kind = match (tag, width) {
        (PCM, 1) => Kind::Unsigned,
        (PCM, 2..=4) => Kind::Signed,
        (FLOAT, 4 | 8) => Kind::Float,
        _ => {
            return Err(Problem::Unsupported(format!(
                "WAV encoding {tag:#x} with {bits} bits is not supported; use PCM or float"
            )));
        }
    };
    Ok(Datatype::little_endian(kind, width))
}
