//! A file as a FutureSDR sink.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use futuresdr::runtime::dev::prelude::*;
use tempfile::TempDir;

use super::datatype::Datatype;
use super::error::{InFile, IqError, Problem};
use super::file_name;
use super::formats::{sigmf, wav};
use super::sigmf_writer::SigmfWriter;

/// What is to be written.
#[derive(Clone, Debug)]
pub struct Layout {
    /// How to store the samples; by default as the file's name says, or else cf32.
    pub datatype: Option<Datatype>,
    /// Samples a second.
    pub rate: f64,
    /// The centre frequency, for SigMF.
    pub center: Option<f64>,
    /// What the recording holds, for SigMF.
    pub description: String,
    /// How many samples will come, for WAV.
    pub samples: u64,
}

/// Writes a raw, SigMF or WAV file, as its name says.
///
/// Stream input `input`: the samples.
#[derive(Block)]
pub struct FileSink {
    #[input]
    input: DefaultCpuReader<Complex32>,
    path: PathBuf,
    target: Target,
    error: Option<IqError>,
}

enum Target {
    Plain(Box<dyn Write + Send>, Datatype),
    Sigmf(SigmfWriter),
    /// The two files are packed at the end, since tar wants their lengths first.
    Archive(SigmfWriter, TempDir, File),
}

impl FileSink {
    /// Creates or overwrites `path`; `-` is standard output.
    pub fn create(path: &Path, layout: &Layout) -> Result<Self, IqError> {
        let datatype = layout.datatype.or(file_name::parse(path).datatype);
        let sigmf = |path: &Path| {
            let datatype = datatype.unwrap_or(Datatype::CF32);
            SigmfWriter::create(
                path,
                datatype,
                layout.rate,
                layout.center,
                &layout.description,
            )
        };
        let create = || File::create(path).in_file(path);
        let target = match &*file_name::extension(path) {
            sigmf::META | sigmf::DATA => Target::Sigmf(sigmf(path)?),
            sigmf::ARCHIVE => {
                let file = create()?;
                let folder = TempDir::new_in(path.with_file_name(".")).in_file(path)?;
                let stem = folder.path().join(path.file_stem().unwrap_or_default());
                Target::Archive(sigmf(&stem)?, folder, file)
            }
            "wav" => {
                let datatype = datatype.unwrap_or(Datatype::CS16);
                let header = wav::header(datatype, layout.rate, layout.samples).in_file(path)?;
                let mut file = create()?;
                file.write_all(&header).in_file(path)?;
                Target::Plain(Box::new(file), datatype)
            }
            _ => {
                let output: Box<dyn Write + Send> = match path == Path::new("-") {
                    true => Box::new(io::stdout()),
                    false => Box::new(create()?),
                };
                Target::Plain(output, datatype.unwrap_or(Datatype::CF32))
            }
        };
        Ok(Self {
            input: DefaultCpuReader::default(),
            path: path.to_owned(),
            target,
            error: None,
        })
    }

    /// Completes the file once the flowgraph has ended, or gives the error that ended it.
    pub fn finish(&mut self) -> Result<(), IqError> {
        self.error.take().map_or(Ok(()), Err)?;
        match &mut self.target {
            Target::Plain(output, _) => output.flush().map_err(Problem::from),
            Target::Sigmf(_) => Ok(()),
            Target::Archive(writer, _folder, file) => pack(writer, file),
        }
        .in_file(&self.path)
    }
}

fn pack(writer: &SigmfWriter, file: &File) -> Result<(), Problem> {
    let mut archive = tar::Builder::new(file);
    archive.sparse(false);
    for path in writer.paths() {
        let folder = Path::new(path.file_stem().unwrap_or_default());
        archive.append_path_with_name(path, folder.join(path.file_name().unwrap_or_default()))?;
    }
    Ok(archive.finish()?)
}

impl Kernel for FileSink {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let last = self.input.finished();
        let samples = self.input.slice();
        let written = match &mut self.target {
            Target::Plain(output, datatype) => {
                let mut bytes = Vec::new();
                datatype.encode(samples, &mut bytes);
                output.write_all(&bytes).in_file(&self.path)
            }
            Target::Sigmf(writer) | Target::Archive(writer, ..) => writer.write(samples),
        };
        let count = samples.len();
        self.input.consume(count);
        self.error = written.err();
        io.finished = last || self.error.is_some();
        Ok(())
    }
}
