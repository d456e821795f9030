//! Rules and routes.

use super::{Edit, Edits, presence};
use crate::diff::formulas::Formulas;
use crate::diff::report::{Change, Topic};
use crate::diff::search::{Asked, Concern, Lead, Question};
use crate::diff::sway::{Sway, Why};
use crate::diff::{Both, Comparison, Side};
use crate::index::claims::Claims;
use crate::index::ids::{FormulaId, IdVec, RouteId};
use crate::index::routes::{Route, Routes};
use crate::text::say;

/// Reads every rule and route into `formulas`.
pub(super) fn compare<'a>(comparison: &Comparison<'a>, formulas: &mut Formulas) -> Edits<'a> {
    let policies = comparison.policies;
    let mut edits = Edits::default();
    for name in policies.union(|index| index.rules.names.iter()) {
        let both = Both::make(|side| Some(formulas.rule(comparison, side, policies[side].rules.find(name)?)));
        let (what, about) = (say!("the rule {}", name), Change::about(Topic::Rule, [name]));
        let edit = match (both.lone_side(), both.zip()) {
            (Some(side), _) => {
                Edit { note: None, ..Edit::of_name(side, what, about, Sway::opens(Why::Named)) }
            }
            (None, both) => {
                let sway = both.map(|both| of_queries(formulas, both)).unwrap_or_default();
                Edit::new(what.within(verdict(sway)), about, sway)
            }
        };
        let start = Question::asking(Asked::Rule(name));
        edits.add(Edit { leads: vec![Lead::new(Side::New, Concern::Nothing, start)], ..edit });
    }

    compare_routes(comparison, formulas, &mut edits);
    edits
}

fn compare_routes<'a>(comparison: &Comparison<'a>, formulas: &mut Formulas, edits: &mut Edits<'a>) {
    let queries = Both::make(|side| {
        // The other fields follow from the routes and the conditions.
        let Routes { all, by_host: _, reads_headers: _, reads_client_address: _ } =
            &comparison.policies[side].routes;
        IdVec::<RouteId, _>::from_iter(
            all.iter().map(|it| formulas.read(comparison, side, it.query.as_ref())),
        )
    });
    let claims = comparison.policies.map(|index| Claims::of(&index.routes));
    for claim in Both::make(|side| &claims[side]).union(Claims::all) {
        let own = Both::make(|side| claims[side].own(claim));
        let Some((_, route)) = own.new.or(own.old) else { continue };
        let has_steps = own.lone_side().is_none() || comparison.spend(10 * claims.new.all().len());
        let takers = Both::make(|side| claims[side].taker(claim).filter(|_| has_steps));
        let sway = match (takers.lone_side(), takers.zip()) {
            (Some(side), _) => {
                let hides = !claims[side.other()].leave_room_for(claim, route);
                (Sway::opens(Why::Named) | Sway::either(Why::OtherRoute).only_if(hides)).on(side)
            }
            (None, Some(both)) if is_read_alike(comparison, both.map(|(_, route)| route)) => {
                of_queries(formulas, Both::make(|side| queries[side][both[side].0]))
            }
            (None, _) => Sway::either(Why::Meaning),
        };
        if sway != Sway::default() {
            let name = claim.describe(route);
            let summary = say!("the route {}", &name).within(own.lone_side().map_or(verdict(sway), presence));
            let requests =
                claims[own.lone_side().map_or(Side::Old, Side::other)].sample_requests(claim, route);
            let lead =
                |request| Lead::new(Side::New, Concern::Nothing, Question::asking(Asked::Request(request)));
            let leads = requests.into_iter().map(lead).collect();
            edits.add(Edit { leads, ..Edit::new(summary, Change::about(Topic::Route, [name]), sway) });
        }
    }
}

/// A query opens nothing if the old one passes wherever it does.
fn of_queries(formulas: &mut Formulas, both: Both<FormulaId>) -> Sway {
    let mut may_pass_only_on = |side: Side| {
        Sway::opens(Why::Query).on(side).only_if(!formulas.implies(both[side], both[side.other()]))
    };
    may_pass_only_on(Side::New) | may_pass_only_on(Side::Old)
}

fn verdict(sway: Sway) -> &'static str {
    match (sway.opens, sway.closes) {
        (Some(_), Some(_)) => "{} checks something else",
        (Some(_), None) => "{} is easier to pass",
        (None, _) => "{} is harder to pass",
    }
}

/// Whether two routes take the same requests under one claim, and make the same check of each but for its query.
fn is_read_alike(comparison: &Comparison<'_>, routes: Both<&Route>) -> bool {
    let has_checks = routes.old.query.is_some() && routes.new.query.is_some();
    let reads_env = comparison.conditions.iter().any(|(condition, _)| condition.reads("env"));
    let readings = routes.map(|route| {
        // `hosts`, `methods` and the shape of `path` are the claim.
        let Route {
            is_fallback,
            allows_encoded_slash,
            resource,
            target,
            query_parameters,
            segments,
            host_parameter,
            headers,
            query: _,
            hosts: _,
            methods: _,
            path: _,
            location: _,
        } = route;
        // Conditions see the parameters and the headers by name.
        let env = reads_env.then_some((segments, host_parameter, headers));
        (is_fallback, allows_encoded_slash, has_checks.then_some((resource, target, query_parameters, env)))
    });
    !readings.differ()
}
