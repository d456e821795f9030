//! The fields for a right's parameters, drawn from its description. The field for `max_bytes` is named `p.max_bytes`.

use maud::{Markup, html};
use serde_json::{Map, Value, json};
use tonic::Status;

use crate::explore::url::Url;
use crate::explore::view::{View, first_page};
use crate::explore::widgets::{self, name};
use crate::index::parameters::GRANTABLE;
use crate::proto::{self, ParameterDescription, RightDescription};
use crate::{api, limits};

fn describe(view: &View<'_>) -> Result<Option<RightDescription>, Status> {
    let code = view.url.get("right").trim();
    if code.is_empty() {
        return Ok(None);
    }
    let request =
        proto::ListRightsRequest { r#type: String::new(), page: first_page(limits::PAGE_ITEMS as u32) };
    let all = view.call::<proto::ListRightsResponse>(&api::LIST_RIGHTS, &request)?.rights;
    let mut right = all.into_iter().find(|right| right.code.eq_ignore_ascii_case(code));
    if let Some(right) = right.as_mut().filter(|right| right.has_grantable) {
        let comment = "May pass the right on to others".into();
        right.parameters.push(ParameterDescription {
            name: GRANTABLE.into(),
            r#type: "boolean".into(),
            comment,
            ..Default::default()
        });
    }
    Ok(right)
}

/// Spreads a URL's `rights-spec` over the form's fields. One with several rights goes to the field for any query.
pub(super) fn as_fields(url: &Url) -> Url {
    let text = url.get("rights-spec");
    if text.is_empty() {
        return url.clone();
    }
    let (rights, url) =
        (serde_json::from_str::<Map<_, _>>(text).unwrap_or_default(), url.set("rights-spec", ""));
    let Some((code, Value::Object(values))) = rights.iter().next().filter(|_| rights.len() == 1) else {
        return url.with("query", &format!("{{rights_spec: {text}}}"));
    };
    let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
    values.iter().fold(url.set("kind", "rights-spec").set("right", code), |url, (name, value)| {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        items.iter().fold(url, |url, item| url.with(&format!("p.{name}"), &plain(item)))
    })
}

/// The submitted fields as a specification. A value of the wrong type is passed on as text, for the check to refuse.
pub(super) fn specification(view: &View<'_>) -> String {
    let (code, mut values) = (view.url.get("right").trim(), Map::new());
    for parameter in describe(view).ok().flatten().map(|right| right.parameters).unwrap_or_default() {
        let (field, kind) = (format!("p.{}", parameter.name), parameter.r#type.to_ascii_lowercase());
        let value = |text: &str| match kind.as_str() {
            "text" | "string-list" => text.into(),
            _ => serde_json::from_str::<Value>(text).unwrap_or_else(|_| text.into()),
        };
        let items = Vec::from_iter(
            view.url.all(&field).flat_map(str::lines).filter(|line| !line.is_empty()).map(value),
        );
        if let Some(first) = items.first() {
            values.insert(parameter.name, if is_list(&kind) { json!(items) } else { first.clone() });
        }
    }
    if code.is_empty() { String::new() } else { json!({code: values}).to_string() }
}

fn is_list(kind: &str) -> bool {
    matches!(kind, "string-list" | "objecttype-select" | "pool-select" | "column-select")
}

pub(in crate::explore) fn fragment(view: &View<'_>) -> Result<Markup, Status> {
    let Some(right) = describe(view)? else {
        return Ok(html! { p.help { "Choose a right, and its parameters get fields here." } });
    };
    Ok(html! {
        @for text in [&right.label, &right.comment] { @if !text.is_empty() { p.help { (name(text)) } } }
        @if !right.implies.is_empty() { p.help { "Implies " (widgets::some(&right.implies, widgets::code)) } }
        @if right.parameters.is_empty() { p.help { "This right has no parameters." } }
        @for (at, parameter) in right.parameters.iter().enumerate() {
            (field(&view.url, &format!("parameter-{at}"), parameter))
        }
    })
}

fn field(url: &Url, id: &str, parameter: &ParameterDescription) -> Markup {
    let (field, kind) = (format!("p.{}", parameter.name), parameter.r#type.to_ascii_lowercase());
    let (values, value) = (Vec::from_iter(url.all(&field)), url.get(&field));
    let label = html! {
        (name(&parameter.name)) " "
        span.muted {
            (kind)
            @if let Some(from) = parameter.range_from { ", from " (from) }
            @if let Some(to) = parameter.range_to { ", up to " (to) }
        }
    };
    let choices =
        if kind == "boolean" { vec!["true".into(), "false".into()] } else { parameter.choices.clone() };
    html! {
        @if is_list(&kind) && !choices.is_empty() {
            fieldset.field {
                legend { (label) }
                @for choice in &choices {
                    label.switch {
                        input type="checkbox" name=(field) value=(choice) checked[values.contains(&choice.as_str())]; (name(choice))
                    }
                }
            }
        } @else {
            .field {
                label for=(id) { (label) }
                @if !choices.is_empty() {
                    select id=(id) name=(field) {
                        option value="" { "not asked" }
                        @for choice in &choices {
                            option value=(choice) selected[choice == value] { (crate::text::printable(choice)) }
                        }
                    }
                } @else if is_list(&kind) {
                    textarea id=(id) name=(field) rows="2" placeholder="one on each line" { (values.join("\n")) }
                } @else if kind == "integer" {
                    input id=(id) name=(field) type="number" min=[parameter.range_from] max=[parameter.range_to] value=(value) placeholder="not asked";
                } @else {
                    input id=(id) name=(field) value=(value) placeholder=(if kind == "mask-select" { r#"{"12": [3, "standard"]}"# } else { "not asked" });
                }
            }
        }
        @if !parameter.comment.is_empty() { p.help { (name(&parameter.comment)) } }
    }
}
