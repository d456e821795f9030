//! Puts the queries of rules and routes in a normal form, to tell which of them need no search for a witness.

use std::collections::{BTreeSet, HashMap};

use super::Side;
use super::change::Kind;
use crate::index::Snapshot;
use crate::index::acl::Scopes;
use crate::index::expression::Term;
use crate::index::ids::{FormulaId, IdVec, RuleId};
use crate::index::paths::{lines, without_trailing_slash};
use crate::index::rules::{CompiledQuery, Junction};

/// A query with rules inlined, nested junctions flattened and operands in no order.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Formula {
    Atom(Kind, String),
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

    pub(super) fn join(&mut self, junction: Junction, operands: Vec<FormulaId>) -> FormulaId {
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

    fn atoms(&mut self, kind: Kind, texts: impl IntoIterator<Item = String>) -> Vec<FormulaId> {
        texts.into_iter().map(|text| self.intern(Formula::Atom(kind, text))).collect()
    }

    pub(super) fn read(&mut self, index: &Snapshot, side: Side, query: &CompiledQuery) -> FormulaId {
        let (junction, operands) = match query {
            CompiledQuery::Rights(_, expression) => {
                let option = |terms: &[Term]| {
                    let spell = |(right, modifiers): (_, Scopes)| {
                        modifiers
                            .words()
                            .fold(index.rights.all.name(right).to_owned(), |text, scope| text + "+" + scope)
                    };
                    let mut texts: BTreeSet<_> = terms
                        .iter()
                        .filter_map(|term| Some((term.right?, term.modifiers)))
                        .map(spell)
                        .collect();
                    texts
                        .extend(index.settings.single_entry.then(|| Vec::from_iter(texts.clone()).join(";")));
                    let atoms = self.atoms(Kind::Right, texts);
                    self.join(Junction::All, atoms)
                };
                (Junction::Any, expression.options().map(option).collect())
            }
            CompiledQuery::Paths(text) => (
                Junction::Any,
                self.atoms(Kind::Path, lines(text).map(|line| without_trailing_slash(line).to_owned())),
            ),
            CompiledQuery::Content(name) => (Junction::Any, self.atoms(Kind::Content, [name.to_string()])),
            CompiledQuery::Specification(rights) => {
                let spell = |(code, values): (&String, &serde_json::Value)| {
                    let values =
                        values.as_object().filter(|values| !values.is_empty()).map(|_| format!(" {values}"));
                    code.to_ascii_lowercase() + &values.unwrap_or_default()
                };
                (Junction::All, self.atoms(Kind::Right, rights.iter().map(spell)))
            }
            CompiledQuery::When(condition, _) => {
                (Junction::Any, self.atoms(Kind::Attribute, [index.conditions[*condition].canonical()]))
            }
            CompiledQuery::Junction(junction, operands) => {
                (*junction, operands.iter().map(|operand| self.read(index, side, operand)).collect())
            }
            CompiledQuery::Rule(rule) => {
                let formula = self
                    .of_rule
                    .get(&(side, *rule))
                    .copied()
                    .unwrap_or_else(|| self.read(index, side, &index.rules[*rule].query));
                self.of_rule.insert((side, *rule), formula);
                return formula;
            }
        };
        self.join(junction, operands)
    }

    /// Whether `b` passes whenever `a` does. It may miss an implication, which only costs a search.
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

    /// For each formula, whether it has a condition, and whether something that `is_changed` stands under a `none` in it.
    pub(super) fn traits(&self, is_changed: impl Fn(Kind, &str) -> bool) -> IdVec<FormulaId, Traits> {
        let mut traits = IdVec::<FormulaId, Traits>::default();
        // Operands are numbered before the formulas made of them.
        for formula in self.all.iter() {
            traits.add(match formula {
                Formula::Atom(kind, text) => Traits {
                    is_conditional: *kind == Kind::Attribute,
                    has_change: is_changed(*kind, text),
                    negates_change: false,
                },
                Formula::Not(inner) => Traits { negates_change: traits[*inner].has_change, ..traits[*inner] },
                Formula::All(each) | Formula::Any(each) => Traits {
                    is_conditional: each.iter().any(|inner| traits[*inner].is_conditional),
                    has_change: each.iter().any(|inner| traits[*inner].has_change),
                    negates_change: each.iter().any(|inner| traits[*inner].negates_change),
                },
            });
        }
        traits
    }
}

#[derive(Clone, Copy)]
pub(super) struct Traits {
    pub is_conditional: bool,
    has_change: bool,
    pub negates_change: bool,
}
