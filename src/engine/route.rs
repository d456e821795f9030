//! Finds the routes that an HTTP request must pass.
//!
//! Upstream servers disagree on what a path means. A path that they could read in ways we cannot list is refused.
//! For the rest, each reading is matched, and the request must pass the route of every one.

use std::borrow::Cow;
use std::net::IpAddr;

use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::trace::{Silent, Tracer};
use super::{Check, Decision, Evaluator, Resource, Verdict, query_string};
use crate::index::Fields;
use crate::index::ids::RouteId;
use crate::index::routes::{HostRoutes, Matcher, RequestParts, Route, Routes, Template};

#[derive(Clone, Default)]
pub(crate) struct HttpRequest<'a> {
    pub method: &'a str,
    pub host: &'a str,
    /// Raw, with its query.
    pub path: &'a str,
    pub client_address: Option<IpAddr>,
    pub headers: Vec<(&'a str, &'a [u8])>,
}

impl<'a> HttpRequest<'a> {
    pub(crate) fn new(method: &'a str, host: &'a str, path: &'a str) -> Self {
        Self { method, host, path, ..Self::default() }
    }

    /// The values of a repeated header are joined with commas, as Envoy joins them.
    fn header(&self, name: &str) -> Option<String> {
        let named = self.headers.iter().filter(|(key, _)| key.eq_ignore_ascii_case(name));
        let values = Vec::from_iter(named.map(|(_, value)| String::from_utf8_lossy(value)));
        (!values.is_empty()).then(|| values.join(","))
    }
}

const NO_ROUTE: &str = "no route matches the request";
const NO_METHOD: &str = "no route takes this method on this path";
const ODD_CHARACTER: &str = "the path has an encoded slash, a backslash, `;`, `#` or a control character";
const ODD_SEGMENT: &str = "the path has an empty, dot or space-padded segment";

/// A route with the request's parameters filled in.
pub(crate) struct Matched<'a> {
    pub id: RouteId,
    pub route: &'a Route,
    /// The resource's id, type, parent and view, then the target.
    texts: [String; 5],
    owners: Vec<String>,
    contexts: Vec<String>,
    env: Fields,
}

impl<'a> Matched<'a> {
    fn new(
        (id, route): (RouteId, &'a Route),
        request: &HttpRequest<'_>,
        host: &str,
        segments: &[String],
    ) -> Result<Self, &'static str> {
        let none = Default::default();
        let resource = route.resource.as_ref().unwrap_or(&none);
        let query_parameters = query_string::read(request.path, route)?;
        let parts = RequestParts { host, segments, query_parameters: &query_parameters };
        let fill = |template: &Template| template.fill(parts);
        let mut parameters = Fields::new();
        for (name, piece) in route.parameters() {
            let value = piece.fill(parts);
            // Taking a suffix away may leave a value, such as `..`, that would be refused as a whole segment.
            if !value.is_empty() && value.split('/').any(is_odd) {
                return Err(ODD_SEGMENT);
            }
            parameters.insert(name.into(), value.into());
        }
        let mut env = env(request, host, segments);
        env.insert("params".into(), parameters.into());
        if !route.headers.is_empty() {
            let present =
                route.headers.iter().filter_map(|name| Some((name.as_str(), request.header(name)?)));
            env.insert("headers".into(), present.collect::<Value>());
        }
        if !route.query_parameters.is_empty() {
            let present = query_parameters.iter().map(|(name, value)| (*name, value.as_str()));
            env.insert("query_params".into(), present.collect::<Value>());
        }
        Ok(Self {
            id,
            route,
            texts: [&resource.id, &resource.kind, &resource.parent, &resource.view, &route.target].map(fill),
            owners: resource.owners.iter().map(fill).collect(),
            contexts: resource.contexts.iter().map(fill).collect(),
            env,
        })
    }

    /// All of the check but its query, which the route holds.
    pub(crate) fn check(&self) -> Check<'_> {
        let [id, kind, parent, view, target] = self.texts.each_ref().map(String::as_str);
        let resource = self.route.resource.as_ref().map(|template| Resource {
            id,
            kind,
            parent,
            view,
            owners: self.owners.iter().map(String::as_str).collect(),
            contexts: self.contexts.iter().map(String::as_str).collect(),
            attributes: Some(Cow::Borrowed(&template.attributes)),
            ..Resource::default()
        });
        Check { resource, target, env: Some(Cow::Borrowed(&self.env)), ..Check::default() }
    }
}

impl<'a> Evaluator<'a> {
    /// The route whose answer is the request's: the first that refuses, or else the last. The error denies it.
    pub(crate) fn deciding_route(&mut self, request: &HttpRequest<'_>) -> Result<Matched<'a>, &'static str> {
        let mut found = find(&self.who.index.routes, request)?;
        let last = found.pop().ok_or(NO_ROUTE)?;
        let mut refuses =
            |it: &Matched<'a>| !self.pass_route(it.route, &it.check(), &mut Silent).is_allowed();
        Ok(found.into_iter().find(&mut refuses).unwrap_or(last))
    }

    /// Decides an HTTP request. `read` is shown the decision, with the route and the check that gave it.
    pub(crate) fn pass_request<R>(
        &mut self,
        request: &HttpRequest<'_>,
        tracer: &mut impl Tracer,
        read: impl FnOnce(&Check<'_>, &Decision<'_>, Option<&'a Route>) -> R,
    ) -> R {
        match self.deciding_route(request) {
            Ok(matched) => {
                let check = matched.check();
                read(&check, &self.pass_route(matched.route, &check, tracer), Some(matched.route))
            }
            Err(why) => read(&Check::default(), &Decision::malformed(why), None),
        }
    }

    /// `check` is that of the matched route.
    pub(crate) fn pass_route<'c>(
        &mut self,
        route: &'c Route,
        check: &'c Check<'c>,
        tracer: &mut impl Tracer,
    ) -> Decision<'c>
    where
        'a: 'c,
    {
        let Some(query) = &route.query else { return Verdict::Passed.into() };
        match self.prepare(check) {
            Ok(eval) => eval.answer(super::AnyQuery::Compiled(query), tracer),
            Err(refused) => refused.into(),
        }
    }
}

/// The routes to pass, of which there is at least one, or why the request is refused.
pub(crate) fn find<'a>(
    routes: &'a Routes,
    request: &HttpRequest<'_>,
) -> Result<Vec<Matched<'a>>, &'static str> {
    let host = host_name(request.host)?;
    let path = without_query(request.path);
    let (raw, decoded) = segments(path)?;
    let has_slash = has_slash(&decoded);
    let cause = |why| if has_slash { ODD_CHARACTER } else { why };
    let matchers = routes.for_host(&host).ok_or(cause(NO_ROUTE))?;
    let chooser = Chooser { routes, matchers, host: &host, method: request.method, path };

    let closest = matchers.exact.find(&decoded, false, &mut |_| true).ok_or(cause(NO_ROUTE))?;
    let own = chooser.in_template(closest, &matchers.exact, &decoded, false).map_err(cause)?;
    if has_slash && !own.iter().all(|id| routes.all[*id].allows_encoded_slash) {
        return Err(ODD_CHARACTER);
    }
    let matched = |id, segments| Matched::new((id, &routes.all[id]), request, &host, segments);
    let whole = chooser.in_every_reading(&raw, &decoded)?;
    // Some upstreams decode a path before they split it.
    let split = has_slash.then(|| segments(&path.replace("%2F", "/").replace("%2f", "/"))).transpose()?;
    let mut found = whole.into_iter().map(|id| matched(id, &decoded)).collect::<Result<Vec<_>, _>>()?;
    if let Some((raw, decoded)) = &split {
        for id in chooser.in_every_reading(raw, decoded)? {
            found.push(matched(id, decoded)?);
        }
    }
    Ok(found)
}

/// Chooses among the routes for one request's host and method.
struct Chooser<'c> {
    routes: &'c Routes,
    matchers: &'c HostRoutes,
    host: &'c str,
    method: &'c str,
    path: &'c str,
}

impl Chooser<'_> {
    fn rank(&self, id: &RouteId) -> Option<(usize, u8)> {
        let route = &self.routes.all[*id];
        Some((route.host_rank(self.host)?, route.method_rank(self.method)?))
    }

    fn in_every_reading(&self, raw: &[String], decoded: &[String]) -> Result<Vec<RouteId>, &'static str> {
        let [lower_case, raw_lower_case] = [decoded, raw]
            .map(|segments| Vec::from_iter(segments.iter().map(|segment| segment.to_lowercase())));
        let (exact, folded) = (&self.matchers.exact, &self.matchers.lower_case);
        // A catch-all fallback for OPTIONS matches every reading, and must not refuse the other methods there.
        let mut counts = |same_path: &[RouteId]| {
            same_path.iter().any(|id| !self.routes.all[*id].is_fallback || self.rank(id).is_some())
        };
        let mut found = Vec::new();
        for (matcher, segments) in
            [(exact, decoded), (exact, raw), (folded, &lower_case), (folded, &raw_lower_case)]
        {
            for prefers_rest in [false, self.path.ends_with('/') && self.path != "/"] {
                let Some(closest) = matcher.find(segments, prefers_rest, &mut counts) else { continue };
                for id in self.in_template(closest, matcher, segments, prefers_rest)? {
                    if !found.contains(&id) {
                        found.push(id);
                    }
                }
            }
        }
        Ok(found)
    }

    /// The closest template owns the path. A wider one may be more lenient, so it applies only if it is a fallback.
    fn in_template(
        &self,
        closest: &[RouteId],
        matcher: &Matcher,
        segments: &[String],
        prefers_rest: bool,
    ) -> Result<Vec<RouteId>, &'static str> {
        let best = |same_path: &[RouteId]| {
            let best = same_path.iter().filter_map(|id| self.rank(id)).max()?;
            Some(Vec::from_iter(same_path.iter().copied().filter(|id| self.rank(id) == Some(best))))
        };
        let mut falls_back = |same_path: &[RouteId]| {
            same_path.iter().any(|id| self.routes.all[*id].is_fallback && self.rank(id).is_some())
        };
        best(closest)
            .or_else(|| best(matcher.find(segments, prefers_rest, &mut falls_back)?))
            .ok_or(NO_METHOD)
    }
}

/// What conditions see of a request that is decided without a route, or why the request is refused.
pub(crate) fn plain_env(request: &HttpRequest<'_>) -> Result<Fields, &'static str> {
    let (host, (_, decoded)) = (host_name(request.host)?, segments(without_query(request.path))?);
    if has_slash(&decoded) { Err(ODD_CHARACTER) } else { Ok(env(request, &host, &decoded)) }
}

/// What conditions see of every request.
fn env(request: &HttpRequest<'_>, host: &str, segments: &[String]) -> Fields {
    let facts = [
        ("method", request.method.to_ascii_uppercase()),
        ("host", host.to_owned()),
        ("path", format!("/{}", segments.join("/"))),
    ];
    // A dual-stack socket reports an IPv4 client as an IPv6 address, which no IPv4 range would contain.
    let address =
        request.client_address.map(|address| ("client_address", address.to_canonical().to_string()));
    facts.into_iter().chain(address).map(|(key, text)| (key.to_owned(), text.into())).collect()
}

pub(crate) fn without_query(path: &str) -> &str {
    path.split('?').next().unwrap_or_default()
}

/// The segments as they came and decoded, or why the path is refused. A decoded segment may hold a slash.
fn segments(path: &str) -> Result<(Vec<String>, Vec<String>), &'static str> {
    let relative = path.strip_prefix('/').ok_or("the path does not start with `/`")?;
    let raw: Vec<_> = relative.split_terminator('/').map(String::from).collect();
    let decoded = raw.iter().map(|segment| decode(segment)).collect::<Result<_, _>>()?;
    Ok((raw, decoded))
}

fn has_slash(decoded: &[String]) -> bool {
    decoded.iter().any(|segment| segment.contains('/'))
}

pub(super) fn is_odd(segment: &str) -> bool {
    segment.chars().all(|c| c == '.' || c.is_whitespace()) || segment.trim() != segment
}

/// In lower case, without its port or a final dot.
fn host_name(authority: &str) -> Result<String, &'static str> {
    let (name, port) =
        authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((authority, ""));
    let is_address = name.starts_with('[') && name.ends_with(']');
    let is_plain = |byte: u8| {
        byte.is_ascii_alphanumeric() || b"-_.".contains(&byte) || is_address && b"[]:".contains(&byte)
    };
    if !name.bytes().all(is_plain) || !port.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err("the host is not a plain name or address");
    }
    Ok(name.trim_end_matches('.').to_ascii_lowercase())
}

/// Whether the text after a `%` makes it an escape.
pub(super) fn starts_escape(after: &str) -> bool {
    after.as_bytes().get(..2).is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
}

fn decode(segment: &str) -> Result<String, &'static str> {
    if !segment.split('%').skip(1).all(starts_escape) {
        return Err("the path has a stray `%`");
    }
    let text = percent_decode_str(segment).decode_utf8().map_err(|_| "the path is not UTF-8")?;
    if text.split('%').skip(1).any(starts_escape) {
        return Err("the path is encoded twice");
    }
    if segment.contains('#') || text.contains(['\\', ';']) || text.contains(char::is_control) {
        return Err(ODD_CHARACTER);
    }
    if text.split('/').any(is_odd) {
        return Err(ODD_SEGMENT);
    }
    Ok(text.into_owned())
}
