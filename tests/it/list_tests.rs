//! Lists that are asserted in policy tests, and look-ups that must not be short without saying so.

use crate::support::{Files, assert_has, strings};

const POLICY: &str = "
types: {doc: {acl: [{role: system:owner, allow: [write]}, {role: system:self, allow: [manage]}, {role: audit, allow: [delete], when: env.open}]}, box: {}}
roles: {staff: {}, audit: {}}
users: {ann: {roles: [staff]}, cy: {roles: [staff]}, dee: {roles: [audit]}}
objects:
  top: {type: box, acl: [{role: staff, allow: [read]}]}
  a: {type: doc, parent: top, owners: [ann]}
  b: {type: doc}
rules: {edit: {rights: write}}";

fn test(tests: &str) -> crate::support::Ran {
    let files = Files::with("policy.yaml", POLICY);
    files.write("policy.test.yaml", format!("tests: [{tests}]"));
    files.run("test .")
}

#[test]
fn a_test_asserts_a_whole_list_for_several_principals() {
    let ran = test(
        "{principals: [ann, cy, {roles: [staff]}], rights: read, objects: [a, top]},
         {principal: ann, rights: read, objects: {type: doc, under: top, ids: a}},
         {principal: dee, rights: read, objects: []},
         {resource: a, rights: read, who: [cy, ann]},
         {resource: a, rule: edit, who: {users: [ann], roles: []}},
         {principal: ann, resource: a, access: [WRITE, read]},
         {principal: ann, resource: a, access: {rules: [edit], content: []}},
         {principals: [cy, dee], resource: a, rights: write, expect: deny}",
    );
    assert_eq!(ran.out, "11 passed, 0 failed\n", "{ran:?}");
}

#[test]
fn a_wrong_list_names_what_differs() {
    for (written, message) in [
        (
            "{principal: ann, rights: read, objects: [a, b]}",
            "the objects lack `b`; the objects also have `top`",
        ),
        ("{resource: a, rights: read, who: {roles: []}}", "the roles also have `staff`"),
        ("{principal: cy, resource: a, access: [read, write]}", "the rights lack `write`"),
        ("{principal: ann, rights: raed, objects: []}", "unknown right `raed`; did you mean `read`?"),
        ("{resource: nowhere, rights: read, who: []}", "unknown object `nowhere`"),
        (
            "{name: readers, principals: [ann, dee], resource: a, rights: read, expect: allow}",
            "readers (dee: read on a)",
        ),
    ] {
        let ran = test(written);
        assert_eq!(ran.code, 1, "{written}");
        assert_has(&ran.out, message);
    }
}

#[test]
fn a_test_that_would_assert_nothing_is_refused() {
    for (written, message) in [
        ("{rights: read}", "a test needs `expect`"),
        ("{principals: [], rights: read, expect: deny}", "nothing would be tested"),
        ("{resource: a, rights: read, who: {}}", "expects nothing"),
        ("{rights: read, objects: , expect: deny}", "`objects` has no value"),
        ("{rights: read, objects: [], expect: deny}", "only one of"),
        ("{rights: read, objects: {type: dok, ids: []}}", "unknown type `dok`"),
    ] {
        assert_has(&test(written).err, message);
    }
}

#[test]
fn who_lists_everybody_whom_the_check_singles_out() {
    let files = Files::with("policy.yaml", POLICY);
    assert_eq!(files.run("who --policy . --resource a --owner bo --rights write").out, "user ann\nuser bo\n");
    assert_eq!(files.run("who --policy . --type doc --target zed --rights manage").out, "user zed\n");
}

#[test]
fn a_mistyped_query_is_loud_and_fails_under_strict() {
    let files = Files::with("policy.yaml", POLICY);
    for (command, warning) in [
        ("objects --principal ann --rights raed", "unknown right `raed`; did you mean `read`?"),
        ("objects --principal ann --under top --rights raed|read", "unknown right `raed`"),
        ("who --resource a --rule edti", "unknown rule `edti`; did you mean `edit`?"),
        ("who --resource a --content Raed", "unknown content permission"),
        ("access --principal dee --resource a", "1 item left out as undecided"),
    ] {
        let [lenient, strict] =
            ["", "--strict"].map(|flag| files.run(&format!("{command} --policy . {flag}")));
        assert_eq!((lenient.code, strict.code), (0, 1), "{command}");
        assert!(lenient.err.starts_with("warning: "), "{lenient:?}");
        assert_has(&lenient.err, warning);
    }
    let clean = files.run("objects --policy . --principal ann --rights read --strict");
    assert_eq!((clean.code, clean.err.as_str()), (0, ""));
    assert_eq!(
        strings(&files.run("who --policy . --resource a --rights raed -o json").json()["warnings"]).len(),
        1
    );
}
