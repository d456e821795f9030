//! Routes: which query and resource an HTTP request stands for.

use std::collections::BTreeMap;

use super::SourceLocation;
use super::ids::{IdVec, RouteId};
use super::rules::CompiledQuery;

/// One segment of a path template.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Segment {
    Literal(String),
    Parameter(String),
    /// `{*rest}`: all that is left, which may be nothing.
    Rest(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Piece {
    Text(String),
    /// The path's segment at this position.
    Segment(usize),
    /// The path from this position on.
    Rest(usize),
}

/// Text with path parameters in it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Template(pub Vec<Piece>);

impl Template {
    pub(crate) fn fill(&self, segments: &[String]) -> String {
        let fill = |piece: &Piece| match piece {
            Piece::Text(text) => text.clone(),
            Piece::Segment(at) => segments.get(*at).cloned().unwrap_or_default(),
            Piece::Rest(at) => segments.get(*at..).unwrap_or_default().join("/"),
        };
        self.0.iter().map(fill).collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct ResourceTemplate {
    pub id: Template,
    pub kind: Template,
    pub parent: Template,
    pub view: Template,
    pub owners: Vec<Template>,
    pub contexts: Vec<Template>,
    pub attributes: super::Fields,
}

pub(crate) struct Route {
    /// Lower case. Empty for any host.
    pub hosts: Vec<String>,
    /// Upper case. Empty for any method.
    pub methods: Vec<String>,
    pub path: String,
    pub segments: Vec<Segment>,
    pub resource: Option<ResourceTemplate>,
    pub target: Template,
    /// `None` for a public route.
    pub query: Option<CompiledQuery>,
    pub location: SourceLocation,
}

impl Route {
    /// The template without the names of its parameters, which is the same for routes that match the same paths.
    pub(crate) fn shape(segments: &[Segment]) -> String {
        let shape = |segment: &Segment| match segment {
            Segment::Literal(text) => format!("/{text}"),
            Segment::Parameter(_) => "/{one}".into(),
            Segment::Rest(_) => "/{*rest}".into(),
        };
        if segments.is_empty() { "/".into() } else { segments.iter().map(shape).collect() }
    }

    /// How closely it names the host, higher being closer, or `None` if it is not for that host.
    pub(crate) fn host_rank(&self, host: &str) -> Option<usize> {
        let rank = |pattern: &String| match pattern.strip_prefix('*') {
            Some(suffix) => host.ends_with(suffix).then_some(suffix.len()),
            None => (pattern == host).then_some(usize::MAX),
        };
        if self.hosts.is_empty() { Some(0) } else { self.hosts.iter().filter_map(rank).max() }
    }

    pub(crate) fn describe(&self) -> String {
        let methods = if self.methods.is_empty() { "ANY".into() } else { self.methods.join(",") };
        format!("{methods} {}{}", self.hosts.join(","), self.path)
    }
}

/// A tree of templates by segment. It is our own because `{one}` must stand beside `{*rest}`, and the rest may be empty.
#[derive(Default)]
pub(crate) struct Matcher {
    literals: BTreeMap<String, Matcher>,
    parameter: Option<Box<Matcher>>,
    /// The routes that end here.
    ending: Vec<RouteId>,
    /// The routes that take the rest of the path from here.
    rest: Vec<RouteId>,
}

impl Matcher {
    pub(crate) fn insert(&mut self, segments: &[Segment], route: RouteId, spell: &impl Fn(&str) -> String) {
        match segments.split_first() {
            None => self.ending.push(route),
            Some((Segment::Rest(_), _)) => self.rest.push(route),
            Some((Segment::Parameter(_), after)) => {
                self.parameter.get_or_insert_default().insert(after, route, spell)
            }
            Some((Segment::Literal(text), after)) => {
                self.literals.entry(spell(text)).or_default().insert(after, route, spell)
            }
        }
    }

    /// The routes of the closest template: from the left, a literal beats `{one}`, which beats `{*rest}`.
    ///
    /// With `prefers_rest`, an empty rest beats a template that ends there, as it does upstream after a trailing slash.
    pub(crate) fn find(&self, segments: &[String], prefers_rest: bool) -> Option<&[RouteId]> {
        let rest = Some(self.rest.as_slice()).filter(|routes| !routes.is_empty());
        let Some((first, after)) = segments.split_first() else {
            let ending = Some(self.ending.as_slice()).filter(|routes| !routes.is_empty());
            return if prefers_rest { rest.or(ending) } else { ending.or(rest) };
        };
        let mut closer = self.literals.get(first).into_iter().chain(self.parameter.as_deref());
        closer.find_map(|next| next.find(after, prefers_rest)).or(rest)
    }
}

/// The routes that are for one host.
#[derive(Default)]
pub(crate) struct HostRoutes {
    pub exact: Matcher,
    /// For upstreams that ignore case.
    pub lower_case: Matcher,
}

#[derive(Default)]
pub(crate) struct Routes {
    pub all: IdVec<RouteId, Route>,
    /// By host pattern. The empty pattern is for hosts that no route names.
    pub by_host: BTreeMap<String, HostRoutes>,
}

impl Routes {
    pub(crate) fn for_host(&self, host: &str) -> Option<&HostRoutes> {
        let mut wildcards = host.match_indices('.').map(|(at, _)| format!("*{}", host.split_at(at).1));
        let closest =
            self.by_host.get(host).or_else(|| wildcards.find_map(|pattern| self.by_host.get(&pattern)));
        closest.or_else(|| self.by_host.get(""))
    }
}
