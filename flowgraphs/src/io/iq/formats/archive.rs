//! Tar and zip archives of one recording: SigMF's two files, or one of any other kind.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use tracing::warn;
use zip::CompressionMethod;

use super::sigmf::{self, Meta};
use crate::io::iq::codec::Codec;
use crate::io::iq::contents::{Contents, Overrides};
use crate::io::iq::error::Problem;
use crate::io::iq::file_name::extension;
use crate::io::iq::origin::Origin;

/// Room for thousands of members.
const MAX_HEADER_BYTES: u64 = 16 << 20;

pub(super) enum Holds {
    Sigmf(Contents),
    /// A file that is yet to be looked into.
    Other(Contents),
}

struct Member {
    name: PathBuf,
    origin: Origin,
    length: u64,
}

pub(super) fn starts(head: &[u8]) -> bool {
    is_zip(head) || head.get(257..262) == Some(b"ustar")
}

fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04")
}

pub(super) fn open(archive: &Contents, overrides: &Overrides) -> Result<Holds, Problem> {
    let origin = archive.origin("an archive")?;
    let mut members = match is_zip(archive.head()) {
        true => zip_members(origin)?,
        false => tar_members(origin)?,
    };
    // macOS adds a `._` file of its own for each one.
    let is_hidden = |name: &Path| {
        name.file_name()
            .is_none_or(|n| n.as_encoded_bytes()[0] == b'.')
    };
    members.retain(|member| !is_hidden(&member.name));
    let ending_in = |ending: &str| -> Vec<&Member> {
        let has = |member: &&Member| extension(&member.name) == ending;
        members.iter().filter(has).collect()
    };
    let lacks = |part: &str| Problem::Malformed(format!("the archive has no .{part} file"));
    let several = |what: &str| {
        let names = members
            .iter()
            .map(|member| member.name.display().to_string());
        Problem::several(what, names.collect(), "unpack it and name one")
    };
    match (&ending_in(sigmf::META)[..], &ending_in(sigmf::DATA)[..]) {
        ([meta], [data]) => {
            let meta = Meta::read(meta.origin.open()?)?;
            meta.describe(data.open()?, overrides).map(Holds::Sigmf)
        }
        ([], []) => match &members[..] {
            [] => Err(Problem::NoSamples),
            [only] => only.open().map(Holds::Other),
            _ => Err(several("files")),
        },
        ([_], []) => Err(lacks(sigmf::DATA)),
        ([], [_]) => Err(lacks(sigmf::META)),
        _ => Err(several("recordings")),
    }
}

impl Member {
    fn open(&self) -> Result<Contents, Problem> {
        let promised = self.length;
        if let Some(present) = self.origin.length().filter(|&present| present < promised) {
            warn!("the archive promises {promised} bytes of samples, but there are {present}");
        }
        Ok(Contents::from_origin(&self.name, self.origin.clone())?)
    }
}

fn tar_members(origin: &Origin) -> Result<Vec<Member>, Problem> {
    let damaged = |error| Problem::Malformed(format!("the tar archive is damaged: {error}"));
    let mut archive = tar::Archive::new(origin.walk(MAX_HEADER_BYTES)?);
    let mut members = Vec::new();
    for entry in archive.entries_with_seek().map_err(damaged)? {
        let entry = entry.map_err(damaged)?;
        if entry.header().entry_type().is_file() {
            members.push(Member {
                name: entry.path()?.into_owned(),
                origin: origin.part(entry.raw_file_position(), entry.size()),
                length: entry.size(),
            });
        }
    }
    // A compressed archive's checksum comes last.
    archive.into_inner().skip(u64::MAX)?;
    Ok(members)
}

fn zip_members(origin: &Origin) -> Result<Vec<Member>, Problem> {
    let unsupported = |why: &str| Problem::Unsupported(format!("{why}; unpack it first"));
    let damaged = |error| Problem::Malformed(format!("the zip archive is damaged: {error}"));
    let Origin::File(path) = origin else {
        return Err(unsupported("it is a zip archive that was compressed again"));
    };
    let mut archive = zip::ZipArchive::new(BufReader::new(File::open(path)?)).map_err(damaged)?;
    let mut members = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(damaged)?;
        let Some(start) = entry.data_start().filter(|_| entry.is_file()) else {
            continue;
        };
        let stored = origin.part(start, entry.compressed_size());
        members.push(Member {
            name: String::from_utf8_lossy(entry.name_raw())
                .into_owned()
                .into(),
            length: entry.size(),
            origin: match entry.compression() {
                _ if entry.encrypted() => return Err(unsupported("the zip archive is encrypted")),
                CompressionMethod::STORE => stored,
                CompressionMethod::DEFLATE => stored.unpacked(Codec::Deflate(entry.crc32())),
                _ => {
                    return Err(unsupported(
                        "the zip archive uses another method than deflate",
                    ));
                }
            },
        });
    }
    Ok(members)
}
