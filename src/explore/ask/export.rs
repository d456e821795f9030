//! A question and its answer in the forms that can be copied: a command, JSON and a policy test.

use maud::{Markup, html};
use prost::Message;
use serde_json::{Map, Value, json};
use tonic::Status;

use super::question;
use crate::api::{self, convert};
use crate::engine::json::WrittenQuestion;
use crate::explore::url::Url;
use crate::explore::view::View;
use crate::explore::{Answer, Source};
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
    let asker = convert::principal(Some(principal)).ok()?;
    let engine_check =
        convert::check(check.query.as_ref(), check.resource.as_ref(), &check.target, &check.env).ok()?;
    let mut question = json!(WrittenQuestion::new(&asker, &engine_check, true));
    let mut part = |key: &str| question.get_mut(key).map(Value::take);
    let query = part("query");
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
        None => {
            query.as_ref()?.as_object()?.iter().map(|(key, value)| (key.as_str(), value.clone())).next()?
        }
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
        ("principal", or_id(part("principal")?)),
        ("target", json!(check.target)),
        ("env", part("env").unwrap_or_default()),
        ("now", json!(url.get("now"))),
    ];
    let outcome = [
        ("expect", json!(if decision.allowed { "allow" } else { "deny" })),
        ("reason", json!(decision.reason().as_str_name().trim_start_matches("REASON_"))),
    ];
    // An empty resource is kept, since no resource at all asks for system rights.
    let resource = part("resource").map(|it| ("resource", or_id(with_test_keys(it))));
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

/// A record that has only an id is written as that id. An empty id is left out.
fn or_id(mut record: Value) -> Value {
    if let Some(keys) = record.as_object_mut() {
        keys.retain(|_, value| *value != "");
    }
    record.as_object().filter(|it| it.len() == 1).and_then(|it| it.get("id").cloned()).unwrap_or(record)
}

/// A test file has an entry's rights with parameters under `allow`. `level` is a resource or an ancestor.
fn with_test_keys(mut level: Value) -> Value {
    for entry in items(&mut level, "acl").filter_map(Value::as_object_mut) {
        if let Some(specification) = entry.remove("allow_spec") {
            entry.insert("allow".into(), specification);
        }
    }
    for ancestor in items(&mut level, "ancestors") {
        *ancestor = with_test_keys(ancestor.take());
    }
    level
}

fn items<'v>(record: &'v mut Value, key: &str) -> impl Iterator<Item = &'v mut Value> + use<'v> {
    record.get_mut(key).and_then(Value::as_array_mut).into_iter().flatten()
}
