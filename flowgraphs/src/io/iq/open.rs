//! Settles a recording's rate, format and centre, from the user, the file and its name.

use std::path::Path;

use tracing::{info, warn};

use super::contents::Overrides;
use super::datatype::Datatype;
use super::error::{InFile, IqError, Problem};
use super::file_name::{self, Named};
use super::formats;
use super::origin::Origin;
use super::recording::{Recording, quietly};

impl Recording {
    /// Opens a recording of any kind; `-` is standard input.
    pub fn open(path: &Path, overrides: &Overrides) -> Result<Self, IqError> {
        let mut contents = formats::open(path, overrides)?;
        let named = file_name::parse(&contents.name).or(file_name::parse(path));
        let rate = choose_rate(overrides.rate, contents.rate, named.rate).in_file(path)?;
        let datatype = choose_datatype(overrides.datatype, contents.datatype, &named);
        for segment in &mut contents.segments {
            segment.center = overrides.center.or(segment.center).or(named.center);
        }
        let is_bare = contents.meta.is_some() || contents.datatype.is_none();
        Ok(Self {
            path: path.to_owned(),
            input: contents.input,
            datatype,
            gain: contents.gain,
            overrides: *overrides,
            data: match &contents.origin {
                Some(Origin::File(path)) if is_bare => Some(path.clone()),
                _ => None,
            },
            meta: contents.meta,
            is_repeat: false,
            is_pipe: contents.origin.is_none(),
            rate,
            streams: contents.streams,
            segments: contents.segments,
            bytes: contents.bytes,
            cursor: Default::default(),
        })
    }

    /// The same from its start, without its warnings. `None` if it cannot be read twice.
    pub fn again(&self) -> Option<Self> {
        let again = (!self.is_pipe).then(|| quietly(|| Self::open(&self.path, &self.overrides)));
        Some(Self {
            is_repeat: true,
            ..again?.ok()?
        })
    }
}

fn choose_rate(
    given: Option<f64>,
    stated: Option<f64>,
    named: Option<f64>,
) -> Result<f64, Problem> {
    match (given, stated, named) {
        (Some(given), Some(stated), _) if given != stated => {
            warn!("the file gives {stated} samples a second; using {given} as asked");
        }
        (None, None, Some(named)) => info!("the file's name gives {named} samples a second"),
        _ => {}
    }
    given.or(stated).or(named).ok_or(Problem::NoRate)
}

fn choose_datatype(given: Option<Datatype>, stated: Option<Datatype>, named: &Named) -> Datatype {
    if let (Some(given), Some(stated)) = (given, stated)
        && given != stated
    {
        warn!("the file gives the format {stated}; using {given} as asked");
    }
    given.or(stated).or(named.datatype).unwrap_or_else(|| {
        warn!("the sample format is not known; trying cf32 (or pass --format cs16, cs8 or cu8)");
        Datatype::CF32
    })
}
