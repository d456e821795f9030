//! Verifies minisign signatures, and remembers when policies were signed, so that an old one cannot come back.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::io::Cursor;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, SecondsFormat};
use minisign::{PublicKey, SignatureBox};

use crate::files::{self, checksums};
use crate::policy::diagnostic::LoadError;
use crate::policy::source;
use crate::text::listed;

/// The last second of the year 9999, which is the latest time that protobuf can carry.
const LATEST_SECONDS: u64 = 253_402_300_799;

/// A key's id, as minisign prints it.
pub(super) fn key_id(number: &[u8]) -> String {
    number.iter().rev().map(|byte| format!("{byte:02X}")).collect()
}

/// Who signed a policy, and when.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Signed {
    pub key_id: String,
    /// Unix time, from the signature's trusted comment.
    pub seconds: u64,
}

impl Signed {
    pub(crate) fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(self.seconds)
    }

    /// Whether the time is later than clocks can differ. Such a policy shuts out every other until that time.
    pub(crate) fn is_far_ahead_of(&self, now: SystemTime) -> bool {
        self.time() > now + Duration::from_secs(3_600)
    }
}

impl Display for Signed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = DateTime::from_timestamp(self.seconds.cast_signed(), 0).unwrap_or_default();
        write!(f, "at {} with the key {}", time.to_rfc3339_opts(SecondsFormat::Secs, true), self.key_id)
    }
}

/// Returns the lines of a key file that are neither blank nor comments, with their numbers.
pub(super) fn key_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let is_comment =
        |line: &str| line.is_empty() || line.starts_with('#') || line.starts_with("untrusted comment:");
    // Files that were joined may have a byte-order mark each.
    let lines = text.lines().map(|line| line.trim_start_matches('\u{feff}').trim());
    (1..).zip(lines).filter(move |(_, line)| !is_comment(line))
}

/// The public keys whose signatures are accepted, each with its id.
#[derive(PartialEq, Eq)]
pub(crate) struct TrustedKeys(Vec<(String, PublicKey)>);

impl TrustedKeys {
    /// Returns `None` if there are no files. A file with no key is an error, so that it cannot turn the check off.
    pub(crate) fn read(paths: &[PathBuf]) -> Result<Option<Self>, LoadError> {
        let mut keys = Vec::new();
        for path in paths {
            // A line is never quoted, since it may be a secret key that was given by mistake.
            let invalid = |message: String| {
                let hint = "--trusted-key takes public keys as `minisign -G` writes them, one after another";
                files::problem(&path.to_string_lossy(), message, hint)
            };
            let (text, earlier) = (files::read_small_text(path)?, keys.len());
            for (number, line) in key_lines(&text) {
                let key = PublicKey::from_base64(line).ok().filter(|key| key.to_bytes().starts_with(b"Ed"));
                let key =
                    key.ok_or_else(|| invalid(format!("line {number} is not a minisign public key")))?;
                keys.push((key_id(key.keynum()), key));
            }
            if keys.len() == earlier {
                return Err(invalid("it holds no public key".into()));
            }
        }
        Ok((!paths.is_empty()).then_some(Self(keys)))
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(id, _)| id.as_str())
    }

    pub(super) fn verify(&self, list: &[u8], signature: &[u8]) -> Result<Signed, LoadError> {
        const SIGN_AGAIN: &str = "sign SHA256SUMS again, after the last change to it";
        let invalid = |message: &str, hint| files::problem(checksums::SIGNATURE_NAME, message, hint);
        let signature =
            parse(signature).ok_or_else(|| invalid("it is not a minisign signature", SIGN_AGAIN))?;
        let key_id = key_id(signature.keynum());
        let mut keys = self.0.iter().filter(|(id, _)| *id == key_id).peekable();
        if keys.peek().is_none() {
            let message = format!("the signature is by the key {key_id}, which is not trusted");
            return Err(invalid(&message, &format!("the trusted keys are {}", listed(self.ids()))));
        }
        let (is_quiet, prints_data, allows_legacy) = (true, false, true);
        let holds =
            |key| minisign::verify(key, &signature, Cursor::new(list), is_quiet, prints_data, allows_legacy);
        if !keys.any(|(_, key)| holds(key).is_ok()) {
            return Err(invalid("the signature does not match SHA256SUMS, or was altered", SIGN_AGAIN));
        }
        let comment = signature.trusted_comment().unwrap_or_default();
        let seconds =
            comment.split_whitespace().find_map(|word| word.strip_prefix("timestamp:")?.parse().ok());
        let seconds = seconds.filter(|seconds| *seconds <= LATEST_SECONDS).ok_or_else(|| {
            invalid(
                "the signature's trusted comment has no time, so an old policy could not be told from a new one",
                "sign without minisign's -t, or put `timestamp:UNIX_SECONDS` in the comment",
            )
        })?;
        Ok(Signed { key_id, seconds })
    }
}

fn parse(bytes: &[u8]) -> Option<SignatureBox> {
    let text = source::decode(bytes.to_vec()).ok()?;
    // The `minisign` crate panics unless the fourth line holds 64 bytes.
    text.lines().nth(3).map(str::trim).filter(|line| line.len() == 88 && line.ends_with("=="))?;
    SignatureBox::from_string(&text).ok()
}

/// For each key, the latest time at which it signed a policy that was loaded.
///
/// Only keys that are still trusted count. So withdrawing a stolen key also undoes a time that was set far ahead.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct SigningTimes(BTreeMap<String, u64>);

impl SigningTimes {
    pub(crate) fn record(&mut self, signed: &Signed) {
        let latest = self.0.entry(signed.key_id.clone()).or_default();
        *latest = signed.seconds.max(*latest);
    }

    pub(crate) fn check(&self, signed: &Signed, keys: &TrustedKeys) -> Result<(), LoadError> {
        let latest = keys.ids().filter_map(|id| Some((*self.0.get(id)?, id))).max();
        let Some((seconds, id)) = latest.filter(|(seconds, _)| *seconds > signed.seconds) else {
            return Ok(());
        };
        let in_force = Signed { key_id: id.to_owned(), seconds };
        Err(files::problem(
            checksums::SIGNATURE_NAME,
            format!(
                "the policy was signed {signed}, which is earlier than the last one loaded, signed {in_force}"
            ),
            "to roll back on purpose, sign the older policy again",
        ))
    }

    pub(super) fn to_text(&self) -> String {
        self.0.iter().map(|(id, seconds)| format!("{id} {seconds}\n")).collect()
    }

    pub(super) fn from_text(text: &str) -> Option<Self> {
        let entry = |line: &str| {
            let (id, seconds) = line.split_once(' ')?;
            Some((id.to_owned(), seconds.parse().ok().filter(|seconds| *seconds <= LATEST_SECONDS)?))
        };
        text.lines().map(entry).collect::<Option<_>>().map(Self)
    }
}
