//! Builds the SoapySDR module, and makes a program load it and no other.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::sync::Mutex;
use std::{env, fs, io};

const SOURCE: &str = include_str!("module.cpp");

/// The compiled driver `tiot_virtual`.
pub struct Module(PathBuf);

impl Module {
    /// Compiles it into `folder` with `$CXX` or `c++`, unless that has been done. It needs
    /// SoapySDR's headers.
    pub fn build(folder: &Path) -> io::Result<Self> {
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock();
        let mut hasher = DefaultHasher::new();
        SOURCE.hash(&mut hasher);
        let path = folder.join(format!("libtiot{:x}Support.so", hasher.finish()));
        if path.exists() {
            return Ok(Self(path));
        }
        let draft = path.with_extension(process::id().to_string());
        let source = draft.with_added_extension("cpp");
        fs::write(&source, SOURCE)?;
        let output = Command::new(env::var_os("CXX").unwrap_or("c++".into()))
            .args(["-std=c++17", "-O1", "-Wall", "-Wextra", "-shared", "-fPIC"])
            .args([&source, Path::new("-lSoapySDR"), Path::new("-o"), &draft])
            .output();
        fs::remove_file(source)?;
        match output? {
            output if output.status.success() => fs::rename(draft, &path).map(|()| Self(path)),
            output => Err(io::Error::other(String::from_utf8_lossy(&output.stderr))),
        }
    }

    /// The environment in which libSoapySDR loads it. The system's modules, some of which search
    /// the network, stay out.
    pub fn environment(&self) -> [(&'static str, &Path); 2] {
        [
            ("SOAPY_SDR_PLUGIN_PATH", &self.0),
            ("SOAPY_SDR_ROOT", Path::new("/nonexistent")),
        ]
    }
}
