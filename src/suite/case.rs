//! One test, as a question for the engine.

use std::time::SystemTime;

use super::Coverage;
use super::lists::ExpectedList;
use super::question::{fields, principal, query, resource, text};
use crate::engine::route::{self, HttpRequest};
use crate::engine::{Check, Decision, Evaluator, Principal, Query, Reason, Verdict};
use crate::explain::{self, Explanation};
use crate::index::Snapshot;
use crate::policy::read::{Text, one_of};
use crate::policy::report::Report;
use crate::policy::test_file::{Expect, Test};
use crate::text::Speller;

#[derive(Clone)]
pub(super) struct Case<'a> {
    pub name: String,
    pub line: u32,
    principal: Principal<'a>,
    check: Check<'a>,
    request: Option<HttpRequest<'a>>,
    now: SystemTime,
    expects_allow: bool,
    reason: Option<Reason>,
    /// Set for a test that asserts a list, and not a decision.
    list: Option<ExpectedList<'a>>,
}

pub(crate) fn time(text: &str) -> Result<SystemTime, &'static str> {
    crate::index::read_time(text).ok_or("expected a time such as 2030-01-31T09:00:00Z")
}

pub(super) fn read_time(written: Option<Text<'_>>, report: &mut Report) -> Option<SystemTime> {
    let written = written?;
    time(written.as_str())
        .inspect_err(|why| _ = report.error(written.0, *why).hint("times are RFC 3339, with a zone"))
        .ok()
}

/// For a test with no name of its own.
fn describe(Case { principal, check, request, list, .. }: &Case<'_>) -> String {
    let on =
        check.resource.iter().flat_map(|resource| [resource.id, resource.kind]).find(|name| !name.is_empty());
    let on = on.map(|name| format!(" on {name}")).unwrap_or_default();
    let is_about_holders = matches!(list, Some(ExpectedList::Who { .. }));
    let asked = match (&check.query, request) {
        (Query::Empty, None) if is_about_holders => return format!("the holders of local roles{on}"),
        (Query::Empty, None) => "access".into(),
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
    format!("{who}: {asked}{on}")
}

/// Reports keys that contradict each other.
fn check_keys(test: &Test<'_>, lists: usize, needs_query: bool, report: &mut Report) {
    let has_principal = test.principal.is_some() || test.principals.is_some();
    let has_check =
        test.query.kinds() > 0 || test.resource.is_some() || test.target.is_some() || test.env.is_some();
    let expectations = lists + usize::from(test.expect.is_some());
    if expectations == 0 {
        report
            .lacks(test.node, "a test needs `expect`")
            .hint("add `expect: allow` or `expect: deny`, or a list under `objects`, `who` or `access`");
    }
    let contradictions = [
        (
            expectations > 1,
            "a test has only one of `expect`, `objects`, `who` and `access`",
            "split it into several tests",
        ),
        (
            test.request.is_some() && has_check,
            "a test with a `request` has no query, resource, target or env",
            "the route supplies them",
        ),
        (
            lists > 0 && (test.request.is_some() || test.reason.is_some()),
            "a test of a list has no `request` or `reason`",
            "remove the key",
        ),
        (
            test.principal.is_some() && test.principals.is_some(),
            "a test has `principal` or `principals`, not both",
            "put them all under `principals`",
        ),
        (
            test.principals.as_ref().is_some_and(|all| all.is_empty()),
            "`principals` is empty, so nothing would be tested",
            "name a principal",
        ),
        (
            test.objects.is_some() && test.resource.is_some(),
            "a test of `objects` has no resource",
            "narrow the list with `objects: {type, under, ids}`",
        ),
        (test.who.is_some() && has_principal, "a test of `who` has no principal", "remove the key"),
        (
            test.access.is_some() && test.query.kinds() > 0,
            "a test of `access` has no query",
            "remove the query",
        ),
        (
            test.who.is_some() && !needs_query && test.query.kinds() > 0,
            "this test of `who` has no use for a query",
            "remove the query, or say under `users` or `roles` who passes it",
        ),
    ];
    for (_, message, hint) in contradictions.into_iter().filter(|(is_there, ..)| *is_there) {
        report.error(test.node, message).hint(hint);
    }
}

impl<'a> Case<'a> {
    /// One case for each of the test's principals.
    pub(super) fn read(index: &Snapshot, test: &Test<'a>, now: SystemTime, report: &mut Report) -> Vec<Self> {
        let request = test.request.as_ref().map(|request| HttpRequest {
            method: request.method.map_or("GET", Text::as_str),
            host: text(request.host),
            path: text(request.path),
            headers: request
                .headers
                .iter()
                .map(|(name, value)| (name.as_str(), value.as_str().as_bytes()))
                .collect(),
            client_address: request.client_address.and_then(|written| {
                let address = written.as_str().parse();
                address.inspect_err(|_| _ = report.error(written.0, "expected an IP address")).ok()
            }),
        });
        let mut lists = ExpectedList::read(index, test, report);
        let needs_query = lists.iter().all(ExpectedList::needs_query);
        check_keys(test, lists.len(), needs_query, report);
        let has_query = request.is_none() && needs_query;
        let query = if has_query { query(index, &test.query, report) } else { Query::Empty };
        let check = Check {
            query,
            resource: test.resource.as_ref().map(resource),
            target: text(test.target),
            env: fields(test.env),
        };
        let case = Self {
            name: String::new(),
            line: test.node.line(),
            now: read_time(test.now, report).unwrap_or(now),
            reason: test
                .reason
                .and_then(|word| one_of(word.0, &Reason::ALL.map(|reason| (reason.name(), reason)), report)),
            expects_allow: test.expect == Some(Expect::Allow),
            list: lists.pop(),
            principal: test.principal.as_ref().map(principal).unwrap_or_default(),
            check,
            request,
        };
        let named = |case: Self| {
            let description = describe(&case);
            let name = match test.name.map(Text::as_str) {
                Some(name) if test.principals.is_some() => format!("{name} ({description})"),
                name => name.map_or(description, String::from),
            };
            Self { name, ..case }
        };
        match &test.principals {
            Some(all) => all
                .iter()
                .map(|written| named(Self { principal: principal(written), ..case.clone() }))
                .collect(),
            None => vec![named(case)],
        }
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
        let is_vague =
            !self.expects_allow && self.reason.is_none() && self.request.is_none() && self.list.is_none();
        let decision =
            is_vague.then(|| Evaluator::new(index, &self.principal, self.now).check(&self.check))?;
        matches!(decision.verdict, Verdict::Undecided(_)).then(|| {
            format!("{}; if that is meant, add `reason: {}`", decision.message(), decision.reason().name())
        })
    }

    /// Gives what went wrong, and for a decision its explanation. `None` if the test passes.
    pub(super) fn run<E>(
        &self,
        index: &Snapshot,
        coverage: &mut Coverage,
        keep: impl Fn(Explanation<'_>) -> E,
    ) -> Option<(String, Option<E>)> {
        match &self.list {
            Some(list) => Some((list.mismatch(index, &self.principal, &self.check, self.now)?, None)),
            None => self.decide(index, coverage, |explanation| Some(keep(explanation))),
        }
    }

    fn decide<E>(
        &self,
        index: &Snapshot,
        coverage: &mut Coverage,
        keep: impl Fn(Explanation<'_>) -> E,
    ) -> Option<(String, E)> {
        let (mut evaluator, mut speller) =
            (Evaluator::new(index, &self.principal, self.now), Speller::default());
        let Some(request) = &self.request else {
            let mismatch = self.mismatch(&evaluator.trace(&self.check, coverage))?;
            return Some((mismatch, keep(explain::explain(&mut evaluator, &self.check, &mut speller))));
        };
        // The routes are passed once for the coverage, and again for the decision.
        for matched in route::find(&index.routes, request).unwrap_or_default() {
            coverage.reach_route(matched.id);
        }
        evaluator.pass_request(request, coverage, |_, _, _| ());
        explain::explain_request(&mut evaluator, request, |explanation| {
            Some((self.mismatch(&explanation.decision)?, keep(explanation)))
        })
    }
}
