//! The snapshot that is being served, and the outcome of the latest attempt to reload it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use arc_swap::{ArcSwapOption, Guard};

use crate::bundle::Cause;
use crate::bundle::signature::Signed;
use crate::index::Snapshot;

/// What `GetStatus` reports about loading.
#[derive(Clone, Default)]
pub(crate) struct LoadStatus {
    pub loaded_at: Option<SystemTime>,
    pub loads: u64,
    /// Why the policy at the source is not the one being served. Empty when it is.
    pub error: String,
    pub staleness: Option<Staleness>,
    pub signed: Option<Signed>,
    /// Why the policy being served is not in `--cache-dir`. Empty when it is, or when there is no cache.
    pub cache_error: String,
}

/// Goes with a load's error.
#[derive(Clone, Copy)]
pub(crate) struct Staleness {
    pub cause: Cause,
    /// When the first of the attempts that have failed in a row began.
    pub since: Instant,
    pub since_time: SystemTime,
}

/// A snapshot and its status. They are swapped together, so that the status always belongs to the revision.
#[derive(Clone)]
pub(crate) struct PolicyState {
    pub index: Arc<Snapshot>,
    pub status: LoadStatus,
    pub failures: u64,
}

/// Holds the current [`PolicyState`]. Every call reads it, and only the reload thread writes it.
#[derive(Default)]
pub(crate) struct LivePolicy {
    state: ArcSwapOption<PolicyState>,
    /// Old snapshots, kept until no call uses them, so that no call pays for freeing one.
    retired: Mutex<Vec<Arc<Snapshot>>>,
    /// Kept outside the state too, since the cache is written before the first state exists.
    cache_error: Mutex<String>,
}

impl LivePolicy {
    /// Returns `None` until the first load has finished.
    #[inline]
    pub(crate) fn state(&self) -> Guard<Option<Arc<PolicyState>>> {
        self.state.load()
    }

    pub(crate) fn publish(&self, index: Arc<Snapshot>, took: Duration) {
        self.publish_signed(index, None, took);
    }

    pub(super) fn publish_signed(&self, index: Arc<Snapshot>, signed: Option<Signed>, took: Duration) {
        const SHOWN_WARNINGS: usize = 20;
        for warning in index.warnings.iter().take(SHOWN_WARNINGS) {
            tracing::warn!("{warning}");
        }
        for note in index.notes.iter().take(SHOWN_WARNINGS) {
            tracing::info!("{note}");
        }
        let old = self.state.load_full();
        let (loads, failures) = old.as_ref().map_or((0, 0), |old| (old.status.loads, old.failures));
        let signature = signed.as_ref().map(Signed::to_string);
        let status = LoadStatus {
            loaded_at: Some(SystemTime::now()),
            loads: loads + 1,
            signed,
            cache_error: self.cache_error.lock().unwrap_or_else(PoisonError::into_inner).clone(),
            ..LoadStatus::default()
        };
        self.state.store(Some(Arc::new(PolicyState { index: Arc::clone(&index), status, failures })));
        let (revision, files, warnings, milliseconds) =
            (index.revision.as_str(), index.file_count(), index.warnings.len(), took.as_millis() as u64);
        tracing::info!(revision, files, warnings, milliseconds, signed = signature, "policy loaded");
        self.retired
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .extend(old.map(|old| Arc::clone(&old.index)));
    }

    pub(super) fn is_stale(&self) -> bool {
        self.state().as_ref().is_some_and(|state| state.status.staleness.is_some())
    }

    /// Records that the source holds the revision being served, perhaps with a newer signature.
    pub(super) fn confirm(&self, signed: Option<Signed>) {
        self.update(|state| state.status.signed = signed);
        self.recover();
    }

    /// Records that the source is as it was at the last good load.
    pub(super) fn recover(&self) {
        if self.is_stale() {
            self.update(|state| (state.status.error, state.status.staleness) = (String::new(), None));
            tracing::info!("the policy files are in force again");
        }
    }

    /// Records a failed attempt that began at `since`.
    pub(super) fn fail(&self, cause: Cause, error: String, since: Instant) {
        self.update(|state| state.failures += 1);
        self.restate(cause, error, since);
    }

    /// Records that the source still holds a policy that was refused, without counting another failure.
    pub(super) fn restate(&self, cause: Cause, error: String, since: Instant) {
        if self.set_error(cause, &error, since) {
            let cause = cause.name();
            tracing::error!(error, cause, "the policy was not reloaded, and the last good one keeps serving");
        }
    }

    /// Records that a reload is waiting, because the files are still being written.
    pub(super) fn hold(&self, cause: String, since: Instant) {
        let is_first = !self.is_stale();
        if self.set_error(Cause::Source, &cause, since) && is_first {
            tracing::warn!(cause, "the reload is waiting");
        }
    }

    /// Returns whether the error differs from the previous one, so that each is logged once.
    fn set_error(&self, cause: Cause, error: &str, since: Instant) -> bool {
        let is_new = self.state().as_ref().is_some_and(|state| state.status.error != error);
        if is_new {
            let first = Staleness { cause, since, since_time: SystemTime::now() - since.elapsed() };
            self.update(|PolicyState { status, .. }| {
                status.staleness = Some(Staleness { cause, ..status.staleness.unwrap_or(first) });
                status.error = error.to_owned();
            });
        }
        is_new
    }

    pub(super) fn set_cache_error(&self, error: String) {
        let mut known = self.cache_error.lock().unwrap_or_else(PoisonError::into_inner);
        if *known != error && !error.is_empty() {
            tracing::error!(error, "the policy was not cached, so a restart needs the source");
        }
        known.clone_from(&error);
        self.update(|state| state.status.cache_error = error);
    }

    fn update(&self, change: impl FnOnce(&mut PolicyState)) {
        if let Some(mut state) = self.state().as_deref().cloned() {
            change(&mut state);
            self.state.store(Some(Arc::new(state)));
        }
    }

    pub(super) fn drop_retired(&self) {
        self.retired
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .retain(|index| Arc::strong_count(index) > 1);
    }
}
