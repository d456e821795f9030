//! Between wire messages and the engine's types.
//!
//! Messages are taken apart in full, so that a new field stops the build until it is handled.

use std::borrow::Cow;

use prost_types::value::Kind;
use prost_types::{ListValue, Struct};
use serde_json::Value;

use crate::engine::{
    Ancestor, Attributes, BroughtEntry, Check, Decision, Principal, Query, Reason, Resource,
};
use crate::explain::{Effect, Evidence, Explanation, Outcome, Step};
use crate::policy::syntax::number;
use crate::proto;

/// A `Value` with no kind set. Clients send these when they misspell a field, and reading it as absent could allow.
#[derive(Clone, Copy)]
pub(crate) struct Kindless;

const KINDLESS: &str = "a value in a Struct has no kind set";

impl From<Kindless> for Decision<'_> {
    fn from(_: Kindless) -> Self {
        Decision::malformed(KINDLESS)
    }
}

impl From<Kindless> for tonic::Status {
    fn from(_: Kindless) -> Self {
        Self::invalid_argument(KINDLESS)
    }
}

pub(crate) fn fields(message: &Struct) -> Result<Attributes, Kindless> {
    message.fields.iter().map(|(key, field)| Ok((key.clone(), value(field)?))).collect()
}

pub(crate) fn value(message: &prost_types::Value) -> Result<Value, Kindless> {
    Ok(match message.kind.as_ref().ok_or(Kindless)? {
        Kind::NullValue(_) => Value::Null,
        Kind::NumberValue(float) => number(*float),
        Kind::StringValue(text) => text.as_str().into(),
        Kind::BoolValue(flag) => (*flag).into(),
        Kind::StructValue(inner) => fields(inner)?.into(),
        Kind::ListValue(list) => list.values.iter().map(value).collect::<Result<_, _>>()?,
    })
}

#[inline]
fn attributes(message: &Option<Struct>) -> Result<Option<Cow<'static, Attributes>>, Kindless> {
    message.as_ref().map(|message| fields(message).map(Cow::Owned)).transpose()
}

pub(crate) fn to_struct(fields: &Attributes) -> Struct {
    Struct { fields: fields.iter().map(|(key, value)| (key.clone(), to_value(value))).collect() }
}

pub(super) fn to_value(value: &Value) -> prost_types::Value {
    let kind = match value {
        Value::Null => Kind::NullValue(0),
        Value::Bool(flag) => Kind::BoolValue(*flag),
        Value::Number(number) => Kind::NumberValue(number.as_f64().unwrap_or_default()),
        Value::String(text) => Kind::StringValue(text.clone()),
        Value::Array(items) => Kind::ListValue(ListValue { values: items.iter().map(to_value).collect() }),
        Value::Object(fields) => Kind::StructValue(to_struct(fields)),
    };
    prost_types::Value { kind: Some(kind) }
}

#[inline]
fn borrowed(names: &[String]) -> Vec<&str> {
    names.iter().map(String::as_str).collect()
}

pub(crate) fn principal(message: Option<&proto::Principal>) -> Result<Principal<'_>, Kindless> {
    let Some(proto::Principal { id, roles, contexts, active_role, attributes: given }) = message else {
        return Ok(Principal::default());
    };
    let mut principal = Principal {
        id,
        roles: borrowed(roles),
        active_role,
        attributes: attributes(given)?,
        ..Principal::default()
    };
    principal.contexts.extend(
        contexts.iter().map(|(context, proto::RoleList { roles })| (context.as_str(), borrowed(roles))),
    );
    Ok(principal)
}

#[inline]
fn resource(message: &proto::Resource) -> Result<Resource<'_>, Kindless> {
    let proto::Resource {
        id,
        r#type,
        parent,
        owners,
        contexts,
        view,
        attributes: given,
        acl,
        inherit,
        ancestors,
    } = message;
    Ok(Resource {
        id,
        kind: r#type,
        parent,
        owners: borrowed(owners),
        contexts: borrowed(contexts),
        view,
        attributes: attributes(given)?,
        acl: each(acl, entry)?,
        inherit: *inherit,
        ancestors: each(ancestors, |proto::Ancestor { id, acl, inherit, contexts }| {
            Ok(Ancestor { id, acl: each(acl, entry)?, inherit: *inherit, contexts: borrowed(contexts) })
        })?,
    })
}

/// Collecting results would grow the vector step by step, since it cannot know the length.
#[inline]
fn each<'m, M, T>(
    messages: &'m [M],
    convert: impl Fn(&'m M) -> Result<T, Kindless>,
) -> Result<Vec<T>, Kindless> {
    let mut converted = Vec::with_capacity(messages.len());
    for message in messages {
        converted.push(convert(message)?);
    }
    Ok(converted)
}

#[inline]
fn entry(message: &proto::BroughtEntry) -> Result<BroughtEntry<'_>, Kindless> {
    let proto::BroughtEntry {
        role,
        user,
        allow,
        deny,
        types,
        scope,
        targets,
        sticky,
        allow_spec,
        give,
        until,
    } = message;
    Ok(BroughtEntry {
        role,
        user,
        allow: borrowed(allow),
        allow_spec: attributes(allow_spec)?,
        deny: borrowed(deny),
        types: borrowed(types),
        scope: borrowed(scope),
        targets: borrowed(targets),
        sticky: *sticky,
        give: borrowed(give),
        until: until.as_deref(),
        unreadable: None,
    })
}

fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| (*name).to_owned()).collect()
}

pub(crate) fn entry_message(entry: &BroughtEntry<'_>) -> proto::BroughtEntry {
    let BroughtEntry {
        role,
        user,
        allow,
        allow_spec,
        deny,
        give,
        types,
        scope,
        targets,
        sticky,
        until,
        unreadable: _,
    } = entry;
    let until = until.map(String::from);
    let [allow, deny, give, types, scope, targets] =
        [allow, deny, give, types, scope, targets].map(|names| owned(names));
    let (role, user, allow_spec) = ((*role).into(), (*user).into(), allow_spec.as_deref().map(to_struct));
    proto::BroughtEntry {
        role,
        user,
        allow,
        deny,
        types,
        scope,
        targets,
        sticky: *sticky,
        allow_spec,
        give,
        until,
    }
}

pub(crate) fn ancestor_message(Ancestor { id, acl, inherit, contexts }: &Ancestor<'_>) -> proto::Ancestor {
    let acl = acl.iter().map(entry_message).collect();
    proto::Ancestor { id: (*id).into(), acl, inherit: *inherit, contexts: owned(contexts) }
}

/// Recurses no deeper than the decoder did.
fn query(message: &proto::Query) -> Result<Query<'_>, Kindless> {
    use proto::query::Kind;
    fn operands(proto::QueryList { of }: &proto::QueryList) -> Result<Vec<Query<'_>>, Kindless> {
        of.iter().map(query).collect()
    }
    let proto::Query { kind } = message;
    Ok(match kind {
        None => Query::Empty,
        Some(Kind::Rights(text)) => Query::Rights(text),
        Some(Kind::Paths(text)) => Query::Paths(text),
        Some(Kind::Content(name)) => Query::Content(name),
        Some(Kind::RightsSpec(specification)) => Query::RightsSpec(Cow::Owned(fields(specification)?)),
        Some(Kind::Rule(name)) => Query::Rule(name),
        Some(Kind::All(list)) => Query::All(operands(list)?),
        Some(Kind::Any(list)) => Query::Any(operands(list)?),
        Some(Kind::None(list)) => Query::None(operands(list)?),
    })
}

#[inline]
pub(crate) fn check<'a>(
    asked: Option<&'a proto::Query>,
    about: Option<&'a proto::Resource>,
    target: &'a str,
    env: &Option<Struct>,
) -> Result<Check<'a>, Kindless> {
    Ok(Check {
        query: asked.map_or(Ok(Query::Empty), query)?,
        resource: about.map(resource).transpose()?,
        target,
        env: attributes(env)?,
    })
}

pub(super) fn reason(reason: Reason) -> i32 {
    i32::from(match reason {
        Reason::Granted => proto::Reason::Granted,
        Reason::NoGrant => proto::Reason::NoGrant,
        Reason::Denied => proto::Reason::Denied,
        Reason::UnknownRight => proto::Reason::UnknownRight,
        Reason::UnknownPermission => proto::Reason::UnknownPermission,
        Reason::UnknownType => proto::Reason::UnknownType,
        Reason::UnknownObject => proto::Reason::UnknownObject,
        Reason::UnknownRule => proto::Reason::UnknownRule,
        Reason::RoleNotHeld => proto::Reason::RoleNotHeld,
        Reason::InvalidCheck => proto::Reason::InvalidCheck,
        Reason::ConditionError => proto::Reason::ConditionError,
    })
}

#[inline]
pub(super) fn decision(decision: &Decision<'_>) -> proto::Decision {
    proto::Decision {
        allowed: decision.is_allowed(),
        reason: reason(decision.reason()),
        message: decision.message(),
    }
}

pub(crate) fn explanation(
    Explanation { decision: decided, roles, trace }: Explanation<'_>,
) -> proto::Explanation {
    proto::Explanation { decision: Some(decision(&decided)), roles, trace: Some(step(trace)) }
}

fn step(Step { summary, outcome, evidence: locations, hints, steps }: Step) -> proto::Step {
    let outcome = match outcome {
        Outcome::Passed => proto::Outcome::Passed,
        Outcome::Failed => proto::Outcome::Failed,
        Outcome::Undecided => proto::Outcome::Undecided,
    };
    let (evidence, steps) =
        (locations.into_iter().map(evidence).collect(), steps.into_iter().map(step).collect());
    proto::Step { summary, outcome: outcome.into(), evidence, hints, steps }
}

fn evidence(
    Evidence { effect, summary, role, user, object, file, line, request_path, gives }: Evidence,
) -> proto::Evidence {
    let effect = match effect {
        Effect::Allows => proto::Effect::Allows,
        Effect::Denies => proto::Effect::Denies,
        Effect::Skipped => proto::Effect::Skipped,
    };
    proto::Evidence { effect: effect.into(), summary, role, user, object, file, line, request_path, gives }
}
