//! Gives a condition its variables, and evaluates it at most once in a check.

use std::collections::{BTreeSet, HashMap};

use cel::Value;
use chrono::{DateTime, Utc};

use super::{Evaluation, Fault, Verdict};
use crate::index::Fields;
use crate::index::attributes::Declarations;
use crate::index::condition::{BYTES_PER_STEP, Condition, Input, spend, spent, undecided_roles};
use crate::index::ids::{AttributesId, ConditionId, Id};

impl<'a> Evaluation<'_, 'a> {
    #[inline(never)]
    pub(super) fn condition(&self, id: ConditionId) -> Verdict<'a> {
        if self.is_over_limit() {
            return Verdict::OVER_LIMIT;
        }
        self.condition_outcome(id).map_or_else(|_| self.erred(id), Verdict::passed_if)
    }

    pub(super) fn erred(&self, id: ConditionId) -> Verdict<'a> {
        Verdict::undecided(Fault::Condition(id), &self.index.conditions[id].text)
    }

    pub(crate) fn condition_outcome(&self, id: ConditionId) -> Result<bool, Box<str>> {
        if let Some(known) = self.memo.borrow().conditions.get(id.index()) {
            return known.clone();
        }
        if let Some(assumed) = self.who.assumptions.and_then(|assumptions| assumptions.outcome(id)) {
            return assumed;
        }
        let condition = &self.index.conditions[id];
        let inputs = self.inputs_of(condition);
        // One step more than the check has left, so that using them all puts the check over its limit.
        let budget = self.step_limit.saturating_sub(self.steps.get()) + 1;
        let outcome = condition.evaluate(budget, inputs).map_err(Box::from);
        self.spend(spent() as usize);
        let mut memo = self.memo.borrow_mut();
        memo.has_read_resource |= condition.reads("resource");
        memo.conditions.set(id.index(), outcome.clone());
        outcome
    }

    /// Evaluates the condition again to see the values that it reads, each with its name. None past the limit on work.
    pub(crate) fn values_read_by(&self, id: ConditionId) -> Vec<(String, String)> {
        if self.is_over_limit() {
            return Vec::new();
        }
        let condition = &self.index.conditions[id];
        let values = condition.values(self.inputs_of(condition));
        self.spend(spent() as usize);
        values
    }

    /// Gives the condition each value that it reads.
    pub(crate) fn inputs_of(&self, condition: &Condition) -> impl Fn(Input) -> Value {
        // One evaluation cannot run inside another, so the conditions of derived roles are evaluated first.
        let must_settle = !self.derived.is_empty() && condition.reads_field("principal", "roles");
        let settled = must_settle.then(|| Vec::from_iter(self.each_role(false)));
        move |input| match (input, &settled) {
            (("principal", "roles"), Some(roles)) if roles.iter().all(|(_, verdict)| verdict.is_passed()) => {
                names(roles.iter().map(|(role, _)| self.index.roles.name(*role)))
            }
            (("principal", "roles"), Some(_)) => undecided_roles(),
            _ => self.value_of(input),
        }
    }

    fn value_of(&self, input: Input) -> Value {
        let (index, principal, resource) = (self.index, self.who.principal, self.resource.as_ref());
        match input {
            ("principal", "id") => text(&index.user_key(principal.id)),
            ("principal", "roles") => {
                names(self.held.iter().filter(|role| !role.is_built_in()).map(|role| index.roles.name(role)))
            }
            ("principal", _) => self.attributes(
                self.who.user.and_then(|user| user.attributes),
                principal.attributes.as_deref(),
                Some(&index.principal_attributes),
            ),
            ("resource", "id") => text(resource.map_or("", |resource| resource.id())),
            ("resource", "type") => text(self.kind_name()),
            ("resource", "owners") => names(resource.into_iter().flat_map(|resource| {
                resource
                    .stored_owners
                    .iter()
                    .map(|owner| index.users.name(*owner))
                    .chain(resource.asked.owners.iter().copied())
                    .map(|owner| index.user_key(owner))
            })),
            ("resource", "contexts") => names(self.contexts()),
            ("resource", _) => {
                let stored = resource.and_then(|resource| index.objects.all[resource.object?].attributes);
                let given = resource.and_then(|resource| resource.asked.attributes.as_deref());
                self.attributes(stored, given, self.kind().map(|kind| &index.types[kind].attributes))
            }
            ("target", _) => text(&index.user_key(self.check.target)),
            ("now", _) => Value::Timestamp(DateTime::<Utc>::from(self.who.now.get()).fixed_offset()),
            _ => self.attributes(None, self.check.env.as_deref(), Some(&index.env_attributes)),
        }
    }

    fn attributes(
        &self,
        stored: Option<AttributesId>,
        given: Option<&Fields>,
        declared: Option<&Declarations>,
    ) -> Value {
        // Stored attributes are parsed for each evaluation, which is work too.
        self.spend(self.index.objects.attributes_text(stored).len() / BYTES_PER_STEP);
        let stored = self.index.objects.attributes(stored);
        // A declared `null` is absent, so one in a request does not hide a stored value either.
        let is_absent = |(key, value): &(&String, &serde_json::Value)| {
            value.is_null() && declared.is_some_and(|keys| keys.contains_key(key.as_str()))
        };
        map(stored.iter().chain(given.into_iter().flatten()).filter(|field| !is_absent(field)))
    }
}

fn text(text: &str) -> Value {
    spend(1 + text.len() / BYTES_PER_STEP);
    text.into()
}

/// Sorted, and without the empty name: an anonymous principal is nobody's owner.
fn names(names: impl Iterator<Item = impl AsRef<str> + Ord>) -> Value {
    let sorted: BTreeSet<_> = names.filter(|name| !name.as_ref().is_empty()).collect();
    sorted.into_iter().map(|name| text(name.as_ref())).collect::<Vec<_>>().into()
}

/// Of two equal keys the later wins.
fn map<'f>(fields: impl Iterator<Item = (&'f String, &'f serde_json::Value)>) -> Value {
    fields
        .take_while(|_| spend(1))
        .map(|(key, value)| (key.clone(), convert(value)))
        .collect::<HashMap<_, _>>()
        .into()
}

/// Stops early once the budget is spent, which the evaluation then reports.
fn convert(value: &serde_json::Value) -> Value {
    use serde_json::Value as Json;
    match value {
        Json::Null => Value::Null,
        Json::Bool(value) => Value::Bool(*value),
        Json::Number(number) => {
            let whole = number.as_i64().map(Value::Int).or(number.as_u64().map(Value::UInt));
            whole.or(number.as_f64().map(Value::Float)).unwrap_or(Value::Null)
        }
        Json::String(value) => text(value),
        Json::Array(items) => items.iter().take_while(|_| spend(1)).map(convert).collect::<Vec<_>>().into(),
        Json::Object(fields) => map(fields.iter()),
    }
}
