//! A question and its answer in the forms that can be copied: a command, JSON and a policy test.

use maud::{Markup, html};
use prost::Message;
use serde_json::{Map, Value, json};
use tonic::Status;

use super::question;
use crate::api;
use crate::explore::url::Url;
use crate::explore::view::View;
use crate::explore::widgets::fields;
use crate::explore::{Answer, Source};
use crate::proto::{self, query::Kind};
use crate::text::{is_active, shell_word};

pub(super) fn card(view: &View<'_>, answer: &Answer) -> Result<Markup, Status> {
    let response = api::json::write_response(
        &api::EXPLAIN,
        &answer.response.encode_to_vec(),
        serde_json::value::Serializer,
    )?;
    let mut forms = vec![("command", "Command", command(view))];
    // The API has no field for an HTTP request, and a test has none for an assumption.
    if view.url.get("request").is_empty() {
        let request = api::json::write_request(&api::EXPLAIN, &answer.request.encode_to_vec())?;
        forms.push(("request", "JSON request", escaped(&format!("{request:#}"))));
    }
    forms.push(("answer", "JSON answer", escaped(&format!("{response:#}"))));
    if view.url.get("assume").is_empty() {
        forms.extend(test(&view.url, answer).map(|test| ("test", "Policy test", test)));
    }
    Ok(html! {
        section.card.export {
            h2 { "Copy as" }
            @for (id, label, text) in &forms {
                div {
                    details id={ "export-" (id) } name="export" open[*id == "command"] {
                        summary { (label) }
                        pre id={ "copy-" (id) } tabindex="0" { (text) }
                    }
                    button type="button" data-copy={ "copy-" (id) } aria-label={ "Copy the " (label) } { "Copy" }
                }
            }
        }
    })
}

fn command(view: &View<'_>) -> String {
    let source = match &view.explorer.source {
        Source::Demo => vec!["--demo".into()],
        Source::Policy(path) => vec!["--policy".into(), path.clone()],
        Source::Server(address) => vec!["--server".into(), address.clone()],
    };
    let words = [source, question::arguments(&view.url)].concat();
    format!("rightsd explain {}", Vec::from_iter(words.iter().map(|word| shell_word(word))).join(" "))
}

/// Escapes the controls that JSON allows in a string, but that YAML refuses or a browser acts on.
fn escaped(json: &str) -> String {
    let escape = |c: char| if c != '\n' && is_active(c) { format!("\\u{:04x}", c as u32) } else { c.into() };
    json.chars().map(escape).collect()
}

/// A test file with one test. Its values are JSON, which is also YAML.
fn test(url: &Url, answer: &Answer) -> Option<String> {
    let (check, principal) = (answer.request.checks.first()?, answer.request.principal.as_ref()?);
    let decision = answer.response.explanations.first()?.decision.as_ref()?;
    let asked = match url.get("request").split_once(' ') {
        Some((method, address)) => {
            let (host, path) = address.split_at(address.find('/').unwrap_or_default());
            let headers = url.all("header").filter_map(|header| header.split_once(':'));
            let headers = headers.map(|(name, value)| (name.trim(), value.trim()));
            let request = record([
                ("method", json!(method)),
                ("host", json!(host)),
                ("path", json!(path)),
                ("headers", headers.collect()),
                ("client_address", json!(url.get("client-address"))),
            ]);
            ("request", request)
        }
        None => query(check.query.as_ref()?)?,
    };
    let who = Some(principal.id.as_str()).filter(|id| !id.is_empty()).unwrap_or("anonymous");
    let on = check
        .resource
        .iter()
        .filter(|it| !it.id.is_empty())
        .map(|it| format!(" on {}", it.id))
        .collect::<String>();
    let what = asked.1.as_str().unwrap_or(asked.0);
    let name = format!("{who} {} {what}{on}", if decision.allowed { "passes" } else { "does not pass" });
    let lines = [
        ("name", json!(name)),
        ("principal", or_id(self::principal(principal))),
        ("target", json!(check.target)),
        ("env", fields(check.env.as_ref()).into()),
        ("now", json!(url.get("now"))),
    ];
    let outcome = [
        ("expect", json!(if decision.allowed { "allow" } else { "deny" })),
        ("reason", json!(decision.reason().as_str_name().trim_start_matches("REASON_"))),
    ];
    // An empty resource is kept, since no resource at all asks for system rights.
    let resource = check.resource.as_ref().map(|it| ("resource", or_id(resource(it))));
    let lines =
        lines.into_iter().filter(|(_, value)| is_set(value)).chain(resource).chain([asked]).chain(outcome);
    let lines = Vec::from_iter(lines.map(|(key, value)| format!("{key}: {value}")));
    Some(escaped(&format!("tests:\n  - {}\n", lines.join("\n    "))))
}

fn is_set(value: &Value) -> bool {
    ![json!(null), json!(""), json!([]), json!({})].contains(value)
}

fn record<const N: usize>(pairs: [(&str, Value); N]) -> Value {
    Map::from_iter(
        pairs.into_iter().filter(|(_, value)| is_set(value)).map(|(key, value)| (key.into(), value)),
    )
    .into()
}

/// A record that has only an id is written as that id.
fn or_id(record: Value) -> Value {
    record.as_object().filter(|it| it.len() == 1).and_then(|it| it.get("id").cloned()).unwrap_or(record)
}

fn principal(proto::Principal { id, roles, contexts, active_role, attributes }: &proto::Principal) -> Value {
    let contexts =
        Map::from_iter(contexts.iter().map(|(context, list)| (context.clone(), json!(list.roles))));
    record([
        ("id", json!(id)),
        ("roles", json!(roles)),
        ("contexts", contexts.into()),
        ("active_role", json!(active_role)),
        ("attributes", fields(attributes.as_ref()).into()),
    ])
}

fn resource(resource: &proto::Resource) -> Value {
    let proto::Resource { id, r#type, parent, owners, contexts, view, attributes, acl, inherit, ancestors } =
        resource;
    let ancestor = |proto::Ancestor { id, acl, inherit, contexts }: &proto::Ancestor| {
        record([
            ("id", json!(id)),
            ("acl", acl.iter().map(entry).collect()),
            ("inherit", json!(inherit)),
            ("contexts", json!(contexts)),
        ])
    };
    record([
        ("id", json!(id)),
        ("type", json!(r#type)),
        ("parent", json!(parent)),
        ("owners", json!(owners)),
        ("contexts", json!(contexts)),
        ("view", json!(view)),
        ("attributes", fields(attributes.as_ref()).into()),
        ("acl", acl.iter().map(entry).collect()),
        ("inherit", json!(inherit)),
        ("ancestors", ancestors.iter().map(ancestor).collect()),
    ])
}

fn entry(entry: &proto::BroughtEntry) -> Value {
    let proto::BroughtEntry { role, user, allow, deny, types, scope, targets, sticky, allow_spec } = entry;
    record([
        ("role", json!(role)),
        ("user", json!(user)),
        ("allow", if allow_spec.is_some() { fields(allow_spec.as_ref()).into() } else { json!(allow) }),
        ("deny", json!(deny)),
        ("types", json!(types)),
        ("scope", json!(scope)),
        ("targets", json!(targets)),
        ("sticky", json!(sticky.then_some(true))),
    ])
}

/// A query's one key, and its value.
fn query(query: &proto::Query) -> Option<(&'static str, Value)> {
    let list = |list: &proto::QueryList| {
        list.of.iter().filter_map(self::query).map(|(key, value)| json!({key: value})).collect()
    };
    Some(match query.kind.as_ref()? {
        Kind::Rights(text) => ("rights", json!(text)),
        Kind::Paths(text) => ("paths", json!(text)),
        Kind::Content(name) => ("content", json!(name)),
        Kind::RightsSpec(rights) => ("rights_spec", fields(Some(rights)).into()),
        Kind::Rule(name) => ("rule", json!(name)),
        Kind::All(operands) => ("all", list(operands)),
        Kind::Any(operands) => ("any", list(operands)),
        Kind::None(operands) => ("none", list(operands)),
    })
}
