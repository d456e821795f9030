//! What local roles, ends and declarations cost. Each is timed beside a plain policy that gives the same answers.

use std::borrow::Cow;

use anyhow::{Result, ensure};
use rightsd::{Ancestor, BroughtEntry, Check, Policy, Principal, Query, Resource};
use rightsd_bench::acl::{self, Acl, RIGHTS};
use rightsd_bench::{Timed, time};
use serde_json::{Value, json};

use crate::in_process::{QUESTIONS, acl_ids, ask_acl, compile};
use crate::report::{Report, alternate, duration};

const END: &str = "2999-01-01T00:00:00Z";

fn compare(report: &mut Report, measure: &str, sides: [&dyn Fn() -> Timed; 2]) -> Result<()> {
    let [ours, plain] = sides.map(|side| side().answers);
    ensure!(ours == plain && ours.contains(&true) && ours.contains(&false), "{measure}: the answers differ");
    let [ours, plain] = alternate(|side, _| Ok(sides[side]().nanoseconds))?;
    report.compare(measure, [("this", &ours), ("plain entries", &plain)], duration);
    Ok(())
}

/// The policy with each entry of its objects changed.
fn with_entries(mut policy: Value, change: impl Fn(&mut Value)) -> Value {
    let objects = policy["objects"].as_object_mut().into_iter().flat_map(|all| all.values_mut());
    for entry in objects.filter_map(|object| object.get_mut("acl")?.as_array_mut()).flatten() {
        change(entry);
    }
    policy
}

/// Each entry gives a role such as `allow-read`, and the type says what that role means.
fn with_roles(policy: Value) -> Value {
    let mut policy = with_entries(policy, |entry| {
        let effect = if entry["deny"].is_null() { "allow" } else { "deny" };
        let rights = entry.as_object_mut().and_then(|keys| keys.remove(effect)).unwrap_or_default();
        entry["give"] = format!("{effect}-{}", rights[0].as_str().unwrap_or_default()).into();
    });
    let mut meanings = Vec::new();
    for (effect, right) in
        ["allow", "deny"].into_iter().flat_map(|effect| RIGHTS.map(|right| (effect, right)))
    {
        policy["roles"][format!("{effect}-{right}")] = json!({"local": true});
        meanings.push(json!({"role": format!("{effect}-{right}"), effect: [right]}));
    }
    policy["types"]["document"]["acl"] = meanings.into();
    policy
}

pub fn costs(report: &mut Report) -> Result<()> {
    report.heading("Local roles, in process");
    let workload = Acl::new(1);
    let (plain, ids) = (workload.policy(), acl_ids(&workload, QUESTIONS));
    let mut listed = |measure: &str, ours: Value, plain: &Value| {
        let [ours, plain] = [compile(&ours)?, compile(plain)?];
        compare(
            report,
            measure,
            [&|| time(&ids, |it| ask_acl(&ours, it)), &|| time(&ids, |it| ask_acl(&plain, it))],
        )
    };
    listed("ACL, where every entry gives a role", with_roles(plain.clone()), &plain)?;
    let ending = with_entries(plain.clone(), |entry| entry["until"] = END.into());
    listed("ACL, where every entry has an end", ending, &plain)?;
    let conditional = with_entries(plain, |entry| entry["when"] = "principal.id != ''".into());
    listed(
        "ACL, where every entry derives a role, beside entries with the condition",
        with_roles(conditional.clone()),
        &conditional,
    )?;
    shares(report)?;
    declarations(report)
}

/// A document in three folders, each shared with five of twenty users.
fn shares(report: &mut Report) -> Result<()> {
    let mut written =
        json!({"settings": {"user_entries": true}, "types": {"document": {"caller_acl": true}}});
    let plain = compile(&written)?;
    written["roles"] = json!({"viewer": {"local": true}, "editor": {"local": true, "includes": ["viewer"]}});
    written["types"]["document"]["acl"] =
        json!([{"role": "viewer", "allow": ["read"]}, {"role": "editor", "allow": ["write"]}]);
    let with_levels = compile(&written)?;
    let users = Vec::from_iter((0..20).map(acl::user));
    let checks = |share: for<'e> fn(BroughtEntry<'e>, bool) -> BroughtEntry<'e>| {
        let mut resource = Resource::of_type("document");
        for folder in users.chunks(5).take(3) {
            let acl =
                folder.iter().enumerate().map(|(at, user)| share(BroughtEntry::for_user(user), at % 2 == 0));
            resource.ancestors.push(Ancestor::new("folder", Vec::from_iter(acl)));
        }
        let each = users.iter().flat_map(|user| ["read", "write"].map(|right| (user, right)));
        Vec::from_iter(each.map(|(user, right)| {
            (Principal::new(user), Check::new(Query::Rights(right)).on(resource.clone()))
        }))
    };
    let allowing =
        checks(|entry, edits| entry.allow(if edits { vec!["read", "write"] } else { vec!["read"] }));
    let giving = checks(|entry, edits| entry.give([if edits { "editor" } else { "viewer" }]));
    let ending = checks(|entry, edits| entry.give([if edits { "editor" } else { "viewer" }]).until(END));
    let base = || ask_each(&plain, &allowing);
    compare(report, "15 brought shares that give a role", [&|| ask_each(&with_levels, &giving), &base])?;
    compare(
        report,
        "15 brought shares that give a role and have an end",
        [&|| ask_each(&with_levels, &ending), &base],
    )
}

fn ask_each(policy: &Policy, checks: &[(Principal<'_>, Check<'_>)]) -> Timed {
    time(checks, |(principal, check)| policy.check(principal, check).is_allowed())
}

fn declarations(report: &mut Report) -> Result<()> {
    let entry = json!({"role": "system:everyone", "allow": ["read"], "when": "resource.attributes.author == principal.id"});
    let mut written = json!({"types": {"document": {"acl": [entry]}}});
    let plain = compile(&written)?;
    written["types"]["document"]["attributes"] =
        json!({"author": "string", "size": "int", "due": "timestamp", "tags": "list"});
    let declared = compile(&written)?;
    let attributes =
        serde_json::from_value(json!({"author": "user-0", "size": 5, "due": END, "tags": ["a", "b"]}))?;
    let mut resource = Resource::of_type("document");
    resource.attributes = Some(Cow::Borrowed(&attributes));
    let check = Check::new(Query::Rights("read")).on(resource);
    let checks = Vec::from_iter(
        ["user-0", "user-1"].repeat(20).into_iter().map(|user| (Principal::new(user), check.clone())),
    );
    compare(
        report,
        "A condition, with four declared attributes",
        [&|| ask_each(&declared, &checks), &|| ask_each(&plain, &checks)],
    )
}
