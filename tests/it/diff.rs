//! `rightsd diff`.

use crate::model::generate::Generator;
use crate::properties::scattered;
use crate::support::{Files, Ran, assert_has, entries, items, project, rightsd, text, yaml};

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
fn it_names_each_edit_and_says_below_it_who_gains_and_who_loses_what() {
    for (before, after, edit, effect) in [
        (
            "{role: staff, allow: [read]}",
            "{role: staff, allow: [read]}, {role: desk, allow: [idel]}",
            "catalogue now allows idel to the role desk",
            "+ role desk gains idel on catalogue and 2 objects below it; 1 user, ann",
        ),
        (
            "parent: catalogue}",
            "parent: catalogue, inherit: false}",
            "on two, inheritance is now broken",
            "- role staff loses read on two; 3 users, such as ann",
        ),
        (
            "parent: catalogue}",
            "parent: catalogue, acl: {role: other, deny: read}}",
            "two now denies read to the role other",
            "- role other loses read on two, by a deny; 1 user, bo",
        ),
        (
            "allow: [read]}",
            "allow: [read], when: env.open}",
            "catalogue now allows read (when env.open) to the role staff, in place of read",
            "- role staff loses read on catalogue and 2 objects below it; 3 users, such as ann",
        ),
        (
            "allow: [idel]}",
            "allow: [idel]}, {role: other, allow: write, when: env.open}",
            "catalogue now allows write (when env.open) to the role other",
            "+ role other gains write on catalogue and 2 objects below it, when env.open; 1 user, bo (depends on a condition)",
        ),
        (
            "allow: [idel]}",
            "allow: [idel]}, {role: other, allow: write, scope: target, targets: desk}",
            "catalogue now allows write (scope target; targets desk) to the role other",
            "+ role other gains write on catalogue and 2 objects below it; 1 user, bo",
        ),
        (
            "one: {",
            "one: {owners: [cy], ",
            "on one, the owners now include cy",
            "+ user cy gains write on one, as owner",
        ),
        (
            "cy: {roles: [staff]}",
            "cy: {roles: [staff], contexts: {north: [other]}}",
            "cy gains the role other in north",
            "+ user cy gains idel on catalogue and 2 objects below it, in the context north",
        ),
        (
            "[desk, other]",
            "[desk]",
            "bo loses the role other",
            "- user bo loses idel on catalogue and 2 objects below it",
        ),
        (
            "users: {",
            "users: {di: {roles: [other]}, ed: {roles: [other]}, ",
            "each of di, ed joins as other",
            "+ users di, ed gain idel on catalogue and 2 objects below it",
        ),
        (
            "{includes: [staff]}",
            "{}",
            "the role desk no longer includes staff",
            "- role desk loses read on catalogue and 2 objects below it; 2 users, such as ann",
        ),
        (
            "other: {}",
            "other: {permissions: [/a]}",
            "the role other now has /a/x, /a/y",
            "+ role other gains the path /a; 1 user, bo",
        ),
        (
            "other: {}",
            "other: {content: {service: [Read]}}",
            "the role other now has Create, Read for service",
            "+ role other gains Create, Read on the type service; 1 user, bo",
        ),
        (
            "other: {}",
            "other: {system_rights: [idel]}",
            "the role other now has idel as a system right",
            "+ role other gains the system right idel; 1 user, bo",
        ),
        (
            "rules:",
            "  three: {type: service, parent: one}\nrules:",
            "the policy now has the object three",
            "+ role system:owner gains write on three, as owner; 3 users, such as ann",
        ),
        (
            "edit: {all",
            "edit: {any",
            "the rule edit is easier to pass",
            "+ role staff gains the rule edit on catalogue, for example",
        ),
        (
            "rules:",
            "routes: {path: '/x/{id}', resource: '{id}', rights: read}\nrules:",
            "the policy now has the route ANY /x/{id}",
            "+ role staff gains the request GET /x/catalogue, for example",
        ),
        (
            "rules:",
            "settings: {user_ids: ignore_case}\nrules:",
            "the setting user_ids changes",
            "? no check was found that it opens, but it changes how checks are read",
        ),
    ] {
        let out = diff(SHOP, &SHOP.replace(before, after), "").out;
        assert!(
            out.starts_with("1 edit ") && out.lines().next().unwrap().ends_with(&format!(": {edit}.")),
            "{out}"
        );
        assert_has(&out, &format!("\n  {edit}\n    {effect}\n"));
    }
}

#[test]
fn json_keeps_the_released_keys_and_ties_each_change_to_its_edit() {
    let new = SHOP
        .replace("other: {}", "other: {}, fresh: {}")
        .replace("role: other, allow: [idel]", "role: staff, allow: [idel]");
    let report = diff(SHOP, &new, "--output json").json();
    for key in ["old_revision", "new_revision", "summary", "may_open_access", "complete"] {
        assert!(!report[key].is_null(), "{key}");
    }
    let gain = &report["changes"][0];
    let expected = yaml(
        "{direction: gains, kind: right, roles: [staff], users: [], names: [idel], detail: '', conditional: false,
          affected_users: 2, follows_from_names: false,
          on: {objects: [{id: catalogue, below: 2}], within: null, types: [service], parents: [catalogue], without_parent: false}}",
    );
    for (key, value) in entries(&expected) {
        assert_eq!(&gain[key], value, "{key}");
    }
    assert_eq!([&gain["witness"]["old"], &gain["witness"]["new"]], ["NO_GRANT", "GRANTED"]);
    let edit = &report["edits"][gain["edit"].as_u64().unwrap() as usize];
    assert_eq!(
        [&edit["summary"], &edit["standing"]],
        ["catalogue now allows idel to the role staff", "opens"]
    );
    let note = items(&report["changes"]).iter().find(|change| change["direction"] == "note").unwrap();
    assert_eq!([&note["kind"], &note["names"][0], &note["detail"]], ["role", "fresh", "added"]);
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
        "- **the role ``<b>`@all\\n`` now has `/b`**\n  - role ``<b>`@all\\n`` gains the path `/b`; 0 users\n    - ``rightsd check --policy new.yaml --principal somebody --role $'<b>`@all\\x0a' --paths /b``",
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
        ("unsuspend", "user carl gains read on the type doc, and on payroll, where a deny is lifted", true),
        ("removed-object", "role staff gains delete on contract", true),
        ("route-shadow", "anybody loses the request GET /docs/upload", false),
        (
            "context-removed",
            "role author gains Create on desk, where it is held in the context elsewhere; 1 user, bo",
            true,
        ),
        ("manager", "user eve gains read on the type doc, for the target bo", true),
        ("owners", "user ann gains write on f and b", true),
        ("joiner", "user eve gains read on memo", true),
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
        ("contexts: [a]", "contexts: [b]", "gains read on o, where it is held in the context b"),
        ("contexts: [a]", "contexts: []", "role ban gains read on o"),
        ("group: {}", "group: {contexts: {b: ['CN=a']}}", "role group gains read"),
        (
            "users: {",
            "users: {bo: {roles: [group]}, ",
            "user bo gains read on the type doc, through entries that the caller brings",
        ),
        (
            "al: {roles: [group]}",
            "al: {}",
            "user al gains read on the type doc, through entries that the caller brings",
        ),
    ] {
        shown(tenant, &tenant.replace(before, after), line);
    }
}

#[test]
fn edits_of_ends_and_of_fixed_contexts_have_a_witness() {
    let with_entries =
        |entries: &str| format!("{{roles: {{staff: {{}}}}, types: {{doc: {{acl: [{entries}]}}}}}}");
    let until = |more: &str| format!("{{role: staff, allow: read, until: {more}}}");
    let (early, for_owners) = (until("2030-01-01T00:00:00Z"), until("2030-01-01T00:00:00Z, scope: owner"));
    let late = with_entries(&until("9999-12-31T23:59:59-23:00"));
    shown(&with_entries(&early), &late, "doc, from 2030-01-01T00:00:00Z, until 9999-12-31T23:00:59-23:59");
    shown(&with_entries(&for_owners), &late, "doc, until 9999");

    let fixed =
        "{settings: {object_contexts: fixed}, types: {doc: {acl: {role: 'system:everyone', allow: read}}},
                  objects: {p: {type: doc, contexts: [a]}}}";
    for (before, after) in [("fixed", "extend"), ("[a]", "[a, b]")] {
        shown(fixed, &fixed.replace(before, after), "gains read on p");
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
    assert_has(&diff(SHOP, &stricter, "--budget 50").out, "the budget ran out after 50 steps");
}

#[test]
fn a_new_tenant_is_summed_up_in_the_first_line() {
    let old = std::fs::read_to_string(project("tests/cases/tenants/policy.yaml")).unwrap();
    let new = old.replace("users:\n", "users:\n  ina: {contexts: {initech: [admin]}}\n")
        + "  initech: {type: org, contexts: [initech]}\n  tps: {type: project, parent: initech}\n";
    assert_eq!(
        diff(&old, &new, "").out.lines().next().unwrap(),
        "2 edits open access: the policy now has the object initech and 1 object below it; ina joins as admin in initech."
    );
}

#[test]
fn the_headline_of_a_joiner_is_that_she_joins() {
    let [old, new] = ["old", "new"].map(|side| project(&format!("tests/diffs/joiner/{side}.yaml")));
    let ran = Ran::of(rightsd().arg("diff").args([old, new]));
    assert_eq!(ran.out.lines().next(), Some("1 edit opens access: eve joins as staff."));
}

#[test]
fn no_gain_is_claimed_that_an_edit_cannot_have_caused() {
    let with = |limit| SHOP.replace("allow: [read]}", &format!("allow: [read], when: env.size < {limit}}}"));
    assert_has(&diff(&with(10), &with(5), "").out, "1 edit may open access");
    let old = "{types: {doc: {acl: [{role: ban, deny: delete}]}}, roles: {ban: {}, staff: {}}, users: {ann: {roles: [ban]}}}";
    let new = old.replace("[ban]", "[]").replace("delete}", "delete}, {role: staff, allow: read}");
    assert_has(&diff(old, &new, "").out, "1 edit may open access: ann loses the role ban.");
}
