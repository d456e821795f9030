//! The TLS configuration and the bearer tokens, read again whenever their files change.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use http::HeaderMap;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;

use super::Settings;
use super::connection::Protocol;
use crate::files::token_lines;
use crate::reload::writers::{self, WriterKind};
use crate::telemetry::{ServerEvent, Telemetry};

const POLL: Duration = Duration::from_millis(500);

struct Tls {
    grpc: Arc<ServerConfig>,
    http: Arc<ServerConfig>,
}

/// The tokens' hashes. Comparing hashes takes the same time whatever a token's length.
struct Tokens(Vec<[u8; 32]>);

/// A value that is built from files, and built again when they change. A failed build keeps the last good value.
struct Rotating<T> {
    paths: Vec<PathBuf>,
    build: Build<T>,
    current: ArcSwapOption<T>,
    rotations: watch::Sender<()>,
}

type Build<T> = fn(&[(&Path, Vec<u8>)]) -> Result<T, String>;
type Contents<'p> = Result<Vec<(&'p Path, Vec<u8>)>, String>;

impl<T> Rotating<T> {
    fn load(paths: &[&Option<PathBuf>], build: Build<T>) -> Result<Self, String> {
        let rotating = Self {
            paths: paths.iter().copied().flatten().cloned().collect(),
            build,
            current: ArcSwapOption::empty(),
            rotations: watch::Sender::new(()),
        };
        rotating.install(&rotating.read())?;
        Ok(rotating)
    }

    fn read(&self) -> Contents<'_> {
        let read = |path: &PathBuf| {
            std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
        };
        self.paths.iter().map(|path| Ok((path.as_path(), read(path)?))).collect()
    }

    fn install(&self, contents: &Contents<'_>) -> Result<(), String> {
        if !self.paths.is_empty() {
            self.current.store(Some(Arc::new((self.build)(contents.as_ref()?)?)));
        }
        Ok(())
    }

    /// Returns a function to call at each poll. It uses new contents only after two polls in a row have read the same
    /// bytes, so that a half-written file is never used.
    fn follower<'s>(&'s self, telemetry: &'s Telemetry) -> impl FnMut() + 's {
        let (mut seen, mut installed) = (self.read(), None);
        move || {
            let earlier = std::mem::replace(&mut seen, self.read());
            let is_being_written = || {
                writers::find_open(&Vec::from_iter(
                    self.paths.iter().map(|path| (path.as_path(), WriterKind::AtEndOfFile)),
                ))
                .is_some()
            };
            if earlier != seen || installed.as_ref() == Some(&seen) || is_being_written() {
                return;
            }
            match (self.install(&seen), installed.replace(seen.clone())) {
                (Ok(()), None) => {}
                (Ok(()), Some(_)) => {
                    tracing::info!(files = ?self.paths, "credentials reloaded");
                    self.rotations.send_replace(());
                }
                (Err(error), _) => {
                    tracing::error!(
                        error,
                        "credentials were not reloaded, and the last good ones stay in use"
                    );
                    telemetry.count(ServerEvent::CredentialsNotReloaded);
                }
            }
        }
    }
}

pub(super) struct Credentials {
    tls: Rotating<Tls>,
    tokens: Rotating<Tokens>,
}

impl Credentials {
    pub(super) fn load(settings: &Settings) -> Result<Self, String> {
        let tls = Rotating::load(&[&settings.tls_cert, &settings.tls_key, &settings.tls_client_ca], tls)?;
        Ok(Self { tls, tokens: Rotating::load(&[&settings.token_file], tokens)? })
    }

    pub(super) fn has_files(&self) -> bool {
        !self.tls.paths.is_empty() || !self.tokens.paths.is_empty()
    }

    /// Reloads the credentials for ever. It polls, since the files are small and a Secret volume swaps them by links.
    pub(super) fn follow(&self, telemetry: &Telemetry) -> ! {
        let (mut tls, mut tokens) = (self.tls.follower(telemetry), self.tokens.follower(telemetry));
        loop {
            std::thread::sleep(POLL);
            tls();
            tokens();
        }
    }

    /// Returns a receiver that is notified each time the TLS files are replaced.
    pub(super) fn tls_rotations(&self) -> watch::Receiver<()> {
        self.tls.rotations.subscribe()
    }

    pub(super) fn acceptor(&self, protocol: Protocol) -> Option<TlsAcceptor> {
        let tls = self.tls.current.load_full()?;
        match protocol {
            Protocol::Grpc => Some(Arc::clone(&tls.grpc).into()),
            Protocol::Http | Protocol::ForwardAuth => Some(Arc::clone(&tls.http).into()),
            Protocol::Probes => None,
        }
    }

    #[inline]
    pub(super) fn admits(&self, headers: &HeaderMap) -> bool {
        self.admits_token(|| {
            let (scheme, token) = headers.get(http::header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
            scheme.eq_ignore_ascii_case("bearer").then_some(token)
        })
    }

    /// `token` is called only if the server requires a token.
    #[inline]
    pub(super) fn admits_token<'t>(&self, token: impl FnOnce() -> Option<&'t str>) -> bool {
        if self.tokens.paths.is_empty() {
            return true;
        }
        let Some(token) = token() else { return false };
        let presented = Sha256::digest(token.trim());
        self.tokens
            .current
            .load()
            .iter()
            .flat_map(|tokens| &tokens.0)
            .any(|known| known.ct_eq(&presented).into())
    }
}

fn tokens(files: &[(&Path, Vec<u8>)]) -> Result<Tokens, String> {
    let mut hashes = Vec::new();
    for (path, bytes) in files {
        hashes.extend(
            token_lines(path, bytes.clone())?.iter().map(|token| <[u8; 32]>::from(Sha256::digest(token))),
        );
    }
    Ok(Tokens(hashes))
}

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but the alternative adds a large C library to every build"
)]
pub(crate) fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

fn certificates((path, pem): &(&Path, Vec<u8>)) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok();
    all.filter(|all| !all.is_empty())
        .ok_or_else(|| format!("{} holds no valid PEM certificate", path.display()))
}

fn tls(files: &[(&Path, Vec<u8>)]) -> Result<Tls, String> {
    let [chain, (key_path, key), authorities @ ..] = files else {
        return Err("TLS needs a certificate and a key".into());
    };
    let key = PrivateKeyDer::from_pem_slice(key)
        .map_err(|_| format!("{} holds no valid PEM private key", key_path.display()))?;
    let verifier = match authorities.first() {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(file) => {
            let (mut roots, unusable) = (RootCertStore::empty(), |error: &dyn std::error::Error| {
                format!("{}: {error}", file.0.display())
            });
            certificates(file)?
                .into_iter()
                .try_for_each(|root| roots.add(root))
                .map_err(|error| unusable(&error))?;
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider().into())
                .build()
                .map_err(|error| unusable(&error))?
        }
    };
    let config = ServerConfig::builder_with_provider(provider().into())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    let config = config.with_client_cert_verifier(verifier).with_single_cert(certificates(chain)?, key);
    let config = config.map_err(|error| {
        format!("{} and {} do not make a pair: {error}", chain.0.display(), key_path.display())
    })?;
    let speaking = |protocols: &[&str]| {
        let mut config = config.clone();
        config.alpn_protocols = protocols.iter().map(|name| name.as_bytes().to_vec()).collect();
        Arc::new(config)
    };
    Ok(Tls { grpc: speaking(&["h2"]), http: speaking(&["h2", "http/1.1"]) })
}
