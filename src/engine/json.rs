//! A question as JSON: written for the decision log and the explorer, and its entries and ancestors read back.
//!
//! In an entry or an ancestor an unknown key is not ignored, since a misspelt `deny` would widen access.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::Value;

use super::{Ancestor, Attributes, BroughtEntry, Check, Principal, Query, Resource};

/// A principal and a check, ready to be serialized. Whatever is empty is left out.
#[derive(serde::Serialize)]
pub(crate) struct WrittenQuestion<'a> {
    principal: WrittenPrincipal<'a>,
    /// The HTTP request that the check stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    query: Option<WrittenQuery<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource: Option<WrittenResource<'a>>,
    #[serde(skip_serializing_if = "str::is_empty")]
    target: &'a str,
    #[serde(skip_serializing_if = "WrittenAttributes::is_empty")]
    env: WrittenAttributes<'a>,
}

impl<'a> WrittenQuestion<'a> {
    /// Without `with_values`, attributes and `env` are written as lists of their keys.
    pub(crate) fn new(principal: &'a Principal<'a>, check: &'a Check<'a>, with_values: bool) -> Self {
        let written =
            |values: &'a Option<Cow<'a, Attributes>>| WrittenAttributes(values.as_deref(), with_values);
        let Principal { id, roles, contexts, active_role, attributes } = principal;
        let principal =
            WrittenPrincipal { id, roles, contexts, active_role, attributes: written(attributes) };
        let Check { query, resource, target, env } = check;
        let resource = resource.as_ref().map(|resource| {
            let Resource { id, kind, parent, owners, contexts, view, attributes, acl, inherit, ancestors } =
                resource;
            let attributes = written(attributes);
            WrittenResource {
                id,
                kind,
                parent,
                owners,
                contexts,
                view,
                acl,
                inherit: *inherit,
                ancestors,
                attributes,
            }
        });
        let query = (!matches!(query, Query::Empty)).then_some(WrittenQuery(query));
        Self { principal, request: None, query, resource, target, env: written(env) }
    }
}

#[derive(serde::Serialize)]
struct WrittenPrincipal<'a> {
    id: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    roles: &'a [&'a str],
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    contexts: &'a BTreeMap<&'a str, Vec<&'a str>>,
    #[serde(skip_serializing_if = "str::is_empty")]
    active_role: &'a str,
    #[serde(skip_serializing_if = "WrittenAttributes::is_empty")]
    attributes: WrittenAttributes<'a>,
}

#[derive(serde::Serialize)]
struct WrittenResource<'a> {
    #[serde(skip_serializing_if = "str::is_empty")]
    id: &'a str,
    #[serde(rename = "type", skip_serializing_if = "str::is_empty")]
    kind: &'a str,
    #[serde(skip_serializing_if = "str::is_empty")]
    parent: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    owners: &'a [&'a str],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    contexts: &'a [&'a str],
    #[serde(skip_serializing_if = "str::is_empty")]
    view: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    acl: &'a [BroughtEntry<'a>],
    #[serde(skip_serializing_if = "Option::is_none")]
    inherit: Option<bool>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    ancestors: &'a [Ancestor<'a>],
    #[serde(skip_serializing_if = "WrittenAttributes::is_empty")]
    attributes: WrittenAttributes<'a>,
}

/// Attributes, written with their values if the flag is set, and otherwise as a list of their keys.
struct WrittenAttributes<'a>(Option<&'a Attributes>, bool);

impl WrittenAttributes<'_> {
    fn is_empty(&self) -> bool {
        self.0.is_none_or(Attributes::is_empty)
    }
}

impl Serialize for WrittenAttributes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(attributes, with_values) = self;
        if *with_values {
            attributes.serialize(serializer)
        } else {
            serializer.collect_seq(attributes.iter().flat_map(|all| all.keys()))
        }
    }
}

pub(super) struct WrittenQuery<'a>(pub &'a Query<'a>);

impl Serialize for WrittenQuery<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        match self.0 {
            Query::Empty => {}
            Query::Rights(text) => map.serialize_entry("rights", text)?,
            Query::Paths(text) => map.serialize_entry("paths", text)?,
            Query::Content(name) => map.serialize_entry("content", name)?,
            Query::RightsSpec(specification) => map.serialize_entry("rights_spec", specification)?,
            Query::Rule(name) => map.serialize_entry("rule", name)?,
            Query::All(operands) => {
                map.serialize_entry("all", &Vec::from_iter(operands.iter().map(WrittenQuery)))?
            }
            Query::Any(operands) => {
                map.serialize_entry("any", &Vec::from_iter(operands.iter().map(WrittenQuery)))?
            }
            Query::None(operands) => {
                map.serialize_entry("none", &Vec::from_iter(operands.iter().map(WrittenQuery)))?
            }
        }
        map.end()
    }
}

fn one_or_many(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// A list of names, or one name alone.
pub(crate) fn names(value: &Value) -> Option<Vec<&str>> {
    one_or_many(value).iter().map(Value::as_str).collect()
}

pub(crate) fn acl(written: &Value) -> Vec<BroughtEntry<'_>> {
    one_or_many(written).iter().map(entry).collect()
}

/// An entry that cannot be read keeps the key at fault, and the engine then refuses that one check.
fn entry(written: &Value) -> BroughtEntry<'_> {
    let mut entry =
        BroughtEntry { unreadable: (!written.is_object()).then_some("its start"), ..BroughtEntry::default() };
    for (key, value) in written.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        let read = match key.as_str() {
            "role" => value.as_str().map(|role| entry.role = role),
            "user" => value.as_str().map(|user| entry.user = user),
            "allow" | "allow_spec" if value.is_object() => {
                value.as_object().map(|map| entry.allow_spec = Some(Cow::Borrowed(map)))
            }
            "allow" => names(value).map(|codes| entry.allow = codes),
            "deny" => names(value).map(|codes| entry.deny = codes),
            "give" => names(value).map(|roles| entry.give = roles),
            "until" => value.as_str().map(|time| entry.until = Some(time)),
            "types" => names(value).map(|types| entry.types = types),
            "scope" => names(value).map(|scope| entry.scope = scope),
            "targets" => names(value).map(|targets| entry.targets = targets),
            "sticky" => value.as_bool().map(|sticky| entry.sticky = sticky),
            _ => None,
        };
        entry.unreadable = entry.unreadable.or(read.is_none().then_some(key));
    }
    entry
}

pub(crate) fn ancestors(written: &Value) -> Option<Vec<Ancestor<'_>>> {
    written.as_array()?.iter().map(ancestor).collect()
}

fn ancestor(written: &Value) -> Option<Ancestor<'_>> {
    let mut ancestor = Ancestor::default();
    for (key, value) in written.as_object()?.iter().filter(|(_, value)| !value.is_null()) {
        match key.as_str() {
            "id" => ancestor.id = value.as_str()?,
            "acl" => ancestor.acl = acl(value),
            "inherit" => ancestor.inherit = Some(value.as_bool()?),
            "contexts" => ancestor.contexts = names(value)?,
            _ => return None,
        }
    }
    Some(ancestor)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_field_of_an_entry_and_an_ancestor_is_read_as_it_is_written() {
        let entry = BroughtEntry {
            role: "staff",
            user: "ann",
            allow: vec!["read"],
            allow_spec: json!({"upload": {"bytes": 1}}).as_object().cloned().map(Cow::Owned),
            deny: vec!["write"],
            give: vec!["editor"],
            until: Some("2031-01-01T00:00:00Z"),
            types: vec!["doc"],
            scope: vec!["target"],
            targets: vec!["staff"],
            sticky: true,
            unreadable: None,
        };
        let all = [Ancestor { id: "plans", acl: vec![entry], inherit: Some(false), contexts: vec!["acme"] }];
        assert_eq!(format!("{:?}", ancestors(&json!(all))), format!("{:?}", Some(all)));
    }
}
