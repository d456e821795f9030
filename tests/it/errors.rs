//! What `validate` says of mistakes.

use serde_json::{Value, json};

use crate::support::{Files, assert_has, items, text};

const BASE: &str = "rights: [{name: iupd, label: Update instance}, {name: up, parameters: [{name: max, type: integer, required: true, range_to: 9}]}]
types: {t: {rights: [iupd, idel, up]}}
permissions: [/a/read]
roles: {staff: {permissions: [/a]}}
users: {wendy: {}}";

fn problems(name: &str, content: &str) -> Vec<Value> {
    let files = Files::with("base.yaml", BASE);
    files.write(name, content);
    let ran = files.run("validate . --strict --output json");
    assert_eq!(ran.code, 1, "{content}\n{ran:?}");
    items(&ran.json()["diagnostics"]).to_vec()
}

#[track_caller]
fn assert_one(content: &str, severity: &str, underlined: &str, words: &str) {
    let found = problems("new.yaml", content);
    assert_eq!(found.len(), 1, "{content}\n{found:#?}");
    assert_eq!((text(&found[0]["severity"]), text(&found[0]["file"])), (severity, "new.yaml"), "{found:#?}");
    assert!(
        text(&found[0]["text"]).starts_with(underlined) && !text(&found[0]["hint"]).is_empty(),
        "{found:#?}"
    );
    assert_has(&format!("{} | {}", text(&found[0]["message"]), text(&found[0]["hint"])), words);
}

#[test]
fn each_mistake_in_an_entry_has_its_own_message() {
    for (entry, underlined, words) in [
        ("{role: wendy, allow: [read]}", "wendy", "is a user, not a role"),
        ("{user: wendy, allow: [read]}", "wendy", "needs `settings: {user_entries: true}`"),
        ("{role: stafff, allow: [read]}", "stafff", "did you mean `staff`?"),
        ("{role: everyone, allow: [read]}", "everyone", "did you mean `system:everyone`?"),
        ("{role: staff, allow: ['iupd,idel']}", "iupd,idel", "write a list: `[iupd, idel]`"),
        (
            "{role: staff, allow: [Update instance]}",
            "Update instance",
            "display name: write its code, `iupd`",
        ),
        ("{role: staff, allow: [iupd+owner]}", "iupd+owner", "scope: owner"),
        ("{role: staff, allow: '*'}", "*", "full_control"),
        ("{role: staff, allow: *}", "*", "a bare `*`"),
        ("{role: staff, alow: [read]}", "alow", "did you mean `allow`?"),
        ("{role: staff, allow: [read], deny: [write]}", "{role", "exactly one of `allow`, `deny` and `give`"),
        ("{allow: [read]}", "{allow", "needs `role`"),
        ("{role: staff, deny: {read: {}}}", "{read", "a deny has no parameters"),
        ("{role: staff, allow: [read], targets: [staff]}", "staff", "needs the scope `target`"),
        ("{role: staff, allow: [read], scope: ownr}", "ownr", "did you mean `owner`?"),
        ("{role: staff, allow: [read], scope: []}", "[]", "`scope` is empty"),
        ("{role: staff, allow: [read], types: []}", "[]", "`types` is empty"),
        ("{role: staff, allow: [read], when: }", "when", "`when` has no value"),
        ("{role: staff, allow: [read], when: ! env.locked}", "!", "a tag"),
        ("{role: staff, allow: Full Control}", "Full Control", "`full_control` stands alone"),
        ("{role: staff, allow: [read], when: env.a = 1}", "=", "`==`"),
        ("{role: staff, allow: [up]}", "up", "needs the parameter `max`"),
        ("{role: staff, allow: {up: {max: 10}}}", "10", "at most 9"),
        ("{role: staff, allow: {up: {max: 1, _grantable: true}}}", "_grantable", "has_grantable"),
    ] {
        assert_one(&format!("objects: {{o: {{type: t, acl: [{entry}]}}}}"), "error", underlined, words);
    }
}

#[test]
fn each_mistake_with_a_local_role_has_its_own_message() {
    let with = |roles: &str, entry: &str, rest: &str| {
        let acl = format!("[{{role: staff, give: editor}}, {{role: editor, allow: [read]}}, {entry}]");
        format!(
            "{{roles: {{editor: {{local: true}}, {roles}}}, objects: {{o: {{type: t, acl: {acl}}}}}, {rest}}}"
        )
    };
    for (content, underlined, words) in [
        (with("", "", "users: {bo: {roles: [editor]}}"), "editor", "`{user: ID, give: editor}`"),
        (with("", "", "users: {bo: {contexts: {c: [editor]}}}"), "editor", "is a local role"),
        (with("it: {contexts: {c: [editor]}}", "", ""), "editor", "is a local role"),
        (with("l: {local: true, includes: [staff]}", "", ""), "staff", "includes only local roles"),
        (with("l: {local: true, permissions: [/a]}", "", ""), "[/a]", "has no `permissions`"),
        (with("l: {local: true, content: {t: [Read]}}", "", ""), "{t:", "has no `content`"),
        (with("l: {local: true, system_rights: [read]}", "", ""), "[read]", "has no `system_rights`"),
        (with("l: {local: true, contexts: {c: [staff]}}", "", ""), "{c:", "has no `contexts`"),
        (with("", "{role: staff, give: staff}", ""), "staff", "gives only local roles"),
        (with("", "{role: staff, give: 'system:owner'}", ""), "system:owner", "cannot be given"),
        (with("", "{role: staff, give: editr}", ""), "editr", "did you mean `editor`?"),
        (with("", "{role: staff, give: []}", ""), "[]", "`give` is empty"),
        (with("", "{role: editor, give: editor}", ""), "editor", "cannot give a role to the local role"),
        (with("", "{role: staff, give: editor, allow: [read]}", ""), "{role", "exactly one of"),
        (
            with("", "{role: staff, give: editor, when: size(principal.roles) > 1}", ""),
            "size",
            "may not read",
        ),
        (
            with("", "{role: staff, give: editor, when: 'principal[\"roles\"] == []'}", ""),
            "principal",
            "may not read",
        ),
        (
            with("", "{role: staff, give: editor, until: 2031-01-01}", ""),
            "2031",
            "not a time with its offset",
        ),
        (with("", "{role: staff, allow: [read], until: }", ""), "until", "`until` has no value"),
    ] {
        assert_one(&content, "error", underlined, words);
    }
    let denying = "{role: blocked, deny: [write]}";
    for (content, underlined, words) in [
        (with("l: {local: true, includes: [editor]}", "", ""), "l", "nobody can hold the local role"),
        (
            with("", "{role: staff, allow: [write], scope: target, targets: [editor]}", ""),
            "editor",
            "does not count here",
        ),
        (
            with("", "{role: staff, give: editor, when: env.locked != true}", ""),
            "env",
            "gets past this condition",
        ),
        (
            with(
                "blocked: {local: true}",
                &format!("{denying}, {{role: staff, give: blocked, when: env.locked == true}}"),
                "",
            ),
            "env",
            "gets past this condition",
        ),
        (
            format!(
                "{{roles: {{blocked: {{local: true}}}}, types: {{u: {{acl: {denying}}}}}, \
                 objects: {{o: {{type: u, acl: {{role: staff, give: blocked}}}}, p: {{type: u, parent: o, inherit: false}}}}}}"
            ),
            "false",
            "drops a deny for `staff`",
        ),
    ] {
        assert_one(&content, "warning", underlined, words);
    }
}

#[test]
fn each_mistake_in_a_section_has_its_own_message() {
    for (content, underlined, words) in [
        (
            "roles: {r: {permissions: [read]}}",
            "read",
            "a relative path, which only a query may have | write it from the root, such as `/a/read`",
        ),
        ("roles: {r: {permissions: [/a/*]}}", "/a/*", "wildcard"),
        ("roles: {r: {content: {article: [Reed]}}}", "Reed", "did you mean `Read`?"),
        ("roles:\n\tr: {}", "\t", "a tab in the indentation"),
        ("roles: {'system:boss': {}}", "system:boss", "kept for built-in roles"),
        (
            "roles: {a: {includes: b}, b: {includes: c}, c: {includes: a}}",
            "a",
            "cycle: `a` -> `b` -> `c` -> `a`",
        ),
        ("objects: {a: {type: t, parent: b}, b: {type: t, parent: a}}", "a", "cycle: `a` -> `b` -> `a`"),
        ("rules: {a: {rule: a}}", "a", "cycle: `a` -> `a`"),
        ("views: {aliases: {a: b, b: a}}", "a", "cycle"),
        ("users: {u: {roles: ['system:owner']}}", "system:owner", "only as the role of an ACL entry"),
        ("rules: {r: {rights: 'iupd,idel'}}", "iupd,idel", "a comma is no separator"),
        ("rules: {r: {all: []}}", "{all", "empty"),
        ("rules: {r: {rights: read, paths: /a}}", "{rights", "asks one thing"),
        ("permissions: [/b, /b/c]", "/b", "listed as a leaf"),
        ("version: 2\nfuture: {}", "2", "version `2` is not supported"),
        ("rigths: [{name: x}]", "rigths", "did you mean `rights`?"),
        ("users: {u: {attributes: {secret:true}}}", "secret:true", "add a space after the colon"),
        ("rules: {r: {rights_spec: {up: {max: }}}}", "max", "`max` has no value"),
        ("rules: {r: {rights: [read, write]}}", "[read", "join the rights with `;`"),
        ("views:\n  public:\n", "public", "has no value"),
        ("users: {u: {roles: [ｓｔａｆｆ]}}", "ｓ", "did you mean `staff`? It looks the same"),
        ("<<<<<<< HEAD\nroles: {}\n=======\nusers: {}\n>>>>>>> b", "", "Git conflict markers"),
        ("tests: []", "tests", ".test.yaml"),
        ("", "", "the file is empty"),
        ("routes: [{path: '/a/:id', rights: read}]", "/a/:id", "`{name}`"),
        ("routes: [{path: '/a/{id}', resource: '{di}', rights: read}]", "{di}", "no parameter `di`"),
        (
            "routes: [{path: '/a/{x}', rights: read}, {path: '/a/{y}/', public: true}]",
            "/a/{y}/",
            "defined twice",
        ),
        ("routes: [{path: /a}]", "{path", "no query"),
    ] {
        assert_one(content, "error", underlined, words);
    }
}

#[test]
fn likely_mistakes_are_warnings() {
    let under = |acl: &str, child: &str| {
        format!("objects: {{top: {{type: t, acl: [{acl}]}}, child: {{type: t, parent: top, {child}}}}}")
    };
    for (content, underlined, words) in [
        (
            under("{role: staff, deny: [read]}", "acl: [{role: staff, allow: [read, write]}]"),
            "{role: staff, allow",
            "always overrides this allow of `read`",
        ),
        (under("{role: 'system:everyone', deny: [read]}", ""), "{role", "locks everybody out"),
        (under("{role: staff, deny: [read]}", "inherit: false"), "false", "drops a deny for `staff`"),
        ("rules: {r: {rights: iupd+owner}}".into(), "iupd+owner", "no entry could grant"),
        (under("", "owners: 'ann, bob'"), "ann, bob", "read as one plain name"),
        (under("", "contexts: ['*']"), "*", "no wildcards"),
        (under("{role: staff, allow: read, scope: target, targets: []}", ""), "[]", "means every target"),
        ("rules: {r: {when: \"'staf' in principal.roles\"}}".into(), "'staf'", "did you mean `staff`?"),
        ("types: {u: {acl: {role: staff, deny: read}}}\nobjects: {o: {type: u, acl: {role: staff, allow: read}}}".into(), "{role: staff, allow", "always overrides"),
        ("roles: {idle: {}}".into(), "idle", "is unused"),
    ] {
        assert_one(&content, "warning", underlined, words);
        let files = Files::with("base.yaml", BASE);
        files.write("new.yaml", content);
        assert_eq!(files.run("validate .").code, 0);
    }
    for quiet in [
        under("{role: staff, deny: [read], sticky: true}", "inherit: false"),
        under("{role: staff, deny: [read], when: env.x}", "acl: [{role: staff, allow: [read]}]"),
        under("{role: staff, allow: [read]}", "acl: [{role: staff, deny: [read]}]"),
    ] {
        assert_eq!(
            Files::with("p.yaml", format!("{BASE}\n{quiet}")).run("validate . --strict").code,
            0,
            "{quiet}"
        );
    }
}

#[test]
fn every_problem_is_reported_at_once_in_order_and_in_json_too() {
    let found = problems(
        "a.json",
        "{\n  \"users\": {\"é\": {\"roles\": [\"x\", \"y\"]}},\n  \"types\": {\"u\": {\"colour\": 1}},\n  \"roles\": {\"staff\": {}}\n}",
    );
    let places =
        Vec::from_iter(found.iter().map(|it| json!([it["file"], it["line"], it["column"], it["text"]])));
    assert_eq!(
        json!(places),
        json!([
            ["a.json", 2, 30, "x"],
            ["a.json", 2, 35, "y"],
            ["a.json", 3, 20, "colour"],
            ["base.yaml", 4, 9, "staff"]
        ])
    );
    assert_eq!(
        found[3]["related"],
        json!([{"file": "a.json", "line": 4, "column": 14, "text": "staff", "label": "first defined here"}])
    );
}

#[test]
fn an_unreadable_file_causes_no_errors_about_what_it_defines() {
    let files = Files::with("roles.yaml", "roles: {staff: {}");
    files.write("users.yaml", "users: {u: {roles: [staff], boss: x}}");
    let found = files.run("validate . -o json").json();
    assert_eq!(
        Vec::from_iter(items(&found["diagnostics"]).iter().map(|it| text(&it["file"]))),
        ["roles.yaml", "users.yaml"]
    );
}

#[test]
fn text_output_underlines_the_mistake_and_keeps_controls_inert() {
    let ran = Files::with("p.yaml", "roles: {staff: {}}\nusers:\n  u: {roles: [staf, \"\\e[2J\"]}\n")
        .run("validate p.yaml");
    assert_has(
        &ran.err,
        "error: unknown role `staf`\n --> p.yaml:3:15\n  |\n3 |   u: {roles: [staf, \"\\e[2J\"]}\n  |               ^^^^\n  |\n  = hint: did you mean `staff`?",
    );
    assert!(!ran.err.contains('\x1b'));
    assert_eq!(ran.out, "invalid: 2 errors, 0 warnings\n");
}
