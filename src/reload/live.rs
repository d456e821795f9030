//! The snapshot that is being served, and the outcome of the latest attempt to reload it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use arc_swap::{ArcSwapOption, Guard};

use crate::index::Snapshot;

/// What `GetStatus` reports about loading.
#[derive(Clone, Default)]
pub(crate) struct LoadStatus {
    pub loaded_at: Option<SystemTime>,
    pub loads: u64,
    /// Why the files on disk are not the policy being served. Empty when they are.
    pub error: String,
}

/// A snapshot and its status. They are swapped together, so that the status always belongs to the revision.
#[derive(Clone)]
pub(crate) struct PolicyState {
    pub index: Arc<Snapshot>,
    pub status: LoadStatus,
    /// When the files on disk first differed from the snapshot, if they still do.
    pub stale_since: Option<Instant>,
    pub failures: u64,
}

/// Holds the current [`PolicyState`]. Every call reads it, and only the reload thread writes it.
#[derive(Default)]
pub(crate) struct LivePolicy {
    state: ArcSwapOption<PolicyState>,
    /// Old snapshots, kept until no call uses them, so that no call pays for freeing one.
    retired: Mutex<Vec<Arc<Snapshot>>>,
}

impl LivePolicy {
    /// Returns `None` until the first load has finished.
    #[inline]
    pub(crate) fn state(&self) -> Guard<Option<Arc<PolicyState>>> {
        self.state.load()
    }

    pub(crate) fn publish(&self, index: Arc<Snapshot>, took: Duration) {
        const SHOWN_WARNINGS: usize = 20;
        for warning in index.warnings.iter().take(SHOWN_WARNINGS) {
            tracing::warn!("{warning}");
        }
        for note in index.notes.iter().take(SHOWN_WARNINGS) {
            tracing::info!("{note}");
        }
        let old = self.state.load_full();
        let (loads, failures) = old.as_ref().map_or((0, 0), |old| (old.status.loads, old.failures));
        let status =
            LoadStatus { loaded_at: Some(SystemTime::now()), loads: loads + 1, error: String::new() };
        self.state.store(Some(Arc::new(PolicyState {
            index: Arc::clone(&index),
            status,
            stale_since: None,
            failures,
        })));
        let (revision, files, warnings, milliseconds) =
            (index.revision.as_str(), index.file_count(), index.warnings.len(), took.as_millis() as u64);
        tracing::info!(revision, files, warnings, milliseconds, "policy loaded");
        self.retired
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .extend(old.map(|old| Arc::clone(&old.index)));
    }

    /// Records that the files on disk equal the revision being served.
    pub(super) fn confirm(&self) {
        if self.set_error(String::new(), None, 0) {
            tracing::info!("the policy files are in force again");
        }
    }

    pub(super) fn fail(&self, error: String) {
        if self.set_error(error.clone(), Some(Instant::now()), 1) {
            tracing::error!(error, "the policy was not reloaded, and the last good one keeps serving");
        }
    }

    /// Records that a reload is waiting, because the files are still being written.
    pub(super) fn hold(&self, cause: String, since: Instant) {
        let is_first = self.state().as_ref().is_some_and(|state| state.stale_since.is_none());
        if self.set_error(cause.clone(), Some(since), 0) && is_first {
            tracing::warn!(cause, "the reload is waiting");
        }
    }

    /// Returns whether the error differs from the previous one, so that each is logged once.
    fn set_error(&self, error: String, since: Option<Instant>, failures: u64) -> bool {
        let Some(old) = self.state.load_full().filter(|old| old.status.error != error || failures > 0) else {
            return false;
        };
        let has_changed = old.status.error != error;
        let (status, stale_since) =
            (LoadStatus { error, ..old.status.clone() }, since.map(|since| old.stale_since.unwrap_or(since)));
        self.state.store(Some(Arc::new(PolicyState {
            index: Arc::clone(&old.index),
            status,
            stale_since,
            failures: old.failures + failures,
        })));
        has_changed
    }

    pub(super) fn drop_retired(&self) {
        self.retired
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .retain(|index| Arc::strong_count(index) > 1);
    }
}
