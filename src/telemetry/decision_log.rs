//! The decision log: a JSON line for each item.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use chrono::{SecondsFormat, Utc};
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::sink::Sink;
use crate::engine::{
    Ancestor, Attributes, BroughtEntry, Check, Decision, Fault, Principal, Query, Resource, Verdict,
};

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
    question: Option<LoggedCheck<'a>>,
}

#[derive(serde::Serialize)]
struct LoggedCheck<'a> {
    principal: LoggedPrincipal<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    request: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    query: Option<LoggedQuery<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource: Option<LoggedResource<'a>>,
    #[serde(skip_serializing_if = "str::is_empty")]
    target: &'a str,
    #[serde(skip_serializing_if = "LoggedAttributes::is_empty")]
    env: LoggedAttributes<'a>,
}

#[derive(serde::Serialize)]
struct LoggedPrincipal<'a> {
    id: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    roles: &'a [&'a str],
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    contexts: &'a BTreeMap<&'a str, Vec<&'a str>>,
    #[serde(skip_serializing_if = "str::is_empty")]
    active_role: &'a str,
    #[serde(skip_serializing_if = "LoggedAttributes::is_empty")]
    attributes: LoggedAttributes<'a>,
}

#[derive(serde::Serialize)]
struct LoggedResource<'a> {
    #[serde(skip_serializing_if = "str::is_empty")]
    id: &'a str,
    #[serde(rename = "type", skip_serializing_if = "str::is_empty")]
    kind: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    parent: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    owners: &'a [&'a str],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    contexts: &'a [&'a str],
    #[serde(skip_serializing_if = "str::is_empty")]
    view: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    acl: &'a [BroughtEntry<'a>],
    #[serde(skip_serializing_if = "Option::is_none")]
    inherit: Option<bool>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    ancestors: &'a [Ancestor<'a>],
    #[serde(skip_serializing_if = "LoggedAttributes::is_empty")]
    attributes: LoggedAttributes<'a>,
}

/// Attributes, written with their values if the flag is set, and otherwise as a list of their keys.
struct LoggedAttributes<'a>(Option<&'a Attributes>, bool);

impl LoggedAttributes<'_> {
    fn is_empty(&self) -> bool {
        self.0.is_none_or(Attributes::is_empty)
    }
}

impl Serialize for LoggedAttributes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(attributes, with_values) = self;
        if *with_values {
            attributes.serialize(serializer)
        } else {
            serializer.collect_seq(attributes.iter().flat_map(|all| all.keys()))
        }
    }
}

struct LoggedQuery<'a>(&'a Query<'a>);

impl Serialize for LoggedQuery<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        match self.0 {
            Query::Empty => {}
            Query::Rights(text) => map.serialize_entry("rights", text)?,
            Query::Paths(text) => map.serialize_entry("paths", text)?,
            Query::Content(name) => map.serialize_entry("content", name)?,
            Query::RightsSpec(specification) => map.serialize_entry("rights_spec", specification)?,
            Query::Rule(name) => map.serialize_entry("rule", name)?,
            Query::All(operands) => {
                map.serialize_entry("all", &Vec::from_iter(operands.iter().map(LoggedQuery)))?
            }
            Query::Any(operands) => {
                map.serialize_entry("any", &Vec::from_iter(operands.iter().map(LoggedQuery)))?
            }
            Query::None(operands) => {
                map.serialize_entry("none", &Vec::from_iter(operands.iter().map(LoggedQuery)))?
            }
        }
        map.end()
    }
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
    let Principal { id, roles, contexts, active_role, attributes } = principal;
    let question = (log.len() < BATCH_BYTES).then(|| LoggedCheck {
        principal: LoggedPrincipal {
            id,
            roles,
            contexts,
            active_role,
            attributes: LoggedAttributes(attributes.as_deref(), context.with_values),
        },
        request,
        query: (!matches!(check.query, Query::Empty)).then_some(LoggedQuery(&check.query)),
        resource: check.resource.as_ref().map(
            |Resource { id, kind, parent, owners, contexts, view, attributes, acl, inherit, ancestors }| {
                LoggedResource {
                    id,
                    kind,
                    parent,
                    owners,
                    contexts,
                    view,
                    acl,
                    inherit: *inherit,
                    ancestors,
                    attributes: LoggedAttributes(attributes.as_deref(), context.with_values),
                }
            },
        ),
        target: check.target,
        env: LoggedAttributes(check.env.as_deref(), context.with_values),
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
