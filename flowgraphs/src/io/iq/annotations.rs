//! Writes what was found in a recording as SigMF annotations.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tiot_gateway::durable::Staged;

use super::contents::Contents;
use super::error::{InFile, IqError, Problem};
use super::file_name::extension;
use super::formats::sigmf;
use super::recording::Recording;

const GENERATOR: &str = "tiot scan";

/// A stretch of a recording, and what it holds.
pub struct Annotation {
    /// Its indices in the file.
    pub samples: Range<u64>,
    /// Its edges: frequencies if the centre is known, and else offsets.
    pub band: Range<f64>,
    /// A short name.
    pub label: String,
    /// More about it.
    pub comment: String,
}

/// A metadata file that is to get annotations.
pub struct Annotator {
    path: PathBuf,
    meta: Value,
}

impl Annotator {
    /// All that `path` holds is kept, but for an earlier scan's annotations. If it is new, it
    /// starts as the recording's own metadata.
    pub fn new(path: &Path, recording: &Recording) -> Result<Self, IqError> {
        if extension(path) != sigmf::META {
            let problem = format!("SigMF metadata has a name that ends in .{}", sigmf::META);
            return Err(Problem::Unsupported(problem)).in_file(path);
        }
        let mut meta = match path.exists().then_some(path).or(recording.meta.as_deref()) {
            Some(base) => sigmf::json(Contents::open(base).in_file(base)?.input).in_file(base)?,
            None => describe(recording),
        };
        let Some(global) = meta.get_mut("global").and_then(Value::as_object_mut) else {
            return Err(Problem::Malformed("it is not SigMF metadata".into())).in_file(path);
        };
        if !path.exists() {
            // Metadata can only name a plain file in its own folder.
            let folder = |file: &Path| Some(std::path::absolute(file).ok()?.parent()?.to_owned());
            let data = recording
                .data
                .as_deref()
                .filter(|data| folder(data) == folder(path));
            global.remove("core:dataset");
            match data.and_then(|data| data.file_name()?.to_str()) {
                Some(name) => global.insert("core:dataset".into(), name.into()),
                None => global.insert("core:metadata_only".into(), true.into()),
            };
        }
        let path = path.to_owned();
        Ok(Self { path, meta })
    }

    /// Replaces the file at once, so that it is whole whatever happens.
    pub fn write(mut self, new: impl Iterator<Item = Annotation>) -> Result<(), IqError> {
        let start = |value: &Value| value["core:sample_start"].as_u64();
        // Indices include the offset, if the captures' do.
        let offset = self.meta["global"]["core:offset"].as_u64();
        let offset = offset.filter(|&at| Some(at) <= start(&self.meta["captures"][0]));
        let mut all = self.meta["annotations"]
            .as_array()
            .cloned()
            .unwrap_or_default();
        all.retain(|old| old["core:generator"] != GENERATOR);
        all.extend(new.map(|it| {
            json!({
                "core:sample_start": it.samples.start.saturating_add(offset.unwrap_or(0)),
                "core:sample_count": it.samples.end.saturating_sub(it.samples.start),
                "core:freq_lower_edge": it.band.start.round(),
                "core:freq_upper_edge": it.band.end.round(),
                "core:label": it.label,
                "core:comment": it.comment,
                "core:generator": GENERATOR,
            })
        }));
        all.sort_by_key(start);
        self.meta["annotations"] = all.into();
        let text = format!("{:#}\n", self.meta);
        (Staged::new(&self.path, text.as_bytes()).and_then(Staged::replace)).in_file(&self.path)
    }
}

fn describe(recording: &Recording) -> Value {
    let capture = |segment: &super::segment::Segment| {
        let mut capture = json!({"core:sample_start": segment.start});
        if let Some(center) = segment.center {
            capture["core:frequency"] = center.into();
        }
        capture
    };
    json!({
        "global": {
            "core:datatype": recording.datatype().to_string(),
            "core:sample_rate": recording.rate(),
            "core:version": "1.2.0",
        },
        "captures": recording.segments().iter().map(capture).collect::<Vec<_>>(),
    })
}
