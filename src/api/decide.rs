//! The methods of `PolicyService`.

use prost::Message;
use tonic::Status;

use super::convert::{self, Kindless};
use super::{Call, check_batch_size, decode};
use crate::engine::{Asker, Check, Decision, Principal, Reason, Verdict};
use crate::explain::{self, Explanation, Step};
use crate::limits;
use crate::proto;
use crate::text::{Speller, grouped};

/// The items of a batch, left undecoded. An empty item is two bytes on the wire and 400 in memory.
#[derive(Message)]
struct Unread {
    #[prost(message, repeated, tag = "2")]
    checks: Vec<()>,
}

/// Explain's request has the same fields as Check's.
fn batch(bytes: &[u8]) -> Result<proto::CheckRequest, Status> {
    if bytes.len() > 2 * limits::BATCH_ITEMS {
        check_batch_size(decode::<Unread>(bytes)?.checks.len())?;
    }
    decode(bytes)
}

/// Gives `answer` each item in order, with its principal resolved. The shared principal is resolved once.
#[inline]
fn each_item<T>(
    call: &mut Call<'_>,
    proto::CheckRequest { principal, checks }: &proto::CheckRequest,
    mut answer: impl for<'i> FnMut(
        &mut Call<'_>,
        Result<(&mut Asker<'_>, &'i Check<'i>), Kindless>,
    ) -> Result<T, Status>,
) -> Result<Vec<T>, Status> {
    let (index, now) = (call.index, call.now);
    let shared = convert::principal(principal.as_ref());
    let mut shared =
        shared.as_ref().map(|principal| Asker::new(index, principal, now)).map_err(|kindless| *kindless);
    let mut answers = Vec::with_capacity(checks.len());
    for proto::CheckItem { query, resource, target, principal: own, env } in checks {
        call.pace()?;
        let check = convert::check(query.as_ref(), resource.as_ref(), target, env);
        let own = own.as_ref().map(|own| convert::principal(Some(own)));
        answers.push(match (&check, &own, &mut shared) {
            (Ok(check), Some(Ok(own)), _) => answer(call, Ok((&mut Asker::new(index, own, now), check)))?,
            (Ok(check), None, Ok(shared)) => answer(call, Ok((shared, check)))?,
            _ => {
                call.record(&Principal::default(), &Check::default(), &Kindless.into());
                answer(call, Err(Kindless))?
            }
        });
    }
    Ok(answers)
}

pub(super) fn check(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let decisions = each_item(call, &batch(request)?, |call, item| {
        let Ok((asker, check)) = item else { return Ok(convert::decision(&Kindless.into())) };
        let decision = asker.check(check);
        call.record(asker.who.principal, check, &decision);
        Ok(convert::decision(&decision))
    })?;
    Ok(proto::CheckResponse { decisions, revision: call.revision() }.encode_to_vec())
}

pub(super) fn explain(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (mut speller, mut bytes) = (Speller::default(), 0);
    let explanations = each_item(call, &batch(request)?, |call, item| {
        let explanation = convert::explanation(match item {
            Ok((asker, check)) => {
                let explanation = explain::explain(asker, check, &mut speller);
                call.record(asker.who.principal, check, &explanation.decision);
                explanation
            }
            Err(kindless) => {
                let decision = Decision::from(kindless);
                Explanation {
                    trace: Step::new(decision.message(), decision.verdict),
                    decision,
                    roles: Vec::new(),
                }
            }
        });
        bytes += explanation.encoded_len();
        if bytes > limits::RESPONSE_BYTES {
            let message = format!(
                "the explanations are over the limit of {} bytes: ask for fewer at a time",
                grouped(limits::RESPONSE_BYTES)
            );
            return Err(Status::resource_exhausted(message));
        }
        Ok(explanation)
    })?;
    Ok(proto::ExplainResponse { explanations, revision: call.revision() }.encode_to_vec())
}

/// The status of a call that has no place for a decision, when its question is undecided.
pub(super) fn refusal(verdict: Verdict<'_>) -> Status {
    let decision = Decision::from(verdict);
    let message = format!("{}: {}", decision.reason().name(), decision.message());
    if decision.reason() == Reason::UnknownObject {
        Status::not_found(message)
    } else {
        Status::invalid_argument(message)
    }
}

pub(super) fn resolve_contexts(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let proto::ResolveContextsRequest { principal, resource } = decode(request)?;
    let (principal, check) =
        (convert::principal(principal.as_ref())?, convert::check(None, resource.as_ref(), "", &None)?);
    let contexts = Asker::new(call.index, &principal, call.now)
        .scene(&check)
        .and_then(|scene| scene.default_contexts())
        .map_err(refusal)?;
    Ok(proto::ResolveContextsResponse {
        contexts: contexts.into_iter().map(String::from).collect(),
        revision: call.revision(),
    }
    .encode_to_vec())
}

pub(super) fn status(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let proto::GetStatusRequest {} = decode(request)?;
    let (loaded_at, loads, reload_error) =
        (call.status.loaded_at.map(Into::into), call.status.loads, call.status.error.clone());
    Ok(proto::GetStatusResponse { revision: call.revision(), loaded_at, loads, reload_error }.encode_to_vec())
}
