//! Who is asking, according to what Envoy verified.

use std::borrow::Cow;
use std::collections::BTreeMap;

use envoy_types::pb::envoy::service::auth::v3::AttributeContext;
use envoy_types::pb::google::protobuf::{self, value::Kind};
use serde_json::Value;

use crate::engine::{Attributes, Principal};
use crate::policy::syntax::number;

const JWT_FILTER: &str = "envoy.filters.http.jwt_authn";

/// Where a principal may come from.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Source {
    /// The claims that Envoy's JWT filter verified
    Jwt,
    /// The header named by --envoy-principal-header, if one is
    Header,
    /// The identity in the peer's client certificate
    Mtls,
}

#[derive(Clone, Default)]
pub(crate) struct Identity {
    /// Tried in order.
    pub sources: Vec<Source>,
    /// The `payload_in_metadata` to read. Without it, the one that has a subject.
    pub payload_key: Option<String>,
    pub subject_claim: String,
    pub roles_claim: String,
    pub contexts_claim: String,
    pub principal_header: Option<String>,
    pub roles_header: Option<String>,
}

#[derive(Default)]
pub(super) struct Claims {
    id: String,
    roles: Vec<String>,
    contexts: BTreeMap<String, Vec<String>>,
    attributes: Attributes,
}

impl Claims {
    pub(super) fn principal(&self) -> Principal<'_> {
        fn borrowed(names: &[String]) -> Vec<&str> {
            names.iter().map(String::as_str).collect()
        }
        Principal {
            id: &self.id,
            roles: borrowed(&self.roles),
            contexts: self
                .contexts
                .iter()
                .map(|(context, roles)| (context.as_str(), borrowed(roles)))
                .collect(),
            active_role: "",
            attributes: Some(Cow::Borrowed(&self.attributes)),
        }
    }
}

impl Identity {
    /// Anonymous if no source names anybody. A source that cannot be read is an error, since its roles may carry denies.
    pub(super) fn claims(&self, request: &AttributeContext) -> Result<Claims, &'static str> {
        let mut found = self.sources.iter().map(|source| match source {
            Source::Jwt => self.in_token(request),
            Source::Header => self.in_headers(request),
            Source::Mtls => Ok(request
                .source
                .as_ref()
                .map(|peer| Claims { id: peer.principal.clone(), ..Claims::default() })),
        });
        found
            .find_map(|claims| claims.map(|claims| claims.filter(|claims| !claims.id.is_empty())).transpose())
            .unwrap_or(Ok(Claims::default()))
    }

    fn in_token(&self, request: &AttributeContext) -> Result<Option<Claims>, &'static str> {
        let verified = request
            .metadata_context
            .iter()
            .filter_map(|metadata| metadata.filter_metadata.get(JWT_FILTER))
            .flat_map(|filter| &filter.fields);
        let wanted =
            verified.filter(|(key, _)| self.payload_key.as_ref().is_none_or(|wanted| wanted == *key));
        let mut payloads = wanted
            .map(|(_, payload)| json(payload))
            .filter(|payload| claim(payload, &self.subject_claim).is_some());
        let Some(payload) = payloads.next() else { return Ok(None) };
        if payloads.any(|other| other != payload) {
            return Err("the request has several verified tokens: choose one with --envoy-jwt-metadata");
        }
        let id = claim(&payload, &self.subject_claim)
            .and_then(name)
            .ok_or("the token's subject is not a string")?;
        let roles = match claim(&payload, &self.roles_claim) {
            // Only these claims are defined to hold several names in one string.
            Some(Value::String(scopes)) if ["scope", "scp"].contains(&self.roles_claim.as_str()) => {
                scopes.split(' ').map(String::from).collect()
            }
            roles => {
                roles.map_or(Some(Vec::new()), names).ok_or("the token's roles are not a list of strings")?
            }
        };
        let by_context = |contexts: &Value| {
            contexts
                .as_object()?
                .iter()
                .map(|(context, roles)| Some((context.clone(), names(roles)?)))
                .collect()
        };
        let contexts = claim(&payload, &self.contexts_claim).map_or(Some(BTreeMap::new()), by_context);
        let contexts = contexts.ok_or("the token's contexts are not a map of lists of strings")?;
        Ok(Some(Claims {
            id,
            roles,
            contexts,
            attributes: if let Value::Object(all) = payload { all } else { Attributes::new() },
        }))
    }

    fn in_headers(&self, request: &AttributeContext) -> Result<Option<Claims>, &'static str> {
        let id = match header_values(request, self.principal_header.as_deref())?.as_slice() {
            [] => return Ok(None),
            // Envoy joins repeated headers with a comma.
            [id] if !id.contains(',') => id.trim().to_owned(),
            _ => return Err("the principal's header has several values"),
        };
        let roles = header_values(request, self.roles_header.as_deref())?;
        let roles =
            roles.iter().flat_map(|list| list.split(',')).map(|role| role.trim().to_owned()).collect();
        Ok(Some(Claims { id, roles, ..Claims::default() }))
    }
}

/// Envoy sends `headers`, or `header_map` under `encode_raw_headers`.
pub(super) fn header_values<'r>(
    request: &'r AttributeContext,
    name: Option<&str>,
) -> Result<Vec<&'r str>, &'static str> {
    let Some((name, http)) = name.zip(request.request.as_ref().and_then(|request| request.http.as_ref()))
    else {
        return Ok(Vec::new());
    };
    let plain = http.headers.iter().map(|(key, value)| (key, value.as_bytes()));
    let raw = http.header_map.iter().flat_map(|map| &map.headers);
    let raw = raw.map(|header| {
        (&header.key, if header.raw_value.is_empty() { header.value.as_bytes() } else { &header.raw_value })
    });
    let named = plain.chain(raw).filter(|(key, _)| key.eq_ignore_ascii_case(name));
    named
        .map(|(_, value)| str::from_utf8(value).map_err(|_| "a header of the principal is not UTF-8"))
        .collect()
}

/// A claim by its whole name, which may be a URL, or else by a path such as `realm_access.roles`.
fn claim<'p>(payload: &'p Value, path: &str) -> Option<&'p Value> {
    payload
        .get(path)
        .or_else(|| path.split('.').try_fold(payload, |inner, key| inner.get(key)))
        .filter(|value| !value.is_null())
}

fn name(value: &Value) -> Option<String> {
    value.as_str().map(String::from).or_else(|| value.as_i64().map(|id| id.to_string()))
}

fn names(value: &Value) -> Option<Vec<String>> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(name).collect()
}

fn json(value: &protobuf::Value) -> Value {
    match &value.kind {
        None | Some(Kind::NullValue(_)) => Value::Null,
        Some(Kind::NumberValue(float)) => number(*float),
        Some(Kind::StringValue(text)) => text.as_str().into(),
        Some(Kind::BoolValue(flag)) => (*flag).into(),
        Some(Kind::StructValue(inner)) => {
            inner.fields.iter().map(|(key, field)| (key.as_str(), json(field))).collect()
        }
        Some(Kind::ListValue(list)) => list.values.iter().map(json).collect(),
    }
}
