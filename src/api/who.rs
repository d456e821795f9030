//! `ListPrincipals`: who passes a query on a resource, and who holds which local role there.

use prost::Message;
use tonic::Status;

use super::call::check_page_size;
use super::decide::refusal;
use super::lookups::undecided;
use super::page::Pager;
use super::{Call, convert};
use crate::engine::{Check, Evaluator, Principal};
use crate::explain::mistakes;
use crate::index::{Snapshot, write_time};
use crate::lookup::holdings::{self, Holding};
use crate::lookup::principals::{self, Member};
use crate::lookup::{Undecided, strangers};
use crate::proto;

pub(super) fn principals(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (request, pager) =
        Pager::decode(call, request, |request: &mut proto::ListPrincipalsRequest| &mut request.page)?;
    let proto::ListPrincipalsRequest {
        query,
        resource,
        target,
        env,
        skip_roles,
        skip_users,
        by_local_role,
        page: _,
    } = &request;
    if *by_local_role && (query.is_some() || resource.is_none()) {
        return Err(Status::invalid_argument("a list by local role needs a resource, and has no query"));
    }
    let (index, now) = (call.index, call.now);
    let nobody = Principal::default();
    let check = convert::check(query.as_ref(), resource.as_ref(), target, env)?;
    let kind = Evaluator::new(index, &nobody, now).prepare(&check).map_err(refusal)?.kind_name();
    let roles = (!skip_roles).then(|| principals::roles(index, &check));
    let users = (!skip_users).then(|| principals::users(index, &check));
    let candidates = roles.into_iter().flatten().chain(users.into_iter().flatten());

    let mut response = proto::ListPrincipalsResponse { revision: call.revision(), ..Default::default() };
    let mut bytes = 0;
    let mut add_holdings = |call: &mut Call<'_>, member, left_out: &mut Undecided| {
        call.check_deadline()?;
        let before = response.holdings.len();
        if !index.local_roles.is_empty() {
            holdings::of((index, now), member, &check, left_out, |it| {
                // Many users times many entries could fill the memory long before the page is full.
                if check_page_size(bytes).is_ok() {
                    let holding = describe(index, member, it);
                    bytes += holding.encoded_len();
                    response.holdings.push(holding);
                }
            });
        }
        check_page_size(bytes)?;
        Ok::<_, Status>((response.holdings.len() > before).then_some(member))
    };
    let (found, left_out) = if *by_local_role {
        let mut left_out = Undecided::default();
        let candidates = candidates.enumerate().skip(pager.window.start);
        (pager.window.fill(candidates, |member| add_holdings(call, member, &mut left_out))?, left_out)
    } else {
        let listed = principals::list((index, now), candidates, &nobody, &check, pager.window, || {
            call.check_deadline()
        })?;
        for member in &listed.0.items {
            // A role that is undecided has not kept this member off the list.
            add_holdings(call, *member, &mut Undecided::default())?;
        }
        response.warnings = mistakes(index, &check.query, kind);
        listed
    };
    if pager.window.start == 0 {
        let gaps: fn(_, &Check<'_>, _) -> _ =
            if *by_local_role { strangers::gaps_among_holders } else { strangers::gaps };
        response.incomplete = gaps(index, &check, now);
    }
    response.undecided = undecided(left_out);
    response.next_page_token = pager.token(found.next);
    for member in found.items {
        match member {
            Member::Role(name) => response.roles.push(name.into()),
            Member::User(id) => response.users.push(id.into()),
        }
    }
    Ok(response.encode_to_vec())
}

fn describe(index: &Snapshot, member: Member<'_>, holding: Holding<'_>) -> proto::Holding {
    let Holding { role, through, object, is_inherited, until, written } = holding;
    let included = Vec::from_iter(index.roles[role].closure.iter().filter(|it| *it != role));
    let mut described = proto::Holding {
        local_role: index.roles.name(role).into(),
        includes: super::catalogue::role_names(index, &included),
        through: through.into(),
        object: object.into(),
        inherited: is_inherited,
        until: until.map(write_time).unwrap_or_default(),
        ..Default::default()
    };
    match member {
        Member::Role(name) => described.role = name.into(),
        Member::User(id) => described.user = id.into(),
    }
    match written {
        Ok(location) => (described.file, described.line) = (index.file_name(location).into(), location.line),
        Err(path) => described.request_path = path.to_string(),
    }
    described
}
