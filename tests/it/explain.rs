//! From one explanation, a stranger to the policy can tell why, and what to change.

use rightsd::Policy;

use crate::support::{assert_has, explain, policy, project};

#[track_caller]
fn assert_explains(case: &str, check: &str, parts: &[&str]) {
    let explanation = explain(&Policy::load(project("tests/cases").join(case)).unwrap(), check);
    parts.iter().for_each(|part| assert_has(&explanation, part));
}

#[test]
fn it_names_the_deciding_entry_its_ancestor_and_how_the_role_is_held() {
    assert_explains(
        "service-desk",
        "{principal: jamie, resource: acrobat-licence-key, rights: read}",
        &[
            r#"roles ["portal-users", "service-desk", "staff"]"#,
            "Allows policy.yaml:31 [staff] [catalogue] an entry on the ancestor `catalogue` allows `read` to `staff`; `jamie` holds it through `service-desk`",
        ],
    );
    assert_explains(
        "service-desk",
        "{principal: carl, resource: acrobat, rights: idel}",
        &["Denies policy.yaml:29 [suspended] [catalogue]", "take `suspended` from `carl`"],
    );
    assert_explains(
        "service-desk",
        "{principal: {roles: [auditors]}, resource: payroll, rights: read}",
        &["a sticky entry", "as the request says"],
    );
    assert_explains(
        "newsroom",
        "{principal: kalle, resource: {type: article, parent: politics}, content: Update}",
        &["holds it in the context `news`"],
    );
    assert_explains(
        "archive",
        "{principal: emil, resource: photos, rights: write}",
        &["denies `read` to `embargoed`, and so the stronger `write`"],
    );
    assert_explains("archive", "{principal: root, rights: system.datamodel}", &["its own `system_rights`"]);
}

#[test]
fn it_says_what_stopped_entries_that_nearly_applied() {
    for (check, part) in [
        (
            "{principal: bob, resource: payroll, rights: read}",
            "`payroll` cuts it off with `inherit: false` (policy.yaml:58)",
        ),
        ("{principal: bob, resource: acrobat, rights: iupd}", "`bob` does not own the resource"),
        (
            "{principal: bob, resource: acrobat, rights: manage}",
            "granted to the roles `administrators`, `service-desk`",
        ),
        (
            "{principal: bob, resource: laptop, target: wendy, rights: add}",
            "only for oneself, and the target is `wendy`",
        ),
        (
            "{principal: jamie, resource: laptop, target: alice, rights: add}",
            "only for targets who hold `staff`",
        ),
        ("{principal: jamie, resource: acrobat, rights: iupd+owner}", "it lacks the scope `owner`"),
        (
            "{principal: {id: jamie, active_role: staff}, resource: acrobat, rights: manage}",
            "not under the active role `staff`",
        ),
    ] {
        assert_explains("service-desk", check, &["Skipped policy.yaml:", part]);
    }
    assert_explains(
        "archive",
        "{principal: cora, resource: photos, rights_spec: {upload: {max_bytes: 5000}}}",
        &["its `max_bytes` is `4096`"],
    );
    assert_explains(
        "logistics",
        "{principal: dina, paths: /businessObjects/shipment/delete}",
        &["Skipped policy.yaml:23", "`except_permissions`"],
    );
    assert_explains(
        "single-entry",
        "{principal: bob, resource: split, target: bob, rights: use;add}",
        &["Failed one entry must grant all"],
    );
}

#[test]
fn it_hints_at_the_classic_mistakes() {
    for (case, check, hint) in [
        ("service-desk", "{resource: acrobat, rights: 'iupd,idel'}", "write `iupd;idel`"),
        (
            "service-desk",
            "{resource: acrobat, rights: Update instance}",
            "display name: write its code, `iupd`",
        ),
        ("service-desk", "{resource: acrobat, rights: mange}", "did you mean `manage`?"),
        ("service-desk", "{resource: acrobat, rights: iupd+boss}", "`boss` is not a modifier"),
        ("service-desk", "{resource: acrobat, rights: unpublish}", "is a rule: ask it with `rule`"),
        ("service-desk", "{resource: acrobta, rights: read}", "did you mean `acrobat`?"),
        ("service-desk", "{resource: acrobat, rule: unpublsh}", "did you mean `unpublish`?"),
        (
            "service-desk",
            "{principal: wendi, resource: acrobat, rights: read}",
            "no user `wendi`, and the request gives it no roles; did you mean `wendy`?",
        ),
        (
            "service-desk",
            "{principal: {roles: [Staff]}, resource: acrobat, rights: read}",
            "did you mean `staff`?",
        ),
        (
            "service-desk",
            "{principal: bob, resource: acrobat, rights: 'manage;(add|read|view)'}",
            "no parentheses",
        ),
        ("archive", "{resource: photos, rights: access}", "a choice, not a right"),
        ("archive", "{resource: photos, rights_spec: {upload: {maxbytes: 1}}}", "did you mean `max_bytes`?"),
        ("logistics", "{principal: ruth, paths: read}", "give the resource a type such as `shipment`"),
        ("logistics", "{principal: ruth, paths: /system/fileManger}", "did you mean `/system/fileManager`?"),
        (
            "logistics",
            "{principal: {id: anna, active_role: root}, paths: /system}",
            "it has been given `analyst`, `driver`",
        ),
        (
            "newsroom",
            "{principal: kalle, resource: {type: article, contexts: [sports]}, content: AssignToView}",
            "holds `publisher` in another context, `news`",
        ),
        (
            "newsroom",
            "{principal: kalle, resource: {type: image, contexts: [archive]}, content: Create}",
            "Read includes Create",
        ),
        (
            "newsroom",
            "{principal: kalle, resource: {type: article, contexts: [culture, news]}, content: Create}",
            "it does not in `culture`",
        ),
    ] {
        assert_explains(case, check, &["hint: ", hint]);
    }
}

#[test]
fn it_shows_each_condition_and_how_it_came_out() {
    assert_explains(
        "conditions",
        "{principal: cleo, resource: {type: invoice}, rights: read}",
        &["`env.locked` could not be evaluated: No such key: locked"],
    );
    let check = "{principal: cleo, resource: {type: invoice}, env: {on_site: true, open: false}, rule: edit-in-hours}";
    assert_explains(
        "conditions",
        check,
        &["`env.on_site` is true", "Failed the condition `env.open` is false (policy.yaml:11)"],
    );
}

#[test]
fn it_shows_the_values_that_a_condition_compared() {
    let policy = policy("rules: {r: {when: env.author == principal.id}}");
    assert_has(
        &explain(&policy, "{principal: '1042', env: {author: 1042}, rule: r}"),
        r#"is false, with `env.author = 1042`, `principal.id = "1042"`"#,
    );
}

#[test]
fn a_cause_inside_a_rule_is_named_when_the_rule_is_met_again() {
    let policy = policy("{types: {t: {}, u: {rights: [x]}}, rules: {inner: {rights: x}}}");
    let check = "{resource: {type: t}, any: [{all: [{rule: inner}, {rights: read}]}, {rule: inner}]}";
    assert_has(&explain(&policy, check), "UNKNOWN_RIGHT the type `t` has no right `x`");
}

#[test]
fn a_hint_names_the_condition_and_offers_no_wider_grant() {
    let policy = policy(
        "{roles: {share-ann: {}, share-bo: {}, admin: {}}, types: {doc: {acl: [
           {role: share-ann, allow: [read, write], when: \"now < timestamp('2001-01-01T00:00:00Z')\"},
           {role: share-bo, allow: [read]}, {role: admin, allow: [read]}, {role: admin, deny: [delete], when: env.frozen}]}}}",
    );
    let hints = |check: &str| {
        let text = explain(&policy, &format!("{{resource: {{type: doc}}, env: {{frozen: true}}, {check}}}"));
        String::from_iter(text.lines().filter(|line| line.starts_with("hint:")))
    };
    for right in ["read", "write"] {
        assert_eq!(
            hints(&format!("principal: {{roles: [share-ann]}}, rights: {right}")),
            "hint: the entry at policy.yaml:2 grants it only while `now < timestamp('2001-01-01T00:00:00Z')` holds: check the values that the condition reads"
        );
    }
    assert_has(
        &hints("principal: {roles: [share-bo]}, rights: write"),
        "under a condition, which does not hold here either",
    );
    assert!(!hints("principal: {roles: [share-bo]}, rights: write").contains("could be given"));
    assert!(
        hints("principal: {roles: [admin]}, rights: delete").ends_with("for as long as `env.frozen` holds")
    );
}

#[test]
fn a_condition_is_shown_whole_with_the_values_that_its_loops_read() {
    let padding = "env.on &&\n      ".repeat(20);
    let policy = policy(&format!(
        "rules:\n  r:\n    when: |\n      {padding}env.tags.all(tag, tag in principal.attributes.cleared)"
    ));
    let text = explain(
        &policy,
        "{principal: {attributes: {cleared: [a]}}, env: {'on': true, tags: [a, legal, z]}, rule: r}",
    );
    assert_has(&text, "env.on && env.tags.all(tag, tag in principal.attributes.cleared)` is false");
    assert_has(
        &text,
        r#"`env.tags = ["a", "legal", "z"]`, last `tag = "legal"`, `principal.attributes.cleared = ["a"]`"#,
    );
    assert!(!(text + &explain(&policy, "{rule: r}")).contains("\\n"));
}

#[test]
fn it_gives_the_plainest_way_to_a_role_however_many_there_are() {
    let rung = |at| format!("r{at}: {{contexts: {{a{at}: [r{0}], b{at}: [r{0}]}}}}, ", at + 1);
    let policy = policy(&format!(
        "{{types: {{doc: {{acl: [{{role: ed, allow: [read]}}]}}}},
          roles: {{{} r20: {{includes: [ed]}}, top: {{includes: [mid], contexts: {{a0: [ed]}}}}, mid: {{includes: [ed]}}, ed: {{}}}},
          users: {{ann: {{roles: [r0]}}, bo: {{contexts: {{a0: [top]}}}}}}}}",
        String::from_iter((0..20).map(rung))
    ));
    let contexts = Vec::from_iter((0..20).map(|at| format!("a{at}, b{at}"))).join(", ");
    let of = |user| {
        explain(
            &policy,
            &format!("{{principal: {user}, resource: {{type: doc, contexts: [{contexts}]}}, rights: read}}"),
        )
    };
    assert_has(&of("ann"), "`ann` holds it because `r19` gives it in the context `a19`");
    assert_has(&of("bo"), "`bo` holds it through `top` > `mid` in the context `a0`");
}
