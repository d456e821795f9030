//! The decision log: a JSON line for each item.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use chrono::{SecondsFormat, Utc};

use super::sink::Sink;
use crate::engine::json::WrittenQuestion;
use crate::engine::{Check, Decision, Fault, Principal, Verdict};

/// Once a batch's lines take this much, the rest leave out the question. A shared principal is repeated on each
/// line, so one batch could otherwise fill the memory.
const BATCH_BYTES: usize = 32 << 20;

/// A longer request id is cut, since it too is repeated on each line.
const REQUEST_ID_BYTES: usize = 256;

/// Opens the log at `path`, where `-` is standard output.
pub(super) fn open(path: &Path) -> Result<Sink, String> {
    let owned = path.to_owned();
    let open = move || File::options().append(true).create(true).mode(0o640).open(&owned);
    let sink = if path == Path::new("-") {
        Sink::start("decision-log", false, || Ok(io::stdout()))
    } else if path.metadata().is_ok_and(|file| file.file_type().is_fifo()) {
        // A pipe is never rotated, and opening it again would block if it had no reader.
        Sink::start("decision-log", false, open)
    } else {
        // The file is opened once here, so that a wrong path stops start-up.
        open().and_then(|_| Sink::start("decision-log", true, open))
    };
    sink.map_err(|error| format!("cannot open the decision log {}: {error}", path.display()))
}

/// The parts of a log line that are the same for every decision of a call.
#[derive(Clone)]
pub(super) struct LogContext {
    pub method: &'static str,
    pub trace_id: String,
    pub request_id: Option<String>,
    pub with_values: bool,
}

/// One decision, with the question that it answers.
pub(crate) struct DecisionRecord<'a> {
    pub revision: &'a str,
    pub principal: &'a Principal<'a>,
    pub check: &'a Check<'a>,
    /// The HTTP request that a gateway asked about, and that request's `x-request-id`.
    pub request: Option<&'a str>,
    pub request_id: Option<&'a str>,
    pub decision: &'a Decision<'a>,
}

#[derive(serde::Serialize)]
struct LogLine<'a> {
    time: String,
    method: &'a str,
    revision: &'a str,
    trace_id: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    request_id: Option<&'a str>,
    allowed: bool,
    reason: &'a str,
    #[serde(skip_serializing_if = "String::is_empty")]
    message: String,
    #[serde(flatten)]
    question: Option<WrittenQuestion<'a>>,
}

pub(super) fn write(log: &mut Vec<u8>, context: &LogContext, record: &DecisionRecord<'_>) {
    let DecisionRecord { revision, principal, check, request, request_id, decision } = *record;
    let request_id = request_id.or(context.request_id.as_deref());
    let message = match decision.verdict {
        // The interpreter's own message may quote the values.
        Verdict::Undecided(cause) if matches!(cause.fault, Fault::Condition(_)) && !context.with_values => {
            cause.to_string()
        }
        _ => decision.message(),
    };
    let question = (log.len() < BATCH_BYTES).then(|| {
        let mut question = WrittenQuestion::new(principal, check, context.with_values);
        question.request = request;
        question
    });
    let (time, allowed, reason) = (
        Utc::now().to_rfc3339_opts(SecondsFormat::Micros, true),
        decision.is_allowed(),
        decision.reason().name(),
    );
    let line = LogLine {
        time,
        method: context.method,
        revision,
        trace_id: &context.trace_id,
        request_id: request_id.and_then(|id| id.get(..id.floor_char_boundary(REQUEST_ID_BYTES))),
        allowed,
        reason,
        message,
        question,
    };
    // Writing to memory cannot fail.
    let _ = serde_json::to_writer(&mut *log, &line);
    log.push(b'\n');
}
