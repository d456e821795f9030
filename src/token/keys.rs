//! Reads the signing keys in a JSON Web Key Set.

use std::sync::atomic::AtomicBool;

use jsonwebtoken::jwk::{AlgorithmParameters, EllipticCurve, Jwk, KeyOperations, PublicKeyUse};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, DecodingKeyKind};
use serde_json::Value;

use super::crypto;
use crate::limits;

const RSA_BYTES: std::ops::RangeInclusive<usize> = 256..=1_024;

pub(super) struct Key {
    pub jwk: Jwk,
    pub decoding: DecodingKey,
    /// The algorithms that a token signed with this key may name.
    pub algorithms: Vec<Algorithm>,
    /// Set when the issuer stops publishing the key, which ends the cached tokens that it signed.
    pub is_withdrawn: AtomicBool,
}

impl Key {
    /// Returns `None` for a key that is not for signatures, is a shared secret, or is too weak.
    fn read(written: Value) -> Option<Self> {
        let jwk: Jwk = serde_json::from_value(written).ok()?;
        let decoding = DecodingKey::from_jwk(&jwk).ok()?;
        let possible: &[Algorithm] = match (&jwk.algorithm, decoding.kind()) {
            (_, DecodingKeyKind::RsaModulusExponent { n, .. })
                if RSA_BYTES.contains(&crypto::unpadded(n).len()) =>
            {
                AlgorithmFamily::Rsa.algorithms()
            }
            (AlgorithmParameters::EllipticCurve(key), _) if key.curve == EllipticCurve::P256 => {
                &[Algorithm::ES256]
            }
            (AlgorithmParameters::EllipticCurve(key), _) if key.curve == EllipticCurve::P384 => {
                &[Algorithm::ES384]
            }
            (AlgorithmParameters::OctetKeyPair(key), _) if key.curve == EllipticCurve::Ed25519 => {
                &[Algorithm::EdDSA]
            }
            _ => return None,
        };
        let common = &jwk.common;
        let is_named =
            |algorithm: &Algorithm| common.key_algorithm.is_none_or(|named| named == (*algorithm).into());
        let algorithms = Vec::from_iter(possible.iter().copied().filter(is_named));
        let is_usable = !algorithms.is_empty()
            && common.public_key_use.as_ref().is_none_or(|purpose| *purpose == PublicKeyUse::Signature)
            && common.key_operations.as_ref().is_none_or(|all| all.contains(&KeyOperations::Verify));
        is_usable.then(|| Self { jwk, decoding, algorithms, is_withdrawn: AtomicBool::new(false) })
    }

    pub(super) fn id(&self) -> Option<&str> {
        self.jwk.common.key_id.as_deref()
    }
}

/// Returns the usable keys. The others are passed over, since providers publish encryption keys in the same set.
pub(super) fn read_set(document: &[u8]) -> Result<Vec<Key>, String> {
    #[derive(serde::Deserialize)]
    struct KeySet {
        keys: Vec<Value>,
    }
    if document.trim_ascii_start().starts_with(b"-----BEGIN") {
        return Err("it is a PEM file, and must be a JSON Web Key Set, such as the issuer publishes".into());
    }
    let KeySet { keys } =
        serde_json::from_slice(document).map_err(|error| format!("it is not a JSON Web Key Set: {error}"))?;
    if keys.len() > limits::ISSUER_KEYS {
        return Err(format!("it is over the limit of {} keys", limits::ISSUER_KEYS));
    }
    Ok(keys.into_iter().filter_map(Key::read).collect())
}
