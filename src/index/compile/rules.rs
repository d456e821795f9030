//! The `rules` section, and queries wherever the policy holds them.

use super::conditions::Reach;
use super::{Compiler, graph};
use crate::index::acl::Scopes;
use crate::index::expression::{Expression, Notation};
use crate::index::ids::{IdVec, RuleId};
use crate::index::names::Names;
use crate::index::paths;
use crate::index::rules::{CompiledQuery, Junction, Rule};
use crate::limits;
use crate::policy::document::Query;
use crate::policy::read::{At, Free, Text};
use crate::policy::syntax::Node;
use crate::text::Quoted;

impl<'a> Compiler<'a> {
    pub(super) fn rules(&mut self) {
        let mut names = Names::default();
        let defined: IdVec<RuleId, _> =
            self.define("the rule", &mut names, |document| &document.rules).into();
        self.index.rules.names = names;
        for (name, written) in defined.iter() {
            let query = self.query(written, true, Reach::default()).unwrap_or_default();
            self.index.rules.items.add(Rule { query, location: name.0.into() });
        }

        let rules = &self.index.rules;
        let references: IdVec<RuleId, _> = rules.items.iter().map(|rule| references(&rule.query)).collect();
        let order = graph::order(rules.len(), |rule| &references[rule]);
        order.report_cycles("rules", &mut self.report, |rule| Some(defined[rule].0.0));
        let mut heights: IdVec<RuleId, usize> = vec![0; rules.len()].into();
        for rule in order.ids {
            let mut height = 0;
            rules[rule].query.visit(1, &mut |node, depth| {
                height = height
                    .max(depth + if let CompiledQuery::Rule(other) = node { heights[*other] } else { 0 });
            });
            if height > limits::RULE_NESTING {
                let message = format!(
                    "with the rules it refers to, this is nested over the limit of {} levels",
                    limits::RULE_NESTING
                );
                self.report
                    .error(defined[rule].0.0, message)
                    .hint("refer to the rules side by side, under one `all` or `any`");
                return;
            }
            heights[rule] = height;
        }
    }

    /// `opens_when` is false under an odd number of `none`.
    pub(super) fn query(
        &mut self,
        written: &Query<'a>,
        opens_when: bool,
        reach: Reach<'_>,
    ) -> Option<CompiledQuery> {
        if !written.has_one_kind(&mut self.report) {
            return None;
        }
        let junctions =
            [(Junction::All, &written.all), (Junction::Any, &written.any), (Junction::None, &written.none)];
        if let Some((junction, Some(operands))) =
            junctions.into_iter().find(|(_, operands)| operands.is_some())
        {
            self.needs_operands(written.node, operands.len())?;
            Some(CompiledQuery::Junction(
                junction,
                operands
                    .iter()
                    .map(|operand| {
                        self.query(operand, opens_when != (junction == Junction::None), reach)
                            .unwrap_or_default()
                    })
                    .collect(),
            ))
        } else if let Some(text) = written.rights {
            self.expression(text)
        } else if let Some(At(node, texts)) = &written.paths {
            self.needs_operands(*node, texts.iter().flat_map(|text| paths::lines(text.as_str())).count())?;
            texts
                .iter()
                .for_each(|text| paths::lines(text.as_str()).for_each(|line| self.asked_path(text.0, line)));
            Some(CompiledQuery::Paths(written.joined_paths()?.into()))
        } else if let Some(text) = written.content {
            Some(CompiledQuery::Content(self.content_permission(text.0)?.name().into()))
        } else if let Some(specification) = written.rights_spec {
            self.asked_specification(specification)
        } else if let Some(name) = written.rule {
            let rule = self.index.rules.find(name.as_str());
            if rule.is_none() {
                self.report.undefined(name.0, "rule", self.index.rules.names.iter());
            }
            rule.map(CompiledQuery::Rule)
        } else {
            let source = written.when?;
            Some(CompiledQuery::When(self.query_condition(source, opens_when, reach)?, source.0.into()))
        }
    }

    fn needs_operands(&mut self, node: Node<'a>, count: usize) -> Option<()> {
        if count == 0 {
            self.report
                .error(node, "this query is empty, so it could never pass")
                .hint("give it something to ask");
        }
        (count > 0).then_some(())
    }

    fn expression(&mut self, text: Text<'a>) -> Option<CompiledQuery> {
        let expression = Expression::parse(text.as_str(), &self.index.rights);
        self.needs_operands(text.0, expression.terms.len())?;
        for term in &expression.terms {
            if term.right.is_none() {
                self.unknown_right(text.0, term.text(text.as_str()), Notation::Expression);
            } else if term.modifiers != Scopes::NONE {
                self.sources.modified_terms.push((text.0, term.clone()));
            }
        }
        Some(CompiledQuery::Rights(text.as_str().into(), expression))
    }

    fn asked_path(&mut self, node: Node<'a>, line: &str) {
        if line.starts_with('/') {
            self.absolute_path(node, line);
            return;
        }
        let mut bases = self.index.types.items.iter().filter_map(|kind| kind.permission_node);
        if !bases.any(|base| self.index.tree.relative(base, line, &mut String::new()).is_some()) {
            let problem = self.report.missing(
                node,
                format!("no type has the permission {} below its `permission_node`", Quoted(line)),
            );
            problem.hint("correct the path, or write it from the root");
        }
    }

    fn asked_specification(&mut self, Free(node): Free<'a>) -> Option<CompiledQuery> {
        self.needs_operands(node, node.entries().count())?;
        for (code, values) in node.entries() {
            if let Some(right) = self.right(code) {
                self.values(right, values);
            }
        }
        Some(CompiledQuery::Specification(self.index.rights.read_specification(node)))
    }
}

fn references(query: &CompiledQuery) -> Vec<RuleId> {
    let mut rules = Vec::new();
    query.visit(0, &mut |node, _| {
        if let CompiledQuery::Rule(rule) = node {
            rules.push(*rule);
        }
    });
    rules
}
