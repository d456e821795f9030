//! `SHA256SUMS`: lets a writer say that a set of files is complete.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::ignored::IgnoreRules;
use super::{FileKind, problem};
use crate::policy::diagnostic::LoadError;
use crate::policy::source::{self, SourceFile};
use crate::text::{Quoted, hex};

pub(super) const FILE_NAME: &str = "SHA256SUMS";

/// The policy files must be exactly those listed. Lines for other files, such as tests, are passed over.
///
/// A listed file may be ignored only by ignore files that are listed too. Otherwise adding one could drop a deny.
pub(super) fn verify(
    list: SourceFile,
    files: &[SourceFile],
    ignore_files: &[SourceFile],
) -> Result<(), LoadError> {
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
        if expected.insert(name, hash).is_some_and(|other| other != hash) && FileKind::Policy.takes(name) {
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
    let mut rules = IgnoreRules::default();
    for file in ignore_files {
        if expected
            .get(file.name.as_str())
            .is_some_and(|hash| hash.eq_ignore_ascii_case(&hex(&Sha256::digest(&file.bytes))))
        {
            rules.add(file.clone())?;
        }
    }
    let is_policy = |name: &&&str| {
        let is_installed = |(at, _): (usize, &str)| {
            files.iter().any(|file| file.name == format!("{}package.json", name.split_at(at).0))
        };
        name.split('/').all(|part| !part.starts_with('.'))
            && name.rsplit('/').next().is_some_and(|last| FileKind::Policy.takes(last))
            && !name.match_indices("node_modules/").any(is_installed)
            && !rules.ignores_file_or_parent(name)
    };
    let missing = expected.keys().find(is_policy);
    missing
        .map_or(Ok(()), |name| Err(mismatch(format!("{} is listed, but missing or ignored", Quoted(name)))))
}

/// A line as `sha256sum` writes it, in text or binary mode.
fn parse(line: &str) -> Option<(&str, &str)> {
    let (hash, name) = line.trim_end().split_once(' ')?;
    let name = name.strip_prefix([' ', '*']).unwrap_or(name);
    (hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then(|| (hash, name.trim_start_matches("./")))
}
