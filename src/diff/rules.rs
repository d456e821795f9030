//! Finds the rules and routes that may pass for other checks than before, and looks for a witness of each.

use std::collections::BTreeSet;

use super::change::{Change, Direction, Kind};
use super::formulas::Formulas;
use super::question::{Asked, Question};
use super::search::Search;
use super::{Both, Comparison, Side, routes};
use crate::index::ids::FormulaId;
use crate::index::rules::CompiledQuery;

/// A rule, or a set of HTTP requests that match the same routes.
pub(super) struct Candidate<'a> {
    pub kind: Kind,
    pub name: String,
    /// What must pass. `None` on a side that has no such rule or route.
    pub formulas: Both<Option<FormulaId>>,
    /// The routes are about another resource or target than before, so their formulas cannot be compared.
    pub is_redirected: bool,
    pub asked: Vec<Asked<'a>>,
}

/// `others` are the changes found so far, since a loss under `none` is a gain. `seeds` are their witnesses.
pub(super) fn changes<'a>(
    comparison: &Comparison<'a>,
    others: &[Change],
    seeds: &[Question<'a>],
) -> Vec<Change> {
    let (policies, mut formulas) = (comparison.policies, Formulas::default());
    let names = BTreeSet::from_iter(policies.old.rules.names.iter().chain(policies.new.rules.names.iter()));
    let rule = |name: &'a str| {
        let formulas = Both::make(|side| {
            Some(formulas.read(policies[side], side, &CompiledQuery::Rule(policies[side].rules.find(name)?)))
        });
        Candidate {
            kind: Kind::Rule,
            name: name.into(),
            formulas,
            is_redirected: false,
            asked: vec![Asked::Rule(name)],
        }
    };
    let mut candidates = Vec::from_iter(names.into_iter().map(rule));
    let route_formulas = routes::formulas(comparison, &mut formulas);
    let traits = formulas.traits(changed_atoms(others));
    candidates.extend(routes::candidates(comparison, &mut formulas, &route_formulas, &|formula| {
        traits[formula].negates_change
    }));
    let traits = formulas.traits(changed_atoms(others));

    let (mut changes, mut search) = (Vec::new(), None);
    for Candidate { kind, name, formulas: both, is_redirected, asked } in candidates {
        let negates_change = both.old.iter().chain(&both.new).any(|formula| traits[*formula].negates_change);
        let mut may_pass_only_on = |side: Side| {
            both[side].is_some_and(|own| {
                both[side.other()]
                    .is_none_or(|other| is_redirected || negates_change || !formulas.implies(own, other))
            })
        };
        let may_flip = Both::make(&mut may_pass_only_on);
        let detail = match (both.old, both.new) {
            (None, _) => "added",
            (_, None) if kind == Kind::Rule => "removed",
            (_, None) => "is now refused, since no route takes it",
            _ if is_redirected => "is about another resource or target",
            _ if !both.differ() => "has something that changed under a `none`, where a loss is a gain",
            _ if may_flip.old && may_flip.new => "asks something else",
            _ if may_flip.new => "is easier to pass",
            _ => "is harder to pass",
        };
        let conditional = both.old.iter().chain(&both.new).any(|formula| traits[*formula].is_conditional);
        for side in Side::BOTH.into_iter().filter(|side| may_flip[*side]) {
            let flip = search.get_or_insert_with(|| Search::new(comparison, seeds)).flip(&asked, side);
            let (direction, remark) = match (&flip, side) {
                (Some(_), _) => (side.direction(), ""),
                (None, Side::New) => {
                    (Direction::Changes, ", so it may open access, though no check was found that shows it")
                }
                (None, Side::Old) => (Direction::Note, ", though no check was found that it now refuses"),
            };
            let witness = flip.map(|question| comparison.witness(&question, side));
            changes.push(Change {
                conditional,
                witness,
                ..Change::new(direction, kind, [&*name], format!("{detail}{remark}"))
            });
        }
    }
    // Several classes of requests may amount to the same line.
    let mut seen = BTreeSet::new();
    changes.retain(|change| {
        seen.insert((change.direction, change.kind, change.names.clone(), change.detail.clone()))
    });
    changes
}

/// Says whether a right, path or content permission that a formula names may be decided differently.
fn changed_atoms(others: &[Change]) -> impl Fn(Kind, &str) -> bool + use<> {
    let codes = |text: &str| {
        Vec::from_iter(
            text.split(';').filter_map(|term| term.split(['+', ' ']).next()).map(str::to_ascii_lowercase),
        )
    };
    let changed = BTreeSet::from_iter(
        others.iter().flat_map(|change| change.names.iter().flat_map(|name| codes(name))),
    );
    let has_kind = |kinds: &[Kind]| others.iter().any(|change| kinds.contains(&change.kind));
    // A right that goes from undecided to failed is no loss, and yet makes a `none` pass.
    let has_general_change = has_kind(&[Kind::Setting, Kind::View, Kind::Type, Kind::Object, Kind::Budget]);
    let (have_paths_changed, has_doubt) =
        (has_kind(&[Kind::Path]), others.iter().any(|change| change.conditional));
    move |kind, text| {
        has_general_change
            || has_doubt
            || if kind == Kind::Path {
                have_paths_changed
            } else {
                codes(text).iter().any(|code| changed.contains(code))
            }
    }
}
