//! One call: the snapshot it is answered from, how long it may take, and what it decided.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use tonic::Status;

use super::envoy;
use crate::engine::{Check, Decision, Principal, Reason};
use crate::index::Snapshot;
use crate::limits;
use crate::telemetry::decision_log::{self, Line};

/// Settings that change answers.
#[derive(Clone, Default)]
pub(crate) struct Options {
    pub envoy: envoy::Identity,
}

/// How loading has gone.
#[derive(Clone, Default)]
pub(crate) struct LoadStatus {
    pub loaded_at: Option<SystemTime>,
    pub loads: u64,
    /// Why the files on disk are not in force. Empty when they are.
    pub error: String,
}

/// What the decision log needs to know of a call.
#[derive(Clone)]
pub(crate) struct Logging {
    pub method: &'static str,
    pub trace_id: String,
    pub with_values: bool,
}

/// What a call decided. It counts only if the call is answered.
#[derive(Default)]
pub(crate) struct Tally {
    pub by_reason: [u32; Reason::ALL.len()],
    pub log: Vec<u8>,
}

impl Tally {
    pub(crate) fn decisions(&self) -> u32 {
        self.by_reason.iter().sum()
    }
}

pub(crate) struct Call<'a> {
    pub index: &'a Snapshot,
    pub status: &'a LoadStatus,
    pub options: &'a Options,
    /// Read once, so that every condition of a batch sees the same time.
    pub now: SystemTime,
    pub logging: Option<&'a Logging>,
    pub tally: Tally,
    pub allowance: Duration,
    /// Set when the caller has gone.
    pub is_abandoned: Option<&'a AtomicBool>,
    pub is_over_time: bool,
    started: Option<Instant>,
    steps: u32,
}

impl<'a> Call<'a> {
    pub(crate) fn new(index: &'a Snapshot, status: &'a LoadStatus, options: &'a Options) -> Self {
        Self {
            index,
            status,
            options,
            now: crate::embed::now_for(index),
            logging: None,
            tally: Tally::default(),
            allowance: Duration::from_secs(limits::CALL_SECONDS),
            is_abandoned: None,
            is_over_time: false,
            started: None,
            steps: 0,
        }
    }

    pub(super) fn revision(&self) -> String {
        self.index.revision.clone()
    }

    /// Called before each check. Ends a call that has used its time, or that nobody waits for.
    #[inline]
    pub(super) fn check_deadline(&mut self) -> Result<(), Status> {
        self.steps += 1;
        // Reading the clock costs a third of a check, and only conditions can make a few checks slow.
        if self.steps % 16 != 2 && (self.steps == 1 || self.index.conditions.len() == 0) {
            return Ok(());
        }
        let now = Instant::now();
        self.is_over_time = now - *self.started.get_or_insert(now) > self.allowance;
        if self.is_over_time || self.is_abandoned.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Status::resource_exhausted(format!(
                "the call is over the limit of {} seconds of work",
                self.allowance.as_secs()
            )));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn record(&mut self, principal: &Principal<'_>, check: &Check<'_>, decision: &Decision<'_>) {
        self.record_request(principal, check, None, decision);
    }

    /// `request` is what a gateway asked about, in place of a query.
    #[inline]
    pub(super) fn record_request(
        &mut self,
        principal: &Principal<'_>,
        check: &Check<'_>,
        request: Option<&str>,
        decision: &Decision<'_>,
    ) {
        if let Some(count) = self.tally.by_reason.get_mut(decision.reason() as usize) {
            *count += 1;
        }
        if let Some(logging) = self.logging {
            decision_log::write(
                &mut self.tally.log,
                &Line { logging, revision: &self.index.revision, principal, check, request, decision },
            );
        }
    }
}
