//! `SHA256SUMS`: lets a writer say that a set of files is complete.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::{FileKind, problem};
use crate::policy::diagnostic::LoadError;
use crate::policy::source::{self, SourceFile};
use crate::text::{Quoted, hex};

pub(super) const FILE_NAME: &str = "SHA256SUMS";

/// The policy files must be exactly those listed. Lines for other files, such as tests, are passed over.
pub(super) fn verify(list: SourceFile, files: &[SourceFile]) -> Result<(), LoadError> {
    let mismatch = |message: String| {
        problem(FILE_NAME, message, "finish writing the files, then write SHA256SUMS for exactly that set")
    };
    let text = source::decode(list.bytes).map_err(|bad| mismatch(bad.message.into()))?;
    let mut expected = BTreeMap::new();
    for (number, line) in
        (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty() && !line.starts_with('#'))
    {
        let (hash, name) = parse(line)
            .ok_or_else(|| mismatch(format!("line {number} is not a SHA-256 hash and a file name")))?;
        let is_policy = name.split('/').all(|part| !part.starts_with('.'))
            && name.rsplit('/').next().is_some_and(|last| FileKind::Policy.takes(last));
        if is_policy && expected.insert(name, hash).is_some_and(|other| other != hash) {
            return Err(mismatch(format!("{} is listed with two hashes", Quoted(name))));
        }
    }
    for file in files {
        match expected.remove(file.name.as_str()) {
            Some(hash) if hash.eq_ignore_ascii_case(&hex(&Sha256::digest(&file.bytes))) => {}
            Some(_) => return Err(mismatch(format!("{} does not match its hash", Quoted(&file.name)))),
            None => return Err(mismatch(format!("{} is not listed", Quoted(&file.name)))),
        }
    }
    expected
        .keys()
        .next()
        .map_or(Ok(()), |name| Err(mismatch(format!("{} is listed, but missing", Quoted(name)))))
}

/// A line as `sha256sum` writes it, in text or binary mode.
fn parse(line: &str) -> Option<(&str, &str)> {
    let (hash, name) = line.trim_end().split_once(' ')?;
    let name = name.strip_prefix([' ', '*']).unwrap_or(name);
    (hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then(|| (hash, name.trim_start_matches("./")))
}
