//! Declared attributes.
//!
//! A declaration refuses values of other types, which opens nothing. It also makes a `null` absent, and a condition
//! that reads the attribute can tell the two apart.

use serde_json::{Value, json};

use super::{Edit, Editor};
use crate::diff::report::{Change, Topic};
use crate::diff::search::{Concern, Lead, Question, ResourceName};
use crate::diff::sway::{Sway, Why};
use crate::diff::{Both, Side};
use crate::index::attributes::{AttributeMap, AttributeType, Declarations};
use crate::index::condition::Data;
use crate::text::{Sentence, say};

impl<'a> Editor<'_, 'a> {
    /// `kind` is the type whose attributes these are, if they are a resource's.
    pub(super) fn declared(&mut self, map: AttributeMap, kind: &'a str, both: Both<&'a Declarations>) {
        for key in both.union(|keys| keys.keys().map(|key| &**key)) {
            let types = both.map(|keys| keys.get(key).copied());
            if !types.differ() {
                continue;
            }
            let takes_more = |side: Side| match (types[side], types[side.other()]) {
                (Some(own), Some(other)) => !other.includes(own),
                (own, _) => own.is_none(),
            };
            let is_read =
                self.comparison.conditions.iter().any(|(it, _)| it.may_read_attribute(map.variable(), key));
            let reads_null = is_read && types.lone_side().is_some();
            let mut sway = Sway::either(Why::Null).only_if(reads_null);
            let mut leads = Vec::new();
            let mut send =
                |side, value| leads.push(Lead::new(side, Concern::Nothing, sending(map, kind, key, value)));
            for side in Side::BOTH {
                if takes_more(side) {
                    sway = Sway::opens(Why::Named).on(side) | sway;
                    only_on(side, types).into_iter().for_each(|value| send(side, value));
                }
                if reads_null {
                    send(side, Value::Null);
                }
            }
            let of = Sentence::from(kind).within(" of the type {}");
            let what = match (types.old, types.new) {
                (_, None) => say!("is no longer declared"),
                (None, Some(new)) => say!("is now declared as {}", new.word()),
                (Some(old), Some(new)) => {
                    say!("is now declared as {}, in place of {}", new.word(), old.word())
                }
            };
            let summary = say!("the attribute {}{} {}", format!("{}.{key}", map.path()), of, what);
            self.edits
                .add(Edit { leads, ..Edit::new(summary, Change::about(Topic::Attribute, [key]), sway) });
        }
    }
}

/// A value that only this side takes.
fn only_on(side: Side, types: Both<Option<AttributeType>>) -> Option<Value> {
    let takes = |side: Side, value: &Value| types[side].is_none_or(|kind| kind.misfit(value).is_none());
    let values = [
        json!(1),
        json!(0.5),
        json!("text"),
        json!("2030-01-01T00:00:00Z"),
        json!(true),
        json!([]),
        json!({}),
    ];
    values.into_iter().find(|value| takes(side, value) && !takes(side.other(), value))
}

fn sending<'a>(map: AttributeMap, kind: &'a str, key: &str, value: Value) -> Question<'a> {
    let mut data = Data::default();
    let fields = match map {
        AttributeMap::Principal => &mut data.principal,
        AttributeMap::Resource => &mut data.resource,
        AttributeMap::Env => &mut data.env,
    };
    fields.insert(key.into(), value);
    let resource = (map == AttributeMap::Resource).then(|| ResourceName::of_type(kind));
    Question { resource, data: Some(data), ..Question::default() }
}
