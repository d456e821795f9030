//! Takes a policy from any source to the snapshot that is served: it verifies, compiles, caches and publishes it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::LivePolicy;
use crate::bundle::cache::Cache;
use crate::bundle::signature::{Signed, SigningTimes, TrustedKeys};
use crate::bundle::{Cause, Refusal, Unverified, Verified, Verifier, pack};
use crate::index;
use crate::policy::diagnostic::LoadError;
use crate::policy::source;

const CACHE_RETRY: Duration = Duration::from_secs(5);

pub(crate) struct Loader {
    pub(super) live: Arc<LivePolicy>,
    verifier: Verifier,
    /// The files to read again for a change of keys.
    key_files: Vec<PathBuf>,
    /// Why the key files cannot be read. No policy is loaded meanwhile, since a key may have been withdrawn.
    key_error: Option<LoadError>,
    signing_times: SigningTimes,
    cache: Option<Cache>,
    /// The bundle in the cache, kept until the first load.
    fallback: Option<Unverified>,
    /// A bundle that could not be written to the cache, and when that was last tried.
    unsaved: Option<(Result<Vec<u8>, String>, Instant)>,
}

impl Loader {
    pub(crate) fn new(
        live: Arc<LivePolicy>,
        key_files: Vec<PathBuf>,
        requires_checksums: bool,
        cache: Option<Cache>,
    ) -> Result<Self, LoadError> {
        let verifier = Verifier { keys: TrustedKeys::read(&key_files)?, requires_checksums };
        if verifier.keys.is_some() && cache.is_none() {
            tracing::warn!("without --cache-dir, a restart forgets when the policy in force was signed");
        }
        // A pipe cannot be read a second time.
        let key_files = if key_files.iter().all(|path| path.is_file()) { key_files } else { Vec::new() };
        let signing_times = SigningTimes::default();
        Ok(Self {
            live,
            verifier,
            key_files,
            key_error: None,
            signing_times,
            cache,
            fallback: None,
            unsaved: None,
        })
    }

    pub(super) fn has_fallback(&self) -> bool {
        self.fallback.is_some()
    }

    /// Reads what an earlier process left. Damage to it is no reason not to start from the source.
    pub(super) fn read_cache(&mut self) {
        let Some(cache) = &self.cache else { return };
        let warn =
            |error: &LoadError| tracing::warn!(error = error.to_string(), "a file in the cache is not used");
        self.signing_times = cache.read_signing_times().inspect_err(warn).unwrap_or_default();
        let Ok(Some(Unverified::Bundle { name, bytes })) = cache.read_bundle().inspect_err(warn) else {
            return;
        };
        match self.verifier.verify_bundle(&name, &bytes) {
            Ok(verified) => {
                verified.signed.iter().for_each(|signed| self.signing_times.record(signed));
                self.fallback = Some(Unverified::Bundle { name, bytes });
            }
            Err(refusal) => warn(&refusal.error),
        }
    }

    /// Loads the first policy, or the cached one if that fails.
    pub(super) fn start(
        &mut self,
        first: Result<Unverified, Refusal>,
        started: Instant,
    ) -> Result<(), LoadError> {
        let fallback = self.fallback.take();
        let Err(refusal) = first.and_then(|policy| self.load(policy, started)) else { return Ok(()) };
        let Some(cached) = fallback else { return Err(refusal.error) };
        let loading = Instant::now();
        if let Err(unusable) = self.verifier.verify(cached).and_then(|it| self.install(it, None, loading)) {
            tracing::warn!(error = unusable.to_string(), "the cached policy cannot be loaded either");
            return Err(refusal.error);
        }
        tracing::warn!("starting with the cached policy");
        self.live.fail(refusal.cause, refusal.to_string(), started);
        Ok(())
    }

    /// Reads the key files again, and returns whether they changed. The policy must then be judged again.
    pub(super) fn refresh_keys(&mut self) -> bool {
        if self.key_files.is_empty() {
            return false;
        }
        let earlier_error = self.key_error.take();
        match TrustedKeys::read(&self.key_files) {
            Ok(keys) if keys == self.verifier.keys => earlier_error.is_some(),
            Ok(keys) => {
                let ids = Vec::from_iter(keys.iter().flat_map(TrustedKeys::ids)).join(", ");
                tracing::info!(keys = ids, "the trusted keys changed");
                self.verifier.keys = keys;
                true
            }
            Err(error) => {
                let is_new = earlier_error.is_none_or(|earlier| earlier.to_string() != error.to_string());
                self.key_error = Some(error);
                is_new
            }
        }
    }

    pub(super) fn load(&mut self, policy: Unverified, started: Instant) -> Result<(), Refusal> {
        if let Some(error) = &self.key_error {
            return Err(Cause::Signature.refusal(error.clone()));
        }
        let (verified, bundle) = match policy {
            Unverified::Bundle { name, bytes } => {
                (self.verifier.verify_bundle(&name, &bytes)?, Some(Ok(bytes)))
            }
            Unverified::Files(files) => {
                let bundle = self.cache.is_some().then(|| pack::pack(&files));
                (self.verifier.verify(Unverified::Files(files))?, bundle)
            }
        };
        self.install(verified, bundle.filter(|_| self.cache.is_some()), started)
    }

    /// `bundle` is what the cache is to keep.
    fn install(
        &mut self,
        Verified { files, signed }: Verified,
        bundle: Option<Result<Vec<u8>, String>>,
        started: Instant,
    ) -> Result<(), Refusal> {
        if let Some((signed, keys)) = signed.as_ref().zip(self.verifier.keys.as_ref()) {
            self.signing_times.check(signed, keys).map_err(|error| Cause::Rollback.refusal(error))?;
        }
        let revision = source::revision(&files);
        let in_force =
            self.live.state().as_ref().map(Arc::clone).filter(|state| state.index.revision == revision);
        let index = match &in_force {
            Some(_) => None,
            None => Some(index::compile(files, revision).map_err(|error| Cause::Policy.refusal(error))?),
        };
        // The cache is written before the swap, so that no restart can go back behind a policy that was served.
        if in_force.is_none_or(|state| state.status.signed != signed) {
            signed.iter().for_each(|signed| self.remember(signed));
            bundle.into_iter().for_each(|bundle| self.save(bundle));
        }
        match index {
            Some(index) => self.live.publish_signed(Arc::new(index), signed, started.elapsed()),
            None => self.live.confirm(signed),
        }
        Ok(())
    }

    fn remember(&mut self, signed: &Signed) {
        if signed.is_far_ahead_of(SystemTime::now()) {
            tracing::warn!(
                signed = signed.to_string(),
                "the policy's signature is dated in the future, and policies that are signed before then will be refused"
            );
        }
        self.signing_times.record(signed);
    }

    fn save(&mut self, bundle: Result<Vec<u8>, String>) {
        let Some(cache) = &self.cache else { return };
        let error = cache.write(bundle.as_deref(), &self.signing_times).err();
        self.unsaved = error.is_some().then(|| (bundle, Instant::now()));
        self.live.set_cache_error(error.unwrap_or_default());
    }

    /// Does the work between loads: it frees old snapshots, and tries a failed write to the cache again.
    pub(super) fn tidy(&mut self) {
        self.live.drop_retired();
        if let Some((bundle, _)) = self.unsaved.take_if(|(_, tried)| tried.elapsed() >= CACHE_RETRY) {
            self.save(bundle);
        }
    }
}
