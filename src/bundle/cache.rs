//! `--cache-dir`: the last good bundle, and the times at which the loaded policies were signed.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::Unverified;
use super::signature::SigningTimes;
use crate::files;
use crate::policy::diagnostic::LoadError;
use crate::text::hex;

pub(crate) struct Cache {
    /// Named for the source, so that a server which is pointed elsewhere never starts with another source's policy.
    bundle: PathBuf,
    /// Shared by all sources, so that moving to a mirror does not let an old policy back in.
    signing_times: PathBuf,
}

fn is_absent(path: &Path) -> bool {
    fs::metadata(path).is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

impl Cache {
    pub(crate) fn open(directory: &Path, source: &str) -> Result<Self, String> {
        fs::create_dir_all(directory)
            .map_err(|error| format!("cannot create the cache directory {}: {error}", directory.display()))?;
        let name = format!("policy-{}.tar.gz", hex(Sha256::digest(source).split_at(8).0));
        let cache = Self { bundle: directory.join(name), signing_times: directory.join("signing-times") };
        [&cache.bundle, &cache.signing_times]
            .into_iter()
            .for_each(|path| files::atomic::remove_leftovers(path));
        Ok(cache)
    }

    pub(crate) fn read_bundle(&self) -> Result<Option<Unverified>, LoadError> {
        (!is_absent(&self.bundle)).then(|| Unverified::read(&self.bundle)).transpose()
    }

    pub(crate) fn read_signing_times(&self) -> Result<SigningTimes, LoadError> {
        if is_absent(&self.signing_times) {
            return Ok(SigningTimes::default());
        }
        SigningTimes::from_text(&files::read_small_text(&self.signing_times)?).ok_or_else(|| {
            files::problem(
                &self.signing_times.to_string_lossy(),
                "it is damaged",
                "the next load replaces it",
            )
        })
    }

    /// The bundle is written first. It carries its own time, so a crash between the two writes loses nothing.
    pub(crate) fn write(&self, bundle: Result<&[u8], &String>, times: &SigningTimes) -> Result<(), String> {
        let written =
            bundle.map_err(String::clone).and_then(|bundle| files::atomic::write(&self.bundle, bundle));
        if *times == SigningTimes::default() {
            return written;
        }
        // The times matter even if the bundle did not fit on the disk.
        written.and(files::atomic::write(&self.signing_times, times.to_text().as_bytes()))
    }
}
