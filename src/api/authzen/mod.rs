//! The OpenID AuthZEN Authorization API 1.0.

mod brought;
mod entities;
mod search;

use serde_json::{Value, json};
use tonic::Status;

use super::{Call, Method, check_batch_size};
use crate::engine::{Check, Decision, Fault, Principal, Verdict};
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
    super::unique_keys::check(body)?;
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
    let check = entities::check(call.index, field("action"), field("context"))?.on(entities::resource(
        call.index,
        field("resource"),
        Id::Required,
    )?);
    let decision = call.evaluator(&principal).check(&check);
    call.record(&principal, &check, &decision);
    Ok(answer(&decision))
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
    // A part that is missing or no object spoils the whole request. Faults inside one deny only its item.
    for key in ["subject", "action", "resource", "context"] {
        let default = entities::optional(request.get(key), key, "an object", Value::as_object)?;
        for item in &items {
            if entities::optional(item.get(key), key, "an object", Value::as_object)?.or(default).is_none()
                && key != "context"
            {
                return Err(Status::invalid_argument(format!(
                    "an evaluation has no {key}, and the request gives no default"
                )));
            }
        }
    }
    let mut answers = Vec::with_capacity(items.len());
    for item in items {
        call.check_deadline()?;
        let answered = evaluate(call, &|key| item.get(key).filter(|own| !own.is_null()).or(request.get(key)))
            .unwrap_or_else(|Invalid(why)| {
                let decision = Verdict::undecided(Fault::Malformed, &why).into();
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
