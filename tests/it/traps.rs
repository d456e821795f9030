//! Slips in files that could open access or mislead: each gets a warning, a note or the right hint.

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::support::{Files, Ran, assert_has, decide, items, policy, project, rightsd};

const GUARDED: &str = "types: {doc: {acl: [{role: system:everyone, allow: [read]}]}}";
const DENY: &str = "objects: {o: {type: doc, acl: [{role: system:authenticated, deny: [write]}]}}";

#[test]
fn each_trap_loads_with_a_warning_that_names_it() {
    for (name, warning) in [
        ("blank-exception", "`except_permissions` has no value"),
        ("context-drops-deny", "replace `acme`, so a deny for `suspended` held there does not reach"),
        ("context-named-like-object", "the object `d` is not in the context `d`"),
        ("deny-on-equals-true", "`env.blocked` gets past this condition if it arrives as text"),
        ("role-as-owner", "`eng` is a role, but here it names a user"),
        ("role-as-user", "`eng` is a role, but here it names a user"),
        ("twin-users", "differ only in case"),
        ("whole-division", "99 / 100 is 0"),
        ("wildcard-host", "a closer path beats a closer host"),
        ("zone-typo", "unknown time zone"),
    ] {
        let ran = Ran::of(rightsd().arg("validate").arg(project(&format!("tests/warnings/{name}.yaml"))));
        assert_eq!(ran.code, 0, "{name}");
        assert_has(&ran.err, warning);
    }
}

#[test]
fn a_name_that_is_used_as_it_reads_gets_no_warning() {
    let text = "
roles: {eng: {}}
users: {eng: {contexts: {d: [eng]}}}
types: {doc: {acl: [{role: eng, allow: [read]}]}}
objects: {top: {type: doc, contexts: [d]}, d: {type: doc, parent: top, owners: [eng]}}";
    assert!(policy(text).warnings().is_empty());
}

#[test]
fn each_hint_names_what_the_author_meant() {
    for (name, hints) in [
        ("choice-of-names", &["write `{name: view}`", "write `{name: edit}`"][..]),
        ("parent-attribute", &["a condition cannot read a parent or its attributes"]),
        ("role-as-right", &["write `give` in place of `role`", "`editor` is a role"]),
        (
            "star",
            &[
                "name each right; only if",
                "such as `view:approver`",
                "`system:authenticated` is everybody who is signed in",
            ],
        ),
    ] {
        let path = project(&format!("tests/hints/{name}.yaml"));
        let report = Ran::of(rightsd().args(["validate", "--output", "json"]).arg(path)).json();
        let found = items(&report["diagnostics"]);
        assert_eq!(found.len(), hints.len(), "{report}");
        for (problem, hint) in found.iter().zip(hints) {
            assert_has(problem["hint"].as_str().unwrap(), hint);
        }
    }
}

#[test]
fn a_blank_key_that_widens_access_is_never_silent() {
    for (text, key) in [
        ("settings:\n  read_implies_create:", "read_implies_create"),
        ("rights: [{name: r, parameters: [{name: p, type: integer, range_to: }]}]", "range_to"),
        ("types: {t: {}}\nobjects: {o: {type: t, contexts: }}", "contexts"),
        ("types: {t: {}}\nroutes: [{path: /a, resource: {type: t, id: }, rights: read}]", "id"),
        ("routes: [{path: /a, resource: , rights: read}]", "resource"),
    ] {
        assert_has(&policy(text).warnings()[0].message, &format!("`{key}` has no value"));
    }
    assert!(
        policy("permissions: [/a]\nroles: {r: {permissions: /a, except_permissions: null}}\nusers:")
            .warnings()
            .is_empty()
    );
}

#[test]
fn an_owner_whose_id_differs_only_in_case_is_a_warning() {
    for (user, owner) in [("ann", "Ann"), ("Ann", "ann"), ("Zo\u{e9}", "Zoe\u{301}")] {
        let policy = policy(&format!(
            "{{types: {{t: {{}}}}, users: {{{user}: {{}}}}, objects: {{o: {{type: t, owners: [{owner}]}}}}}}"
        ));
        assert_eq!(policy.warnings().len(), 1, "{user} {owner}");
    }
}

#[test]
fn user_ids_can_ignore_case_and_composition() {
    let text = "
types: {doc: {acl: [{role: system:authenticated, allow: [read]}, {role: banned, deny: [read]}, {role: system:owner, allow: [write]},
  {role: system:self, allow: [create]}, {role: system:manager, allow: [manage]}]}}
roles: {banned: {}}
users: {Zo\u{e9}@Corp.example: {roles: [banned], manager: Boss@Corp.example}, kim: {roles: [banned]}}
objects: {o: {type: doc, owners: [Ann@Corp.example]}}
rules: {mine: {when: \"principal.id in resource.owners && target == 'bo'\"}}";
    let (exact, folding) = (policy(text), policy(&format!("settings: {{user_ids: ignore_case}}{text}")));
    for (check, when_exact, when_folding) in [
        ("principal: ZOE\u{301}@corp.example, resource: o, rights: read", "GRANTED", "DENIED"),
        ("principal: k\u{131}m, resource: o, rights: read", "GRANTED", "GRANTED"),
        ("principal: ann@corp.example, resource: o, rights: write", "NO_GRANT", "GRANTED"),
        ("principal: BO, resource: {type: doc, owners: [Bo]}, rights: write", "NO_GRANT", "GRANTED"),
        ("principal: BO, target: bo, resource: o, rights: create", "NO_GRANT", "GRANTED"),
        (
            "principal: boss@corp.example, target: zo\u{e9}@corp.example, resource: o, rights: manage",
            "NO_GRANT",
            "GRANTED",
        ),
        ("principal: CY, target: BO, resource: {type: doc, owners: [Cy]}, rule: mine", "NO_GRANT", "GRANTED"),
    ] {
        let check = format!("{{{check}}}");
        assert_eq!((decide(&exact, &check), decide(&folding, &check)), (when_exact, when_folding), "{check}");
    }
    let files = Files::with("p.yaml", "{settings: {user_ids: ignore_case}, users: {Ann: {}, ann: {}}}");
    assert_has(&files.run("validate p.yaml").err, "the user `ann` is defined twice");
    let never = policy("{settings: {user_ids: ignore_case}, rules: {r: {when: \"principal.id != 'Eve'\"}}}");
    assert_has(&never.warnings()[0].message, "never has `Eve`");
}

#[test]
fn files_of_other_tools_are_skipped_with_a_note() {
    let files = Files::with("policy.yaml", GUARDED);
    let others = [
        (
            "k8s/all.yaml",
            "apiVersion: v1\nkind: Service\n---\napiVersion: rbac.authorization.k8s.io/v1\nkind: Role\nrules: [{verbs: [get]}]",
        ),
        ("kustomization.yml", "resources: [k8s/all.yaml]"),
        ("chart/Chart.yaml", "apiVersion: v2\nname: app\nversion: 1.0.0"),
        ("chart/values.yaml", "replicaCount: 2\nsettings: {debug: true}"),
        ("chart/templates/service.yaml", "{{- if .Values.service }}\nkind: Service\n{{- end }}"),
        ("package.json", r#"{"name": "p", "version": "1.0.0", "types": "index.d.ts"}"#),
        ("node_modules/a/data.json", "[1]"),
        ("more.jsonc", "{}"),
        ("users.CSV", "id\nann"),
    ];
    others.iter().for_each(|(name, text)| files.write(name, text));
    let ran = files.run("validate . --strict");
    assert_eq!(ran.code, 0, "{ran:?}");
    others.iter().for_each(|(name, _)| {
        assert_has(&ran.err, &format!("note: {}: skipped", name.trim_end_matches("/a/data.json")))
    });
    assert_eq!(items(&files.run("validate . --output json").json()["notes"]).len(), others.len());
    assert_has(&files.run("validate k8s").err, "there is no policy here");
}

#[test]
fn nothing_that_may_hold_a_deny_is_skipped() {
    for (name, text) in [
        ("wrapped.yaml", format!("apiVersion: v1\nkind: Policy\n{DENY}")),
        ("spec.yaml", format!("apiVersion: example.com/v1\nkind: Policy\nspec:\n  {DENY}")),
        ("ours.yaml", "apiVersion: rightsd.example/v1\nkind: Policy".into()),
        ("values.yaml", "replicaCount: 2".into()),
    ] {
        let files = Files::with("policy.yaml", GUARDED);
        files.write(name, text);
        let ran = files.run("validate .");
        assert_eq!(ran.code, 1, "{name}");
        assert_has(&ran.err, ".rightsdignore");
    }
    for name in ["kustomization.yaml", "node_modules/denies.yaml", "templates/denies.yaml"] {
        let files = Files::with("policy.yaml", GUARDED);
        files.write(name, DENY);
        assert_has(&files.run("check --policy . --principal ann --resource o --rights write").out, "DENIED");
    }
}

#[test]
fn an_ignore_file_is_read_as_git_reads_its_own() {
    let files = Files::with("policy.yaml", GUARDED);
    files.write(".rightsdignore", "\u{feff}# not ours\r\n/ci/\r\n*.gen.yaml\r\n!deny.gen.yaml\r\n*.csv\r\n");
    files.write("team/.rightsdignore", "/local.yaml");
    for name in ["ci/a.yaml", "team/b.gen.yaml", "team/local.yaml", "ci/c.test.yaml", "d.csv"] {
        files.write(name, "not: [policy");
    }
    files.write("team/ci/deny.gen.yaml", DENY);
    let ran = files.run("validate . --strict");
    assert_eq!((ran.code, ran.err.as_str()), (0, ""));
    assert_has(&ran.out, "2 files");
    files.write(
        "policy.test.yaml",
        "tests: [{principal: ann, resource: o, rights: write, expect: deny, reason: DENIED}]",
    );
    assert_eq!(files.run("test .").out, "1 passed, 0 failed\n");
}

#[test]
fn an_ignore_file_that_is_not_in_the_checksums_cannot_drop_a_file_that_is() {
    let all = [("policy.yaml", GUARDED), ("deny.yaml", DENY), (".rightsdignore", "deny.yaml")];
    let files = Files::new();
    all.iter().for_each(|(name, text)| files.write(name, text));
    let lines = all.map(|(name, text)| {
        format!(
            "{}  {name}\n",
            String::from_iter(Sha256::digest(text).iter().map(|byte| format!("{byte:02x}")))
        )
    });
    files.write("SHA256SUMS", lines[..2].concat());
    assert_has(&files.run("validate .").err, "`deny.yaml` is listed, but missing or ignored");
    files.write("SHA256SUMS", lines.concat());
    assert_eq!(files.run("validate .").code, 0);
}

#[test]
fn a_list_where_one_value_belongs_gets_a_hint_about_that() {
    for (text, hint) in [
        ("objects: {a: {}, b: {}, c: {parent: [a, b]}}", "there is only one parent"),
        ("types: {t: {acl: [{role: [a, b], allow: read}]}}", "write an entry for each role"),
        ("rules: {r: {when: [env.a, env.b]}}", "join the conditions"),
        ("rights: [{name: r, label: [a, b]}]", "write text here, not a list"),
    ] {
        let report = Files::with("p.yaml", text).run("validate p.yaml --output json").json();
        assert_eq!(report["errors"], json!(1), "{report}");
        assert_has(&report["diagnostics"].to_string(), hint);
        assert!(!report.to_string().contains("indentation"), "{report}");
    }
}
