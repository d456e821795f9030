//! AuthZEN's three searches.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tonic::Status;

use super::entities::{self, Id, Object};
use super::{is_user_type, parse};
use crate::api::Call;
use crate::api::page::Pager;
use crate::engine::{Check, Evaluator};
use crate::limits;
use crate::lookup::objects::{self, ObjectSelection};
use crate::lookup::principals;
use crate::lookup::{Found, PageRange};

/// Parses a search, has `find` give one page of results, and wraps them.
fn search(
    call: &mut Call<'_>,
    body: &[u8],
    kind: &str,
    find: impl FnOnce(&mut Call<'_>, &Object, PageRange) -> Result<Found<Value>, Status>,
) -> Result<Vec<u8>, Status> {
    let mut request = parse(body)?;
    let page = request.remove("page");
    let page = entities::optional(page.as_ref(), "page", "an object", Value::as_object)?;
    let field = |key: &str| page.and_then(|page| page.get(key));
    let token = entities::optional(field("token"), "page.token", "a string", Value::as_str)?;
    let limit = entities::optional(field("limit"), "page.limit", "a non-negative integer", Value::as_u64)?;
    // The limit is a maximum, so a larger one than ours gets shorter pages and no error. Zero means no limit of the caller's.
    let size = limit.map(|limit| limit.min(limits::PAGE_ITEMS as u64) as usize);
    let pager = Pager::new(
        call,
        json!([kind, request]).to_string().as_bytes(),
        size.unwrap_or_default(),
        token.unwrap_or_default(),
    )?;
    let found = find(call, &request, pager.window)?;
    let page = json!({"next_token": pager.token(found.next), "count": found.items.len()});
    Ok(json!({"page": page, "results": found.items}).to_string().into_bytes())
}

fn is_by_user(call: &Call<'_>, request: &Object) -> Result<bool, Status> {
    Ok(is_user_type(call, entities::subject_type(request.get("subject"))?))
}

pub(super) fn subjects(call: &mut Call<'_>, body: &[u8]) -> Result<Vec<u8>, Status> {
    search(call, body, "subject", |call, request, window| {
        let (index, base) = (call.index, entities::principal(request.get("subject"), Id::Ignored)?);
        let resource = entities::resource(index, request.get("resource"), Id::Required)?;
        let check = entities::check(index, request.get("action"), request.get("context"))?.on(resource);
        let kind = entities::subject_type(request.get("subject"))?;
        let wants_users =
            if call.options.subject_types.is_empty() { kind == "user" } else { is_user_type(call, kind) };
        let candidates = principals::users(index, &check).filter(|_| wants_users);
        let (found, _) =
            principals::list((index, call.now), candidates, &base, &check, window, || call.check_deadline())?;
        let items = found.items.into_iter().map(|user| json!({"type": kind, "id": user.name()})).collect();
        Ok(Found { items, next: found.next })
    })
}

pub(super) fn resources(call: &mut Call<'_>, body: &[u8]) -> Result<Vec<u8>, Status> {
    search(call, body, "resource", |call, request, window| {
        let (index, principal) = (call.index, entities::principal(request.get("subject"), Id::Required)?);
        let resource = entities::resource(index, request.get("resource"), Id::Ignored)?;
        let (name, kind) = (resource.kind, index.types.find(resource.kind));
        let check = entities::check(index, request.get("action"), request.get("context"))?.on(resource);
        if kind.is_none() || !is_by_user(call, request)? {
            return Ok(Found { items: Vec::new(), next: None });
        }
        let mut evaluator = Evaluator::new(index, &principal, call.now);
        let (found, _) =
            objects::list(&mut evaluator, check, ObjectSelection { kind, under: None }, window, || {
                call.check_deadline()
            })?;
        Ok(Found {
            items: found
                .items
                .into_iter()
                .map(|object| json!({"type": name, "id": index.object_id(object)}))
                .collect(),
            next: found.next,
        })
    })
}

pub(super) fn actions(call: &mut Call<'_>, body: &[u8]) -> Result<Vec<u8>, Status> {
    search(call, body, "action", |call, request, window| {
        let (index, principal) = (call.index, entities::principal(request.get("subject"), Id::Required)?);
        let resource = entities::resource(index, request.get("resource"), Id::Required)?;
        if !is_by_user(call, request)? {
            return Ok(Found { items: Vec::new(), next: None });
        }
        let rights = index
            .types
            .named(resource.kind)
            .into_iter()
            .flat_map(|kind| kind.rights.iter())
            .map(|right| index.rights.code(right));
        let names: BTreeSet<_> = rights.chain(index.rules.names.iter()).collect();
        let mut check =
            Check { env: entities::env(request.get("context"), None)?, ..Check::default() }.on(resource);
        let mut evaluator = Evaluator::new(index, &principal, call.now);
        window.fill(names.into_iter().enumerate().skip(window.start), |name| {
            call.check_deadline()?;
            check.query = entities::query(index, name);
            Ok(evaluator.check(&check).is_allowed().then(|| json!({"name": name})))
        })
    })
}
