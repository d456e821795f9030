//! Which requests each route claims, and what becomes of them where the route is missing.

use std::collections::{BTreeMap, BTreeSet};

use super::ids::RouteId;
use super::routes::{ONE_LABEL, Route, Routes, Segment};

/// Stands in a sample request for any value of a parameter or a wildcard.
pub(crate) const ANY_VALUE: &str = "other";

/// Only one route can have each claim. An empty host or method stands for any.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Claim {
    pub host: String,
    pub method: String,
    pub shape: String,
}

impl Claim {
    fn is_twin_of(&self, other: &Self) -> bool {
        self.host == other.host && self.shape == other.shape
    }

    /// Whether a reading that ignores case takes the two for one template.
    fn looks_like(&self, other: &Self) -> bool {
        self.shape.to_lowercase() == other.shape.to_lowercase()
    }

    fn takes_method_of(&self, other: &Self) -> bool {
        self.method.is_empty()
            || self.method == other.method
            || self.method == "GET" && other.method == "HEAD"
    }

    /// The claim as a route's author would write it.
    pub(crate) fn describe(&self, route: &Route) -> String {
        route.describe_for(&self.method, &self.host)
    }
}

/// False only if no host matches both patterns. The empty pattern matches every host.
fn may_share_host(a: &str, b: &str) -> bool {
    fn domain(pattern: &str) -> Option<&str> {
        pattern.strip_prefix('*').or(pattern.strip_prefix(ONE_LABEL)).or(pattern.is_empty().then_some(""))
    }
    let takes = |wide, narrow: &str| domain(wide).is_some_and(|domain| narrow.ends_with(domain));
    a == b || takes(a, b) || takes(b, a)
}

impl Route {
    pub(crate) fn claims(&self) -> Vec<Claim> {
        let or_any = |names: &[String]| if names.is_empty() { vec![String::new()] } else { names.to_vec() };
        let mut claims = Vec::new();
        for host in or_any(&self.hosts) {
            for method in or_any(&self.methods) {
                claims.push(Claim { host: host.clone(), method, shape: Self::shape(&self.segments) });
            }
        }
        claims
    }

    /// Whether it is a fallback for every path below some point, of which the other's paths are a part.
    fn is_fallback_above(&self, other: &Self) -> bool {
        let Some((Segment::Rest(_), above)) = self.segments.split_last() else { return false };
        self.is_fallback && other.segments.starts_with(above)
    }

    /// False only if no request can match both templates, in any of the readings of its path.
    fn may_share_path(&self, other: &Self) -> bool {
        // A parameter that may hold encoded slashes is also read as any number of segments.
        let is_open = |route: &Self, segment: Option<&Segment>| match segment {
            Some(Segment::Rest(_)) => true,
            Some(Segment::Parameter { .. }) => route.allows_encoded_slash,
            Some(Segment::Literal(_)) | None => false,
        };
        for at in 0..self.segments.len().max(other.segments.len()) {
            match (self.segments.get(at), other.segments.get(at)) {
                (own, theirs) if is_open(self, own) || is_open(other, theirs) => return true,
                (None, _) | (_, None) => return false,
                (Some(Segment::Literal(own)), Some(Segment::Literal(theirs)))
                    if own.to_lowercase() != theirs.to_lowercase()
                        && !own.contains('%')
                        && !theirs.contains('%') =>
                {
                    return false;
                }
                _ => {}
            }
        }
        true
    }

    /// A path that both templates are likely to match, with each query parameter that either route names.
    fn sample_path(&self, other: &Self) -> String {
        let mut path = String::new();
        for at in 0..self.segments.len().max(other.segments.len()).max(1) {
            path += &match (self.segments.get(at), other.segments.get(at)) {
                (None, None) => "/".into(),
                (Some(Segment::Literal(text)), _) | (_, Some(Segment::Literal(text))) => format!("/{text}"),
                (Some(Segment::Parameter { suffix, .. }), _)
                | (_, Some(Segment::Parameter { suffix, .. }))
                    if !suffix.is_empty() =>
                {
                    format!("/{ANY_VALUE}{suffix}")
                }
                _ => format!("/{ANY_VALUE}"),
            };
        }
        let names = BTreeSet::from_iter(self.query_parameters.iter().chain(&other.query_parameters));
        let pairs = Vec::from_iter(names.into_iter().map(|name| format!("{name}={ANY_VALUE}")));
        if pairs.is_empty() { path } else { format!("{path}?{}", pairs.join("&")) }
    }
}

/// The claims of one policy's routes.
pub(crate) struct Claims<'a>(BTreeMap<Claim, (RouteId, &'a Route)>);

impl<'a> Claims<'a> {
    pub(crate) fn of(routes: &'a Routes) -> Self {
        let each = routes.all.pairs().flat_map(|it| it.1.claims().into_iter().map(move |claim| (claim, it)));
        Self(each.collect())
    }

    pub(crate) fn all(&self) -> impl ExactSizeIterator<Item = &Claim> {
        self.0.keys()
    }

    pub(crate) fn own(&self, claim: &Claim) -> Option<(RouteId, &'a Route)> {
        self.0.get(claim).copied()
    }

    /// The route that decides the claim's requests: its own, or one for more methods on the same host and template.
    pub(crate) fn taker(&self, claim: &Claim) -> Option<(RouteId, &'a Route)> {
        let wider = || {
            // Templates that differ only in case compete by how closely they name the method.
            if self.all().any(|other| other.shape != claim.shape && other.looks_like(claim)) {
                return None;
            }
            let others = ["GET", ""].map(|method| Claim { method: method.into(), ..claim.clone() });
            others.iter().filter(|other| other.takes_method_of(claim)).find_map(|other| self.own(other))
        };
        self.own(claim).or_else(wider)
    }

    /// The claims whose routes may match a request that `route` matches under `claim`.
    fn near(&self, claim: &Claim, route: &Route) -> impl Iterator<Item = (&Claim, &'a Route)> {
        let all = self.0.iter().map(|(other, (_, its_route))| (other, *its_route));
        all.filter(|(other, its_route)| {
            may_share_host(&claim.host, &other.host) && route.may_share_path(its_route)
        })
    }

    /// Whether adding `route`, which has `claim`, to these routes could only turn refusals into its own answers.
    ///
    /// No route on its template and no fallback may take its method. And its template must hide no other route, unless
    /// one of these routes has that template and so hides it already. A fallback above it is not hidden.
    pub(crate) fn leave_room_for(&self, claim: &Claim, route: &Route) -> bool {
        let has_template =
            self.near(claim, route).any(|(other, it)| other.is_twin_of(claim) && !it.is_fallback);
        self.near(claim, route).all(|(other, its_route)| {
            // On one template and host, a route that names a method more closely keeps its requests.
            let competes =
                other.takes_method_of(claim) || !other.is_twin_of(claim) && claim.takes_method_of(other);
            let is_rival = competes && (its_route.is_fallback || other.looks_like(claim));
            !is_rival && (has_template || its_route.is_fallback_above(route))
        })
    }

    /// Requests for the claim, and for what it shares with some of the routes near it: a method, a host and a path.
    pub(crate) fn sample_requests(&self, claim: &Claim, route: &Route) -> Vec<[String; 3]> {
        const NEIGHBOURS: usize = 12;
        let mut requests = Vec::new();
        for (other, its_route) in [(claim, route)].into_iter().chain(self.near(claim, route).take(NEIGHBOURS))
        {
            let host = if claim.host.is_empty() { &other.host } else { &claim.host };
            let host = host.replace('*', ANY_VALUE).replace(ONE_LABEL, ANY_VALUE);
            for method in [&*claim.method, &*other.method, "GET"].into_iter().filter(|it| !it.is_empty()) {
                let request = [method.into(), host.clone(), route.sample_path(its_route)];
                requests.extend((!requests.contains(&request)).then_some(request));
            }
        }
        requests
    }
}
