//! One adapter per protocol. Each is a function from request bytes to response bytes over one snapshot.

pub(crate) mod authzen;
mod call;
mod catalogue;
pub(crate) mod convert;
mod decide;
pub(crate) mod envoy;
mod filter;
pub(crate) mod forward_auth;
pub(crate) mod gateway;
pub(crate) mod json;
#[cfg(test)]
mod limit_tests;
mod lookups;
mod names;
mod page;
mod people;
mod who;

use prost::Message;
use tonic::Status;

pub(crate) use call::{Call, Options};

use crate::limits;
use crate::text::grouped;

/// Turns the bytes of a request into the bytes of its response.
type Handler = fn(&mut Call<'_>, &[u8]) -> Result<Vec<u8>, Status>;

/// A gRPC method or an HTTP endpoint.
pub(crate) struct Method {
    /// The path of the gRPC method or the HTTP route.
    pub path: &'static str,
    pub answer: Handler,
    /// Whether a small request usually takes microseconds, and so is first tried on the serving thread.
    pub is_quick: bool,
    /// Whether `--no-lookups` switches the method off.
    pub is_lookup: bool,
}

impl Method {
    const fn quick(path: &'static str, answer: Handler) -> Self {
        Self { path, answer, is_quick: true, is_lookup: false }
    }

    const fn lookup(path: &'static str, answer: Handler) -> Self {
        Self { path, answer, is_quick: false, is_lookup: true }
    }
}

pub(crate) const POLICY_SERVICE: &str = "rightsd.v1.PolicyService";
pub(crate) const LOOKUP_SERVICE: &str = "rightsd.v1.LookupService";
pub(crate) const ENVOY_SERVICE: &str = "envoy.service.auth.v3.Authorization";

pub(crate) static CHECK: Method = Method::quick("/rightsd.v1.PolicyService/Check", decide::check);
/// CheckStream's messages have the same fields as Check's, so Check's handler answers each batch.
pub(crate) static CHECK_STREAM: Method =
    Method::quick("/rightsd.v1.PolicyService/CheckStream", decide::check);
pub(crate) static EXPLAIN: Method =
    Method { is_quick: false, ..Method::quick("/rightsd.v1.PolicyService/Explain", decide::explain) };
pub(crate) static RESOLVE_CONTEXTS: Method =
    Method::quick("/rightsd.v1.PolicyService/ResolveContexts", decide::resolve_contexts);
pub(crate) static GET_STATUS: Method = Method::quick("/rightsd.v1.PolicyService/GetStatus", decide::status);
pub(crate) static LIST_ACCESS: Method =
    Method::lookup("/rightsd.v1.LookupService/ListAccess", lookups::access);
pub(crate) static LIST_OBJECTS: Method =
    Method::lookup("/rightsd.v1.LookupService/ListObjects", lookups::objects);
pub(crate) static LIST_PRINCIPALS: Method =
    Method::lookup("/rightsd.v1.LookupService/ListPrincipals", who::principals);
pub(crate) static GET_CONTENT_FILTER: Method =
    Method::lookup("/rightsd.v1.LookupService/GetContentFilter", lookups::content_filter);
pub(crate) static GET_FILTER: Method = Method::lookup("/rightsd.v1.LookupService/GetFilter", filter::filter);
pub(crate) static LIST_RIGHTS: Method =
    Method::lookup("/rightsd.v1.LookupService/ListRights", catalogue::rights);
pub(crate) static LIST_ROLES: Method =
    Method::lookup("/rightsd.v1.LookupService/ListRoles", catalogue::roles);
pub(crate) static LIST_PERMISSIONS: Method =
    Method::lookup("/rightsd.v1.LookupService/ListPermissions", catalogue::permissions);
pub(crate) static LIST_OBJECT_TREE: Method =
    Method::lookup("/rightsd.v1.LookupService/ListObjectTree", catalogue::object_tree);
pub(crate) static GET_ACL: Method = Method::lookup("/rightsd.v1.LookupService/GetAcl", catalogue::acl);
pub(crate) static LIST_USERS: Method = Method::lookup("/rightsd.v1.LookupService/ListUsers", people::users);
pub(crate) static LIST_HELD_ROLES: Method =
    Method::lookup("/rightsd.v1.LookupService/ListHeldRoles", people::held_roles);
pub(crate) static LIST_NAMES: Method = Method::lookup("/rightsd.v1.LookupService/ListNames", names::list);
pub(crate) static ENVOY_CHECK: Method =
    Method::quick("/envoy.service.auth.v3.Authorization/Check", envoy::check);
/// Forward auth answers on any path, so this path only names it in metrics and logs.
pub(crate) static FORWARD_AUTH: Method = Method::quick("/forward-auth", forward_auth::check);

/// The unary methods of `rightsd.v1`, which are also served as JSON over HTTP. A test fails if the proto files
/// have a method that is missing here.
pub(crate) static UNARY: [&Method; 17] = [
    &CHECK,
    &EXPLAIN,
    &RESOLVE_CONTEXTS,
    &GET_STATUS,
    &LIST_ACCESS,
    &LIST_OBJECTS,
    &LIST_PRINCIPALS,
    &GET_CONTENT_FILTER,
    &GET_FILTER,
    &LIST_RIGHTS,
    &LIST_ROLES,
    &LIST_PERMISSIONS,
    &LIST_OBJECT_TREE,
    &GET_ACL,
    &LIST_USERS,
    &LIST_HELD_ROLES,
    &LIST_NAMES,
];

fn decode<M: Message + Default>(bytes: &[u8]) -> Result<M, Status> {
    M::decode(bytes).map_err(|error| {
        let text = error.to_string();
        Status::invalid_argument(if text.contains("recursion limit") {
            format!(
                "the request is nested too deeply to decode: the limit for a query is {} levels",
                limits::QUERY_NESTING
            )
        } else {
            text
        })
    })
}

fn check_unique_keys(json: &[u8]) -> Result<(), Status> {
    crate::unique_keys::check(json)
        .map_err(|error| Status::invalid_argument(format!("invalid JSON: {error}")))
}

fn check_batch_size(items: usize) -> Result<(), Status> {
    if items > limits::BATCH_ITEMS {
        let message =
            format!("the batch has {} items, over the limit of {}", grouped(items), limits::BATCH_ITEMS);
        return Err(Status::invalid_argument(message));
    }
    Ok(())
}
