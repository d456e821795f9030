//! The `when` conditions of entries, rules and routes.

use super::Compiler;
use crate::index::acl::{AclHolder, Entry};
use crate::index::attributes::ROUTE_ENV;
use crate::index::condition::{Condition, Declared, Lints, LooseComparison};
use crate::index::ids::{ConditionId, TypeId};
use crate::policy::read::Text;
use crate::policy::syntax::Node;
use crate::text::Quoted;

/// Where a condition is asked, which decides the declarations that it is checked against.
#[derive(Clone, Copy, Default)]
pub(super) struct Reach<'r> {
    /// The types of the resources. If it is empty, that is any type.
    pub types: &'r [TypeId],
    /// A route makes its own `env`.
    pub is_route: bool,
}

impl<'a> Compiler<'a> {
    /// `opens_when` is the value of the condition that lets a check through.
    pub(super) fn query_condition(
        &mut self,
        source: Text<'a>,
        opens_when: bool,
        reach: Reach<'_>,
    ) -> Option<ConditionId> {
        let (id, loose) = self.condition(source, reach)?;
        for comparison in loose.iter().filter(|it| it.pushes_to == opens_when) {
            self.warn_of_loose_comparison(source.0, comparison);
        }
        Some(id)
    }

    pub(super) fn entry_condition(
        &mut self,
        source: Text<'a>,
        entry: &Entry,
        holder: AclHolder,
    ) -> Option<ConditionId> {
        let types =
            if let AclHolder::Type(kind) = &holder { std::slice::from_ref(kind) } else { &entry.types };
        let (id, loose) = self.condition(source, Reach { types, is_route: false })?;
        if entry.gives.is_empty() {
            for comparison in loose.iter().filter(|it| it.pushes_to != entry.denies) {
                self.warn_of_loose_comparison(source.0, comparison);
            }
            return Some(id);
        }
        if self.index.conditions[id].reads_field("principal", "roles") {
            self.report
                .error(source.0, "the condition of an entry that gives a role may not read `principal.roles`")
                .hint("name the role that the principal must hold under the entry's `role`, and read `principal.id` or `principal.attributes` by name");
        }
        // Which outcome lets a check through is known only when every entry for these roles has been read.
        self.sources.loose_gives.extend(loose.into_iter().map(|it| (source.0, it, entry.gives.clone())));
        Some(id)
    }

    pub(super) fn warn_of_loose_comparison(&mut self, source: Node<'a>, comparison: &LooseComparison) {
        let LooseComparison { data, is_boolean, pushes_to: _ } = comparison;
        let (text, hint) = if *is_boolean {
            let hint = format!(
                "write `{data}` or `!{data}` with no comparison, which errs for anything but a boolean"
            );
            ("\"true\"", hint)
        } else {
            (
                "\"3\"",
                format!("write `double({data})`, which reads a number from text and errs for anything else"),
            )
        };
        let message =
            format!("{} gets past this condition if it arrives as text, such as {text}", Quoted(data));
        self.report.warn(source, message).hint(hint + ", or declare the attribute's type");
    }

    /// Equal texts share one condition, which a check then evaluates once.
    fn condition(
        &mut self,
        source: Text<'a>,
        reach: Reach<'_>,
    ) -> Option<(ConditionId, Vec<LooseComparison>)> {
        let id = self.index.conditions.find(source.as_str().trim()).or_else(|| self.new_condition(source))?;
        let types = &self.index.types;
        let reads_attributes = self.index.conditions[id].reads_field("resource", "attributes");
        let all = types.ids().filter(|_| reads_attributes && reach.types.is_empty());
        // The types that declare nothing are alike.
        let mut kinds = Vec::from_iter(
            all.chain(reach.types.iter().copied())
                .map(|kind| Some(kind).filter(|_| reads_attributes && !types[kind].attributes.is_empty())),
        );
        kinds.sort_unstable();
        kinds.dedup();
        let first = kinds.first().copied().flatten();
        // A condition that suits one of the types is no mistake.
        let suiting =
            kinds.into_iter().find(|kind| self.typed_lints(source, id, *kind, reach).errors.is_empty());
        let Lints { errors, loose_comparisons, .. } =
            self.typed_lints(source, id, suiting.unwrap_or(first), reach).clone();
        for problem in errors {
            self.report.error_at(source.0.location_within(problem.span), problem.message).hint(problem.hint);
        }
        Some((id, loose_comparisons))
    }

    /// What the declarations make of the condition, on a resource of the type.
    fn typed_lints(
        &mut self,
        source: Text<'a>,
        id: ConditionId,
        kind: Option<TypeId>,
        reach: Reach<'_>,
    ) -> &Lints {
        let index = &self.index;
        // The same condition may be written with other spaces around it, which moves the place of a problem.
        let key = (source.as_str(), kind, reach.is_route);
        self.sources.typed_conditions.entry(key).or_insert_with(|| {
            let mut env = index.env_attributes.clone();
            if reach.is_route && !env.is_empty() {
                env.extend(ROUTE_ENV.map(|(key, kind)| (key.into(), kind)));
            }
            let declared = Declared {
                principal: Some(&index.principal_attributes),
                env: Some(&env),
                resource: kind.map(|kind| &index.types[kind].attributes),
                kind: kind.map_or("", |kind| index.types.name(kind)),
            };
            index.conditions[id].check_against(declared, source.as_str())
        })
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
