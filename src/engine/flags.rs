//! A question as the flags of `rightsd check`.

use std::time::SystemTime;

use serde_json::json;

use super::json::WrittenQuery;
use super::{Attributes, Check, Principal, Query, Resource};
use crate::index::write_time;

pub(crate) struct Flags(pub Vec<String>);

impl Flags {
    pub(crate) fn of(principal: &Principal<'_>, check: &Check<'_>) -> Self {
        let mut flags = Self(Vec::new());
        flags.add_principal(principal);
        let Check { query, resource, target, env } = check;
        if let Some(resource) = resource {
            flags.add_resource(resource);
        }
        flags.add("target", target);
        match query {
            Query::Empty => {}
            Query::Rights(text) => flags.add("rights", text),
            Query::RightsSpec(rights) => flags.add("rights-spec", &json!(rights).to_string()),
            Query::Content(name) => flags.add("content", name),
            Query::Paths(text) => flags.add("paths", text),
            Query::Rule(name) => flags.add("rule", name),
            Query::All(_) | Query::Any(_) | Query::None(_) => {
                flags.add("query", &json!(WrittenQuery(query)).to_string())
            }
        }
        flags.add_fields("env", env.as_deref());
        flags
    }

    /// An empty value is left out.
    pub(crate) fn add(&mut self, name: &str, value: &str) {
        if value.starts_with('-') {
            self.0.push(format!("--{name}={value}"));
        } else if !value.is_empty() {
            self.0.extend([format!("--{name}"), value.to_owned()]);
        }
    }

    pub(crate) fn add_time(&mut self, now: Option<SystemTime>) {
        self.add("now", &now.map(write_time).unwrap_or_default());
    }

    fn add_fields(&mut self, name: &str, fields: Option<&Attributes>) {
        for (key, value) in fields.into_iter().flatten() {
            let is_plain = key.chars().all(|c| c.is_alphanumeric() || c == '_');
            self.add(
                name,
                &if is_plain { format!("{key}={value}") } else { json!({key: value}).to_string() },
            );
        }
    }

    fn add_principal(&mut self, Principal { id, roles, contexts, active_role, attributes }: &Principal<'_>) {
        self.add("principal", id);
        for role in roles {
            self.add("role", role);
        }
        for (context, role) in
            contexts.iter().flat_map(|(context, roles)| roles.iter().map(move |role| (context, role)))
        {
            let pair = if role.contains('=') {
                json!([context, role]).to_string()
            } else {
                format!("{context}={role}")
            };
            self.add("context-role", &pair);
        }
        self.add("active-role", active_role);
        self.add_fields("principal-attr", attributes.as_deref());
    }

    fn add_resource(&mut self, resource: &Resource<'_>) {
        let Resource { id, kind, parent, owners, contexts, view, attributes, acl, inherit, ancestors } =
            resource;
        let before = self.0.len();
        let single = [("resource", id), ("type", kind), ("parent", parent), ("view", view)];
        let repeated =
            owners.iter().map(|id| ("owner", id)).chain(contexts.iter().map(|name| ("context", name)));
        for (name, value) in single.into_iter().chain(repeated) {
            self.add(name, value);
        }
        self.add_fields("resource-attr", attributes.as_deref());
        let brought =
            acl.iter().map(|it| ("acl", json!(it))).chain(ancestors.iter().map(|it| ("ancestor", json!(it))));
        for (name, value) in brought {
            self.add(name, &value.to_string());
        }
        self.0.extend((*inherit == Some(false)).then(|| "--no-inherit".to_owned()));
        // No resource at all would ask for system rights.
        if self.0.len() == before {
            self.0.push("--resource=".into());
        }
    }
}
