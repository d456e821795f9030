//! One test, as a question for the engine.

use std::borrow::Cow;
use std::time::SystemTime;

use super::Coverage;
use crate::engine::route::{self, HttpRequest};
use crate::engine::{Check, Decision, Evaluator, Fault, Principal, Query, Reason, Resource, Verdict};
use crate::explain::{self, Explanation, Step};
use crate::index::Snapshot;
use crate::policy::document::{self, OrId};
use crate::policy::read::{At, Free, Text, one_of};
use crate::policy::report::Report;
use crate::policy::test_file::{self, Expect, Test};
use crate::text::Speller;

pub(super) struct Case<'a> {
    pub name: String,
    pub line: u32,
    principal: Principal<'a>,
    check: Check<'a>,
    request: Option<HttpRequest<'a>>,
    now: SystemTime,
    expects_allow: bool,
    reason: Option<Reason>,
}

pub(crate) fn time(text: &str) -> Result<SystemTime, &'static str> {
    chrono::DateTime::parse_from_rfc3339(text)
        .map(SystemTime::from)
        .map_err(|_| "expected a time such as 2030-01-31T09:00:00Z")
}

pub(super) fn read_time(written: Option<Text<'_>>, report: &mut Report) -> Option<SystemTime> {
    let written = written?;
    time(written.as_str())
        .inspect_err(|why| _ = report.error(written.0, *why).hint("times are RFC 3339, with a zone"))
        .ok()
}

fn text(written: Option<Text<'_>>) -> &str {
    written.map_or("", Text::as_str)
}

fn texts<'a>(written: &[Text<'a>]) -> Vec<&'a str> {
    written.iter().map(|text| text.as_str()).collect()
}

fn fields(written: Option<Free<'_>>) -> Option<Cow<'static, crate::Attributes>> {
    written.map(|map| Cow::Owned(map.to_map()))
}

fn principal<'a>(written: &OrId<'a, test_file::Principal<'a>>) -> Principal<'a> {
    match written {
        OrId::Id(id) => Principal::new(id.as_str()),
        OrId::Full(full) => Principal {
            id: text(full.id),
            roles: texts(&full.roles),
            contexts: full.contexts.iter().map(|(context, roles)| (context.as_str(), texts(roles))).collect(),
            active_role: text(full.active_role),
            attributes: fields(full.attributes),
        },
    }
}

fn resource<'a>(written: &OrId<'a, document::Resource<'a>>) -> Resource<'a> {
    match written {
        OrId::Id(id) => Resource::object(id.as_str()),
        OrId::Full(full) => Resource {
            id: text(full.id),
            kind: text(full.kind),
            parent: text(full.parent),
            owners: texts(&full.owners),
            contexts: texts(&full.contexts),
            view: text(full.view),
            attributes: fields(full.attributes),
        },
    }
}

/// Unlike a rule, a test may ask for what does not exist, to see that it is refused.
fn query<'a>(index: &Snapshot, written: &document::Query<'a>, report: &mut Report) -> Query<'a> {
    written.check_askable(report);
    let mut operands =
        |list: &[document::Query<'a>]| list.iter().map(|operand| query(index, operand, report)).collect();
    let paths = |At(_, lines): &At<'a, crate::policy::read::Many<Text<'a>>>| match **lines {
        [only] => Query::Paths(only.as_str()),
        _ => Query::Any(lines.iter().map(|line| Query::Paths(line.as_str())).collect()),
    };
    (written.rights.map(|text| Query::Rights(text.as_str())))
        .or_else(|| written.paths.as_ref().map(paths))
        .or_else(|| written.content.map(|name| Query::Content(name.as_str())))
        .or_else(|| {
            written
                .rights_spec
                .map(|Free(node)| Query::RightsSpec(Cow::Owned(index.rights.read_specification(node))))
        })
        .or_else(|| written.rule.map(|name| Query::Rule(name.as_str())))
        .or_else(|| written.all.as_deref().map(|list| Query::All(operands(list))))
        .or_else(|| written.any.as_deref().map(|list| Query::Any(operands(list))))
        .or_else(|| written.none.as_deref().map(|list| Query::None(operands(list))))
        .unwrap_or_default()
}

/// For a test with no name of its own.
fn describe(principal: &Principal<'_>, check: &Check<'_>, request: Option<HttpRequest<'_>>) -> String {
    let asked = match (&check.query, request) {
        (_, Some(request)) => format!("{} {}{}", request.method, request.host, request.path),
        (Query::Rights(text) | Query::Paths(text) | Query::Content(text) | Query::Rule(text), _) => {
            text.trim().to_owned()
        }
        (Query::RightsSpec(specification), _) => {
            serde_json::Value::from(specification.clone().into_owned()).to_string()
        }
        _ => "a compound query".into(),
    };
    let who = [principal.id]
        .into_iter()
        .chain(principal.roles.iter().copied())
        .find(|name| !name.is_empty())
        .unwrap_or("anonymous");
    let on =
        check.resource.iter().flat_map(|resource| [resource.id, resource.kind]).find(|name| !name.is_empty());
    format!("{who}: {asked}{}", on.map(|name| format!(" on {name}")).unwrap_or_default())
}

impl<'a> Case<'a> {
    pub(super) fn read(
        index: &Snapshot,
        test: &Test<'a>,
        now: SystemTime,
        report: &mut Report,
    ) -> Option<Self> {
        let request = test.request.as_ref().map(|request| HttpRequest {
            method: request.method.map_or("GET", Text::as_str),
            host: text(request.host),
            path: text(request.path),
        });
        let has_check =
            test.query.kinds() > 0 || test.resource.is_some() || test.target.is_some() || test.env.is_some();
        if request.is_some() && has_check {
            report
                .error(test.node, "a test with a `request` has no query, resource, target or env")
                .hint("the route supplies them");
        }
        let query = if request.is_some() { Query::Empty } else { query(index, &test.query, report) };
        let check = Check {
            query,
            resource: test.resource.as_ref().map(resource),
            target: text(test.target),
            env: fields(test.env),
        };
        let principal = test.principal.as_ref().map(principal).unwrap_or_default();
        Some(Self {
            name: test
                .name
                .map_or_else(|| describe(&principal, &check, request), |name| name.as_str().to_owned()),
            line: test.node.line(),
            now: read_time(test.now, report).unwrap_or(now),
            reason: test
                .reason
                .and_then(|word| one_of(word.0, &Reason::ALL.map(|reason| (reason.name(), reason)), report)),
            expects_allow: test.expect? == Expect::Allow,
            principal,
            check,
            request,
        })
    }

    fn mismatch(&self, decision: &Decision<'_>) -> Option<String> {
        let word = |allowed| if allowed { "allow" } else { "deny" };
        let is_expected = decision.is_allowed() == self.expects_allow
            && self.reason.is_none_or(|reason| reason == decision.reason());
        let reason = self.reason.map(|reason| format!(" ({})", reason.name())).unwrap_or_default();
        (!is_expected).then(|| {
            format!(
                "expected {}{reason}, got {} ({})",
                word(self.expects_allow),
                word(decision.is_allowed()),
                decision.reason().name()
            )
        })
    }

    /// A test that expects a denial, names no reason, and gets one because its check is undecided.
    pub(super) fn doubt(&self, index: &Snapshot) -> Option<String> {
        let is_vague = !self.expects_allow && self.reason.is_none() && self.request.is_none();
        let decision =
            is_vague.then(|| Evaluator::new(index, &self.principal, self.now).check(&self.check))?;
        matches!(decision.verdict, Verdict::Undecided(_)).then(|| {
            format!("{}; if that is meant, add `reason: {}`", decision.message(), decision.reason().name())
        })
    }

    /// `None` if the test passes.
    pub(super) fn run<E>(
        &self,
        index: &Snapshot,
        coverage: &mut Coverage,
        keep: impl Fn(Explanation<'_>) -> E,
    ) -> Option<(String, E)> {
        let (mut evaluator, mut speller) =
            (Evaluator::new(index, &self.principal, self.now), Speller::default());
        let Some(request) = self.request else {
            let mismatch = self.mismatch(&evaluator.trace(&self.check, coverage))?;
            return Some((mismatch, keep(explain::explain(&mut evaluator, &self.check, &mut speller))));
        };
        let found = match route::find(&index.routes, &request) {
            Ok(found) => found,
            Err(why) => {
                let decision = Decision::from(Verdict::undecided(Fault::Malformed, why));
                let trace = Step::new(why.into(), decision.verdict);
                return Some((
                    self.mismatch(&decision)?,
                    keep(Explanation { decision, roles: Vec::new(), trace }),
                ));
            }
        };
        found.iter().for_each(|matched| coverage.reach_route(matched.id));
        let deciding = evaluator.deciding_route(&found)?;
        let check = deciding.check();
        let mismatch = self.mismatch(&evaluator.pass_route(deciding.route, &check, coverage))?;
        let mut explanation =
            explain::explain_with(&mut evaluator, &check, &mut speller, |evaluator, tracer| {
                evaluator.pass_route(deciding.route, &check, tracer)
            });
        explanation.trace.hints.push(format!(
            "the request matched the route {}",
            crate::text::Quoted(&deciding.route.describe())
        ));
        Some((mismatch, keep(explanation)))
    }
}
