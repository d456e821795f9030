//! The API for programs that decide in their own process.

use std::cell::OnceCell;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use crate::bundle::{Unverified, Verifier};
use crate::engine::{Check, Decision, Evaluator, Now, Principal};
use crate::explain::{self, Explanation};
use crate::files;
use crate::index::{self, Snapshot};
use crate::policy::diagnostic::{Diagnostic, LoadError};
use crate::policy::source::{self, SourceFile};
use crate::text::Speller;

/// A compiled policy. It is immutable, and cheap to clone and share between threads.
#[derive(Clone)]
pub struct Policy {
    pub(crate) index: Arc<Snapshot>,
}

impl Policy {
    /// Loads a file, a directory read recursively, or a `.tar.gz` bundle. It checks no signature.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        Self::from_files(Verifier::default().verify(Unverified::read(path.as_ref())?)?.files)
    }

    /// Compiles files that are already in memory.
    pub fn from_files(files: impl IntoIterator<Item = SourceFile>) -> Result<Self, LoadError> {
        let files: Vec<_> = files.into_iter().collect();
        if files.is_empty() {
            return Err(Diagnostic::about_file("", "there is no policy file").into());
        }
        files.iter().try_for_each(|file| files::check_size(&file.name, file.bytes.len() as u64))?;
        let revision = source::revision(&files);
        Ok(Self { index: Arc::new(index::compile(files, revision)?) })
    }

    /// A hash of the files' names and contents.
    pub fn revision(&self) -> &str {
        &self.index.revision
    }

    /// What loaded, but is probably a mistake.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.index.warnings
    }

    /// The files beside the policy that were passed over, such as Kubernetes manifests.
    pub fn notes(&self) -> &[Diagnostic] {
        &self.index.notes
    }

    /// Decides one check.
    pub fn check<'a>(&'a self, principal: &'a Principal<'a>, check: &'a Check<'a>) -> Decision<'a> {
        self.batch(principal).check(check)
    }

    /// Decides one check, and says why.
    pub fn explain<'a>(&'a self, principal: &'a Principal<'a>, check: &'a Check<'a>) -> Explanation<'a> {
        explain::explain(&mut self.batch(principal).evaluator, check, &mut Speller::default())
    }

    /// Resolves the principal once, for many checks. The clock is read once too, by the first check that needs it.
    #[inline]
    pub fn batch<'a>(&'a self, principal: &'a Principal<'a>) -> Batch<'a> {
        Batch {
            evaluator: Evaluator::new(&self.index, principal, Now::Clock(SystemTime::now, OnceCell::new())),
        }
    }

    /// As [`Policy::batch`], at a fixed time. Conditions see it as `now`, and entries end by it.
    #[inline]
    pub fn batch_at<'a>(&'a self, principal: &'a Principal<'a>, now: SystemTime) -> Batch<'a> {
        Batch { evaluator: Evaluator::new(&self.index, principal, now) }
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy").field("revision", &self.revision()).finish_non_exhaustive()
    }
}

/// Checks that share a principal and a time.
pub struct Batch<'a> {
    evaluator: Evaluator<'a>,
}

impl<'a> Batch<'a> {
    /// Decides one check.
    #[inline]
    pub fn check<'c>(&mut self, check: &'c Check<'c>) -> Decision<'c>
    where
        'a: 'c,
    {
        self.evaluator.check(check)
    }
}
