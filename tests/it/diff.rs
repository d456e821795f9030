//! `rightsd diff`.

use crate::model::generate::Generator;
use crate::properties::scattered;
use crate::support::{Files, Ran, assert_has, items, project, rightsd, text};

fn diff(old: &str, new: &str, flags: &str) -> Ran {
    let files = Files::with("old.yaml", old);
    files.write("new.yaml", new);
    files.run(&format!("diff old.yaml new.yaml {flags}"))
}

const SHOP: &str = "
types: {service: {rights: [idel]}}
permissions: [/a/x, /a/y, /b]
roles: {staff: {}, desk: {includes: [staff]}, other: {}}
users: {ann: {roles: [desk]}, bo: {roles: [desk, other]}, cy: {roles: [staff]}}
objects:
  catalogue: {type: service, acl: [{role: staff, allow: [read]}, {role: other, allow: [idel]}]}
  one: {type: service, parent: catalogue, acl: [{role: 'system:owner', allow: [write]}]}
  two: {type: service, parent: catalogue}
rules: {edit: {all: [{rights: read}, {rights: write}]}, outsider: {none: [{rights: manage}]}}
";

#[test]
fn it_says_who_gains_and_who_loses_what() {
    for (before, after, line) in [
        (
            "{role: staff, allow: [read]}",
            "{role: staff, allow: [read]}, {role: desk, allow: [idel]}",
            "role desk gains idel on catalogue and 2 objects below it, and on service resources that callers describe below catalogue; 1 user",
        ),
        (
            "parent: catalogue}",
            "parent: catalogue, inherit: false}",
            "role staff loses read on two, and on service resources that callers describe below two; 3 users",
        ),
        (
            "parent: catalogue}",
            "parent: catalogue, acl: {role: other, deny: read}}",
            "role other loses read on two, and on service resources that callers describe below two, by a deny; 1 user",
        ),
        (
            "allow: [read]}",
            "allow: [read], when: env.open}",
            "role staff loses read on catalogue and 2 objects below it",
        ),
        (
            "allow: [idel]}",
            "allow: [idel]}, {role: other, allow: write, when: env.open}",
            "when env.open; 1 user (depends on a condition)",
        ),
        (
            "allow: [idel]}",
            "allow: [idel]}, {role: other, allow: write, scope: target, targets: desk}",
            "role other gains write on catalogue and 2 objects below it, and on service resources that callers describe below catalogue; 1 user",
        ),
        ("one: {", "one: {owners: [cy], ", "user cy gains write on one, as owner"),
        (
            "cy: {roles: [staff]}",
            "cy: {roles: [staff], contexts: {north: [other]}}",
            "user cy gains idel on catalogue and 2 objects below it, and on service resources that callers describe below catalogue, in the context north",
        ),
        ("other: {}", "other: {permissions: [/a]}", "role other gains the path /a; 1 user"),
        (
            "other: {}",
            "other: {content: {story: [Read]}}",
            "role other gains Create, Read on the type story; 1 user",
        ),
        ("other: {}", "other: {system_rights: [idel]}", "role other gains the system right idel; 1 user"),
        ("edit: {all", "edit: {any", "the rule edit: is easier to pass"),
        (
            "other, allow: [idel]",
            "other, allow: [idel, manage]",
            "the rule outsider: has something that changed under a `none`",
        ),
        ("rules:", "routes: {path: /x, public: true}\nrules:", "the route ANY /x: added"),
    ] {
        assert_has(&diff(SHOP, &SHOP.replace(before, after), "").out, line);
    }
}

#[test]
fn a_refactoring_shows_no_change() {
    for (before, after) in [
        ("{role: staff, allow: [read]}", "{role: desk, allow: [read]}, {role: staff, allow: READ}"),
        ("bo: {roles: [desk, other]}", "bo: {roles: [other, staff, desk]}"),
        (
            "parent: catalogue}",
            "parent: catalogue, inherit: false, acl: [{role: other, allow: idel}, {role: staff, allow: read}]}",
        ),
        ("{all: [{rights: read}, {rights: write}]}", "{rights: write;read}"),
    ] {
        let ran = diff(SHOP, &SHOP.replace(before, after), "--fail-on any");
        assert_eq!((ran.code, ran.out.as_str()), (0, "No change in access.\n"), "{after}");
    }
    let spelt_out = SHOP.replace("[idel]}]}", "[create, read, write, delete, manage, idel]}]}");
    assert_eq!(diff(&SHOP.replace("[idel]}]}", "full_control}]}"), &spelt_out, "--fail-on any").code, 0);
    for seed in 0..10 {
        let mut generator = Generator::with_app_data(seed, 8);
        let policy = generator.policy();
        let files = Files::with("old.json", policy.to_string());
        scattered(&mut generator, &policy)
            .into_iter()
            .for_each(|(name, content)| files.write(&format!("new/{name}"), content));
        assert_eq!(files.run("diff old.json new").out, "No change in access.\n");
    }
}

#[test]
fn it_serves_ci() {
    let stricter = SHOP.replace(", {role: other, allow: [idel]}", "");
    let codes = |old: &str, new: &str| {
        ["", "--fail-on gain", "--fail-on any"].map(|flags| diff(old, new, flags).code)
    };
    assert_eq!(
        [codes(SHOP, &stricter), codes(&stricter, SHOP), codes(SHOP, "roles: [")],
        [[0, 0, 1], [0, 1, 1], [2, 2, 2]]
    );
    let with_deny = SHOP.replace("parent: catalogue}", "parent: catalogue, acl: {role: staff, deny: read}}");
    assert_eq!(codes(&with_deny, &SHOP.replace("two: {type: service, parent: catalogue}", "")), [0, 1, 1]);
    let banning = "{roles: {ban: {}}, rules: {r: {when: \"!('ban' in principal.roles)\"}}}";
    assert_eq!(
        [codes(banning, &banning.replace("ban: {}", "")), codes(banning, &banning.replace("!(", "! ( "))],
        [[0, 1, 1], [0, 0, 0]]
    );
    let hostile = SHOP.replace("other: {}", "other: {}, \"<b>`@all\\n\": {permissions: /b}");
    assert_has(
        &diff(SHOP, &hostile, "--output markdown").out,
        "- role ``<b>`@all\\n`` gains the path `/b`; 0 users\n  - ``rightsd check --policy new.yaml --principal somebody --role $'<b>`@all\\x0a' --paths /b``",
    );
}

/// Runs a witness in a shell, as a reviewer would, on each policy.
#[track_caller]
fn assert_flips(files: &Files, change: &serde_json::Value) {
    let command = text(&change["witness"]["command"]);
    let [old, new] = ["old.yaml", "new.yaml"].map(|policy| {
        let command = command
            .replacen("rightsd", &rightsd().get_program().to_string_lossy(), 1)
            .replacen("new.yaml", policy, 1);
        Ran::of(std::process::Command::new("bash").current_dir(files.path("")).args(["-c", &command])).code
    });
    assert_eq!([old, new], if change["direction"] == "gains" { [1, 0] } else { [0, 1] }, "{change}");
}

/// The change whose summary has `line`, after checking its witness.
#[track_caller]
fn shown(old: &str, new: &str, line: &str) -> serde_json::Value {
    let files = Files::with("old.yaml", old);
    files.write("new.yaml", new);
    let report = files.run("diff old.yaml new.yaml --output json").json();
    let change = items(&report["changes"]).iter().find(|change| text(&change["summary"]).contains(line));
    let change = change.unwrap_or_else(|| panic!("no {line:?} in {report:#}"));
    assert_flips(&files, change);
    change.clone()
}

#[test]
fn changes_that_are_easy_to_miss_have_a_witness() {
    for (case, line, opens) in [
        ("unsuspend", "user carl gains read on payroll", true),
        ("removed-object", "role staff gains delete on contract", true),
        ("route-shadow", "the route GET,HEAD /docs/upload: is now refused", false),
    ] {
        let [old, new] = ["old", "new"].map(|side| {
            std::fs::read_to_string(project(&format!("tests/diffs/{case}/{side}.yaml"))).unwrap()
        });
        assert_eq!(shown(&old, &new, line)["direction"] == "gains", opens);
        assert_eq!(diff(&old, &new, "--fail-on gain").code, 1);
    }
    let tenant = "{types: {doc: {caller_acl: true, acl: [{role: 'CN=a', allow: read}, {role: ban, deny: read}]}}, roles: {'CN=a': {}, ban: {}, group: {}},
                   users: {al: {roles: [group]}}, objects: {o: {type: doc, contexts: [a]}}}";
    for (before, after, line) in [
        (
            "contexts: [a]",
            "contexts: [b]",
            "gains read on o, and on doc resources that callers describe below o, where it is held in the context b",
        ),
        ("contexts: [a]", "contexts: []", "role ban gains read on o"),
        ("group: {}", "group: {contexts: {b: ['CN=a']}}", "role group gains read"),
        ("users: {", "users: {bo: {roles: [group]}, ", "user bo gains the role group"),
        ("al: {roles: [group]}", "al: {}", "user al gains access by not holding group"),
    ] {
        shown(tenant, &tenant.replace(before, after), line);
    }
}

#[test]
fn a_witness_has_real_values_where_some_can_be_found() {
    let with = |when: &str| {
        SHOP.replace(
            "allow: [idel]}",
            &format!("allow: [idel]}}, {{role: other, allow: write, when: \"{when}\"}}"),
        )
    };
    for (when, flag) in [
        ("env.level > 3 && resource.attributes.kind == 'memo'", "--env level=4"),
        ("now < timestamp('2030-01-01T00:00:00Z')", "--now 2029-12-31T23:00:00Z"),
        ("env.code.matches('^[a-f]{7}$')", "--assume 'true:env.code"),
    ] {
        assert_has(text(&shown(SHOP, &with(when), "role other gains write")["witness"]["command"]), flag);
    }
}

#[test]
fn the_gate_fails_when_the_budget_runs_out() {
    let stricter = SHOP.replace(", {role: other, allow: [idel]}", "");
    let ran = diff(SHOP, &stricter, "--fail-on gain --budget 50 --output json");
    assert_eq!((ran.code, &ran.json()["complete"]), (1, &false.into()));
    assert_has(&diff(SHOP, &stricter, "--budget 50").out, "the budget: ran out after 50 steps");
}

#[test]
fn a_new_tenant_is_summed_up_in_the_first_line() {
    let old = std::fs::read_to_string(project("tests/cases/tenants/policy.yaml")).unwrap();
    let new = old.replace("users:\n", "users:\n  ina: {contexts: {initech: [admin]}}\n")
        + "  initech: {type: org, contexts: [initech]}\n  tps: {type: project, parent: initech}\n";
    let first_line = diff(&old, &new, "").out.lines().next().unwrap().to_owned();
    assert!(
        first_line.starts_with("Existing roles and users keep the same access to existing resources. It adds the object initech and 1 object below it."),
        "{first_line}"
    );
}
