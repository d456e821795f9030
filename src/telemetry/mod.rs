//! Logs, metrics, traces and the decision log. None of them can hold up a check.

pub(crate) mod decision_log;
pub(crate) mod logs;
mod metrics;
mod otlp;
mod sink;
mod traces;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::HeaderMap;
use opentelemetry::KeyValue;
use opentelemetry::trace::{Span as _, Status as SpanStatus};
use opentelemetry_sdk::trace::Span;
use tonic::Code;

pub(crate) use metrics::Event;

use crate::api::{Logging, Method, Tally};
use crate::reload::Live;
use metrics::Metrics;
use sink::Sink;
use traces::Traces;

pub(crate) struct Settings<'a> {
    pub has_prometheus: bool,
    pub decision_log: Option<&'a Path>,
    pub logs_values: bool,
}

/// Each part is absent unless something asks for it, and then costs nothing.
pub(crate) struct Telemetry {
    metrics: Option<Metrics>,
    traces: Option<Traces>,
    decisions: Option<Sink>,
    logs_values: bool,
}

/// A call that is being watched.
pub(crate) struct Observation {
    method: &'static str,
    started: Instant,
    span: Option<Span>,
    pub logging: Option<Logging>,
}

impl Telemetry {
    /// Call inside a Tokio runtime, which the OTLP exporters for gRPC then use.
    pub(crate) fn start(settings: &Settings<'_>, live: &Arc<Live>, log: &logs::Log) -> Result<Self, String> {
        let decisions = settings.decision_log.map(decision_log::open).transpose()?;
        let traces = Traces::start()?;
        let mut drops = vec![("log", log.drops())];
        drops.extend(decisions.as_ref().map(|sink| ("decision_log", sink.drops())));
        drops.extend(traces.as_ref().map(|traces| ("span", traces.drops())));
        let metrics = Metrics::start(settings.has_prometheus, live, drops)?;
        Ok(Self { metrics, traces, decisions, logs_values: settings.logs_values })
    }

    #[inline]
    pub(crate) fn begin(&self, method: &'static Method, headers: &HeaderMap) -> Option<Box<Observation>> {
        if self.metrics.is_none() && self.traces.is_none() && self.decisions.is_none() {
            return None;
        }
        let method = method.path.trim_start_matches('/');
        let span = self.traces.as_ref().map(|traces| traces.span(method, headers));
        let logging = self.decisions.as_ref().map(|_| Logging {
            method,
            trace_id: traces::trace_id(span.as_ref(), headers),
            with_values: self.logs_values,
        });
        Some(Box::new(Observation { method, started: Instant::now(), span, logging }))
    }

    pub(crate) fn end(&self, observation: Observation, code: Code, revision: &str, tally: Tally) {
        let Observation { method, started, span, logging: _ } = observation;
        if let Some(metrics) = &self.metrics {
            metrics.call(method, code, started.elapsed(), &tally);
        }
        if let Some(mut span) = span.filter(Span::is_recording) {
            span.set_attributes([
                KeyValue::new("rpc.method", method),
                KeyValue::new("rpc.grpc.status_code", code as i64),
                KeyValue::new("rightsd.revision", revision.to_owned()),
                KeyValue::new("rightsd.checks", i64::from(tally.decisions())),
                KeyValue::new(
                    "rightsd.allowed",
                    i64::from(tally.by_reason.first().copied().unwrap_or_default()),
                ),
            ]);
            if code != Code::Ok {
                span.set_status(SpanStatus::error(code.description()));
            }
        }
        if let Some(sink) = self.decisions.as_ref().filter(|_| !tally.log.is_empty()) {
            sink.send(tally.log);
        }
    }

    pub(crate) fn count(&self, event: Event) {
        if let Some(metrics) = &self.metrics {
            metrics.count(event);
        }
    }

    /// The metrics in Prometheus's text format.
    pub(crate) fn scrape(&self) -> String {
        self.metrics.as_ref().map(Metrics::scrape).unwrap_or_default()
    }

    /// Sends what is still queued, for no longer than `patience`.
    pub(crate) fn finish(self: Arc<Self>, patience: Duration) {
        let deadline = Instant::now() + patience;
        let (done, finished) = std::sync::mpsc::channel();
        let exporters = Arc::clone(&self);
        // On a thread that may be left behind, since an exporter can outstay its own time-out.
        std::thread::spawn(move || {
            exporters.traces.iter().for_each(Traces::finish);
            exporters.metrics.iter().for_each(Metrics::finish);
            let _ = done.send(());
        });
        self.decisions.iter().for_each(|sink| sink.flush(deadline));
        let _ = finished.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }
}
