//! Why nothing was decoded, as a scan of the recording shows it.

use super::finds::{Finds, Signal};
use super::stream::Stream;
use super::table::{kinds, place};
use crate::cli::stop::Stop;
use crate::graphs::Source;
use crate::io::iq::Recording;
use crate::io::spec::{Spec, short};

/// Only so much is scanned, since the user is waiting for a decode and not for a scan.
const SAMPLES: u64 = 1 << 22;
const MAX_SIGNALS: usize = 4;

/// What a scan of a recording's start has to say.
pub(super) enum Diagnosis {
    /// Other settings decode it: the cause and the cure for each signal.
    Causes(Vec<String>),
    /// It decodes nothing either, and saw this.
    Seen(String),
}

pub(super) fn diagnose(
    specs: &[Spec],
    recording: Recording,
    stream: &Stream,
    stop: &Stop,
) -> Option<Diagnosis> {
    let part = Stream {
        samples: None,
        ..stream.clone()
    };
    let finds = Finds::scan(
        Source::recording(recording, SAMPLES),
        &part,
        &mut None,
        stop,
    )
    .ok()?;
    let mut signals: Vec<_> = finds.heard().collect();
    signals.sort_by_key(|it| {
        (
            nearest(specs, it, stream).is_none(),
            std::cmp::Reverse(it.frames),
        )
    });
    if !signals.is_empty() {
        let causes = signals
            .iter()
            .take(MAX_SIGNALS)
            .map(|it| cause(specs, it, stream));
        return Some(Diagnosis::Causes(causes.collect()));
    }
    let seen = match kinds(&finds, stream).first() {
        Some(kind) => format!(
            "a scan decodes nothing either; its strongest burst is {} wide at {}",
            kind.width(),
            kind.place()
        ),
        None => "a scan sees nothing but noise".to_owned(),
    };
    Some(Diagnosis::Seen(
        match stream.locate(finds.position).0 < SAMPLES {
            true => seen,
            false => format!(
                "in the first {:.3} s {seen}; `tiot scan` looks at the rest",
                stream.seconds(finds.position)
            ),
        },
    ))
}

/// The user's SPEC of the same PHY that lies nearest to `signal`, and how far that lies above it.
fn nearest<'a>(specs: &'a [Spec], signal: &Signal, stream: &Stream) -> Option<(&'a Spec, f64)> {
    let name = signal.spec.modem().name();
    let same = specs.iter().filter(|spec| spec.modem().name() == name);
    let error = |spec: &'a Spec| {
        let mirror = if spec.is_inverted() == signal.spec.is_inverted() {
            1.0
        } else {
            -1.0
        };
        Some((
            spec,
            mirror * signal.offset(stream.center()) - spec.offset(stream.center()).ok()?,
        ))
    };
    same.filter_map(error)
        .min_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
}

fn cause(specs: &[Spec], signal: &Signal, stream: &Stream) -> String {
    let found = &signal.spec;
    let Some((asked, error)) = nearest(specs, signal, stream) else {
        let at = place(stream.center(), signal.offset(stream.center()));
        return format!("there are frames of another PHY at {at}; try --phy {found}");
    };
    let is_off = error.abs() > signal.width / 16.0;
    if asked.is_inverted() != found.is_inverted() {
        let swap = if is_off { "" } else { "--swap-iq, or " };
        format!("I and Q are swapped for {asked}; try {swap}--phy {found}")
    } else if is_off {
        let side = if error > 0.0 { "above" } else { "below" };
        let by = short((error.abs() / 100.0).round() * 100.0);
        format!("a carrier lies {by}Hz {side} where {asked} listens; try --phy {found}")
    } else {
        format!("the frames have other settings than {asked}; try --phy {found}")
    }
}
