//! The queries of rules and routes in a normal form, to tell whether one passes wherever another does.

use std::collections::{BTreeSet, HashMap};

use super::{Comparison, Side};
use crate::index::expression::Term;
use crate::index::ids::{ConditionKeyId, FormulaId, IdVec, RuleId};
use crate::index::paths::{lines, without_trailing_slash};
use crate::index::rules::{CompiledQuery, Junction, Rule};

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Leaf {
    /// A code in lower case, and its modifiers or values.
    Right(String, String),
    /// One entry must grant all these rights.
    Together(BTreeSet<FormulaId>),
    Path(String),
    Content(String),
    When(ConditionKeyId),
}

/// A query with rules inlined, nested junctions flattened and operands in no order.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Formula {
    Leaf(Leaf),
    All(BTreeSet<FormulaId>),
    Any(BTreeSet<FormulaId>),
    Not(FormulaId),
}

/// Equal formulas share an id, so a diamond of rules is no larger here than as written.
#[derive(Default)]
pub(super) struct Formulas {
    all: IdVec<FormulaId, Formula>,
    ids: HashMap<Formula, FormulaId>,
    of_rule: HashMap<(Side, RuleId), FormulaId>,
    implications: HashMap<(FormulaId, FormulaId), bool>,
}

impl Formulas {
    fn intern(&mut self, formula: Formula) -> FormulaId {
        *self.ids.entry(formula).or_insert_with_key(|formula| self.all.add(formula.clone()))
    }

    fn join(&mut self, junction: Junction, operands: Vec<FormulaId>) -> FormulaId {
        let mut flat = BTreeSet::new();
        for operand in operands {
            match (&self.all[operand], junction) {
                (Formula::All(inner), Junction::All)
                | (Formula::Any(inner), Junction::Any | Junction::None) => flat.extend(inner),
                _ => _ = flat.insert(operand),
            }
        }
        let only = flat.first().copied().filter(|_| flat.len() == 1);
        let joined = only.unwrap_or_else(|| {
            self.intern(if junction == Junction::All { Formula::All(flat) } else { Formula::Any(flat) })
        });
        if junction == Junction::None { self.intern(Formula::Not(joined)) } else { joined }
    }

    fn leaves(&mut self, leaves: impl IntoIterator<Item = Leaf>) -> Vec<FormulaId> {
        leaves.into_iter().map(|leaf| self.intern(Formula::Leaf(leaf))).collect()
    }

    /// With no query, as a public route has, it is an `all` of nothing, which everything implies.
    pub(super) fn read(
        &mut self,
        comparison: &Comparison<'_>,
        side: Side,
        query: Option<&CompiledQuery>,
    ) -> FormulaId {
        let index = comparison.policies[side];
        let (junction, operands) = match query {
            None => (Junction::All, Vec::new()),
            Some(CompiledQuery::Rights(_, expression)) => {
                let is_single = comparison.has_single_entry();
                let leaf = |term: &Term| {
                    let code = term.right.map_or("", |right| index.rights.all.name(right));
                    Leaf::Right(code.into(), term.modifiers.words().collect())
                };
                let option = |terms: &[Term]| {
                    let mut each = self.leaves(terms.iter().map(leaf));
                    let together = (is_single && terms.len() > 1)
                        .then(|| Leaf::Together(each.iter().copied().collect()));
                    each.extend(self.leaves(together));
                    self.join(Junction::All, each)
                };
                (Junction::Any, expression.options().map(option).collect())
            }
            Some(CompiledQuery::Paths(text)) => {
                let path = |line| Leaf::Path(without_trailing_slash(line).to_owned());
                (Junction::Any, self.leaves(lines(text).map(path)))
            }
            Some(CompiledQuery::Content(name)) => {
                (Junction::Any, self.leaves([Leaf::Content(name.to_string())]))
            }
            Some(CompiledQuery::Specification(rights)) => {
                let leaf = |(code, values): (&String, &serde_json::Value)| {
                    let known = index.rights.find(code).zip(values.as_object());
                    let values = known
                        .map_or(values.to_string(), |(id, values)| index.rights.all[id].canonical(values));
                    Leaf::Right(code.to_ascii_lowercase(), values)
                };
                (Junction::All, self.leaves(rights.iter().map(leaf)))
            }
            Some(CompiledQuery::When(condition, _)) => {
                (Junction::Any, self.leaves([Leaf::When(comparison.condition_keys[side][*condition])]))
            }
            Some(CompiledQuery::Junction(junction, operands)) => (
                *junction,
                operands.iter().map(|operand| self.read(comparison, side, Some(operand))).collect(),
            ),
            Some(CompiledQuery::Rule(rule)) => return self.rule(comparison, side, *rule),
        };
        self.join(junction, operands)
    }

    pub(super) fn rule(&mut self, comparison: &Comparison<'_>, side: Side, id: RuleId) -> FormulaId {
        let Rule { query, location: _ } = &comparison.policies[side].rules[id];
        let known = self.of_rule.get(&(side, id)).copied();
        let formula = known.unwrap_or_else(|| self.read(comparison, side, Some(query)));
        *self.of_rule.entry((side, id)).or_insert(formula)
    }

    /// Whether `b` always comes out at least as well as `a`, where undecided lies between failed and passed.
    /// It may miss an implication, and never claims a false one.
    pub(super) fn implies(&mut self, a: FormulaId, b: FormulaId) -> bool {
        if let Some(known) = self.implications.get(&(a, b)).copied().or((a == b).then_some(true)) {
            return known;
        }
        let holds = match (self.all[a].clone(), self.all[b].clone()) {
            (Formula::Any(each), _) => each.into_iter().all(|a| self.implies(a, b)),
            (_, Formula::All(each)) => each.into_iter().all(|b| self.implies(a, b)),
            (Formula::Not(a), Formula::Not(b)) => self.implies(b, a),
            (left, right) => {
                matches!(left, Formula::All(each) if each.iter().any(|a| self.implies(*a, b)))
                    || matches!(right, Formula::Any(each) if each.iter().any(|b| self.implies(a, *b)))
            }
        };
        self.implications.insert((a, b), holds);
        holds
    }

    /// Every leaf that has been read, and whether it stands anywhere under a `none`.
    pub(super) fn all_leaves(&self) -> Vec<(&Leaf, bool)> {
        let mut negated = BTreeSet::new();
        let mut leaves = Vec::new();
        // A formula is numbered after its operands.
        for id in self.all.ids().rev() {
            match &self.all[id] {
                Formula::Leaf(leaf) => leaves.push((leaf, negated.contains(&id))),
                Formula::Not(inner) => _ = negated.insert(*inner),
                Formula::All(each) | Formula::Any(each) if negated.contains(&id) => negated.extend(each),
                Formula::All(_) | Formula::Any(_) => {}
            }
        }
        leaves
    }
}
