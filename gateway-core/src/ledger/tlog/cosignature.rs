//! Witnesses' signatures on checkpoints: c2sp.org/tlog-cosignature, with Ed25519.

use std::fmt;
use std::str::FromStr;

use ed25519_dalek::{Signer, SigningKey};

use super::checkpoint::{NoteKey, is_name};
use crate::history::UnixTime;
use crate::ledger::{Checkpoint, Error, VerifierKey};

/// The octet that names a cosigning key.
const COSIGNATURE_V1: u8 = 4;
/// With this, a cosigned checkpoint still lies within one sector of a disk.
const MAX_NAME: usize = 128;
const MICROS: u64 = 1_000_000;

/// A witness's name and public key, written `name+id+key`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WitnessKey(pub(crate) NoteKey);

/// Cosigns checkpoints. Its caller must have checked them, and must never contradict them.
pub struct Witness {
    key: WitnessKey,
    signer: SigningKey,
}

impl Witness {
    /// Checks that a signature's line can bear this name.
    pub fn check_name(name: &str) -> Result<(), Error> {
        if is_name(name) && name.len() <= MAX_NAME {
            return Ok(());
        }
        Err(Error::Request(format!(
            "a witness's name has 1 to {MAX_NAME} octets and no space or +, like mirror.example.org"
        )))
    }

    /// A witness of this name.
    pub fn new(name: &str, signer: SigningKey) -> Result<Self, Error> {
        Self::check_name(name)?;
        let key = WitnessKey(NoteKey {
            name: name.to_owned(),
            kind: COSIGNATURE_V1,
            key: signer.verifying_key(),
        });
        Ok(Self { key, signer })
    }

    /// Its public key.
    pub fn key(&self) -> &WitnessKey {
        &self.key
    }

    /// The checkpoint with two signatures: its `ledger`'s, and this witness's at `time`.
    pub fn cosign(
        &self,
        checkpoint: &Checkpoint,
        ledger: &VerifierKey,
        time: UnixTime,
    ) -> Checkpoint {
        // A witness must not give the time 0, which a host without a clock may have.
        let seconds = (time.0 / MICROS).max(1);
        let signature = self.signer.sign(message(checkpoint, seconds).as_bytes());
        let octets = [&seconds.to_be_bytes()[..], &signature.to_bytes()].concat();
        let mut cosigned = checkpoint.bare(ledger);
        cosigned.add_signature(&self.key.0, &octets);
        cosigned
    }
}

impl WitnessKey {
    /// The witness's name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// When the witness cosigned this checkpoint, if it did.
    pub fn cosigned(&self, checkpoint: &Checkpoint) -> Result<Option<UnixTime>, Error> {
        let time = |octets: &[u8]| {
            let (seconds, signature) = octets.split_first_chunk()?;
            let seconds = u64::from_be_bytes(*seconds);
            let holds = i64::try_from(seconds).is_ok()
                && self.0.has_signed(&message(checkpoint, seconds), signature);
            holds.then_some(UnixTime(seconds.saturating_mul(MICROS)))
        };
        let times: Option<Vec<_>> = checkpoint.signatures_by(&self.0).map(time).collect();
        let forged = || Error::Evidence(format!("the cosignature by {} is not valid", self.name()));
        Ok(times.ok_or_else(forged)?.into_iter().max())
    }
}

fn message(checkpoint: &Checkpoint, seconds: u64) -> String {
    format!("cosignature/v1\ntime {seconds}\n{}", checkpoint.body())
}

impl fmt::Display for WitnessKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for WitnessKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let problem = "this is not a witness's key, such as a mirror writes to witness.vkey";
        let key = NoteKey::parse(text, COSIGNATURE_V1);
        key.map(Self).ok_or_else(|| Error::Evidence(problem.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parties() -> (SigningKey, VerifierKey, Witness) {
        let signer = SigningKey::from_bytes(&[1; 32]);
        let witness = Witness::new("w.example", SigningKey::from_bytes(&[2; 32])).unwrap();
        (signer.clone(), VerifierKey::of(&signer), witness)
    }

    #[test]
    fn every_octet_of_a_cosignature_counts_and_strangers_lines_are_dropped() {
        let (signer, ledger, witness) = parties();
        let padded = format!(
            "{}\u{2014} stranger AAAAAAAA\n",
            Checkpoint::sign(&signer, 10, [3; 32])
        );
        let good = witness.cosign(&padded.parse().unwrap(), &ledger, UnixTime(7_500_000));
        let good = format!("{}\n{good}", witness.key()).into_bytes();
        let time = |text: &[u8]| {
            let text = String::from_utf8_lossy(text);
            let (key, note) = text.split_once('\n')?;
            let note = note.parse::<Checkpoint>().ok()?;
            note.check(&ledger).ok()?;
            key.parse::<WitnessKey>().ok()?.cosigned(&note).ok()?
        };
        assert_eq!(time(&good), Some(UnixTime(7_000_000)));
        for at in 0..good.len() {
            let mut bad = good.clone();
            bad[at] ^= 1;
            assert_eq!(time(&bad), None, "octet {at}");
        }
        assert!(ledger.to_string().parse::<WitnessKey>().is_err());
        assert!(witness.key().to_string().parse::<VerifierKey>().is_err());
    }

    #[test]
    fn a_replayed_cosignature_does_not_replace_a_later_one() {
        let ((signer, ledger, witness), data) = (parties(), tempfile::tempdir().unwrap());
        let cosigned = |size, seconds| {
            let checkpoint = Checkpoint::sign(&signer, size, [3; 32]);
            witness.cosign(&checkpoint, &ledger, UnixTime(seconds * MICROS))
        };
        for (size, seconds) in [(5, 1), (6, 2), (6, 4), (6, 3), (5, 9)] {
            witness
                .key()
                .keep(data.path(), &cosigned(size, seconds))
                .unwrap();
        }
        assert_eq!(
            witness.key().kept(data.path()).unwrap(),
            Some(cosigned(6, 4))
        );
    }
}
