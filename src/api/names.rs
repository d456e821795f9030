//! `ListNames`, which completes names in a form.

use prost::Message;
use tonic::Status;

use super::Call;
use super::page::Pager;
use crate::index::Snapshot;
use crate::lookup::search::Search;
use crate::proto::{self, NameKind};

pub(super) fn list(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let (request, pager) =
        Pager::decode(call, request, |request: &mut proto::ListNamesRequest| &mut request.page)?;
    let search = Search::new(&request.search);
    let found = call.scan(names(call.index, request.kind())?, |names| {
        let matching = names.filter(|name| search.matches(name));
        if request.kind() == NameKind::Object {
            return pager.window.of(matching);
        }
        let mut sorted = Vec::from_iter(matching);
        sorted.sort_unstable();
        sorted.dedup();
        pager.window.of(sorted.into_iter())
    })?;
    let response = proto::ListNamesResponse {
        names: found.items.into_iter().map(String::from).collect(),
        next_page_token: pager.token(found.next),
        revision: call.revision(),
    };
    Ok(response.encode_to_vec())
}

/// Contexts may be repeated.
fn names(index: &Snapshot, kind: NameKind) -> Result<Box<dyn Iterator<Item = &str> + '_>, Status> {
    Ok(match kind {
        NameKind::Unspecified => return Err(Status::invalid_argument("the request names no kind of name")),
        NameKind::Object => Box::new(index.objects.all.ids().map(|object| index.objects.all.name(object))),
        NameKind::User => Box::new(index.users.names.iter()),
        NameKind::Role => Box::new(index.claimable_roles().map(|role| index.roles.name(role))),
        NameKind::LocalRole => Box::new(index.local_roles.iter().map(|role| index.roles.name(*role))),
        NameKind::Type => Box::new(index.types.names.iter()),
        NameKind::ContentType => {
            let granted = index.types.ids().filter(|kind| !index.types[*kind].content.is_empty());
            Box::new(granted.map(|kind| index.types.name(kind)))
        }
        NameKind::Right => Box::new(index.rights.all.ids().map(|right| index.rights.code(right))),
        NameKind::Rule => Box::new(index.rules.names.iter()),
        NameKind::Context => {
            let of_users = index.users.items.iter().flat_map(|user| &user.contexts).map(|(name, _)| &**name);
            let of_objects = index.objects.contexts.iter().flat_map(|list| &list.names).map(|name| &**name);
            Box::new(of_users.chain(of_objects).chain(index.context_grants.names.iter()))
        }
        NameKind::View => Box::new(index.views.public.iter().map(|view| &**view)),
    })
}
