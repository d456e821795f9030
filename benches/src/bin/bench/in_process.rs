//! The engine alone: one check at a time from string ids, with the principal resolved each time.

use std::borrow::Cow;
use std::process::Command;

use anyhow::{Result, ensure};
use rightsd::{Check, Policy, Principal, Query, Resource, SourceFile};
use rightsd_bench::acl::{self, Acl};
use rightsd_bench::content::{self, Content};
use rightsd_bench::{Timed, paths, time};
use serde_json::{Value, json};

use crate::report::{Report, alternate, duration};
use crate::servers::sibling;

pub const QUESTIONS: usize = 20_000;
/// Casbin takes a millisecond for each.
const CASBIN_QUESTIONS: usize = 1_000;

pub fn compile(policy: &Value) -> Result<Policy> {
    Ok(Policy::from_files([SourceFile::new("policy.json", policy.to_string())])?)
}

pub type Ids = (String, String, &'static str);

pub fn acl_ids(workload: &Acl, count: usize) -> Vec<Ids> {
    workload
        .questions(count)
        .iter()
        .map(|it| (acl::user(it.user), acl::object(it.object), it.right))
        .collect()
}

fn ask(policy: &Policy, user: &str, object: &str, query: Query<'_>) -> bool {
    policy.check(&Principal::new(user), &Check::new(query).on(Resource::object(object))).is_allowed()
}

pub fn ask_acl(policy: &Policy, (user, object, right): &Ids) -> bool {
    ask(policy, user, object, Query::Rights(right))
}

fn ask_as(policy: &Policy, roles: &[String], resource: Resource<'_>, query: Query<'_>) -> bool {
    let mut principal = Principal::new("somebody");
    principal.roles = roles.iter().map(String::as_str).collect();
    policy.check(&principal, &Check::new(query).on(resource)).is_allowed()
}

fn ask_content(policy: &Policy, it: &content::Question) -> bool {
    ask_as(policy, &it.roles, Resource::of_type(&it.kind), Query::Content(it.permission))
}

fn ask_path(policy: &Policy, it: &paths::Question) -> bool {
    ask_as(policy, &it.roles, Resource::of_type(&it.kind), Query::Paths(&it.path))
}

pub fn peers(report: &mut Report) -> Result<()> {
    report.heading("In process");
    let (acl, content) = (Acl::new(1), Content::default());
    let (policy, questions) = (compile(&content.add_to(json!({})))?, content.questions(QUESTIONS));
    beside_peers(report, "content", "The usual check", || time(&questions, |it| ask_content(&policy, it)))?;
    let (policy, ids) = (compile(&acl.policy())?, acl_ids(&acl, QUESTIONS));
    beside_peers(report, "ACL", "A listed user on a listed object", || {
        time(&ids, |ids| ask_acl(&policy, ids))
    })
}

fn beside_peers(report: &mut Report, workload: &str, measure: &str, ours: impl Fn() -> Timed) -> Result<()> {
    let expected = ours().answers;
    ensure!(expected.contains(&true) && expected.contains(&false), "the workload has only one answer");
    let [rightsd, cedar, casbin] = alternate(|side, _| {
        let Some((peer, count)) =
            [None, Some(("Cedar", QUESTIONS)), Some(("Casbin", CASBIN_QUESTIONS))][side]
        else {
            return Ok(ours().nanoseconds);
        };
        let output = Command::new(sibling("peer")?).args([peer, workload, &count.to_string()]).output()?;
        ensure!(output.status.success(), "{peer} failed: {}", String::from_utf8_lossy(&output.stderr));
        let timed: Timed = serde_json::from_slice(&output.stdout)?;
        ensure!(timed.answers == expected[..count], "{peer} gives other answers on the {workload} workload");
        Ok(timed.nanoseconds)
    })?;
    for peer in [("Cedar", &cedar), ("Casbin", &casbin)] {
        report.compare(measure, [peer, ("rightsd", &rightsd)], duration);
    }
    let bars = [("rightsd", rightsd), ("Cedar", cedar), ("Casbin", casbin)]
        .map(|(name, samples)| (name, 1e9 / samples.median()));
    report.panel(format!("In process. {measure}: checks a second"), bars.into());
    Ok(())
}

pub fn workloads(report: &mut Report) -> Result<()> {
    report.heading("Other workloads, in process");
    let acl = Acl::new(1);
    let (base, ids) = (compile(&acl.policy())?, acl_ids(&acl, QUESTIONS));
    let (usual, by_content) =
        (compile(&Content::default().add_to(json!({})))?, Content::default().questions(QUESTIONS));
    let mut row = |measure: &str, other: &dyn Fn() -> Timed| -> Result<()> {
        let [usual, other] = alternate(|side, _| {
            Ok(if side == 0 { time(&by_content, |it| ask_content(&usual, it)) } else { other() }.nanoseconds)
        })?;
        report.compare(measure, [("this", &other), ("the usual check", &usual)], duration);
        Ok(())
    };
    let described = Vec::from_iter(acl.questions(QUESTIONS).into_iter().map(|it| {
        (
            Vec::from_iter(acl.users[it.user].iter().copied().map(rightsd_bench::role)),
            acl::object(it.object),
            it.right,
        )
    }));
    row("ACL, with roles in the request and a described resource under a listed parent", &|| {
        time(&described, |(roles, parent, right)| {
            let mut resource = Resource::of_type("document");
            resource.parent = parent;
            ask_as(&base, roles, resource, Query::Rights(right))
        })
    })?;
    let larger = Acl::new(100);
    let (policy, many) = (compile(&larger.policy())?, acl_ids(&larger, 10 * QUESTIONS));
    row("ACL, among a million objects", &|| time(&many, |ids| ask_acl(&policy, ids)))?;
    row("ACL, the expression `read;write\\|manage`", &|| {
        time(&ids, |(user, object, _)| ask(&base, user, object, Query::Rights("read;write|manage")))
    })?;

    let mut all_models = paths::add_to(Content::default().add_to(acl.policy()));
    all_models["rights"] =
        json!([{"name": "upload", "parameters": [{"name": "max_bytes", "type": "integer"}]}]);
    let uploads = (0..50).map(|number| json!({"role": rightsd_bench::role(number), "allow": {"upload": {"max_bytes": 100 * number}}}));
    all_models["types"]["upload"] = json!({"rights": ["upload"], "acl": Vec::from_iter(uploads)});
    all_models["rules"] =
        json!({"on-site": {"when": "principal.id.startsWith('user-1') && resource.type == 'document'"}});
    let (policy, by_path) = (compile(&all_models)?, paths::questions(QUESTIONS));
    row("Paths, absolute and relative", &|| time(&by_path, |it| ask_path(&policy, it)))?;
    let upload = serde_json::from_value(json!({"upload": {"max_bytes": 2_000}}))?;
    row("A right with a parameter", &|| {
        time(&by_content, |it| {
            ask_as(&policy, &it.roles, Resource::of_type("upload"), Query::RightsSpec(Cow::Borrowed(&upload)))
        })
    })?;
    row("A condition on two variables", &|| {
        time(&ids, |(user, object, _)| ask(&policy, user, object, Query::Rule("on-site")))
    })?;

    for (measure, policy) in extremes() {
        let policy = compile(&policy)?;
        ensure!(ask(&policy, "u", "o0", Query::Rule("r0")), "{measure} should allow");
        row(measure, &|| time(&[(); 100], |()| ask(&policy, "u", "o0", Query::Rule("r0"))))?;
    }
    Ok(())
}

fn extremes() -> [(&'static str, Value); 4] {
    const SIZE: usize = 10_000;
    let entry = |role: usize| json!({"role": format!("g{role}"), "allow": ["read"]});
    let plain = json!({
        "types": {"t": {}},
        "roles": Value::from_iter((0..=SIZE).map(|role| (format!("g{role}"), json!({})))),
        "users": {"u": {"roles": ["g0"]}},
        "objects": {"o0": {"type": "t", "acl": [entry(0)]}},
        "rules": {"r0": {"rights": "read"}},
    });
    let with = |change: &dyn Fn(&mut Value, usize), count: usize| {
        let mut policy = plain.clone();
        (0..count).for_each(|at| change(&mut policy, at));
        policy
    };
    let deepen = |policy: &mut Value, at: usize, acl: Value| {
        policy["objects"][format!("o{at}")] =
            json!({"type": "t", "parent": format!("o{}", at + 1), "acl": acl});
        policy["objects"][format!("o{}", at + 1)] = json!({"type": "t", "acl": [entry(0)]});
    };
    let diamond = |policy: &mut Value, at: usize| {
        let below = json!({"rule": format!("r{}", at + 1)});
        policy["rules"][format!("r{at}")] = json!({"all": [below, below]});
        policy["rules"][format!("r{}", at + 1)] = json!({"rights": "read"});
    };
    [
        (
            "A chain of 10,000 parents, with an entry on each",
            with(&|policy, at| deepen(policy, at, json!([entry(at + 1)])), SIZE),
        ),
        (
            "One ACL of 10,000 entries",
            with(&|policy, _| policy["objects"]["o0"]["acl"] = (0..SIZE).map(entry).collect(), 1),
        ),
        (
            "10,000 roles, each including the next",
            with(
                &|policy, at| {
                    policy["roles"][format!("g{at}")] = json!({"includes": [format!("g{}", at + 1)]})
                },
                SIZE,
            ),
        ),
        ("Rules in a diamond 40 levels deep", with(&diamond, 40)),
    ]
}
