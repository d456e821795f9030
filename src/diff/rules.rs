//! Compares rules and routes by what they ask, however they are written.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::change::{Change, Direction, Kind};
use super::{Both, NameSet, Policies, Side};
use crate::index::Snapshot;
use crate::index::acl::Scopes;
use crate::index::expression::Term;
use crate::index::ids::{FormulaId, IdVec, RuleId};
use crate::index::paths::{lines, without_trailing_slash};
use crate::index::routes::Route;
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
struct Formulas {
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

    fn atoms(&mut self, kind: Kind, texts: impl IntoIterator<Item = String>) -> Vec<FormulaId> {
        texts.into_iter().map(|text| self.intern(Formula::Atom(kind, text))).collect()
    }

    fn read(&mut self, index: &Snapshot, side: Side, query: &CompiledQuery) -> FormulaId {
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

    /// Sound, though it misses some implications, which then show as a change that may go either way.
    fn implies(&mut self, a: FormulaId, b: FormulaId) -> bool {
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

    fn compare(&mut self, formulas: Both<FormulaId>) -> Option<(Direction, &'static str)> {
        match (self.implies(formulas.old, formulas.new), self.implies(formulas.new, formulas.old)) {
            (true, true) => None,
            (true, false) => Some((Direction::Gains, "is easier to pass")),
            (false, true) => Some((Direction::Loses, "is harder to pass")),
            (false, false) => Some((Direction::Changes, "asks something else")),
        }
    }

    /// For each formula, whether it has a condition, and whether something that `is_changed` stands under a `none` in it.
    fn traits(&self, is_changed: impl Fn(Kind, &str) -> bool) -> IdVec<FormulaId, Traits> {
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
struct Traits {
    is_conditional: bool,
    has_change: bool,
    negates_change: bool,
}

/// A rule or a route in both policies.
struct Named {
    kind: Kind,
    name: String,
    formulas: Both<Option<FormulaId>>,
    is_redirected: bool,
}

/// `others` are the changes found so far, since a loss under `none` is a gain.
pub(super) fn changes(policies: Policies<'_>, others: &[Change]) -> Vec<Change> {
    let mut formulas = Formulas::default();
    let names: NameSet<'_> = policies.old.rules.names.iter().chain(policies.new.rules.names.iter()).collect();
    let rule = |name: &str| {
        let formulas = Both::make(|side| {
            Some(formulas.read(policies[side], side, &CompiledQuery::Rule(policies[side].rules.find(name)?)))
        });
        Named { kind: Kind::Rule, name: name.into(), formulas, is_redirected: false }
    };
    let mut named: Vec<_> = names.into_iter().map(rule).collect();
    named.extend(routes(policies, &mut formulas));

    let codes = |text: &str| {
        Vec::from_iter(
            text.split(';').filter_map(|term| term.split(['+', ' ']).next()).map(str::to_ascii_lowercase),
        )
    };
    let changed: BTreeSet<_> =
        others.iter().flat_map(|change| change.names.iter().flat_map(|name| codes(name))).collect();
    let has_kind = |kinds: &[Kind]| others.iter().any(|change| kinds.contains(&change.kind));
    let (have_paths_changed, has_setting_changed) =
        (has_kind(&[Kind::Path]), has_kind(&[Kind::Setting, Kind::View]));
    let traits = formulas.traits(|kind, text| {
        has_setting_changed
            || if kind == Kind::Path {
                have_paths_changed
            } else {
                codes(text).iter().any(|code| changed.contains(code))
            }
    });

    let mut grouped: BTreeMap<_, Vec<String>> = BTreeMap::new();
    for Named { kind, name, formulas: both, is_redirected } in named {
        let found = match (both.old, both.new) {
            (None, _) => Some((Direction::Gains, "added")),
            // Its requests may now fall to a wider route.
            (_, None) => {
                Some((if kind == Kind::Route { Direction::Changes } else { Direction::Loses }, "removed"))
            }
            _ if is_redirected => Some((Direction::Changes, "is about another resource or target")),
            (Some(_), Some(new)) if traits[new].negates_change => Some((
                Direction::Changes,
                "has something that changed under a `none`, where a loss is a gain",
            )),
            (Some(old), Some(new)) => formulas.compare(Both { old, new }),
        };
        let conditional =
            [both.old, both.new].into_iter().flatten().any(|formula| traits[formula].is_conditional);
        found.into_iter().for_each(|(direction, detail)| {
            grouped.entry((direction, kind, detail, conditional)).or_default().push(name.clone())
        });
    }
    grouped
        .into_iter()
        .map(|((direction, kind, detail, conditional), names)| Change {
            names,
            conditional,
            ..Change::new(direction, kind, [], detail)
        })
        .collect()
}

fn routes(policies: Policies<'_>, formulas: &mut Formulas) -> Vec<Named> {
    let or_any =
        |names: &[String], any: &str| if names.is_empty() { vec![any.to_owned()] } else { names.to_vec() };
    let by_request = Both::make(|side| {
        let requests = |route: &'_ Route| {
            Vec::from_iter(or_any(&route.methods, "ANY").into_iter().flat_map(|method| {
                or_any(&route.hosts, "").into_iter().map(move |host| format!("{method} {host}"))
            }))
        };
        let keyed = policies[side].routes.all.iter().flat_map(|route| {
            requests(route).into_iter().map(move |start| ((start, Route::shape(&route.segments)), route))
        });
        keyed.collect::<BTreeMap<_, _>>()
    });
    let requests: BTreeSet<_> = by_request.old.keys().chain(by_request.new.keys()).collect();
    let named = requests.into_iter().map(|request| {
        let route = Both::make(|side| by_request[side].get(request).copied());
        // A public route is an `all` of nothing, which everything implies.
        let mut read = |side: Side, route: &Route| match &route.query {
            Some(query) => formulas.read(policies[side], side, query),
            None => formulas.join(Junction::All, Vec::new()),
        };
        let reads_parameters = Side::BOTH
            .into_iter()
            .any(|side| policies[side].conditions.items.iter().any(|condition| condition.reads("env")));
        let subject = Both::make(|side| {
            route[side]
                .map(|route| (&route.resource, &route.target, reads_parameters.then_some(&route.segments)))
        });
        Named {
            kind: Kind::Route,
            name: format!("{}{}", request.0, route.new.or(route.old).map_or("", |route| &route.path)),
            formulas: Both::make(|side| Some(read(side, route[side]?))),
            is_redirected: subject.differ(),
        }
    });
    named.collect()
}
