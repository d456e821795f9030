//! Rules and routes.

use std::collections::BTreeMap;

use super::{Edit, Edits};
use crate::diff::formulas::Formulas;
use crate::diff::report::{Change, Topic};
use crate::diff::search::{Asked, Concern, Lead, Question, sample};
use crate::diff::sway::{Sway, Why};
use crate::diff::{Both, Comparison, Side};
use crate::index::ids::FormulaId;
use crate::index::routes::{ANY_VALUE, ONE_LABEL, Route, Routes, may_share_host};
use crate::text::say;

/// A host, a method and the shape of a path. An empty host or method stands for any. Only one route can claim each.
type Claim<'a> = (&'a str, &'a str, String);
type Claims<'a> = BTreeMap<Claim<'a>, (&'a Route, FormulaId)>;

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

    let claims = Both::make(|side| claims(comparison, side, formulas));
    let mut by_summary = BTreeMap::new();
    for claim in Both::make(|side| &claims[side]).union(|claims| claims.keys()) {
        let both = Both::make(|side| claims[side].get(claim).copied());
        let Some((route, _)) = both.new.or(both.old) else { continue };
        let (words, sway) = match (both.lone_side(), both.zip()) {
            (Some(side), _) => {
                let hides =
                    !comparison.spend(claims.new.len()) || !stands_alone(claim, route, &claims[side.other()]);
                let sway = Sway::opens(Why::Named) | Sway::either(Why::OtherRoute).only_if(hides);
                (side.choose("the policy now has {}", "the policy no longer has {}"), sway.on(side))
            }
            (None, Some(both)) if is_read_alike(comparison, both.map(|it| it.0)) => {
                let sway = of_queries(formulas, both.map(|it| it.1));
                (verdict(sway), sway)
            }
            (None, _) => ("{} reads requests in another way", Sway::either(Why::Meaning)),
        };
        if sway != Sway::default() {
            let (host, method, _) = claim;
            let name = format!("{} {host}{}", if method.is_empty() { "ANY" } else { method }, route.path);
            let summary = say!("the route {}", &name).within(words);
            let mut edit = Edit::new(summary.clone(), Change::about(Topic::Route, [name]), sway);
            edit.leads = requests(claim, route, &claims);
            by_summary.insert(summary, edit);
        }
    }
    for edit in by_summary.into_values() {
        edits.add(edit);
    }
    edits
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
        (Some(_), Some(_)) => "{} asks something else",
        (Some(_), None) => "{} is easier to pass",
        (None, _) => "{} is harder to pass",
    }
}

fn claims<'a>(comparison: &Comparison<'a>, side: Side, formulas: &mut Formulas) -> Claims<'a> {
    // The other fields follow from the routes and the conditions.
    let Routes { all, by_host: _, reads_headers: _, reads_client_address: _ } =
        &comparison.policies[side].routes;
    let mut claims = Claims::new();
    for route in all.iter() {
        let formula = formulas.read(comparison, side, route.query.as_ref());
        claims.extend(route.claims().map(|claim| (claim, (route, formula))));
    }
    claims
}

/// Whether two routes with one claim take the same requests, and make the same check of each but for its query.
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

/// Whether the requests that a route claims are simply refused where there are only the `others`.
///
/// That is so if no other route can match them. It is also so if another route keeps the template, which then still
/// hides wider ones, and the method is taken neither on that template nor by a fallback.
fn stands_alone((host, method, shape): &Claim<'_>, route: &Route, others: &Claims<'_>) -> bool {
    let takes =
        |wide: &str, narrow: &str| wide.is_empty() || wide == narrow || (wide, narrow) == ("GET", "HEAD");
    let is_kept = others.iter().any(|(it, (other, _))| (it.0, &it.2) == (host, shape) && !other.is_fallback);
    let mut near =
        others.iter().filter(|(it, (other, _))| may_share_host(host, it.0) && route.may_share_path(other));
    near.all(|((other_host, other_method, other_shape), (other, _))| {
        // On one template and host, a route that names a method more closely had its requests already.
        let is_twin = (other_host, other_shape) == (host, shape);
        let takes_over = takes(other_method, method) || !is_twin && takes(method, other_method);
        is_kept && !(takes_over && (other.is_fallback || other_shape.to_lowercase() == shape.to_lowercase()))
    })
}

/// Requests for a claim, and for the paths and methods that it shares with the routes near it.
fn requests<'a>(claim: &Claim<'_>, route: &Route, claims: &Both<Claims<'_>>) -> Vec<Lead<'a>> {
    let near = claims.old.iter().chain(&claims.new).filter(|(_, (other, _))| route.may_share_path(other));
    let mut all = Vec::new();
    for (other_claim, other) in
        [(claim, route)].into_iter().chain(sample(near).map(|(it, other)| (it, other.0)))
    {
        let host = if claim.0.is_empty() { other_claim.0 } else { claim.0 };
        let host = host.replace('*', ANY_VALUE).replace(ONE_LABEL, ANY_VALUE);
        for method in [claim.1, other_claim.1, "GET"].into_iter().filter(|it| !it.is_empty()) {
            let asked = Asked::Request([method.into(), host.clone(), route.sample_path(other)]);
            all.extend((!all.contains(&asked)).then_some(asked));
        }
    }
    all.into_iter().map(|asked| Lead::new(Side::New, Concern::Nothing, Question::asking(asked))).collect()
}
