//! The methods of `LookupService` that describe users.

use prost::Message;
use tonic::Status;

use super::catalogue::{role_names, roles_by_context};
use super::lookups::role_filter;
use super::page::Pager;
use super::{Call, convert};
use crate::index::Snapshot;
use crate::index::ids::{Id, UserId};
use crate::lookup::roles::{self, HeldRole};
use crate::lookup::search::Search;
use crate::proto;

pub(super) fn users(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (proto::ListUsersRequest { search, role, page: _ }, pager) =
        Pager::decode(call, request, |request: &mut proto::ListUsersRequest| &mut request.page)?;
    let (index, search, role) = (call.index, Search::new(&search), role_filter(call.index, &role)?);
    let has_role = |id: &UserId| {
        role.is_none_or(|role| {
            index.users.item(*id).is_some_and(|user| user.given().any(|(given, _)| given == role))
        })
    };
    let mut users = call.scan((0..index.users.names.len()).map(UserId::at), |all| {
        Vec::from_iter(all.filter(|id| search.matches(index.users.name(*id))).filter(has_role))
    })?;
    users.sort_unstable_by_key(|id| index.users.name(*id));
    let found = pager.window.of(users.into_iter());
    let response = proto::ListUsersResponse {
        users: call.describe_each(found.items, |user| describe_user(index, user))?,
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    };
    Ok(response.encode_to_vec())
}

fn describe_user(index: &Snapshot, user: UserId) -> proto::UserDescription {
    let id = index.users.name(user).to_owned();
    let Some(user) = index.users.item(user) else {
        return proto::UserDescription { id, ..Default::default() };
    };
    proto::UserDescription {
        id,
        roles: role_names(index, &user.roles),
        contexts: roles_by_context(index, &user.contexts),
        manager: user.manager.map_or("", |manager| index.users.name(manager)).into(),
        attributes: Some(convert::to_struct(&index.objects.attributes(user.attributes))),
    }
}

pub(super) fn held_roles(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (proto::ListHeldRolesRequest { user, page: _ }, pager) =
        Pager::decode(call, request, |request: &mut proto::ListHeldRolesRequest| &mut request.page)?;
    let (index, id) = (call.index, call.index.find_user(&user));
    let listed = id.and_then(|id| index.users.item(id));
    let held = listed.into_iter().flat_map(|user| roles::held(index, user));
    let found = call.scan(held, |held| pager.window.of(held))?;
    let describe = |HeldRole { role, context, through, is_given_in_context }| proto::HeldRole {
        role: index.roles.name(role).into(),
        context: context.unwrap_or_default().into(),
        through: through.map_or("", |giver| index.roles.name(giver)).into(),
        given_in_context: is_given_in_context,
    };
    let response = proto::ListHeldRolesResponse {
        user: id.map(|id| describe_user(index, id)),
        roles: call.describe_each(found.items, describe)?,
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    };
    Ok(response.encode_to_vec())
}
