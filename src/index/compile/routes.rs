//! The `routes` section.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Compiler;
use crate::index::ids::RouteId;
use crate::index::routes::{HostRoutes, Matcher, Piece, ResourceTemplate, Route, Routes, Segment, Template};
use crate::limits;
use crate::policy::document::{self, OrId};
use crate::policy::read::{At, Many, Name, Text};
use crate::policy::syntax::Node;
use crate::text::Quoted;

impl<'a> Compiler<'a> {
    pub(super) fn routes(&mut self) {
        let mut claimed: HashMap<(String, String, String), Node<'a>> = HashMap::new();
        let mut undeclared = HashMap::new();
        for written in self.documents.iter().flat_map(|document| document.routes.iter()) {
            let Some((route, path)) = self.route(written).zip(written.path) else { continue };
            let or_any =
                |names: &[String]| if names.is_empty() { vec![String::new()] } else { names.to_vec() };
            for host in or_any(&route.hosts) {
                for method in or_any(&route.methods) {
                    if let Some(first) =
                        claimed.insert((host.clone(), method, Route::shape(&route.segments)), path.0)
                    {
                        self.report.defined_twice(
                            "a route for the same host, method and path",
                            path.0,
                            first,
                        );
                    }
                }
            }
            self.index.routes.reads_headers |= !route.headers.is_empty();
            let id = self.index.routes.all.add(route);
            undeclared.extend(written.fallback.is_none().then_some((id, path.0)));
        }
        let routes = &mut self.index.routes;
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
        for (wide, (narrow, method)) in hidden_methods(routes) {
            let Some(node) = undeclared.get(&wide) else { continue };
            let narrow = Quoted(&routes.all[narrow].path);
            let message =
                format!("the closer template {narrow} hides this route, so {method} is denied on its paths");
            self.report.warn(*node, message).hint(
                "add `fallback: true` to apply this route there, or `fallback: false` to keep the denial",
            );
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
            (false, _) => Some(self.query(&written.query, true)?),
        };
        let is_host = |host: &str| {
            let name = host.strip_prefix("*.").unwrap_or(host);
            name.split('.').all(|label| {
                !label.is_empty()
                    && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
            })
        };
        let is_method = |method: &str| method.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'-');
        let hosts = self.matched(
            &written.host,
            is_host,
            "a host is a name or `*.domain`, with no scheme or port; leave `host` out for any",
        );
        let methods = self.matched(
            &written.method,
            is_method,
            "a method is a word such as GET; leave `method` out for any",
        );
        let is_header =
            |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        let headers = self.matched(&written.headers, is_header, "a header is a name such as X-Tenant");
        Some(Route {
            is_fallback: written.fallback == Some(true),
            allows_encoded_slash: written.allow_encoded_slash,
            headers: Vec::from_iter(BTreeSet::from_iter(
                headers.iter().map(|name| name.to_ascii_lowercase()),
            )),
            hosts: hosts
                .iter()
                .map(|host| host.to_ascii_lowercase())
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect(),
            methods: methods
                .iter()
                .map(|method| method.to_ascii_uppercase())
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect(),
            path: path.as_str().to_owned(),
            resource: written.resource.as_ref().map(|resource| self.resource_template(resource, &segments)),
            target: self.template(written.target, &segments),
            segments,
            query,
            location: written.node.into(),
        })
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
        segments: &[Segment],
    ) -> ResourceTemplate {
        let fixed = |text: Option<Text<'a>>| {
            text.filter(|text| !text.as_str().contains('{')).map(|text| Name(text.0))
        };
        let (template, object) = match written {
            OrId::Id(id) => (
                ResourceTemplate { id: self.template(Some(*id), segments), ..ResourceTemplate::default() },
                Some(*id),
            ),
            OrId::Full(resource) => {
                fixed(resource.kind).map(|kind| self.kind(kind));
                let template = ResourceTemplate {
                    id: self.template(resource.id, segments),
                    kind: self.template(resource.kind, segments),
                    parent: self.template(resource.parent, segments),
                    view: self.template(resource.view, segments),
                    owners: resource
                        .owners
                        .iter()
                        .map(|owner| self.template(Some(*owner), segments))
                        .collect(),
                    contexts: resource
                        .contexts
                        .iter()
                        .map(|context| self.template(Some(*context), segments))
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

    fn template(&mut self, text: Option<Text<'a>>, segments: &[Segment]) -> Template {
        let Some(text) = text else { return Template::default() };
        let mut parts = text.as_str().split('{');
        let mut pieces = Vec::from_iter(parts.next().map(|first| Piece::Text(first.to_owned())));
        for part in parts {
            let (name, after) = part.split_once('}').unwrap_or(("", part));
            let parameter = segments.iter().enumerate().find_map(|(at, segment)| {
                let (known, piece) = segment.parameter(at)?;
                let name = if matches!(piece, Piece::Rest(_)) { name.trim_start_matches('*') } else { name };
                (known == name).then_some(piece)
            });
            if parameter.is_none() {
                let problem =
                    self.report.error(text.0, format!("the route's path has no parameter {}", Quoted(name)));
                problem.hint("write `{name}` as it stands in `path`");
            }
            pieces.extend(parameter.into_iter().chain([Piece::Text(after.to_owned())]));
        }
        Template(pieces)
    }
}

/// Finds each route that a closer template hides for some method, with one such template's route and that method.
fn hidden_methods(routes: &Routes) -> BTreeMap<RouteId, (RouteId, String)> {
    const UNNAMED_METHOD: &str = "any other method";
    let mut hidden = BTreeMap::new();
    for (host, matchers) in &routes.by_host {
        for (_, route) in routes.all.pairs().filter(|(_, route)| route.host_rank(host).is_some()) {
            // No literal holds a `%`, so only the templates that cover the whole of this one match the sample.
            let sample = Vec::from_iter(route.segments.iter().map(|segment| match segment {
                Segment::Literal(text) => text.clone(),
                Segment::Parameter { suffix, .. } => format!("%{suffix}"),
                Segment::Rest(_) => "%".into(),
            }));
            let mut templates = Vec::new();
            matchers.exact.find(&sample, false, &mut |same_path| {
                templates.push(same_path);
                false
            });
            let Some((closest @ [narrow, ..], wider)) = templates.split_first() else { continue };
            let wider = wider.concat();
            let applying = closest.iter().chain(wider.iter().filter(|id| routes.all[**id].is_fallback));
            let is_taken =
                |method: &&str| applying.clone().any(|id| routes.all[*id].method_rank(method).is_some());
            for wide in &wider {
                let named = &routes.all[*wide].methods;
                let mut methods =
                    named.iter().map(String::as_str).chain(named.is_empty().then_some(UNNAMED_METHOD));
                if let Some(method) = methods.find(|method| !is_taken(method)) {
                    hidden.entry(*wide).or_insert_with(|| (*narrow, method.to_owned()));
                }
            }
        }
    }
    hidden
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
        let is_word = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'));
        if !is_word || !names.insert(name) {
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
    routes.for_each(|(id, route)| matcher.insert(&route.segments, id, &spell));
    matcher
}
