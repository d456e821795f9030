//! The `when` conditions of entries, rules and routes.

use super::Compiler;
use crate::index::condition::{Condition, LooseComparison};
use crate::index::ids::ConditionId;
use crate::policy::read::Text;
use crate::text::Quoted;

impl<'a> Compiler<'a> {
    /// Equal texts share one condition, which a check then evaluates once.
    ///
    /// `opens_when` is the value of the condition that lets a check through: false for a deny, and true for an allow.
    pub(super) fn condition(&mut self, source: Text<'a>, opens_when: bool) -> Option<ConditionId> {
        let id = self.index.conditions.find(source.as_str().trim()).or_else(|| self.new_condition(source))?;
        let comparisons = self.index.conditions[id].loose_comparisons.iter();
        for LooseComparison { data, is_boolean, .. } in comparisons.filter(|it| it.pushes_to == opens_when) {
            let (text, hint) = if *is_boolean {
                (
                    "\"true\"",
                    format!(
                        "write `{data}` or `!{data}` with no comparison, which errs for anything but a boolean"
                    ),
                )
            } else {
                (
                    "\"3\"",
                    format!(
                        "write `double({data})`, which reads a number from text and errs for anything else"
                    ),
                )
            };
            let message =
                format!("{} gets past this condition if it arrives as text, such as {text}", Quoted(data));
            self.report.warn(source.0, message).hint(hint);
        }
        Some(id)
    }

    fn new_condition(&mut self, source: Text<'a>) -> Option<ConditionId> {
        let mut condition = match Condition::compile(source.as_str()) {
            Ok(condition) => condition,
            Err(problem) => {
                self.report
                    .error_at(source.0.location_within(problem.span), problem.message)
                    .hint(problem.hint);
                return None;
            }
        };
        for problem in std::mem::take(&mut condition.warnings) {
            self.report.warn_at(source.0.location_within(problem.span), problem.message).hint(problem.hint);
        }
        for (input, name) in &condition.compared_names {
            self.check_compared_name(source, input, name);
        }
        Some(self.index.conditions.intern(source.as_str().trim(), || condition))
    }

    /// Warns of literal text that an input can never equal.
    fn check_compared_name(&mut self, source: Text<'a>, input: &str, name: &str) {
        let (index, report) = (&self.index, &mut self.report);
        match input {
            "principal.roles" if index.defined_role(name).is_none() => {
                let near = report.speller.suggest(name, index.roles.names.iter());
                let problem =
                    report.warn(source.0, format!("{} is never among `principal.roles`", Quoted(name)));
                problem.hint_if(near).hint("they are the held roles that the policy defines");
            }
            "resource.type" if index.types.find(name).is_none() => {
                if let Some(near) = report.speller.suggest(name, index.types.names.iter()) {
                    report.warn(source.0, format!("the policy has no type {}", Quoted(name))).hint(near);
                }
            }
            "principal.id" | "target" | "resource.owners" if index.user_key(name) != name => {
                let message = format!("`{input}` never has {}, since user ids ignore case", Quoted(name));
                report.warn(source.0, message).hint(format!("write {}", Quoted(&index.user_key(name))));
            }
            _ => {}
        }
    }
}
