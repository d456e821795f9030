//! Routes: which query and resource an HTTP request stands for.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::SourceLocation;
use super::ids::{IdVec, RouteId};
use super::rules::CompiledQuery;

/// One segment of a path template.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Segment {
    Literal(String),
    /// `{name}` and the literal text after it, which may be empty.
    Parameter {
        name: String,
        suffix: String,
    },
    /// `{*rest}`: all that is left, which may be nothing.
    Rest(String),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Piece {
    Text(String),
    /// The path's segment at this position, without this suffix.
    Segment(usize, String),
    /// The path from this position on.
    Rest(usize),
    /// The first label of the host.
    HostLabel,
    QueryParameter(String),
}

/// The parts of a request that a template is filled from.
#[derive(Clone, Copy)]
pub(crate) struct RequestParts<'r> {
    pub host: &'r str,
    pub segments: &'r [String],
    pub query_parameters: &'r BTreeMap<&'r str, String>,
}

/// Stands for `{name}` in a host pattern, so that patterns which match the same hosts are equal.
pub(crate) const ONE_LABEL: &str = "{}";

/// Text with the route's parameters in it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Template(pub Vec<Piece>);

impl Segment {
    /// The name of the parameter that this is, and its value when this stands at position `at`.
    pub(crate) fn parameter(&self, at: usize) -> Option<(&str, Piece)> {
        match self {
            Self::Literal(_) => None,
            Self::Parameter { name, suffix } => Some((name, Piece::Segment(at, suffix.clone()))),
            Self::Rest(name) => Some((name, Piece::Rest(at))),
        }
    }
}

/// Letter case is ignored, since a route may have been matched by the path in lower case.
pub(crate) fn without_suffix<'t>(text: &'t str, suffix: &str) -> Option<&'t str> {
    if suffix.is_empty() {
        return Some(text);
    }
    let (start, _) = text.char_indices().nth_back(suffix.chars().count() - 1)?;
    let (value, end) = text.split_at(start);
    (!value.is_empty() && end.to_lowercase() == suffix.to_lowercase()).then_some(value)
}

impl Piece {
    pub(crate) fn fill(&self, parts: RequestParts<'_>) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Segment(at, suffix) => {
                let whole = parts.segments.get(*at).map_or("", String::as_str);
                without_suffix(whole, suffix).unwrap_or(whole).to_owned()
            }
            Self::Rest(at) => parts.segments.get(*at..).unwrap_or_default().join("/"),
            Self::HostLabel => parts.host.split('.').next().unwrap_or_default().to_owned(),
            Self::QueryParameter(name) => {
                parts.query_parameters.get(name.as_str()).cloned().unwrap_or_default()
            }
        }
    }
}

impl Template {
    pub(crate) fn fill(&self, parts: RequestParts<'_>) -> String {
        self.0.iter().map(|piece| piece.fill(parts)).collect()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct ResourceTemplate {
    pub id: Template,
    pub kind: Template,
    pub parent: Template,
    pub view: Template,
    pub owners: BTreeSet<Template>,
    pub contexts: BTreeSet<Template>,
    pub attributes: super::Fields,
}

pub(crate) struct Route {
    /// Names, `*.domain` or `{}.domain`, in lower case. Empty for any host.
    pub hosts: Vec<String>,
    /// The name that the policy gives to the `{}` in the hosts.
    pub host_parameter: Option<String>,
    /// Upper case. Empty for any method.
    pub methods: Vec<String>,
    pub path: String,
    pub segments: Vec<Segment>,
    /// Whether the route also applies where a closer template has no route for the method.
    pub is_fallback: bool,
    pub allows_encoded_slash: bool,
    /// The headers that its conditions see, in lower case.
    pub headers: Vec<String>,
    /// The parameters of the URL's query that its conditions and templates see.
    pub query_parameters: Vec<String>,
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
            Segment::Parameter { suffix, .. } => format!("/{{one}}{suffix}"),
            Segment::Rest(_) => "/{*rest}".into(),
        };
        if segments.is_empty() { "/".into() } else { segments.iter().map(shape).collect() }
    }

    /// How specific the pattern is for this host, where a higher number is more specific. `None` if it does not match.
    pub(crate) fn host_rank(&self, host: &str) -> Option<usize> {
        let rank = |pattern: &String| {
            if let Some(domain) = pattern.strip_prefix('*') {
                host.ends_with(domain).then_some(2 * domain.len())
            } else if let Some(domain) = pattern.strip_prefix(ONE_LABEL) {
                // The compiler also asks about patterns, and `*` stands for more than one label.
                let is_one_label = |label: &str| !label.is_empty() && !label.contains(['.', '*']);
                host.strip_suffix(domain).is_some_and(is_one_label).then_some(2 * domain.len() + 1)
            } else {
                (pattern == host).then_some(usize::MAX)
            }
        };
        if self.hosts.is_empty() { Some(0) } else { self.hosts.iter().filter_map(rank).max() }
    }

    /// How closely it names the method. Upstreams answer HEAD with their GET handler, and some ignore the method's case.
    pub(crate) fn method_rank(&self, method: &str) -> Option<u8> {
        let takes = |method: &str| self.methods.iter().any(|known| known.eq_ignore_ascii_case(method));
        if takes(method) {
            Some(2)
        } else if method.eq_ignore_ascii_case("HEAD") && takes("GET") {
            Some(1)
        } else {
            self.methods.is_empty().then_some(0)
        }
    }

    pub(crate) fn describe(&self) -> String {
        self.describe_for(&self.methods.join(","), &self.hosts.join(","))
    }

    /// The route as its author would write it with these methods and hosts. Either may be empty, for any.
    pub(super) fn describe_for(&self, methods: &str, hosts: &str) -> String {
        let methods = if methods.is_empty() { "ANY" } else { methods };
        let parameter = format!("{{{}}}", self.host_parameter.as_deref().unwrap_or_default());
        format!("{methods} {}{}", hosts.replace(ONE_LABEL, &parameter), self.path)
    }

    /// The name and the value of each parameter in the path and the host.
    pub(crate) fn parameters(&self) -> impl Iterator<Item = (&str, Piece)> {
        let in_path = self.segments.iter().enumerate().filter_map(|(at, segment)| segment.parameter(at));
        in_path.chain(self.host_parameter.as_deref().map(|name| (name, Piece::HostLabel)))
    }

    /// Whether the resource or the target is filled from this parameter of the URL's query.
    pub(crate) fn is_filled_from(&self, name: &str) -> bool {
        let of_resource = self.resource.iter().flat_map(|resource| {
            let ResourceTemplate { id, kind, parent, view, owners, contexts, attributes: _ } = resource;
            [id, kind, parent, view].into_iter().chain(owners).chain(contexts)
        });
        let mut pieces = of_resource.chain([&self.target]).flat_map(|template| &template.0);
        pieces.any(|piece| matches!(piece, Piece::QueryParameter(used) if used == name))
    }
}

/// A tree of templates by segment. It is our own because `{one}` must stand beside `{*rest}`, and the rest may be empty.
#[derive(Default)]
pub(crate) struct Matcher {
    literals: BTreeMap<String, Matcher>,
    /// By suffix, with the longest first.
    parameters: BTreeMap<(Reverse<usize>, String), Matcher>,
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
            Some((Segment::Parameter { suffix, .. }, after)) => {
                let suffix = spell(suffix);
                self.parameters
                    .entry((Reverse(suffix.len()), suffix))
                    .or_default()
                    .insert(after, route, spell)
            }
            Some((Segment::Literal(text), after)) => {
                self.literals.entry(spell(text)).or_default().insert(after, route, spell)
            }
        }
    }

    /// The routes of the closest template that `accepts` takes. It is shown the matching templates, closest first.
    ///
    /// From the left, a literal beats `{one}` with a suffix, which beats `{one}`, which beats `{*rest}`. With
    /// `prefers_rest`, an empty rest beats a template that ends there, as it does upstream after a trailing slash.
    pub(crate) fn find<'m>(
        &'m self,
        segments: &[String],
        prefers_rest: bool,
        accepts: &mut impl FnMut(&'m [RouteId]) -> bool,
    ) -> Option<&'m [RouteId]> {
        let (ending, rest) = (self.ending.as_slice(), self.rest.as_slice());
        let here = match segments.split_first() {
            None if prefers_rest => [rest, ending],
            None => [ending, rest],
            Some((first, after)) => {
                let fits = |suffix: &str| first.len() > suffix.len() && first.ends_with(suffix);
                let parameters = self.parameters.iter().filter(|((_, suffix), _)| fits(suffix));
                let mut closer = self.literals.get(first).into_iter().chain(parameters.map(|(_, next)| next));
                if let Some(found) = closer.find_map(|next| next.find(after, prefers_rest, accepts)) {
                    return Some(found);
                }
                [rest, &[]]
            }
        };
        here.into_iter().find(|routes| !routes.is_empty() && accepts(routes))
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
    /// Whether any route names a header, without which a request's headers need not be gathered.
    pub reads_headers: bool,
    /// Whether any condition names `env.client_address`.
    pub reads_client_address: bool,
}

impl Routes {
    pub(crate) fn for_host(&self, host: &str) -> Option<&HostRoutes> {
        let after_label = host.split_once('.').filter(|(label, _)| !label.is_empty());
        let one_label = after_label.into_iter().map(|(_, domain)| format!("{ONE_LABEL}.{domain}"));
        let wildcards = host.match_indices('.').map(|(at, _)| format!("*{}", host.split_at(at).1));
        let mut patterns = one_label.chain(wildcards);
        let closest =
            self.by_host.get(host).or_else(|| patterns.find_map(|pattern| self.by_host.get(&pattern)));
        closest.or_else(|| self.by_host.get(""))
    }
}
