//! The decision log: a JSON line for each item.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use chrono::{SecondsFormat, Utc};
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::sink::Sink;
use crate::api::Logging;
use crate::engine::{Attributes, Check, Decision, Fault, Principal, Query, Resource, Verdict};

/// A shared principal is repeated on each line, so one batch could otherwise fill the memory.
const BATCH_BYTES: usize = 32 << 20;

/// `-` is standard output.
pub(super) fn open(path: &Path) -> Result<Sink, String> {
    let owned = path.to_owned();
    let open = move || File::options().append(true).create(true).mode(0o640).open(owned);
    let sink = if path == Path::new("-") {
        Sink::start("decision-log", || Ok(io::stdout()))
    } else if path.metadata().is_ok_and(|file| file.file_type().is_fifo()) {
        Sink::start("decision-log", open)
    } else {
        open().and_then(|file| Sink::start("decision-log", || Ok(file)))
    };
    sink.map_err(|error| format!("cannot open the decision log {}: {error}", path.display()))
}

pub(crate) struct Line<'a> {
    pub logging: &'a Logging,
    pub revision: &'a str,
    pub principal: &'a Principal<'a>,
    pub check: &'a Check<'a>,
    pub request: Option<&'a str>,
    pub decision: &'a Decision<'a>,
}

#[derive(serde::Serialize)]
struct Written<'a> {
    time: String,
    method: &'a str,
    revision: &'a str,
    trace_id: &'a str,
    allowed: bool,
    reason: &'a str,
    #[serde(skip_serializing_if = "String::is_empty")]
    message: String,
    #[serde(flatten)]
    question: Option<Question<'a>>,
}

#[derive(serde::Serialize)]
struct Question<'a> {
    principal: Who<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    request: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    query: Option<Asked<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource: Option<What<'a>>,
    #[serde(skip_serializing_if = "str::is_empty")]
    target: &'a str,
    #[serde(skip_serializing_if = "Values::is_empty")]
    env: Values<'a>,
}

#[derive(serde::Serialize)]
struct Who<'a> {
    id: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    roles: &'a [&'a str],
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    contexts: &'a BTreeMap<&'a str, Vec<&'a str>>,
    #[serde(skip_serializing_if = "str::is_empty")]
    active_role: &'a str,
    #[serde(skip_serializing_if = "Values::is_empty")]
    attributes: Values<'a>,
}

#[derive(serde::Serialize)]
struct What<'a> {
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
    #[serde(skip_serializing_if = "Values::is_empty")]
    attributes: Values<'a>,
}

/// Attributes whole, or only their keys.
struct Values<'a>(Option<&'a Attributes>, bool);

impl Values<'_> {
    fn is_empty(&self) -> bool {
        self.0.is_none_or(Attributes::is_empty)
    }
}

impl Serialize for Values<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(attributes, with_values) = self;
        if *with_values {
            attributes.serialize(serializer)
        } else {
            serializer.collect_seq(attributes.iter().flat_map(|all| all.keys()))
        }
    }
}

struct Asked<'a>(&'a Query<'a>);

impl Serialize for Asked<'_> {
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
                map.serialize_entry("all", &Vec::from_iter(operands.iter().map(Asked)))?
            }
            Query::Any(operands) => {
                map.serialize_entry("any", &Vec::from_iter(operands.iter().map(Asked)))?
            }
            Query::None(operands) => {
                map.serialize_entry("none", &Vec::from_iter(operands.iter().map(Asked)))?
            }
        }
        map.end()
    }
}

pub(crate) fn write(log: &mut Vec<u8>, line: &Line<'_>) {
    let Line { logging, revision, principal, check, request, decision } = *line;
    let message = match decision.verdict {
        // The interpreter's own message may quote the values.
        Verdict::Undecided(cause) if matches!(cause.fault, Fault::Condition(_)) && !logging.with_values => {
            cause.to_string()
        }
        _ => decision.message(),
    };
    let Principal { id, roles, contexts, active_role, attributes } = principal;
    let question = (log.len() < BATCH_BYTES).then(|| Question {
        principal: Who {
            id,
            roles,
            contexts,
            active_role,
            attributes: Values(attributes.as_deref(), logging.with_values),
        },
        request,
        query: (!matches!(check.query, Query::Empty)).then_some(Asked(&check.query)),
        resource: check.resource.as_ref().map(
            |Resource { id, kind, parent, owners, contexts, view, attributes }| What {
                id,
                kind,
                parent,
                owners,
                contexts,
                view,
                attributes: Values(attributes.as_deref(), logging.with_values),
            },
        ),
        target: check.target,
        env: Values(check.env.as_deref(), logging.with_values),
    });
    let (time, allowed, reason) = (
        Utc::now().to_rfc3339_opts(SecondsFormat::Micros, true),
        decision.is_allowed(),
        decision.reason().name(),
    );
    let written = Written {
        time,
        method: logging.method,
        revision,
        trace_id: &logging.trace_id,
        allowed,
        reason,
        message,
        question,
    };
    // Writing to memory cannot fail.
    let _ = serde_json::to_writer(&mut *log, &written);
    log.push(b'\n');
}
