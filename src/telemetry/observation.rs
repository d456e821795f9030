//! Follows one call from its start to its end, and reports it to the metrics, the trace and the decision log.

use std::time::Instant;

use http::{Request, StatusCode};
use opentelemetry::KeyValue;
use opentelemetry::trace::{Span as _, Status as SpanStatus};
use opentelemetry_sdk::trace::Span;
use tonic::Code;

use super::decision_log::{self, DecisionRecord, LogContext};
use super::{Telemetry, traces};
use crate::engine::Reason;

/// gRPC's names for its status codes, indexed by number.
const CODE_NAMES: [&str; 17] = [
    "OK",
    "CANCELLED",
    "UNKNOWN",
    "INVALID_ARGUMENT",
    "DEADLINE_EXCEEDED",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED",
    "FAILED_PRECONDITION",
    "ABORTED",
    "OUT_OF_RANGE",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "DATA_LOSS",
    "UNAUTHENTICATED",
];

/// The codes that OpenTelemetry's conventions count as a server's error. The others are the caller's mistakes.
const SERVER_ERRORS: [Code; 6] = [
    Code::Unknown,
    Code::DeadlineExceeded,
    Code::Unimplemented,
    Code::Internal,
    Code::Unavailable,
    Code::DataLoss,
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Transport {
    Grpc,
    Http { is_tls: bool },
}

/// What one call decided. It is reported only if the call succeeds, since otherwise the caller never saw it.
#[derive(Clone, Default)]
pub(crate) struct Decisions {
    by_reason: [u32; Reason::ALL.len()],
    log_context: Option<LogContext>,
    log_lines: Vec<u8>,
}

impl Decisions {
    #[inline]
    pub(crate) fn add(&mut self, record: &DecisionRecord<'_>) {
        if let Some(count) = self.by_reason.get_mut(record.decision.reason() as usize) {
            *count += 1;
        }
        if let Some(context) = &self.log_context {
            decision_log::write(&mut self.log_lines, context, record);
        }
    }

    pub(crate) fn are_logged(&self) -> bool {
        self.log_context.is_some()
    }
}

/// A call in progress. Dropping it reports the call, as cancelled unless [`Observation::end`] gave it a status.
pub(crate) struct Observation<'t> {
    telemetry: &'t Telemetry,
    method: &'static str,
    transport: Transport,
    started: Instant,
    deadline: Option<Instant>,
    span: Option<Span>,
    revision: String,
    decisions: Decisions,
    code: Option<Code>,
    pub http_status: Option<StatusCode>,
}

impl Telemetry {
    /// Begins to observe a call to the method at `path`. Returns `None` when all telemetry is off.
    #[inline]
    pub(crate) fn observe<B>(
        &self,
        path: &'static str,
        request: &Request<B>,
        transport: Transport,
        deadline: Option<Instant>,
    ) -> Option<Box<Observation<'_>>> {
        if self.metrics.is_none() && self.traces.is_none() && self.decision_log.is_none() {
            return None;
        }
        let (method, headers) = (path.trim_start_matches('/'), request.headers());
        let span = self.traces.as_ref().map(|traces| traces.span(method, request, transport));
        let log_context = self.decision_log.as_ref().map(|_| LogContext {
            method,
            trace_id: traces::trace_id(span.as_ref(), headers),
            request_id: headers.get("x-request-id").map(|id| String::from_utf8_lossy(id.as_bytes()).into()),
            with_values: self.logs_values,
        });
        Some(Box::new(Observation {
            telemetry: self,
            method,
            transport,
            started: Instant::now(),
            deadline,
            span: span.filter(Span::is_recording),
            revision: String::new(),
            decisions: Decisions { log_context, ..Decisions::default() },
            code: None,
            http_status: None,
        }))
    }
}

impl Observation<'_> {
    /// Restarts the call's clock, so that its duration leaves out the upload. Returns a collector for its decisions.
    pub(crate) fn request_received(&mut self) -> Decisions {
        self.started = Instant::now();
        self.decisions.clone()
    }

    pub(crate) fn answered(&mut self, revision: &str, decisions: Decisions) {
        self.decisions = decisions;
        if self.span.is_some() {
            revision.clone_into(&mut self.revision);
        }
    }

    pub(crate) fn end(&mut self, code: Code) {
        self.code = Some(code);
    }

    /// A client cancels its call when its own timer fires, which is slightly before the server's copy of the deadline.
    fn cancellation_code(&self) -> Code {
        let left = self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let has_timed_out = left.is_some_and(|left| left <= self.started.elapsed() / 10);
        if has_timed_out { Code::DeadlineExceeded } else { Code::Cancelled }
    }
}

impl Drop for Observation<'_> {
    fn drop(&mut self) {
        let code = self.code.unwrap_or_else(|| self.cancellation_code());
        let code_name = CODE_NAMES.get(code as usize).copied().unwrap_or_default();
        let Decisions { by_reason, log_lines, .. } =
            if code == Code::Ok { std::mem::take(&mut self.decisions) } else { Decisions::default() };
        if let Some(metrics) = &self.telemetry.metrics {
            metrics.call(self.method, code_name, self.started.elapsed(), &by_reason);
        }
        if let Some(sink) = self.telemetry.decision_log.as_ref().filter(|_| !log_lines.is_empty()) {
            sink.send(log_lines);
        }
        let Some(span) = &mut self.span else { return };
        let allowed = by_reason.get(Reason::Granted as usize).copied().unwrap_or_default();
        span.set_attributes([
            KeyValue::new("rpc.grpc.status_code", code as i64),
            KeyValue::new("rightsd.revision", std::mem::take(&mut self.revision)),
            KeyValue::new("rightsd.checks", i64::from(by_reason.iter().sum::<u32>())),
            KeyValue::new("rightsd.allowed", i64::from(allowed)),
        ]);
        let error_type = if self.transport == Transport::Grpc {
            span.set_attribute(KeyValue::new("rpc.response.status_code", code_name));
            SERVER_ERRORS.contains(&code).then(|| code_name.to_owned())
        } else {
            let number = self.http_status.map(|status| i64::from(status.as_u16()));
            span.set_attributes(number.map(|number| KeyValue::new("http.response.status_code", number)));
            self.http_status.filter(StatusCode::is_server_error).map(|status| status.as_str().to_owned())
        };
        if let Some(error_type) = error_type {
            span.set_attribute(KeyValue::new("error.type", error_type));
            span.set_status(SpanStatus::error(code.description()));
        }
    }
}
