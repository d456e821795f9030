//! The methods of `LookupService` that decide.

use prost::Message;
use tonic::Status;

use super::decide::refusal;
use super::page::Pager;
use super::{Call, convert};
use crate::engine::{Check, Evaluation, Evaluator, Fault, Resource, Verdict};
use crate::explain::mistakes;
use crate::index::Snapshot;
use crate::index::content::ContentPermission;
use crate::index::ids::{ObjectId, RightId, RoleId, TypeId};
use crate::lookup::access::{self, Access};
use crate::lookup::contexts::{self, ContentFilter};
use crate::lookup::holdings;
use crate::lookup::objects::{self, ObjectSelection};
use crate::text::{Quoted, Speller};
use crate::{limits, lookup, proto};

const SEVERAL_CONTEXTS: &str = "content that is in several contexts at once may pass too, since a role in one context gives \
    a role in another; a list of contexts cannot express that, but a full filter can";

fn unknown<'k>(what: &str, name: &str, known: impl Iterator<Item = &'k str>) -> String {
    let near = Speller::default().suggest(name, known).map(|near| format!("; {near}"));
    format!("{what} {}{}", Quoted(name), near.unwrap_or_default())
}

/// An empty name is no filter.
pub(super) fn type_filter(index: &Snapshot, name: &str) -> Result<Option<TypeId>, Status> {
    let find = || {
        index.types.find(name).ok_or_else(|| {
            Status::invalid_argument(unknown("UNKNOWN_TYPE: unknown type", name, index.types.names.iter()))
        })
    };
    (!name.is_empty()).then(find).transpose()
}

/// An empty name is no filter.
pub(super) fn role_filter(index: &Snapshot, name: &str) -> Result<Option<RoleId>, Status> {
    let unknown = || Status::not_found(unknown("unknown role", name, index.roles.names.iter()));
    (!name.is_empty()).then(|| index.defined_role(name).ok_or_else(unknown)).transpose()
}

pub(super) fn object(index: &Snapshot, id: &str) -> Result<ObjectId, Status> {
    index.objects.all.find(id).ok_or_else(|| {
        Status::not_found(unknown("UNKNOWN_OBJECT: unknown object", id, index.objects.all.names.iter()))
    })
}

pub(super) fn subtree_filter(index: &Snapshot, id: &str) -> Result<Option<ObjectId>, Status> {
    (!id.is_empty()).then(|| object(index, id)).transpose()
}

pub(super) fn undecided(lookup::Undecided { count, first }: lookup::Undecided) -> Option<proto::Undecided> {
    let (reason, message) = first?;
    Some(proto::Undecided {
        count,
        first: Some(proto::Decision { allowed: false, reason: convert::reason(reason), message }),
    })
}

pub(super) fn access(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (request, pager) = Pager::decode(call, request, |request: &mut proto::ListAccessRequest| {
        // A toolbar wants everything in one call.
        let page = request.page.get_or_insert_default();
        page.size = if page.size == 0 { limits::PAGE_ITEMS as u32 } else { page.size };
        &mut request.page
    })?;
    let proto::ListAccessRequest { principal, resource, target, env, page: _ } = &request;
    let (index, principal, check) = (
        call.index,
        convert::principal(principal.as_ref())?,
        convert::check(None, resource.as_ref(), target, env)?,
    );
    let mut evaluator = Evaluator::new(index, &principal, call.now);
    let eval = evaluator.prepare(&check).map_err(refusal)?;
    let (found, mut left_out) = access::list(&eval, pager.window, || call.check_deadline())?;
    let mut response = proto::ListAccessResponse {
        next_page_token: pager.token(found.next),
        revision: call.revision(),
        ..Default::default()
    };
    let mut rights = Vec::new();
    for access in found.items {
        match access {
            Access::Right(right) => rights.push(right),
            Access::Content(permission) => response.content.push(permission.name().into()),
            Access::Rule(rule) => response.rules.push(index.rules.name(rule).into()),
            Access::Path(leaf) => response.paths.push(index.tree.path(leaf).into()),
        }
    }
    response.rights = call.describe_each(rights, |right| granted_right(&eval, right, &mut left_out))?;
    if pager.window.start == 0 {
        response.local_roles =
            holdings::local_roles(&eval, &mut left_out).into_iter().map(String::from).collect();
    }
    response.undecided = undecided(left_out);
    Ok(response.encode_to_vec())
}

fn granted_right(
    eval: &Evaluation<'_, '_>,
    right: RightId,
    left_out: &mut lookup::Undecided,
) -> proto::GrantedRight {
    let grant_details = access::grant_details(eval, right, left_out);
    proto::GrantedRight {
        code: eval.index.rights.code(right).into(),
        grantable: grant_details.is_grantable,
        unrestricted: grant_details.is_unrestricted,
        grants: grant_details.grants.iter().map(convert::to_struct).collect(),
        modifiers: grant_details.scopes.words().map(String::from).collect(),
    }
}

pub(super) fn objects(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (request, pager) =
        Pager::decode(call, request, |request: &mut proto::ListObjectsRequest| &mut request.page)?;
    let proto::ListObjectsRequest { principal, query, r#type, under, target, env, page: _ } = &request;
    let (index, principal, check) = (
        call.index,
        convert::principal(principal.as_ref())?,
        convert::check(query.as_ref(), None, target, env)?,
    );
    let among = ObjectSelection { kind: type_filter(index, r#type)?, under: subtree_filter(index, under)? };
    let warnings = mistakes(index, &check.query, r#type);
    let (found, left_out) =
        objects::list(&mut Evaluator::new(index, &principal, call.now), check, among, pager.window, || {
            call.check_deadline()
        })?;
    let ids = found.items.into_iter().map(|object| index.objects.all.name(object).into()).collect();
    let response = proto::ListObjectsResponse {
        ids,
        warnings,
        undecided: undecided(left_out),
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    };
    Ok(response.encode_to_vec())
}

pub(super) fn content_filter(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (request, pager) =
        Pager::decode(call, request, |request: &mut proto::GetContentFilterRequest| &mut request.page)?;
    let proto::GetContentFilterRequest { principal, r#type, permission: name, page: _ } = &request;
    let permission = ContentPermission::find(name)
        .ok_or_else(|| refusal(Verdict::undecided(Fault::UnknownContentPermission, name)))?;
    // Public views hold for any named type, so for Read an unknown one is no error.
    let kind = match type_filter(call.index, r#type) {
        Err(_) if permission.comes_with_public_view() => None,
        kind => Some(kind?.ok_or_else(|| refusal(Verdict::undecided(Fault::NoType, name)))?),
    };
    let (principal, check) =
        (convert::principal(principal.as_ref())?, Check::default().on(Resource::of_type(r#type)));
    let mut evaluator = Evaluator::new(call.index, &principal, call.now);
    let eval = evaluator.prepare(&check).map_err(refusal)?;
    let filter = match kind {
        Some(kind) => call.paced(|goes_on| contexts::content_filter(&eval, kind, permission, goes_on))?,
        None => Ok(ContentFilter::default()),
    };
    let filter = filter.map_err(refusal)?;
    let is_incomplete =
        pager.window.start == 0 && kind.is_some_and(|kind| filter.may_pass_together(&eval, kind, permission));
    let incomplete = Vec::from_iter(is_incomplete.then(|| SEVERAL_CONTEXTS.into()));
    let ContentFilter { all_contexts, contexts } = filter;
    let views = call.index.views.public.iter().filter(|_| permission.comes_with_public_view());
    let found = pager.window.of(contexts.into_iter().map(Ok).chain(views.map(Err)));
    let response = proto::GetContentFilterResponse {
        all_contexts,
        contexts: found.items.iter().flatten().map(|context| (*context).into()).collect(),
        views: found.items.iter().filter_map(|item| item.err()).map(|view| view.to_string()).collect(),
        without_context: eval.answer_leaf(|| eval.content_permission(permission)).is_allowed(),
        incomplete,
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    };
    Ok(response.encode_to_vec())
}
