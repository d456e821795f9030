//! The OpenID AuthZEN Authorization API 1.0.

mod entities;
mod search;

use serde_json::{Value, json};
use tonic::Status;

use super::{Call, Method, check_batch_size};
use crate::engine::{Check, Decision, Principal, Verdict};
use entities::{Id, Invalid, Object};

/// Each endpoint, by its key in the metadata document.
pub(crate) static ENDPOINTS: [(&str, Method); 5] = [
    ("access_evaluation_endpoint", Method::quick("/access/v1/evaluation", evaluation)),
    ("access_evaluations_endpoint", Method::quick("/access/v1/evaluations", evaluations)),
    ("search_subject_endpoint", Method::lookup("/access/v1/search/subject", search::subjects)),
    ("search_resource_endpoint", Method::lookup("/access/v1/search/resource", search::resources)),
    ("search_action_endpoint", Method::lookup("/access/v1/search/action", search::actions)),
];

pub(crate) const METADATA_PATH: &str = "/.well-known/authzen-configuration";

pub(crate) fn metadata(base_url: &str, has_lookups: bool) -> Value {
    let served = ENDPOINTS.iter().filter(|(_, method)| has_lookups || !method.is_lookup);
    let endpoints =
        served.map(|(key, method)| (*key, format!("{}{}", base_url.trim_end_matches('/'), method.path)));
    endpoints.chain([("policy_decision_point", base_url.to_owned())]).collect()
}

fn parse(body: &[u8]) -> Result<Object, Status> {
    super::check_unique_keys(body)?;
    serde_json::from_slice(body)
        .map_err(|error| Status::invalid_argument(format!("the body is not a JSON object: {error}")))
}

fn evaluation(call: &mut Call<'_>, body: &[u8]) -> Result<Vec<u8>, Status> {
    single(call, &parse(body)?)
}

fn single(call: &mut Call<'_>, request: &Object) -> Result<Vec<u8>, Status> {
    Ok(evaluate(call, &|key| request.get(key))?.to_string().into_bytes())
}

/// `field` gives each top-level part of the evaluation.
fn evaluate<'a>(call: &mut Call<'_>, field: &dyn Fn(&str) -> Option<&'a Value>) -> Result<Value, Invalid> {
    let principal = entities::principal(field("subject"), Id::Required)?;
    let kind = entities::subject_type(field("subject"))?;
    // The id of another type of subject is qualified, so that it is no user, owner or manager, even to a condition.
    let qualified =
        (!is_user_type(call, kind) && !principal.id.is_empty()).then(|| format!("{kind}#{}", principal.id));
    let principal = Principal { id: qualified.as_deref().unwrap_or(principal.id), ..principal };
    let check = entities::check(call.index, field("action"), field("context"))?.on(entities::resource(
        call.index,
        field("resource"),
        Id::Required,
    )?);
    let decision = match qualified.as_ref().and_then(|id| call.index.find_user(id)) {
        Some(_) => Decision::malformed("the subject is no user, but has a user's id"),
        None => call.evaluator(&principal).check(&check),
    };
    call.record(&principal, &check, &decision);
    Ok(answer(&decision))
}

fn is_user_type(call: &Call<'_>, kind: &str) -> bool {
    call.options.subject_types.is_empty() || call.options.subject_types.iter().any(|listed| listed == kind)
}

/// Only an undecided item has a context, which names the cause.
fn answer(decision: &Decision<'_>) -> Value {
    match decision.verdict {
        Verdict::Undecided(_) => {
            json!({"decision": false, "context": {"reason": decision.reason().name(), "message": decision.message()}})
        }
        _ => json!({"decision": decision.is_allowed()}),
    }
}

fn evaluations(call: &mut Call<'_>, body: &[u8]) -> Result<Vec<u8>, Status> {
    let request = parse(body)?;
    let stops_at = stopping_decision(&request)?;
    let items = entities::optional(request.get("evaluations"), "evaluations", "an array", Value::as_array)?;
    let Some(items) = items.filter(|items| !items.is_empty()) else { return single(call, &request) };
    check_batch_size(items.len())?;
    let items = items
        .iter()
        .map(|item| entities::required(Some(item), "each of evaluations", "an object", Value::as_object))
        .collect::<Result<Vec<_>, _>>()?;
    // A part that is no object spoils the whole request. A missing part, or a fault inside one, denies only its item.
    for key in ["subject", "action", "resource", "context"] {
        for parts in items.iter().chain([&&request]) {
            entities::optional(parts.get(key), key, "an object", Value::as_object)?;
        }
    }
    // A default with a field of the wrong type belongs to no one item, so it spoils the request too.
    for name in ["subject.type", "subject.id", "resource.type", "resource.id", "action.name"] {
        let field = name.split_once('.').and_then(|(part, field)| request.get(part)?.get(field));
        entities::optional(field, name, "a string", Value::as_str)?;
    }
    let mut answers = Vec::with_capacity(items.len());
    for item in items {
        call.check_deadline()?;
        let typed =
            ["subject", "resource"].map(|key| (key, with_default_type(item.get(key), request.get(key))));
        let field = |key: &str| {
            let typed = typed.iter().find_map(|(name, entity)| entity.as_ref().filter(|_| *name == key));
            typed.or(item.get(key)).filter(|own| !own.is_null()).or(request.get(key))
        };
        let answered = evaluate(call, &field).unwrap_or_else(|Invalid(why)| {
            let decision = Decision::malformed(&why);
            call.record(&Principal::default(), &Check::default(), &decision);
            answer(&decision)
        });
        let is_last = stops_at.is_some() && answered.get("decision").and_then(Value::as_bool) == stops_at;
        answers.push(answered);
        if is_last {
            break;
        }
    }
    Ok(json!({"evaluations": answers}).to_string().into_bytes())
}

/// An item's entity replaces the default whole, but may leave its type to it. It never takes the default's id, since
/// an item that had lost its own would then get the answer for another subject or resource.
fn with_default_type(own: Option<&Value>, default: Option<&Value>) -> Option<Value> {
    let (own, kind) = (own?.as_object().filter(|own| !own.contains_key("type"))?, default?.get("type")?);
    Some(own.clone().into_iter().chain([("type".into(), kind.clone())]).collect())
}

fn stopping_decision(request: &Object) -> Result<Option<bool>, Invalid> {
    let options = entities::optional(request.get("options"), "options", "an object", Value::as_object)?;
    let semantic = options.and_then(|options| options.get("evaluations_semantic"));
    match entities::optional(semantic, "options.evaluations_semantic", "a string", Value::as_str)? {
        None | Some("execute_all") => Ok(None),
        Some("deny_on_first_deny") => Ok(Some(false)),
        Some("permit_on_first_permit") => Ok(Some(true)),
        Some(_) => Err(Invalid(
            "options.evaluations_semantic must be execute_all, deny_on_first_deny or permit_on_first_permit"
                .into(),
        )),
    }
}
