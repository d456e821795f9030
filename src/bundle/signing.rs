//! Signs `SHA256SUMS` in minisign's format.
//!
//! The `minisign` crate opens the key. Its own signatures are randomised, so `ring` signs instead: plain Ed25519 gives
//! the same bytes each time, as the `minisign` command does, and that keeps a signed bundle reproducible.

use std::path::Path;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use blake2::{Blake2b512, Digest};
use minisign::SecretKey;
use ring::signature::Ed25519KeyPair;

use super::signature::{Signed, key_id, key_lines};
use crate::files::{self, checksums};
use crate::policy::diagnostic::LoadError;
use crate::policy::source::SourceFile;

/// Where a secret key's bytes name the cipher of its password, and where they hold the seed and the public key.
const CIPHER: std::ops::Range<usize> = 2..4;
const SEED: std::ops::Range<usize> = 62..94;
const PUBLIC_KEY: std::ops::Range<usize> = 94..126;

pub(crate) struct SigningKey {
    number: Vec<u8>,
    pair: Ed25519KeyPair,
}

impl SigningKey {
    pub(crate) fn read(path: &Path, password_file: Option<&Path>) -> Result<Self, LoadError> {
        let problem = |message: &str, hint| files::problem(&path.to_string_lossy(), message, hint);
        let not_a_key =
            || problem("it is not a minisign secret key", "`minisign -G` writes one, beside the public key");
        let text = files::read_small_text(path)?;
        let [(_, line)] = Vec::from_iter(key_lines(&text))[..] else { return Err(not_a_key()) };
        let bytes = BASE64_STANDARD.decode(line).map_err(|_| not_a_key())?;
        let mut key = SecretKey::from_bytes(&bytes).map_err(|_| not_a_key())?;
        if bytes.get(CIPHER) != Some(&[0, 0]) {
            let hint = "--password-file takes a file whose first line is the password";
            let password = files::read_small_text(
                password_file.ok_or_else(|| problem("the key has a password", hint))?,
            )?;
            let password = password.lines().next().unwrap_or_default().to_owned();
            key = SecretKey::from_box(format!("\n{line}").into(), Some(password))
                .map_err(|error| problem(&format!("the key cannot be opened: {error}"), hint))?;
        }
        let bytes = key.to_bytes();
        let pair = bytes.get(SEED).zip(bytes.get(PUBLIC_KEY));
        let pair =
            pair.and_then(|(seed, public)| Ed25519KeyPair::from_seed_and_public_key(seed, public).ok());
        Ok(Self { number: key.keynum().to_vec(), pair: pair.ok_or_else(not_a_key)? })
    }

    /// Returns `SHA256SUMS.minisig` for the list.
    pub(crate) fn sign(&self, list: &SourceFile, seconds: u64) -> (SourceFile, Signed) {
        let comment = format!("timestamp:{seconds}\tfile:{}\thashed", list.name);
        let of_list = self.pair.sign(&Blake2b512::digest(&list.bytes));
        let of_comment = self.pair.sign(&[of_list.as_ref(), comment.as_bytes()].concat());
        let text = format!(
            "untrusted comment: signature from rightsd\n{}\ntrusted comment: {comment}\n{}\n",
            BASE64_STANDARD.encode([b"ED", self.number.as_slice(), of_list.as_ref()].concat()),
            BASE64_STANDARD.encode(of_comment),
        );
        (SourceFile::new(checksums::SIGNATURE_NAME, text), Signed { key_id: key_id(&self.number), seconds })
    }
}
