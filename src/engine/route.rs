//! Finds the routes that an HTTP request must pass.
//!
//! Upstream servers disagree on what a path means. A path that they could read in ways we cannot list is refused.
//! For the rest, each reading is matched, and the request must pass the route of every one.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use serde_json::json;

use super::trace::{Silent, Tracer};
use super::{Check, Decision, Evaluator, Resource};
use crate::index::Fields;
use crate::index::ids::RouteId;
use crate::index::routes::{Route, Routes, Segment, Template};

#[derive(Clone, Copy)]
pub(crate) struct HttpRequest<'a> {
    pub method: &'a str,
    pub host: &'a str,
    /// Raw, with its query.
    pub path: &'a str,
}

const NO_ROUTE: &str = "no route matches the request";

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
        routes: &'a Routes,
        id: RouteId,
        request: &HttpRequest<'_>,
        host: &str,
        segments: &[String],
    ) -> Self {
        let (route, none) = (&routes.all[id], Default::default());
        let resource = route.resource.as_ref().unwrap_or(&none);
        let fill = |template: &Template| template.fill(segments);
        let parameters = route.segments.iter().enumerate().filter_map(|(at, segment)| match segment {
            Segment::Literal(_) => None,
            Segment::Parameter(name) => Some((name.clone(), json!(segments.get(at)))),
            Segment::Rest(name) => {
                Some((name.clone(), json!(segments.get(at..).unwrap_or_default().join("/"))))
            }
        });
        let mut env = env(&HttpRequest { host, ..*request }, segments);
        env.insert("params".into(), parameters.collect());
        Self {
            id,
            route,
            texts: [&resource.id, &resource.kind, &resource.parent, &resource.view, &route.target].map(fill),
            owners: resource.owners.iter().map(fill).collect(),
            contexts: resource.contexts.iter().map(fill).collect(),
            env,
        }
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
    /// The route whose answer is the request's: the first that refuses, or else the last.
    pub(crate) fn deciding_route<'m>(&mut self, found: &'m [Matched<'a>]) -> Option<&'m Matched<'a>> {
        let (last, others) = found.split_last()?;
        others
            .iter()
            .find(|matched| !self.pass_route(matched.route, &matched.check(), &mut Silent).is_allowed())
            .or(Some(last))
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
        let Some(query) = &route.query else { return super::Verdict::Passed.into() };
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
    let lower_case: Vec<_> = decoded.iter().map(|segment| segment.to_lowercase()).collect();
    let raw_lower_case: Vec<_> = raw.iter().map(|segment| segment.to_lowercase()).collect();

    let matchers = routes.for_host(&host).ok_or(NO_ROUTE)?;
    matchers.exact.find(&decoded, false).ok_or(NO_ROUTE)?;
    let (exact, folded) = (&matchers.exact, &matchers.lower_case);
    let mut found = Vec::new();
    for (matcher, segments) in
        [(exact, &decoded), (exact, &raw), (folded, &lower_case), (folded, &raw_lower_case)]
    {
        for prefers_rest in [false, path.ends_with('/') && path != "/"] {
            let Some(same_path) = matcher.find(segments, prefers_rest) else { continue };
            // The closest template owns the path. Falling back to a wider one for another method would be more lenient.
            let rank = |id: &RouteId| {
                Some((routes.all[*id].host_rank(&host)?, method_rank(&routes.all[*id], request.method)?))
            };
            let best =
                same_path.iter().filter_map(rank).max().ok_or("no route takes this method on this path")?;
            for id in same_path.iter().filter(|id| rank(id) == Some(best)) {
                if !found.contains(id) {
                    found.push(*id);
                }
            }
        }
    }
    Ok(found.into_iter().map(|id| Matched::new(routes, id, request, &host, &decoded)).collect())
}

/// What conditions see of a request.
pub(crate) fn env(request: &HttpRequest<'_>, segments: &[String]) -> Fields {
    let facts = [
        ("method", request.method.to_ascii_uppercase()),
        ("host", request.host.to_owned()),
        ("path", format!("/{}", segments.join("/"))),
    ];
    facts.into_iter().map(|(key, text)| (key.to_owned(), text.into())).collect()
}

pub(crate) fn without_query(path: &str) -> &str {
    path.split('?').next().unwrap_or_default()
}

/// The segments as they came and decoded, or why the path is refused.
pub(crate) fn segments(path: &str) -> Result<(Vec<String>, Vec<String>), &'static str> {
    let relative = path.strip_prefix('/').ok_or("the path does not start with `/`")?;
    let raw: Vec<_> = relative.split_terminator('/').map(String::from).collect();
    let decoded = raw.iter().map(|segment| decode(segment)).collect::<Result<_, _>>()?;
    Ok((raw, decoded))
}

/// Upstreams answer HEAD with their GET handler, and some ignore the method's case.
fn method_rank(route: &Route, method: &str) -> Option<u8> {
    let takes = |method: &str| route.methods.iter().any(|known| known.eq_ignore_ascii_case(method));
    if takes(method) {
        Some(2)
    } else if method.eq_ignore_ascii_case("HEAD") && takes("GET") {
        Some(1)
    } else {
        route.methods.is_empty().then_some(0)
    }
}

/// In lower case, without its port or a final dot.
pub(crate) fn host_name(authority: &str) -> Result<String, &'static str> {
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

fn decode(segment: &str) -> Result<String, &'static str> {
    let starts_escape = |after: &str| {
        after.as_bytes().get(..2).is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
    };
    if !segment.split('%').skip(1).all(starts_escape) {
        return Err("the path has a stray `%`");
    }
    let text = percent_decode_str(segment).decode_utf8().map_err(|_| "the path is not UTF-8")?;
    if text.split('%').skip(1).any(starts_escape) {
        return Err("the path is encoded twice");
    }
    if segment.contains('#') || text.contains(['/', '\\', ';']) || text.contains(char::is_control) {
        return Err("the path has an encoded slash, a backslash, `;`, `#` or a control character");
    }
    if text.chars().all(|c| c == '.' || c.is_whitespace()) || text.trim() != text {
        return Err("the path has an empty, dot or space-padded segment");
    }
    Ok(text.into_owned())
}
