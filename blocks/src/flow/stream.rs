//! What the blocks agree on about a stream: its buffers and its tags.

use futuresdr::runtime::dev::prelude::*;

/// Samples in a stream buffer: enough to make scheduling cheap, few enough to stay in the cache.
const BUFFER: usize = 1 << 15;

/// A stream output with a buffer of the size that these blocks work best with.
pub fn output() -> DefaultCpuWriter<Complex32> {
    let mut output = DefaultCpuWriter::default();
    output.set_min_buffer_size_in_items(BUFFER);
    output
}

pub(super) fn input() -> DefaultCpuReader<Complex32> {
    let mut input = DefaultCpuReader::default();
    input.set_min_buffer_size_in_items(BUFFER);
    input
}

/// Where a burst begins or ends. A transmitter gives one or both, and a sink takes either.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BurstTag {
    /// On the first of this many samples. It is FutureSDR's own `burst_start`.
    Start(usize),
    /// On the last sample, which suits bursts whose length is not known when they begin.
    End,
}

impl BurstTag {
    /// The tag that carries it.
    pub fn tag(self) -> Tag {
        match self {
            Self::Start(length) => Tag::NamedUsize("burst_start".into(), length),
            Self::End => Tag::String("burst_end".into()),
        }
    }

    /// What `tag` says of a burst, if anything.
    pub fn from_tag(tag: &Tag) -> Option<Self> {
        match tag {
            Tag::NamedUsize(name, length) if name == "burst_start" => Some(Self::Start(*length)),
            Tag::String(name) if name == "burst_end" => Some(Self::End),
            _ => None,
        }
    }
}

/// A break in a stream. It travels as a tag on the first sample after it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Break {
    /// How many samples were lost or left out; 0 if none or unknown.
    pub missing: u64,
    /// The centre frequency from here on, if it changes.
    pub center: Option<f64>,
}

impl Break {
    /// The tag that carries it.
    pub fn tag(self) -> Tag {
        Tag::NamedAny("break".to_owned(), Box::new(self))
    }

    /// Cuts a block's input into unbroken stretches, each with the break before it.
    pub fn split<'a>(
        samples: &'a [Complex32],
        tags: &[ItemTag],
    ) -> impl Iterator<Item = (Option<Self>, &'a [Complex32])> + use<'a> {
        let (mut stretches, mut before, mut done) = (Vec::new(), None, 0);
        for tag in tags.iter().filter(|tag| tag.index < samples.len()) {
            let Some(next) = Self::from_tag(&tag.tag) else {
                continue;
            };
            if tag.index > done {
                stretches.push((before.take(), &samples[done..tag.index]));
                done = tag.index;
            }
            let earlier: Self = before.unwrap_or_default();
            before = Some(Self {
                missing: earlier.missing.saturating_add(next.missing),
                center: next.center.or(earlier.center),
            });
        }
        stretches.into_iter().chain([(before, &samples[done..])])
    }

    fn from_tag(tag: &Tag) -> Option<Self> {
        match tag {
            Tag::NamedAny(_, value) => value.downcast_ref().copied(),
            _ => None,
        }
    }
}
