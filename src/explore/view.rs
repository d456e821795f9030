//! One request: its URL, the revision that answers it, and the calls that pages make.

use std::sync::Arc;

use maud::Markup;
use prost::Message;
use sha2::{Digest, Sha256};
use tonic::{Code, Status};

use super::url::Url;
use super::{Answer, Explorer, LocalPolicy, Revision};
use crate::api::{self, Method};
use crate::proto::{self, NameKind, query::Kind};
use crate::text::hex;
use crate::{Policy, limits};

/// The id of the signed-in user who stands for "anybody with this role".
const SOMEONE: &str = "(someone)";

pub(super) struct Page {
    pub title: String,
    pub body: Markup,
}

pub(super) struct View<'e> {
    pub explorer: &'e Explorer,
    pub url: Url,
    /// Held for the whole request, so that a page of a local policy never mixes two revisions.
    pub revision: Option<Arc<Revision>>,
}

/// What the frame of every page shows.
pub(super) struct Freshness {
    pub revision: String,
    pub reload_error: String,
    /// Changes whenever an open page should be fetched again.
    pub stamp: String,
}

/// Whom a row of a matrix is about.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    User(&'a str),
    Role(&'a str),
}

impl<'a> Subject<'a> {
    fn id_and_role(self) -> (&'a str, Option<&'a str>) {
        match self {
            Self::User(id) => (id, None),
            Self::Role("system:everyone") => ("", None),
            Self::Role("system:authenticated") => (SOMEONE, None),
            Self::Role(role) => (SOMEONE, Some(role)),
        }
    }

    pub(super) fn principal(self) -> Option<proto::Principal> {
        let (id, role) = self.id_and_role();
        Some(proto::Principal {
            id: id.into(),
            roles: role.into_iter().map(String::from).collect(),
            ..Default::default()
        })
    }

    /// The start of a question about the same principal.
    pub(super) fn ask(self) -> Url {
        let (id, role) = self.id_and_role();
        Url::new("/ask").with("principal", id).with("role", role.unwrap_or_default())
    }
}

pub(super) fn query(kind: Kind) -> Option<proto::Query> {
    Some(proto::Query { kind: Some(kind) })
}

pub(super) fn first_page(size: u32) -> Option<proto::Page> {
    Some(proto::Page { size, token: String::new() })
}

impl<'e> View<'e> {
    pub(super) fn new(explorer: &'e Explorer, url: Url) -> Self {
        Self { explorer, url, revision: explorer.local.as_ref().map(LocalPolicy::current) }
    }

    fn policy(&self) -> Option<&Policy> {
        self.revision.as_ref().map(|revision| &revision.policy)
    }

    pub(super) fn call<R: Message + Default>(
        &self,
        method: &'static Method,
        request: &impl Message,
    ) -> Result<R, Status> {
        let response = self.explorer.client.call(self.policy(), method, &request.encode_to_vec())?;
        R::decode(response).map_err(|error| Status::internal(format!("cannot read the answer: {error}")))
    }

    /// Fetches the page whose token is in the URL's parameter `name`. A token from an older revision gives the first page.
    pub(super) fn paged<Q: Message, R: Message + Default>(
        &self,
        method: &'static Method,
        (name, size): (&str, u32),
        request: impl Fn(Option<proto::Page>) -> Q,
    ) -> Result<R, Status> {
        let token = self.url.get(name);
        match self.call(method, &request(Some(proto::Page { size, token: token.into() }))) {
            Err(status)
                if !token.is_empty() && matches!(status.code(), Code::Aborted | Code::InvalidArgument) =>
            {
                self.call(method, &request(first_page(size)))
            }
            result => result,
        }
    }

    pub(super) fn names(
        &self,
        kind: NameKind,
        search: &str,
        size: u32,
    ) -> Result<proto::ListNamesResponse, Status> {
        self.paged_names(kind, search, ("", size))
    }

    pub(super) fn paged_names(
        &self,
        kind: NameKind,
        search: &str,
        page: (&str, u32),
    ) -> Result<proto::ListNamesResponse, Status> {
        self.paged(&api::LIST_NAMES, page, |page| proto::ListNamesRequest {
            kind: kind.into(),
            search: search.into(),
            page,
        })
    }

    /// Decides any number of checks, each of which carries its own principal.
    pub(super) fn check(&self, checks: &[proto::CheckItem]) -> Result<Vec<proto::Decision>, Status> {
        let mut decisions = Vec::new();
        for batch in checks.chunks(limits::BATCH_ITEMS) {
            let request = proto::CheckRequest { principal: None, checks: batch.to_vec() };
            decisions.extend(self.call::<proto::CheckResponse>(&api::CHECK, &request)?.decisions);
        }
        Ok(decisions)
    }

    pub(super) fn explain(&self, arguments: &[String]) -> Result<Answer, Status> {
        self.explorer.client.explain(self.policy(), arguments)
    }

    pub(super) fn freshness(&self) -> Freshness {
        let status = match self.explorer.local.as_ref().zip(self.policy()) {
            Some((local, policy)) => Ok((policy.revision().to_owned(), local.reload_error())),
            None => (self.call::<proto::GetStatusResponse>(&api::GET_STATUS, &proto::GetStatusRequest {}))
                .map(|status| (status.revision, status.reload_error)),
        };
        let (revision, reload_error) = status.unwrap_or_default();
        let is_compared = self.revision.as_ref().is_some_and(|revision| revision.report.get().is_some());
        let stamp = hex(Sha256::digest(format!("{revision} {is_compared} {reload_error}")).split_at(8).0);
        Freshness { revision, reload_error, stamp }
    }
}
