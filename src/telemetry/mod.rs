//! Logs, metrics, traces and the decision log. None of them can hold up a check.
//!
//! The server begins an [`Observation`] for each call. The call's handler fills in [`Decisions`], and the observation
//! reports everything when it is dropped, so a call that is cancelled halfway is reported too.

mod decision_log;
pub(crate) mod logs;
mod metrics;
mod observation;
mod otlp;
mod sink;
mod traces;
mod variables;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use decision_log::DecisionRecord;
pub(crate) use metrics::ServerEvent;
pub(crate) use observation::{Decisions, Observation, Transport};

use crate::reload::LivePolicy;
use metrics::Metrics;
use sink::Sink;
use traces::Traces;

pub(crate) struct TelemetryOptions<'a> {
    pub has_prometheus: bool,
    pub decision_log: Option<&'a Path>,
    pub logs_values: bool,
}

/// Each part is `None` unless a setting asks for it, so that an unused part costs nothing.
pub(crate) struct Telemetry {
    metrics: Option<Metrics>,
    traces: Option<Traces>,
    decision_log: Option<Sink>,
    logs_values: bool,
}

impl Telemetry {
    /// Must be called inside a Tokio runtime, which the OTLP exporters for gRPC then use.
    pub(crate) fn start(
        options: &TelemetryOptions<'_>,
        live: &Arc<LivePolicy>,
        log: &logs::Log,
    ) -> Result<Self, String> {
        let decision_log = options.decision_log.map(decision_log::open).transpose()?;
        let traces = Traces::start();
        let mut drops = vec![("log", log.drops())];
        drops.extend(decision_log.as_ref().map(|sink| ("decision_log", sink.drops())));
        drops.extend(traces.as_ref().map(|traces| ("span", traces.drops())));
        let metrics = Metrics::start(options.has_prometheus, live, drops)?;
        Ok(Self { metrics, traces, decision_log, logs_values: options.logs_values })
    }

    pub(crate) fn count(&self, event: ServerEvent) {
        if let Some(metrics) = &self.metrics {
            metrics.count(event);
        }
    }

    /// Opens the decision log's path again, so that lines go to a new file after the old one has been renamed.
    pub(crate) fn reopen_decision_log(&self) {
        self.decision_log.iter().for_each(Sink::reopen);
    }

    /// Returns the metrics in Prometheus's text format.
    pub(crate) fn scrape(&self) -> String {
        self.metrics.as_ref().map(Metrics::scrape).unwrap_or_default()
    }

    /// Sends what is still queued, and returns within `timeout`.
    pub(crate) fn shut_down(self: Arc<Self>, timeout: Duration) {
        let deadline = Instant::now() + timeout;
        let (done, finished) = std::sync::mpsc::channel();
        let exporters = Arc::clone(&self);
        // An exporter can overrun its own time-out, so it runs on a thread that can be left behind.
        std::thread::spawn(move || {
            exporters.traces.iter().for_each(Traces::shut_down);
            exporters.metrics.iter().for_each(Metrics::shut_down);
            let _ = done.send(());
        });
        self.decision_log.iter().for_each(|sink| sink.flush(deadline));
        let _ = finished.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }
}
