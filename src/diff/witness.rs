//! Turns a check that flips into the arguments of a `rightsd check` command.
//!
//! The check was found by assuming the outcomes of conditions. Real values make a better witness, so some are tried
//! first, and the assumptions are kept only if none of them will do.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, SecondsFormat, Utc};
use serde::Serialize;
use serde_json::{Value, json};

use super::question::{Asked, Data, Question};
use super::{Comparison, ConditionKey, Side};
use crate::engine::Resource;
use crate::index::Fields;

/// How many sets of values are tried for one witness.
const ATTEMPTS: usize = 300;

/// A check that the two policies decide differently.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Witness {
    /// What follows `rightsd check --policy PATH`.
    pub arguments: Vec<String>,
    /// The reasons that the old policy and the new one give.
    pub old: &'static str,
    pub new: &'static str,
}

impl<'a> Comparison<'a> {
    /// `question` is allowed on `side` alone.
    pub(super) fn witness(&self, question: &Question<'a>, side: Side) -> Witness {
        let answers = self.ask(question);
        let real =
            question.assumed.as_ref().and_then(|_| self.with_real_values(question, &answers.consulted, side));
        let question = real.as_ref().unwrap_or(question);
        let answers = self.ask(question);
        let mut arguments = Arguments(Vec::new());
        arguments.question(question, self);
        for key in answers.consulted.iter().filter(|_| question.assumed.is_some()) {
            let outcome = question.assumed.iter().flatten().find(|(assumed, _)| assumed == key);
            let outcome = outcome
                .map_or(Some(false), |(_, outcome)| *outcome)
                .map_or("error".into(), |holds| holds.to_string());
            let source = self.conditions[*key]
                .last()
                .map_or("", |(side, id)| self.policies[*side].conditions.name(*id));
            arguments.flag("assume", &format!("{outcome}:{source}"));
        }
        Witness { arguments: arguments.0, old: answers.reasons.old.name(), new: answers.reasons.new.name() }
    }

    /// The same question with conditions evaluated, and with values for which it is still allowed on `side` alone.
    pub(super) fn with_real_values(
        &self,
        question: &Question<'a>,
        conditions: &BTreeSet<ConditionKey>,
        side: Side,
    ) -> Option<Question<'a>> {
        let (mut paths, mut literals, mut reads_time) = (BTreeSet::new(), Vec::new(), false);
        for condition in conditions.iter().filter_map(|key| self.condition(*key)) {
            condition.survey_data(&mut paths, &mut literals);
            reads_time |= condition.reads("now");
        }
        // A route makes its own resource and `env`.
        let can_be_sent = |path: &Vec<String>| match path.first().map(String::as_str) {
            Some("resource") => question.resource.is_some(),
            Some("env") => !matches!(question.asked, Asked::Request(_)),
            _ => true,
        };
        paths.retain(can_be_sent);
        let (values, times) =
            (likely_values(&literals, question.principal), likely_times(&literals, reads_time));
        let combinations = times.len().saturating_mul(values.len().saturating_pow(paths.len() as u32));
        // A stride that shares no factor with the count reaches every path's values, even when few can be tried.
        let stride = if combinations > ATTEMPTS { 1_000_003 } else { 1 };
        (0..combinations.min(ATTEMPTS)).take_while(|_| self.spend(0)).find_map(|attempt| {
            let mut digits = attempt * stride;
            let mut next = |count: usize| {
                let digit = digits % count;
                digits /= count;
                digit
            };
            let mut data = Data { now: times.get(next(times.len())).copied().flatten(), ..Data::default() };
            for path in &paths {
                let (Some((variable, keys)), Some(Some(value))) =
                    (path.split_first(), values.get(next(values.len())))
                else {
                    continue;
                };
                let fields = match variable.as_str() {
                    "principal" => &mut data.principal,
                    "resource" => &mut data.resource,
                    _ => &mut data.env,
                };
                insert(fields, keys, value);
            }
            let real = Question { assumed: None, data, ..question.clone() };
            self.ask(&real).allows_only(side).then_some(real)
        })
    }
}

/// Values on each side of every literal. `None` leaves the key out.
fn likely_values(literals: &[Value], principal: &str) -> Vec<Option<Value>> {
    let mut values =
        vec![None, Some(json!(true)), Some(json!(false)), Some(json!(principal)), Some(json!([]))];
    for literal in literals {
        let near = match literal.as_f64() {
            Some(number) => {
                Vec::from([number, number + 1.0, number - 1.0].map(crate::policy::syntax::number))
            }
            None => vec![literal.clone(), json!([literal])],
        };
        for value in near.into_iter().map(Some) {
            if !values.contains(&value) {
                values.push(value);
            }
        }
    }
    values
}

/// A witness that reads the time fixes it, so that the command still works tomorrow.
fn likely_times(literals: &[Value], reads_time: bool) -> Vec<Option<SystemTime>> {
    if !reads_time {
        return vec![None];
    }
    let hours = |hours: u64| Duration::from_secs(hours * 3_600);
    let named = literals.iter().filter_map(|literal| DateTime::parse_from_rfc3339(literal.as_str()?).ok());
    let around =
        named.map(SystemTime::from).flat_map(|time| [time.checked_sub(hours(1)), time.checked_add(hours(1))]);
    // Noon and midnight on a Tuesday in 2030, and noon on the Sunday before.
    let usual = [0, 12, 48].map(|before| SystemTime::UNIX_EPOCH.checked_add(hours(525_972 - before)));
    around.chain(usual).filter(Option::is_some).collect()
}

fn insert(fields: &mut Fields, keys: &[String], value: &Value) {
    match keys {
        [] => {}
        [key] => _ = fields.insert(key.clone(), value.clone()),
        [key, deeper @ ..] => {
            let inner =
                fields.entry(key).and_modify(|it| *it = it.as_object().cloned().unwrap_or_default().into());
            inner
                .or_insert(json!({}))
                .as_object_mut()
                .into_iter()
                .for_each(|inner| insert(inner, deeper, value));
        }
    }
}

struct Arguments(Vec<String>);

impl Arguments {
    /// An empty value is left out.
    fn flag(&mut self, name: &str, value: &str) {
        if value.starts_with('-') {
            self.0.push(format!("--{name}={value}"));
        } else if !value.is_empty() {
            self.0.extend([format!("--{name}"), value.to_owned()]);
        }
    }

    fn fields(&mut self, name: &str, fields: &Fields) {
        for (key, value) in fields {
            let is_plain = key.chars().all(|c| c.is_alphanumeric() || c == '_');
            self.flag(
                name,
                &if is_plain { format!("{key}={value}") } else { json!({key: value}).to_string() },
            );
        }
    }

    fn question<'a>(&mut self, question: &Question<'a>, comparison: &Comparison<'a>) {
        self.flag("principal", question.principal);
        for (role, context) in &question.roles {
            match context {
                None => self.flag("role", role),
                Some(context) if role.contains('=') => {
                    self.flag("context-role", &json!([context, role]).to_string())
                }
                Some(context) => self.flag("context-role", &format!("{context}={role}")),
            }
        }
        self.flag("active-role", question.active_role);
        self.fields("principal-attr", &question.data.principal);
        question.to_check(comparison).resource.iter().for_each(|resource| self.resource(resource));
        self.flag("target", question.target);
        match &question.asked {
            Asked::Nothing => {}
            Asked::Rights(text) => self.flag("rights", text),
            Asked::Specification(rights) => self.flag("rights-spec", &json!(rights).to_string()),
            Asked::Content(name) => self.flag("content", name),
            Asked::Path(path) => self.flag("paths", path),
            Asked::Rule(name) => self.flag("rule", name),
            Asked::Request([method, host, path]) => self.flag("request", &format!("{method} {host}{path}")),
        }
        self.fields("env", &question.data.env);
        let now = question
            .data
            .now
            .map(|now| DateTime::<Utc>::from(now).to_rfc3339_opts(SecondsFormat::AutoSi, true));
        self.flag("now", &now.unwrap_or_default());
    }

    fn resource(&mut self, resource: &Resource<'_>) {
        let Resource { id, kind, parent, owners, contexts, view, attributes, acl, inherit, ancestors: _ } =
            resource;
        let before = self.0.len();
        let single = [("resource", id), ("type", kind), ("parent", parent), ("view", view)];
        let repeated =
            owners.iter().map(|id| ("owner", id)).chain(contexts.iter().map(|name| ("context", name)));
        single.into_iter().chain(repeated).for_each(|(name, value)| self.flag(name, value));
        attributes.iter().for_each(|attributes| self.fields("resource-attr", attributes));
        acl.iter().for_each(|entry| self.flag("acl", &json!(entry).to_string()));
        self.0.extend(inherit.map(|_| "--no-inherit".to_owned()));
        if self.0.len() == before {
            self.0.push("--resource=".into());
        }
    }
}
