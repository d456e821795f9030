//! Chooses the HTTP requests to compare: one for each way in which a changed route can meet the others.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::change::Kind;
use super::formulas::Formulas;
use super::question::Asked;
use super::rules::Candidate;
use super::search::sample;
use super::{Both, Comparison, Side};
use crate::engine::route::{self, HttpRequest};
use crate::index::ids::{FormulaId, IdVec, RouteId};
use crate::index::routes::{Route, Segment};
use crate::index::rules::Junction;

/// Stands for every segment, host or method that no route names.
const OTHER: &str = "other-0";

/// What each route asks. A public route is an `all` of nothing, which everything implies.
pub(super) fn formulas(
    comparison: &Comparison<'_>,
    formulas: &mut Formulas,
) -> Both<IdVec<RouteId, FormulaId>> {
    Both::make(|side| {
        let index = comparison.policies[side];
        let each = index.routes.all.iter().map(|route| match &route.query {
            Some(query) => formulas.read(index, side, query),
            None => formulas.join(Junction::All, Vec::new()),
        });
        each.collect()
    })
}

/// All that decides which check a route makes, but for its query.
fn subject_of(route: &Route, has_conditions: bool) -> impl PartialEq + '_ {
    let Route { resource, target, segments, query, hosts: _, methods: _, path: _, location: _ } = route;
    // Conditions see the parameters by name.
    query.as_ref().map(|_| (resource, target, has_conditions.then_some(segments)))
}

/// Requests that match the same routes.
#[derive(Default)]
struct RequestClass {
    methods: BTreeSet<String>,
    hosts: BTreeSet<String>,
    /// The method, host and path of one of them.
    request: Option<[String; 3]>,
}

/// A route that a path being built can still match, and whether the route is one that changed.
type Live<'a> = (&'a Route, bool);

pub(super) fn candidates<'a>(
    comparison: &Comparison<'a>,
    formulas: &mut Formulas,
    asks: &Both<IdVec<RouteId, FormulaId>>,
    negates_change: &dyn Fn(FormulaId) -> bool,
) -> Vec<Candidate<'a>> {
    let routes = Both::make(|side| &comparison.policies[side].routes);
    let has_conditions = comparison.all_conditions().any(|condition| condition.reads("env"));
    let key = |route: &'a Route| (&route.hosts, &route.methods, Route::shape(&route.segments));
    let by_key = Both::make(|side| {
        HashMap::<_, _>::from_iter(routes[side].all.pairs().map(|(id, route)| (key(route), id)))
    });
    let mut all = Vec::new();
    for side in Side::BOTH {
        all.extend(routes[side].all.pairs().map(|(id, route)| {
            let is_same = by_key[side.other()].get(&key(route)).is_some_and(|twin| {
                asks[side.other()][*twin] == asks[side][id]
                    && subject_of(&routes[side.other()].all[*twin], has_conditions)
                        == subject_of(route, has_conditions)
            });
            (route, !is_same || negates_change(asks[side][id]))
        }));
    }

    // Requests that match the same routes on both sides are compared once.
    let is_changed =
        |route: &&Route| all.iter().any(|(it, is_changed)| *is_changed && std::ptr::eq(*it, *route));
    let mut classes = BTreeMap::<(Both<Vec<RouteId>>, &str), RequestClass>::new();
    each_path(comparison, &all, &mut Vec::new(), &mut |path, live| {
        let named_hosts =
            live.iter().flat_map(|(route, _)| &route.hosts).map(|host| host.replace('*', OTHER));
        let named_methods = live.iter().flat_map(|(route, _)| &route.methods).map(String::as_str);
        let methods = BTreeSet::from_iter(named_methods.chain(["GET", "HEAD", "OTHER"]));
        for host in BTreeSet::from_iter(named_hosts.chain([String::new()])) {
            for method in methods.iter().take_while(|_| comparison.spend(500)) {
                let request = HttpRequest { method, host: &host, path };
                let matched = Both::make(|side| {
                    Vec::from_iter(route::find(routes[side], &request).into_iter().flatten().map(|it| it.id))
                });
                // A class is named for a changed route that it matches, or else for one that hides or exposes it.
                let own = [Side::New, Side::Old]
                    .into_iter()
                    .flat_map(|side| matched[side].iter().map(move |id| &routes[side].all[*id]));
                let near =
                    live.iter().map(|(route, _)| *route).filter(|route| route.host_rank(&host).is_some());
                let Some(named) = own.chain(near).find(is_changed) else { continue };
                let class = classes.entry((matched, &named.path)).or_default();
                class.request.get_or_insert_with(|| [method, &*host, path].map(String::from));
                class.methods.insert((*method).to_owned());
                class.hosts.insert(host.replace(OTHER, "*"));
            }
        }
    });

    let each =
        classes.into_iter().filter_map(|((matched, template), RequestClass { methods, hosts, request })| {
            let matched_routes = |side: Side| matched[side].iter().map(move |id| &routes[side].all[*id]);
            let both = Both::make(|side| {
                let each = Vec::from_iter(matched[side].iter().map(|id| asks[side][*id]));
                (!each.is_empty()).then(|| formulas.join(Junction::All, each))
            });
            let subjects = Both::make(|side| {
                Vec::from_iter(
                    matched_routes(side)
                        .filter(|it| it.query.is_some())
                        .map(|it| subject_of(it, has_conditions)),
                )
            });
            let is_redirected = !subjects.old.is_empty()
                && !subjects.new.is_empty()
                && (subjects.differ() || subjects.new.len() > 1 && both.differ());
            let methods =
                if methods.contains("OTHER") { "ANY".into() } else { Vec::from_iter(methods).join(",") };
            let hosts = if hosts.contains("") { String::new() } else { Vec::from_iter(hosts).join(",") };
            let (name, request) = (format!("{methods} {hosts}{template}"), request?);
            (both != Both::default()).then(|| Candidate {
                kind: Kind::Route,
                name,
                formulas: both,
                is_redirected,
                asked: with_objects(comparison, request),
            })
        });
    each.collect()
}

/// The request, and the same with the id of some object wherever a parameter may stand.
fn with_objects<'a>(comparison: &Comparison<'a>, [method, host, path]: [String; 3]) -> Vec<Asked<'a>> {
    let index = comparison.policies.new;
    let ids = sample(index.objects.all.ids().map(|id| index.object_id(id)), index.objects.all.len());
    let encode =
        |id| percent_encoding::utf8_percent_encode(id, percent_encoding::NON_ALPHANUMERIC).to_string();
    let filled = ids.filter(|_| path.contains(OTHER)).map(|id| path.replace(OTHER, &encode(id)));
    [path.clone()]
        .into_iter()
        .chain(filled)
        .map(|path| Asked::Request([method.clone(), host.clone(), path]))
        .collect()
}

/// Builds paths segment by segment, branching wherever some route would read a segment differently.
fn each_path<'a>(
    comparison: &Comparison<'a>,
    live: &[Live<'a>],
    segments: &mut Vec<String>,
    visit: &mut impl FnMut(&str, &[Live<'a>]),
) {
    let depth = segments.len();
    if !live.iter().any(|(_, is_changed)| *is_changed) || !comparison.spend(live.len()) {
        return;
    }
    let at = |route: &'a Route| {
        route.segments.get(depth).or(route.segments.last().filter(|last| matches!(last, Segment::Rest(_))))
    };
    let ending = Vec::from_iter(
        live.iter().copied().filter(|(route, _)| matches!(at(route), None | Some(Segment::Rest(_)))),
    );
    let path = format!("/{}", segments.join("/"));
    visit(&path, &ending);
    if depth > 0 {
        visit(&format!("{path}/"), &ending);
    }
    // Past the end of the longest template, one more segment is like any number of them.
    if live.iter().all(|(route, _)| route.segments.len() <= depth) {
        return;
    }
    let literals = live.iter().filter_map(|(route, _)| {
        if let Some(Segment::Literal(text)) = at(route) { Some(text.as_str()) } else { None }
    });
    let has_wildcard =
        live.iter().any(|(route, _)| matches!(at(route), Some(Segment::Parameter(_) | Segment::Rest(_))));
    for text in BTreeSet::from_iter(literals.chain([OTHER])) {
        let takes = |route: &'a Route| {
            at(route).is_some_and(
                |it| !matches!(it, Segment::Literal(own) if own.to_lowercase() != text.to_lowercase()),
            )
        };
        let next = Vec::from_iter(live.iter().copied().filter(|(route, _)| takes(route)));
        // A request must pass the route of each reading of its path, and a wildcard takes the other spellings.
        let others = [text.to_uppercase(), text.bytes().map(|byte| format!("%{byte:02X}")).collect()];
        for spelling in
            [text.to_owned()].into_iter().chain(others.into_iter().filter(|_| has_wildcard && text != OTHER))
        {
            segments.push(spelling);
            each_path(comparison, &next, segments, visit);
            segments.pop();
        }
    }
}
