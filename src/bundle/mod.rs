//! Bundles, which are policy directories packed as `.tar.gz`, and the signatures that say who wrote a policy.
//!
//! ```text
//! SHA256SUMS.minisig ──signs──▶ SHA256SUMS ──lists──▶ every policy file, and nothing else is loaded
//! ```
//!
//! The signature covers the list and not the archive, so a directory is verified in the same way as a bundle.

mod archive;
pub(crate) mod cache;
pub(crate) mod gzip;
pub(crate) mod pack;
mod root;
pub(crate) mod signature;
#[cfg(feature = "cli")]
pub(crate) mod signing;

use std::fmt::{self, Display};
use std::path::Path;

use archive::Archive;
use signature::{Signed, TrustedKeys};

use crate::files::checksums::{self, HashedFile};
use crate::files::{self, FileKind, Listing, PolicyFiles};
use crate::policy::diagnostic::LoadError;
use crate::policy::source::{Mention, SourceFile};

/// The step at which a policy was turned away. It labels a metric, so that an alert can say why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The files could not be read, or the bundle could not be downloaded.
    Source,
    Archive,
    /// The signature or the checksums do not hold.
    Signature,
    /// The policy was signed earlier than the one in force.
    Rollback,
    /// The policy has errors.
    Policy,
}

impl Cause {
    pub(crate) const ALL: [Self; 5] =
        [Self::Source, Self::Archive, Self::Signature, Self::Rollback, Self::Policy];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Archive => "archive",
            Self::Signature => "signature",
            Self::Rollback => "rollback",
            Self::Policy => "policy",
        }
    }

    pub(crate) fn refusal(self, error: LoadError) -> Refusal {
        Refusal { cause: self, error }
    }

    /// A refusal that is about no file in particular.
    pub(crate) fn because(self, message: String) -> Refusal {
        self.refusal(crate::Diagnostic::about_file("", message).into())
    }
}

/// Why a policy was not loaded.
#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    pub cause: Cause,
    pub error: LoadError,
}

impl From<Refusal> for LoadError {
    fn from(refusal: Refusal) -> Self {
        refusal.error
    }
}

impl Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

/// A policy as it was read or downloaded. Only [`Verifier::verify`] turns it into files to compile.
pub(crate) enum Unverified {
    /// `name` says in messages where the bundle came from.
    Bundle {
        name: String,
        bytes: Vec<u8>,
    },
    Files(PolicyFiles),
}

impl Unverified {
    /// Reads a policy directory, a policy file or a bundle file.
    pub(crate) fn read(root: &Path) -> Result<Self, LoadError> {
        Self::read_listed(&Listing::of(root, FileKind::Policy)?, root)
    }

    pub(crate) fn read_listed(listing: &Listing, root: &Path) -> Result<Self, LoadError> {
        let mut read = listing.read_policy(root)?;
        Ok(match read.files.pop_if(|_| listing.is_one_file()) {
            Some(file) => Self::from_file(file),
            None => Self::Files(read),
        })
    }

    /// The name counts as well as the content, so that an empty or damaged bundle is never read as YAML.
    pub(crate) fn from_file(file: SourceFile) -> Self {
        let name = file.name.to_ascii_lowercase();
        if file.bytes.starts_with(&gzip::MAGIC) || name.ends_with(".tar.gz") || name.ends_with(".tgz") {
            return Self::Bundle { name: file.name, bytes: file.bytes };
        }
        Self::Files(PolicyFiles { files: vec![file], ..PolicyFiles::default() })
    }

    /// Returns the test files of a bundle, and `None` for anything else.
    pub(crate) fn bundled_tests(&self) -> Result<Option<Vec<SourceFile>>, LoadError> {
        let Self::Bundle { name, bytes } = self else { return Ok(None) };
        let archive = Archive::scan(name, bytes)?;
        archive.extract(&archive.select(FileKind::Tests)?.files).map(Some)
    }
}

/// A policy's files that match their checksums and signature.
pub(crate) struct Verified {
    pub files: Vec<SourceFile>,
    /// `None` when no key is trusted, since a signature is then not checked.
    pub signed: Option<Signed>,
}

/// What a policy must prove before it is compiled. The default only checks `SHA256SUMS` where there is one.
#[derive(Default)]
pub(crate) struct Verifier {
    pub keys: Option<TrustedKeys>,
    pub requires_checksums: bool,
}

impl Verifier {
    pub(crate) fn verify(&self, policy: Unverified) -> Result<Verified, Refusal> {
        match policy {
            Unverified::Bundle { name, bytes } => self.verify_bundle(&name, &bytes),
            Unverified::Files(PolicyFiles { files, ignore_files, checksums, signature }) => {
                let signed = self.check_signature(checksums.as_ref(), signature.as_ref())?;
                if let Some(list) = checksums {
                    let read = files.iter().filter(|file| file.mention.is_none());
                    checksums::verify(
                        list,
                        &Vec::from_iter(read.map(HashedFile::of)),
                        &ignore_files,
                        signed.is_some(),
                    )
                    .map_err(|error| Cause::Signature.refusal(error))?;
                }
                Ok(Verified { files, signed })
            }
        }
    }

    /// Policy files are unpacked only after their hashes have been verified, so a forged bundle takes little memory.
    pub(crate) fn verify_bundle(&self, name: &str, bytes: &[u8]) -> Result<Verified, Refusal> {
        let damaged = |error| Cause::Archive.refusal(error);
        let archive = Archive::scan(name, bytes).map_err(damaged)?;
        let list = archive.metadata_file(checksums::FILE_NAME);
        let signed = self.check_signature(list, archive.metadata_file(checksums::SIGNATURE_NAME))?;
        let selection = archive.select(FileKind::Policy).map_err(damaged)?;
        if selection.files.is_empty() {
            return Err(damaged(files::no_policy_file(name)));
        }
        let mismatch = list.and_then(|list| {
            checksums::verify(list.clone(), &selection.files, &selection.ignore_files, signed.is_some()).err()
        });
        // Such archives have always loaded, so only a server that asks for proof refuses them.
        let only_warns = archive.has_inner_root && signed.is_none() && !self.requires_checksums;
        let warning = match mismatch {
            Some(error) if !only_warns => return Err(Cause::Signature.refusal(error)),
            mismatch => mismatch.map(|error| mismatch_warning(&error)),
        };
        let mut files = archive.extract(&selection.files).map_err(damaged)?;
        files.extend(selection.passed_over.into_iter().chain(warning));
        Ok(Verified { files, signed })
    }

    fn check_signature(
        &self,
        list: Option<&SourceFile>,
        signature: Option<&SourceFile>,
    ) -> Result<Option<Signed>, Refusal> {
        const SIGN_IT: &str =
            "sign the policy's directory with `rightsd bundle --signing-key`, or with minisign";
        let missing =
            |name, message: &str, hint| Err(Cause::Signature.refusal(files::problem(name, message, hint)));
        let unsigned = "it is missing, and --trusted-key admits only a policy with a signature";
        match (&self.keys, list, signature) {
            (Some(keys), Some(list), Some(signature)) => keys
                .verify(&list.bytes, &signature.bytes)
                .map(Some)
                .map_err(|error| Cause::Signature.refusal(error)),
            (Some(_), Some(_), None) => missing(checksums::SIGNATURE_NAME, unsigned, SIGN_IT),
            (Some(_), None, _) => missing(checksums::FILE_NAME, unsigned, SIGN_IT),
            (None, None, _) if self.requires_checksums => missing(
                checksums::FILE_NAME,
                "it is missing, and --require-checksums is set",
                "write it after the other files",
            ),
            (None, ..) => Ok(None),
        }
    }
}

fn mismatch_warning(error: &LoadError) -> SourceFile {
    let cause = error.diagnostics.first().map_or("", |first| first.message.as_str());
    let warning = Mention::Warning {
        message: format!("the policy does not match this list: {cause}"),
        hint: "write SHA256SUMS again; a server with --require-checksums or --trusted-key refuses this bundle",
    };
    SourceFile::mentioned(checksums::FILE_NAME, warning)
}
