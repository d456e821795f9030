//! One call: the snapshot it is answered from, how long it may take, and what it decided.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use prost::Message;
use tonic::Status;

use super::{forward_auth, gateway};
use crate::engine::{Assumptions, Check, Decision, Evaluator, Principal};
use crate::index::Snapshot;
use crate::limits;
use crate::reload::LoadStatus;
use crate::telemetry::{DecisionRecord, Decisions};
use crate::token::PendingKeys;

/// The server's settings that affect the answer to a call.
#[derive(Default)]
pub(crate) struct Options {
    pub identity: gateway::Identity,
    pub forward_auth_headers: forward_auth::HeaderFamily,
    /// The AuthZEN subject types that are the policy's users. If there are none, every type is.
    pub subject_types: Vec<String>,
}

pub(crate) struct Call<'a> {
    pub index: &'a Snapshot,
    pub status: &'a LoadStatus,
    pub options: &'a Options,
    /// Read once, so that every condition of a batch sees the same time.
    pub now: SystemTime,
    /// Set when a token needs a key that is being fetched. The server then waits briefly, and runs the call again.
    pub pending_keys: Option<PendingKeys>,
    pub has_waited_for_keys: bool,
    /// Collects what the call decides, for the server to report. `None` when all telemetry is off.
    pub decisions: Option<Decisions>,
    /// The `x-request-id` of the HTTP request that a gateway asks about.
    pub gateway_request_id: Option<String>,
    pub time_limit: Duration,
    /// The most work that one check may do. Below the usual limit, reaching it counts as running out of time.
    pub step_limit: u64,
    /// Set only by commands that ask a local policy.
    pub assumptions: Option<&'a Assumptions>,
    /// Becomes true when the caller has cancelled the call, or its deadline has passed.
    pub is_cancelled: Option<&'a AtomicBool>,
    /// Whether the call used up `time_limit` or a lowered `step_limit`, and so must be run again with more.
    pub is_over_time: bool,
    started: Option<Instant>,
    steps: u64,
}

impl<'a> Call<'a> {
    pub(crate) fn new(index: &'a Snapshot, status: &'a LoadStatus, options: &'a Options) -> Self {
        Self {
            index,
            status,
            options,
            now: SystemTime::now(),
            pending_keys: None,
            has_waited_for_keys: false,
            decisions: None,
            gateway_request_id: None,
            time_limit: Duration::from_secs(limits::CALL_SECONDS),
            step_limit: limits::CHECK_STEPS,
            assumptions: None,
            is_cancelled: None,
            is_over_time: false,
            started: None,
            steps: 0,
        }
    }

    #[inline]
    pub(super) fn evaluator<'p>(&self, principal: &'p Principal<'p>) -> Evaluator<'p>
    where
        'a: 'p,
    {
        let mut evaluator = Evaluator::within(self.index, principal, self.now, self.step_limit);
        evaluator.who.assumptions = self.assumptions;
        evaluator
    }

    pub(super) fn revision(&self) -> String {
        self.index.revision.clone()
    }

    /// Fails if the call has used up its time limit or has been cancelled. Call it before each check.
    #[inline]
    pub(super) fn check_deadline(&mut self) -> Result<(), Status> {
        if self.is_cancelled.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            return Err(Status::cancelled("the call was cancelled"));
        }
        self.steps += 1;
        // Reading the clock costs a third of a check. It is never read for the first check, and then only for
        // every sixteenth, unless the policy has conditions, which can make a single check slow.
        if self.steps % 16 != 2 && (self.steps == 1 || self.index.conditions.len() == 0) {
            return Ok(());
        }
        let now = Instant::now();
        self.is_over_time |= now - *self.started.get_or_insert(now) > self.time_limit;
        if self.is_over_time {
            return Err(Status::resource_exhausted(format!(
                "the call is over the limit of {} seconds of work",
                self.time_limit.as_secs()
            )));
        }
        Ok(())
    }

    /// Runs work that asks now and then whether to go on. If it was told to stop, its result is dropped.
    pub(super) fn paced<R>(&mut self, work: impl FnOnce(&mut dyn FnMut() -> bool) -> R) -> Result<R, Status> {
        let mut outcome = Ok(());
        let result = work(&mut || {
            if outcome.is_ok() {
                outcome = self.check_deadline();
            }
            outcome.is_ok()
        });
        outcome.map(|()| result)
    }

    /// Lets `read` go through items that are cheap to pass over, of which a policy may have millions.
    pub(super) fn scan<T, R>(
        &mut self,
        items: impl Iterator<Item = T>,
        read: impl FnOnce(&mut dyn Iterator<Item = T>) -> R,
    ) -> Result<R, Status> {
        const ITEMS_BETWEEN_CHECKS: usize = 64;
        self.paced(|goes_on| {
            let in_time = items.enumerate().take_while(|(at, _)| at % ITEMS_BETWEEN_CHECKS != 0 || goes_on());
            read(&mut in_time.map(|(_, item)| item))
        })
    }

    /// Describes the items of a page, within the limits on time and on the size of an answer.
    pub(super) fn describe_each<T, M: Message>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut describe: impl FnMut(T) -> M,
    ) -> Result<Vec<M>, Status> {
        let mut described = Vec::new();
        let mut bytes = 0;
        for item in items {
            self.check_deadline()?;
            let message = describe(item);
            bytes += message.encoded_len();
            check_page_size(bytes)?;
            described.push(message);
        }
        Ok(described)
    }

    #[inline]
    pub(super) fn record(&mut self, principal: &Principal<'_>, check: &Check<'_>, decision: &Decision<'_>) {
        self.record_request(principal, check, None, decision);
    }

    /// Records a decision. `request` describes the HTTP request that a gateway asked about, if one did.
    #[inline]
    pub(super) fn record_request(
        &mut self,
        principal: &Principal<'_>,
        check: &Check<'_>,
        request: Option<&str>,
        decision: &Decision<'_>,
    ) {
        self.note_step_limit(decision);
        if let Some(decisions) = &mut self.decisions {
            let (revision, request_id) = (self.index.revision.as_str(), self.gateway_request_id.as_deref());
            decisions.add(&DecisionRecord { revision, principal, check, request, request_id, decision });
        }
    }

    /// A decision that reached a lowered `step_limit` is not the answer, so the call must be run again.
    #[inline]
    pub(super) fn note_step_limit(&mut self, decision: &Decision<'_>) {
        self.is_over_time |= self.step_limit < limits::CHECK_STEPS && decision.verdict.is_over_limit();
    }

    /// Whether decisions go to the decision log, which is the only reader of a gateway request's description.
    pub(super) fn is_logged(&self) -> bool {
        self.decisions.as_ref().is_some_and(Decisions::are_logged)
    }
}

pub(super) fn check_page_size(bytes: usize) -> Result<(), Status> {
    if bytes > limits::RESPONSE_BYTES {
        return Err(Status::resource_exhausted(
            "the page is over the limit of 64 MiB: ask for a smaller one",
        ));
    }
    Ok(())
}
