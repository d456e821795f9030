//! Runs calls for every protocol: picks the snapshot, keeps long work off the serving threads, and reports.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use http::HeaderMap;
use tokio::sync::{Semaphore, watch};
use tonic::{Code, Status};

use super::credentials::Credentials;
use super::grpc::Standard;
use super::{Settings, priority};
use crate::api::{self, Call, Logging, Method, Options, Tally};
use crate::reload::{Live, State};
use crate::telemetry::{Observation, Telemetry};

/// A larger request goes straight to the slow lane: about 500 checks.
const QUICK_BYTES: usize = 16 << 10;
/// A small request that takes longer than this starts again in the slow lane.
const QUICK_TIME: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Loading,
    Serving,
    /// Reports not serving, and still answers.
    Leaving,
    /// Takes no new calls.
    Closing,
}

/// How a call's messages are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// As the method itself reads and writes them.
    Native,
    ProtobufJson,
}

pub(super) struct Service {
    pub live: Arc<Live>,
    pub telemetry: Arc<Telemetry>,
    pub credentials: Credentials,
    pub standard: Standard,
    pub has_lookups: bool,
    pub base_url: Option<String>,
    options: Options,
    phase: watch::Sender<Phase>,
    slow_lane: Arc<Semaphore>,
    slow_places: usize,
}

struct Answered {
    result: Result<Vec<u8>, Status>,
    tally: Tally,
    is_over_time: bool,
}

#[derive(Clone, Copy)]
struct Job {
    method: &'static Method,
    form: Form,
}

/// Tells work in the slow lane that its caller has gone.
struct Abandon(Arc<AtomicBool>);

impl Drop for Abandon {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Service {
    pub(super) async fn new(
        settings: &Settings,
        live: Arc<Live>,
        telemetry: Arc<Telemetry>,
        workers: usize,
    ) -> Result<Self, String> {
        // More places than cores, so that one long look-up does not shut out every large batch.
        let slow_places = 2 * workers + 2;
        Ok(Self {
            live,
            telemetry,
            credentials: Credentials::load(settings)?,
            standard: Standard::new(!settings.no_lookups).await?,
            has_lookups: !settings.no_lookups,
            base_url: settings.authzen_base_url.clone(),
            options: Options { envoy: settings.envoy_identity() },
            phase: watch::Sender::new(Phase::Loading),
            slow_lane: Arc::new(Semaphore::new(slow_places)),
            slow_places,
        })
    }

    pub(super) fn phase(&self) -> Phase {
        *self.phase.borrow()
    }

    pub(super) async fn enter(&self, phase: Phase) {
        self.phase.send_replace(phase);
        self.standard.report(phase).await;
    }

    pub(super) async fn closing(&self) {
        let _ = self.phase.subscribe().wait_for(|phase| *phase == Phase::Closing).await;
    }

    pub(super) fn has_slow_call(&self) -> bool {
        self.slow_lane.available_permits() < self.slow_places
    }

    /// Whether the caller may use the method at all.
    pub(super) fn admit(&self, method: &'static Method, headers: &HeaderMap) -> Result<(), Status> {
        let refusal = if !self.credentials.admits(headers) {
            Status::unauthenticated("a valid bearer token is required")
        } else if method.is_lookup && !self.has_lookups {
            Status::unimplemented("look-ups are switched off on this server")
        } else {
            return Ok(());
        };
        self.count_refusal(method, headers, refusal.code());
        Err(refusal)
    }

    /// For a call that ends before it is run.
    pub(super) fn count_refusal(&self, method: &'static Method, headers: &HeaderMap, code: Code) {
        if let Some(observation) = self.telemetry.begin(method, headers) {
            self.telemetry.end(*observation, code, "", Tally::default());
        }
    }

    pub(super) async fn run(
        self: &Arc<Self>,
        method: &'static Method,
        form: Form,
        headers: &HeaderMap,
        request: Bytes,
    ) -> Result<Bytes, Status> {
        let (job, observation) = (Job { method, form }, self.telemetry.begin(method, headers));
        let logging = observation.as_ref().and_then(|observation| observation.logging.as_ref());
        let state = self.live.state();
        if let Some(state) = state.as_ref().filter(|_| method.is_quick && request.len() <= QUICK_BYTES) {
            let answered = self.answer(job, state, &request, logging, None);
            if !answered.is_over_time {
                return self.conclude(observation, state, answered);
            }
        }
        drop(state);
        let (state, answered) = Box::pin(self.run_slowly(job, request, logging.cloned())).await?;
        self.conclude(observation, &state, answered)
    }

    fn conclude(
        &self,
        observation: Option<Box<Observation>>,
        state: &State,
        answered: Answered,
    ) -> Result<Bytes, Status> {
        if let Some(observation) = observation {
            let code = answered.result.as_ref().err().map_or(Code::Ok, Status::code);
            self.telemetry.end(*observation, code, &state.index.revision, answered.tally);
        }
        answered.result.map(Bytes::from)
    }

    /// A call that comes before the first load waits for it.
    async fn run_slowly(
        self: &Arc<Self>,
        job: Job,
        request: Bytes,
        logging: Option<Logging>,
    ) -> Result<(Arc<State>, Answered), Status> {
        let _ = self.phase.subscribe().wait_for(|phase| *phase != Phase::Loading).await;
        let place = Arc::clone(&self.slow_lane).acquire_owned().await;
        let state = self.live.state().clone().ok_or_else(|| Status::unavailable("no policy is loaded"))?;
        let (service, abandon) = (Arc::clone(self), Abandon(Arc::default()));
        let is_abandoned = Arc::clone(&abandon.0);
        let work = tokio::task::spawn_blocking(move || {
            priority::lower();
            let answered = service.answer(job, &state, &request, logging.as_ref(), Some(&is_abandoned));
            drop(place);
            (state, answered)
        });
        work.await.map_err(|_| Status::unavailable("the server is shutting down"))
    }

    /// `is_abandoned` is given in the slow lane.
    fn answer(
        &self,
        job: Job,
        state: &State,
        request: &[u8],
        logging: Option<&Logging>,
        is_abandoned: Option<&AtomicBool>,
    ) -> Answered {
        let mut call = Call::new(&state.index, &state.status, &self.options);
        (call.logging, call.is_abandoned) = (logging, is_abandoned);
        if is_abandoned.is_none() {
            call.allowance = QUICK_TIME;
        }
        let answer = AssertUnwindSafe(|| match job.form {
            Form::Native => (job.method.answer)(&mut call, request),
            Form::ProtobufJson => api::json::answer(job.method, &mut call, request),
        });
        // A fault of ours must end as a refusal, which for Envoy has to be an explicit one.
        let result =
            catch_unwind(answer).unwrap_or_else(|_| Err(Status::internal("rightsd failed on this call")));
        Answered {
            tally: if result.is_ok() { call.tally } else { Tally::default() },
            is_over_time: call.is_over_time,
            result,
        }
    }
}
