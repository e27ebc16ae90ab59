//! Named bearer tokens.
//!
//! A token reads `tiot_`, then in hex 8 octets that follow from its name and 32 random ones.
//! `tokens/ID` in the data folder holds its name and its SHA-256. That file is read for every
//! request, so a revocation takes effect at once. A write token's file also bears an HMAC under
//! the site's secret: whoever gets at the data folder must not be able to command devices.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use hmac::{Hmac, Mac};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::durable::{self, Staged};
use crate::history::UnixTime;
use crate::keys::Keys;
use crate::site::{NameError, check_name, folded};

const PREFIX: &str = "tiot_";
const ID_DIGITS: usize = 16;
const MAX_RECORD: u64 = 1 << 16;

/// What a token allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    /// Every query.
    Read,
    /// Queries, and commands in the token's name.
    Write,
}

/// What is known of a token, which is not enough to use it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Token {
    /// Its name, which is the user's name in the ledger.
    pub name: String,
    /// What it allows.
    pub access: Access,
    /// When it was made, in RFC 3339.
    pub created: String,
    /// The handlers that it may command, as `device:handler` or `device:*`. None stands for all.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub allow: Vec<String>,
    /// When it ends, in RFC 3339.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires: Option<String>,
}

impl Token {
    /// Whether one of its patterns matches `device:handler`. Letter case does not matter.
    pub fn allows(&self, name: &str) -> bool {
        self.allow.is_empty() || self.allow.iter().any(|it| Self::matches(it, name))
    }

    /// Whether a pattern matches `device:handler`. Either half may end in `*`.
    pub fn matches(pattern: &str, name: &str) -> bool {
        let half = |pattern: &str, name: &str| match folded(pattern).strip_suffix('*') {
            Some(start) => folded(name).starts_with(start),
            None => folded(pattern) == folded(name),
        };
        let halves = pattern.split_once(':').zip(name.split_once(':'));
        halves.is_some_and(|(pattern, name)| half(pattern.0, name.0) && half(pattern.1, name.1))
    }
}

/// The tokens of a data folder. The default has none.
#[derive(Clone, Default)]
pub struct Tokens {
    folder: Option<PathBuf>,
    tagger: Option<Hmac<Sha256>>,
    temporary: Vec<Record>,
}

/// Why tokens cannot be made, listed or revoked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TokenError {
    /// The name cannot be a user's.
    #[error(transparent)]
    BadName(#[from] NameError),
    /// The name is taken.
    #[error("there is a token named {0:?} already; revoke it first")]
    Exists(String),
    /// Nothing has that name.
    #[error("there is no token named {0:?}")]
    Unknown(String),
    /// There is no data folder, or no secret to tag a write token with.
    #[error("this needs the {0}")]
    Needs(&'static str),
    /// A file cannot be read or written.
    #[error("{}", .0.display())]
    Io(PathBuf, #[source] io::Error),
}

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    name: String,
    created: String,
    sha256: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[serde(rename = "write_seal")]
    write_tag: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    allow: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expires: Option<String>,
}

impl Tokens {
    /// Those of a data folder. Until it is given the keys, all of them only read.
    pub fn new(data: &Path) -> Self {
        Self {
            folder: Some(data.join("tokens")),
            ..Self::default()
        }
    }

    /// Makes and honours write tokens under a site's secret.
    pub fn with_keys(mut self, keys: &Keys) -> Self {
        self.tagger = Hmac::new_from_slice(&keys.storage()).ok();
        self
    }

    /// Makes a token and returns its text, which is kept nowhere.
    pub fn add(&self, name: &str, access: Access) -> Result<String, TokenError> {
        self.add_limited(name, access, &[], None)
    }

    /// Like [`Self::add`], for a token that commands only what it is [allowed](Token::allow), or
    /// that expires.
    pub fn add_limited(
        &self,
        name: &str,
        access: Access,
        allow: &[String],
        expires: Option<UnixTime>,
    ) -> Result<String, TokenError> {
        let (name, folder) = (name.trim(), self.folder()?);
        check_name(name)?;
        let path = folder.join(id(name));
        let at = |error| TokenError::Io(path.clone(), error);
        let (text, mut record) = Record::new(name).map_err(at)?;
        (record.allow, record.expires) = (allow.to_vec(), expires.map(|it| it.to_string()));
        if access == Access::Write {
            let tag = self.tag(&record);
            record.write_tag = Some(tag.ok_or(TokenError::Needs("site's secret"))?);
        }
        fs::create_dir_all(folder).map_err(at)?;
        durable::sync_parent(folder).map_err(at)?;
        let line = format!("{}\n", serde_json::json!(record));
        let written = Staged::new(&path, line.as_bytes()).and_then(Staged::create);
        written.map(|()| text).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => TokenError::Exists(name.to_owned()),
            _ => at(error),
        })
    }

    /// Makes a write token that only this value and its later clones know, and returns its text.
    pub fn issue_temporary(&mut self, name: &str) -> io::Result<String> {
        let (text, record) = Record::new(name)?;
        self.temporary.push(record);
        Ok(text)
    }

    /// The stored tokens, by name.
    pub fn list(&self) -> Result<Vec<Token>, TokenError> {
        let folder = self.folder()?;
        let at = |error| TokenError::Io(folder.to_owned(), error);
        let files = match fs::read_dir(folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            files => files.map_err(at)?,
        };
        let mut tokens = Vec::new();
        for file in files {
            let file = file.map_err(at)?;
            let name = file.file_name().to_string_lossy().into_owned();
            match Record::read(folder, &name) {
                _ if name.starts_with(durable::DRAFT) => {}
                Ok(record) if record.write_tag.is_some() => {
                    tokens.push(record.token(Access::Write))
                }
                Ok(record) => tokens.push(record.token(Access::Read)),
                Err(error) => tracing::warn!("{} is no token: {error}", file.path().display()),
            }
        }
        tokens.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(tokens)
    }

    /// Ends a token, also for servers that are running.
    pub fn revoke(&self, name: &str) -> Result<(), TokenError> {
        let path = self.folder()?.join(id(name));
        let removed = fs::remove_file(&path).and_then(|()| durable::sync_parent(&path));
        removed.map_err(|error| match error.kind() {
            ErrorKind::NotFound => TokenError::Unknown(name.to_owned()),
            _ => TokenError::Io(path, error),
        })
    }

    /// The token that has this text.
    pub(super) fn check(&self, text: &str) -> Option<Token> {
        let hash = hex::encode(Sha256::digest(text));
        let is_it = |record: &Record| equal(&record.sha256, &hash);
        if let Some(record) = self.temporary.iter().find(|record| is_it(record)) {
            return Some(record.clone().token(Access::Write));
        }
        let id = text.strip_prefix(PREFIX)?.get(..ID_DIGITS);
        let id = id.filter(|id| id.bytes().all(|digit| digit.is_ascii_hexdigit()))?;
        let record = Record::read(self.folder.as_ref()?, id).ok().filter(is_it)?;
        let is_future = |time: &String| time.parse().is_ok_and(|it: UnixTime| UnixTime::now() < it);
        record
            .expires
            .as_ref()
            .is_none_or(is_future)
            .then_some(())?;
        Some(match (&record.write_tag, self.tag(&record)) {
            (Some(tag), Some(expected)) if equal(tag, &expected) => record.token(Access::Write),
            _ => record.token(Access::Read),
        })
    }

    fn folder(&self) -> Result<&Path, TokenError> {
        let folder = self.folder.as_deref();
        folder.ok_or(TokenError::Needs("data folder"))
    }

    /// The store's tags under the same key begin with a small length, so none equals this one.
    fn tag(&self, record: &Record) -> Option<String> {
        let mut claim = serde_json::json!(["write token", record.name, record.sha256]);
        if !record.allow.is_empty() || record.expires.is_some() {
            claim = serde_json::json!([claim, record.allow, record.expires]);
        }
        let mac = self.tagger.clone()?.chain_update(claim.to_string());
        Some(hex::encode(mac.finalize().into_bytes()))
    }
}

impl Record {
    fn new(name: &str) -> io::Result<(String, Self)> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret).map_err(|error| io::Error::other(error.to_string()))?;
        let text = format!("{PREFIX}{}{}", id(name), hex::encode(secret));
        let record = Self {
            name: name.to_owned(),
            created: UnixTime::now().to_string(),
            sha256: hex::encode(Sha256::digest(&text)),
            write_tag: None,
            allow: Vec::new(),
            expires: None,
        };
        Ok((text, record))
    }

    /// A file under another name's id is refused, since that name could not revoke it.
    fn read(folder: &Path, file: &str) -> io::Result<Self> {
        let mut octets = Vec::with_capacity(512);
        File::open(folder.join(file))?
            .take(MAX_RECORD)
            .read_to_end(&mut octets)?;
        Some(serde_json::from_slice::<Self>(&octets)?)
            .filter(|record| id(&record.name) == file)
            .ok_or_else(|| io::Error::other("it has been renamed"))
    }

    fn token(self, access: Access) -> Token {
        Token {
            name: self.name,
            access,
            created: self.created,
            allow: self.allow,
            expires: self.expires,
        }
    }
}

/// Names that differ only in letter case are one user to the ledger.
fn id(name: &str) -> String {
    hex::encode(&Sha256::digest(folded(name))[..ID_DIGITS / 2])
}

fn equal(a: &str, b: &str) -> bool {
    a.as_bytes().ct_eq(b.as_bytes()).into()
}
