//! The engine alone: one check at a time from string ids, with the principal resolved each time.

use std::borrow::Cow;
use std::process::Command;

use anyhow::{Result, ensure};
use rightsd::{Check, Policy, Principal, Query, Resource, SourceFile};
use rightsd_bench::acl::{self, Acl};
use rightsd_bench::content::{self, Content};
use rightsd_bench::{Timed, paths, time};
use serde_json::{Value, json};

use crate::report::{Report, Target, alternate, duration};
use crate::servers::sibling;

const QUESTIONS: usize = 20_000;
/// Casbin takes a millisecond for each.
const CASBIN_QUESTIONS: usize = 1_000;

fn compile(policy: &Value) -> Result<Policy> {
    Ok(Policy::from_files([SourceFile::new("policy.json", policy.to_string())])?)
}

type Ids = (String, String, &'static str);

fn acl_ids(workload: &Acl, count: usize) -> Vec<Ids> {
    workload
        .questions(count)
        .iter()
        .map(|it| (acl::user(it.user), acl::object(it.object), it.right))
        .collect()
}

#[inline(always)]
fn ask(policy: &Policy, user: &str, object: &str, query: Query<'_>) -> bool {
    policy.check(&Principal::new(user), &Check::new(query).on(Resource::object(object))).is_allowed()
}

fn ask_acl(policy: &Policy, (user, object, right): &Ids) -> bool {
    ask(policy, user, object, Query::Rights(right))
}

fn ask_as(policy: &Policy, roles: &[String], kind: &str, query: Query<'_>) -> bool {
    let mut principal = Principal::new("somebody");
    principal.roles = roles.iter().map(String::as_str).collect();
    policy.check(&principal, &Check::new(query).on(Resource::of_type(kind))).is_allowed()
}

fn ask_content(policy: &Policy, it: &content::Question) -> bool {
    ask_as(policy, &it.roles, &it.kind, Query::Content(it.permission))
}

fn ask_path(policy: &Policy, it: &paths::Question) -> bool {
    ask_as(policy, &it.roles, &it.kind, Query::Paths(&it.path))
}

pub fn peers(report: &mut Report) -> Result<()> {
    report.heading("In process");
    let (acl, content) = (Acl::new(1), Content::default());
    let (acl_policy, ids) = (compile(&acl.policy())?, acl_ids(&acl, QUESTIONS));
    beside_peers(report, "ACL", Target::AtLeast(100.0), || time(&ids, |ids| ask_acl(&acl_policy, ids)))?;
    let (content_policy, questions) = (compile(&content.add_to(json!({})))?, content.questions(QUESTIONS));
    beside_peers(report, "content", Target::None, || time(&questions, |it| ask_content(&content_policy, it)))
}

fn beside_peers(report: &mut Report, workload: &str, target: Target, ours: impl Fn() -> Timed) -> Result<()> {
    let expected = ours().answers;
    ensure!(expected.contains(&true) && expected.contains(&false), "the workload has only one answer");
    let [rightsd, cedar, prebuilt, casbin] = alternate(|side, _| {
        let Some((peer, count)) = [
            None,
            Some(("Cedar", QUESTIONS)),
            Some(("prebuilt", QUESTIONS)),
            Some(("Casbin", CASBIN_QUESTIONS)),
        ][side] else {
            return Ok(ours().nanoseconds);
        };
        let output = Command::new(sibling("peer")?).args([peer, workload, &count.to_string()]).output()?;
        ensure!(output.status.success(), "{peer} failed: {}", String::from_utf8_lossy(&output.stderr));
        let timed: Timed = serde_json::from_slice(&output.stdout)?;
        ensure!(timed.answers == expected[..count], "{peer} gives other answers on the {workload} workload");
        Ok(timed.nanoseconds)
    })?;
    for (name, peer, target) in [
        ("Cedar", &cedar, target),
        ("Cedar with prebuilt requests", &prebuilt, Target::None),
        ("Casbin", &casbin, Target::None),
    ] {
        let medians = format!("rightsd {}, {name} {}", duration(rightsd.median()), duration(peer.median()));
        report.row(&format!("A check, {workload}"), &medians, peer.over(&rightsd), "× as fast", target);
    }
    let bars = [("rightsd", rightsd), ("Cedar", cedar), ("Casbin", casbin)]
        .map(|(name, samples)| (name, 1e9 / samples.median()));
    report.panel(format!("In process, {workload}: checks a second"), bars.into());
    Ok(())
}

pub fn workloads(report: &mut Report) -> Result<()> {
    report.heading("Other workloads, in process");
    let acl = Acl::new(1);
    let (base, ids) = (compile(&acl.policy())?, acl_ids(&acl, QUESTIONS));
    let mut row = |measure: &str, other: &dyn Fn() -> Timed| -> Result<()> {
        let [base, other] = alternate(|side, _| {
            Ok(if side == 0 { time(&ids, |ids| ask_acl(&base, ids)) } else { other() }.nanoseconds)
        })?;
        report.row(measure, &duration(other.median()), other.over(&base), "× an ACL check", Target::None);
        Ok(())
    };
    let known: foldhash::HashSet<_> = ids
        .iter()
        .flat_map(|(user, object, right)| [user.clone(), object.clone(), (*right).to_owned()])
        .collect();
    row("For scale: three hash look-ups and nothing else", &|| {
        time(&ids, |(user, object, right)| {
            known.contains(user) && known.contains(object) && known.contains(*right)
        })
    })?;
    row("ACL, 1,000 questions that stay in the processor's cache", &|| {
        time(&ids[..1_000], |ids| ask_acl(&base, ids))
    })?;
    for scale in [10, 100] {
        let larger = Acl::new(scale);
        let (policy, ids) = (compile(&larger.policy())?, acl_ids(&larger, 10 * QUESTIONS));
        row(&format!("ACL, {scale} times the size"), &|| time(&ids, |ids| ask_acl(&policy, ids)))?;
    }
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
    let (policy, by_path, by_content) =
        (compile(&all_models)?, paths::questions(QUESTIONS), Content::default().questions(QUESTIONS));
    row("Paths, absolute and relative", &|| time(&by_path, |it| ask_path(&policy, it)))?;
    let upload = serde_json::from_value(json!({"upload": {"max_bytes": 2_000}}))?;
    let mixed = |at: &usize| match at % 4 {
        0 => ask_acl(&policy, &ids[*at]),
        1 => ask_content(&policy, &by_content[*at]),
        2 => ask_path(&policy, &by_path[at / 4]),
        _ => ask_as(&policy, &by_content[*at].roles, "upload", Query::RightsSpec(Cow::Borrowed(&upload))),
    };
    row("A mix of all four models", &|| time(&Vec::from_iter(0..QUESTIONS), mixed))?;
    row("ACL, in a policy that has a condition elsewhere", &|| time(&ids, |ids| ask_acl(&policy, ids)))?;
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

fn extremes() -> [(&'static str, Value); 5] {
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
        ("A parent chain 10,000 deep", with(&|policy, at| deepen(policy, at, json!([])), SIZE)),
        (
            "The same, with an entry at every level",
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
