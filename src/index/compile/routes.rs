//! The `routes` section.

use std::collections::{BTreeSet, HashMap};

use super::Compiler;
use super::conditions::Reach;
use super::route_lints::RouteSource;
use crate::index::claims::Claim;
use crate::index::ids::{IdVec, RouteId, TypeId};
use crate::index::routes::{
    HostRoutes, Matcher, ONE_LABEL, Piece, ResourceTemplate, Route, Segment, Template,
};
use crate::limits;
use crate::policy::document::{self, OrId};
use crate::policy::read::{At, Many, Name, Text};
use crate::policy::syntax::Node;
use crate::text::Quoted;

/// What each `{name}` stands for in the resource and the target of one route.
type Parameters = HashMap<String, Piece>;

impl<'a> Compiler<'a> {
    pub(super) fn routes(&mut self) {
        let mut claimed: HashMap<Claim, Node<'a>> = HashMap::new();
        let mut sources = IdVec::<RouteId, _>::default();
        for written in self.documents.iter().flat_map(|document| document.routes.iter()) {
            let Some((route, path)) = self.route(written).zip(written.path) else { continue };
            for claim in route.claims() {
                if let Some(first) = claimed.insert(claim, path.0) {
                    self.report.defined_twice("a route for the same host, method and path", path.0, first);
                }
            }
            self.index.routes.reads_headers |= !route.headers.is_empty();
            self.index.routes.all.add(route);
            sources.add(RouteSource { path: path.0, says_fallback: written.fallback.is_some() });
        }
        let routes = &mut self.index.routes;
        routes.reads_client_address = self
            .index
            .conditions
            .items
            .iter()
            .any(|it| it.reads("env") && it.text.contains("client_address"));
        let hosts: BTreeSet<_> =
            routes.all.iter().flat_map(|route| route.hosts.iter().map(String::as_str)).chain([""]).collect();
        for host in hosts {
            let own = || routes.all.pairs().filter(|(_, route)| route.host_rank(host).is_some());
            let matchers = HostRoutes {
                exact: matcher(own(), str::to_owned),
                lower_case: matcher(own(), str::to_lowercase),
            };
            routes.by_host.insert(host.to_owned(), matchers);
        }
        self.lint_routes(&sources);
    }

    /// The type of a route's resource, if it is the same for every request.
    fn fixed_type(&self, resource: &OrId<'a, document::Resource<'a>>) -> Option<TypeId> {
        let (id, kind) = match resource {
            OrId::Id(id) => (Some(*id), None),
            OrId::Full(full) => (full.id, full.kind),
        };
        match kind {
            Some(kind) => self.index.types.find(kind.as_str()),
            None => self.index.objects.class_of(self.index.objects.all.find(id?.as_str())?).kind,
        }
    }

    fn route(&mut self, written: &document::Route<'a>) -> Option<Route> {
        let path = written.path?;
        let segments = self.segments(path)?;
        let query = match (written.public, written.query.kinds()) {
            (true, 0) => None,
            (true, _) => {
                self.report
                    .error(written.node, "a public route has no query")
                    .hint("remove `public`, or the query");
                return None;
            }
            (false, _) => {
                let kind = written.resource.as_ref().and_then(|resource| self.fixed_type(resource));
                Some(self.query(&written.query, true, Reach { types: kind.as_slice(), is_route: true })?)
            }
        };
        let (hosts, host_parameter) = self.hosts(written);
        let is_method = |method: &str| method.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'-');
        let methods = self.matched(
            &written.method,
            is_method,
            "a method is a word such as GET; leave `method` out for any",
        );
        let is_name =
            |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        let headers = self.matched(&written.headers, is_name, "a header is a name such as X-Tenant");
        let query_parameters = self.matched(
            &written.query_params,
            is_name,
            "a query parameter is a name of letters, digits, `-`, `_` and `.`",
        );
        if let Some(At(node, _)) = written.query_params.as_ref().filter(|_| written.public) {
            self.report.error(*node, "a public route reads no parameters").hint("remove `query_params`");
        }
        let mut route = Route {
            is_fallback: written.fallback == Some(true),
            allows_encoded_slash: written.allow_encoded_slash,
            headers: sorted(headers.iter().map(|name| name.to_ascii_lowercase())),
            query_parameters: sorted(query_parameters.into_iter().map(String::from)),
            hosts,
            host_parameter,
            methods: sorted(methods.iter().map(|method| method.to_ascii_uppercase())),
            path: path.as_str().to_owned(),
            resource: None,
            target: Template::default(),
            segments,
            query,
            location: written.node.into(),
        };
        let parameters = self.route_parameters(&route, path.0);
        route.resource =
            written.resource.as_ref().map(|resource| self.resource_template(resource, &parameters));
        route.target = self.template(written.target, &parameters);
        Some(route)
    }

    /// The host patterns, and the name of their parameter.
    fn hosts(&mut self, written: &document::Route<'a>) -> (Vec<String>, Option<String>) {
        let is_host = |host: &str| {
            let name = split_host(host).map(|(_, domain)| domain).or(host.strip_prefix("*.")).unwrap_or(host);
            name.split('.').all(|label| {
                !label.is_empty()
                    && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
            })
        };
        let hosts = self.matched(
            &written.host,
            is_host,
            "a host is a name, `*.domain` or `{name}.domain`, with no scheme or port; leave `host` out for any",
        );
        let names = BTreeSet::from_iter(hosts.iter().map(|host| split_host(host).map(|(name, _)| name)));
        if let Some(At(node, _)) = written.host.as_ref().filter(|_| names.len() > 1) {
            self.report
                .error(*node, "the hosts of a route do not all have the same parameter")
                .hint("write a route for each kind of host");
        }
        let patterns = hosts.iter().map(|host| match split_host(host) {
            Some((_, domain)) => format!("{ONE_LABEL}.{}", domain.to_ascii_lowercase()),
            None => host.to_ascii_lowercase(),
        });
        (sorted(patterns), names.into_iter().flatten().next().map(String::from))
    }

    fn route_parameters(&mut self, route: &Route, path: Node<'a>) -> Parameters {
        let in_query =
            route.query_parameters.iter().map(|name| (name.as_str(), Piece::QueryParameter(name.clone())));
        let mut parameters = Parameters::new();
        for (name, piece) in route.parameters().chain(in_query) {
            if parameters.insert(name.to_owned(), piece).is_some() {
                self.report
                    .error(path, format!("the route has two parameters called {}", Quoted(name)))
                    .hint("rename the one in `path` or `host`");
            }
        }
        parameters
    }

    fn matched(
        &mut self,
        written: &Option<At<'a, Many<Name<'a>>>>,
        is_valid: impl Fn(&str) -> bool,
        hint: &str,
    ) -> Vec<&'a str> {
        let Some(At(node, names)) = written else { return Vec::new() };
        let invalid = names.iter().filter(|name| !is_valid(name.as_str())).map(|name| name.0);
        for node in invalid.chain(names.is_empty().then_some(*node)) {
            self.report.error(node, format!("a route cannot match {}", node.describe())).hint(hint);
        }
        names.iter().map(|name| name.as_str()).collect()
    }

    fn segments(&mut self, path: Name<'a>) -> Option<Vec<Segment>> {
        let parsed = parse_path(path.as_str());
        if let Err(hint) = parsed {
            self.report.error(path.0, format!("{} is not a path template", path.quoted())).hint(hint);
        }
        parsed.ok()
    }

    fn resource_template(
        &mut self,
        written: &OrId<'a, document::Resource<'a>>,
        parameters: &Parameters,
    ) -> ResourceTemplate {
        let fixed = |text: Option<Text<'a>>| {
            text.filter(|text| !text.as_str().contains('{')).map(|text| Name(text.0))
        };
        let (template, object) = match written {
            OrId::Id(id) => (
                ResourceTemplate { id: self.template(Some(*id), parameters), ..ResourceTemplate::default() },
                Some(*id),
            ),
            OrId::Full(resource) => {
                fixed(resource.kind).map(|kind| self.kind(kind));
                if let Some(attributes) = resource.attributes {
                    self.check_resource_attributes(self.fixed_type(written), attributes);
                }
                let template = ResourceTemplate {
                    id: self.template(resource.id, parameters),
                    kind: self.template(resource.kind, parameters),
                    parent: self.template(resource.parent, parameters),
                    view: self.template(resource.view, parameters),
                    owners: resource
                        .owners
                        .iter()
                        .map(|owner| self.template(Some(*owner), parameters))
                        .collect(),
                    contexts: resource
                        .contexts
                        .iter()
                        .map(|context| self.template(Some(*context), parameters))
                        .collect(),
                    attributes: resource.attributes.map(|attributes| attributes.to_map()).unwrap_or_default(),
                };
                (template, resource.parent.or(resource.id.filter(|_| resource.kind.is_none())))
            }
        };
        let objects = &self.index.objects.all;
        if let Some(unknown) = fixed(object).filter(|name| objects.find(name.as_str()).is_none()) {
            self.report.undefined(unknown.0, "object", objects.names.iter());
        }
        template
    }

    fn template(&mut self, text: Option<Text<'a>>, parameters: &Parameters) -> Template {
        let Some(text) = text else { return Template::default() };
        let mut parts = text.as_str().split('{');
        let mut pieces = Vec::from_iter(parts.next().map(|first| Piece::Text(first.to_owned())));
        for part in parts {
            let (name, after) = part.split_once('}').unwrap_or(("", part));
            let as_rest =
                || parameters.get(name.trim_start_matches('*')).filter(|it| matches!(it, Piece::Rest(_)));
            let parameter = parameters.get(name).or_else(as_rest).cloned();
            if parameter.is_none() {
                let problem =
                    self.report.error(text.0, format!("the route has no parameter {}", Quoted(name)));
                problem.hint(
                    "write `{name}` as it stands in `path` or `host`, or list the name in `query_params`",
                );
            }
            pieces.extend(parameter.into_iter().chain([Piece::Text(after.to_owned())]));
        }
        Template(pieces)
    }
}

fn sorted(names: impl Iterator<Item = String>) -> Vec<String> {
    Vec::from_iter(BTreeSet::from_iter(names))
}

fn is_parameter_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'))
}

/// Splits `{name}.domain` into the name and the domain.
fn split_host(host: &str) -> Option<(&str, &str)> {
    host.strip_prefix('{')?.split_once("}.").filter(|(name, _)| is_parameter_name(name))
}

/// On failure, gives the hint to show with the error.
fn parse_path(path: &str) -> Result<Vec<Segment>, &'static str> {
    let rest = path.strip_prefix('/').ok_or("start it with `/`")?;
    let (mut segments, mut names) = (Vec::new(), BTreeSet::new());
    for text in rest.split_terminator('/') {
        if matches!(segments.last(), Some(Segment::Rest(_))) {
            return Err("`{*rest}` must be the last segment");
        }
        let parameter = text.strip_prefix('{').and_then(|inner| inner.split_once('}'));
        let literal = parameter.map_or(text, |(_, suffix)| suffix);
        if literal.contains(['{', '}', '*'])
            || text.starts_with(':')
            || text.starts_with("{*") && !literal.is_empty()
        {
            return Err(
                "a parameter starts a segment: `{name}` or `{name}suffix` for one, `{*name}` for the rest of the path",
            );
        }
        if matches!(text, "" | "." | "..")
            || literal.contains(['%', ';', '\\', '?', '#'])
            || literal.contains(char::is_control)
        {
            return Err("write the decoded path, with no query, no empty or dot segment and none of `%;\\#`");
        }
        let Some((inner, suffix)) = parameter else {
            segments.push(Segment::Literal(text.to_owned()));
            continue;
        };
        let name = inner.strip_prefix('*').unwrap_or(inner);
        if !is_parameter_name(name) || !names.insert(name) {
            return Err("give each parameter its own name, of letters and digits");
        }
        segments.push(if name == inner {
            Segment::Parameter { name: name.to_owned(), suffix: suffix.to_owned() }
        } else {
            Segment::Rest(name.to_owned())
        });
    }
    if segments.len() > limits::ROUTE_SEGMENTS {
        Err("it is over the limit of 64 segments")
    } else {
        Ok(segments)
    }
}

fn matcher<'r>(
    routes: impl Iterator<Item = (RouteId, &'r Route)>,
    spell: impl Fn(&str) -> String,
) -> Matcher {
    let mut matcher = Matcher::default();
    for (id, route) in routes {
        matcher.insert(&route.segments, id, &spell);
    }
    matcher
}
