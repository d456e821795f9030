//! Declared attributes: in checks, in stored data, in conditions and in filters.

use rightsd::{Policy, SourceFile};
use serde_json::{Value, json};

use crate::filters::{request, serve};
use crate::model::filter_tree;
use crate::support::{Asked, assert_has, decide, explain, items, json_policy, policy, yaml};

const KEYS: &str = "{s: string, i: int, d: double, b: bool, t: timestamp, l: list, m: map}";

/// The errors and warnings of a policy, with their hints.
fn problems(text: &str) -> String {
    let found = Policy::from_files([SourceFile::new("policy.yaml", text)])
        .map_or_else(|error| error.diagnostics().to_vec(), |policy| policy.warnings().to_vec());
    found
        .iter()
        .map(|it| format!("{:?}: {} | {}\n", it.severity, it.message, it.hint.as_deref().unwrap_or("")))
        .collect()
}

/// Each key with values of its type, and with values of others.
fn values() -> Vec<(String, Value, bool)> {
    let table = yaml(
        "- [s, ['7', '', null], [7, true, [a], {}]]
- [i, [7, -1, 2.0, 1e18], [1.5, '7', true]]
- [d, [7, 1.5], ['1.5', []]]
- [b, [false], ['true', 1]]
- [t, ['2030-01-01T00:00:00+02:00'], ['2030-01-01', '2030-01-01T00:00:00', 5]]
- [l, [[], [a]], [a, [1], [null], {}]]
- [m, [{}, {a: 1}], [[], a]]
- [other, [1, [null]], []]",
    );
    let rows = items(&table).iter().flat_map(|row| {
        [(1, true), (2, false)].into_iter().flat_map(move |(at, fits)| {
            items(&row[at])
                .iter()
                .map(move |value| (row[0].as_str().unwrap().to_owned(), value.clone(), fits))
        })
    });
    rows.collect()
}

fn open_policy() -> Value {
    yaml(&format!(
        "{{attributes: {{principal: {KEYS}, env: {KEYS}}}, types: {{doc: {{attributes: {KEYS}, acl: {{role: 'system:everyone', allow: read}}}}}}}}"
    ))
}

#[test]
fn a_value_of_another_type_makes_the_check_invalid_and_is_named() {
    let policy = json_policy(&open_policy());
    for (key, value, fits) in values() {
        for name in ["principal.attributes", "resource.attributes", "env"] {
            let mut check = json!({"rights": "read", "resource": {"type": "doc"}});
            *name.split('.').fold(&mut check, |at, part| &mut at[part]) = json!({&key: value});
            let asked = Asked::new(&check);
            // The second check of a batch must not pass for the first one's having been refused.
            let mut batch = policy.batch(&asked.principal);
            for decision in [batch.check(&asked.check), batch.check(&asked.check)] {
                assert_eq!(
                    decision.reason().name(),
                    if fits { "GRANTED" } else { "INVALID_CHECK" },
                    "{check}"
                );
                assert!(fits || decision.message().starts_with(&format!("`{name}.{key}` is declared as")));
            }
        }
    }
}

#[test]
fn a_stored_value_of_another_type_is_a_load_error() {
    for (key, value, fits) in values() {
        let attributes = json!({&key: value});
        let route =
            json!({"path": "/", "rights": "read", "resource": {"type": "doc", "attributes": attributes}});
        for (section, content) in [
            ("users", json!({"ann": {"attributes": attributes}})),
            ("objects", json!({"o": {"type": "doc", "attributes": attributes}})),
            ("routes", json!([route])),
        ] {
            let mut written = open_policy();
            written[section] = content;
            let found = problems(&written.to_string());
            assert_eq!(
                found.contains(&format!("Error: `{key}` is declared as")),
                !fits,
                "{written}\n{found}"
            );
        }
    }
    let slip = "{types: {doc: {attributes: {archived: bool}}}, objects: {o: {type: doc, attributes: {archvied: true}}}}";
    assert_has(&problems(slip), "Warning: `archvied` is not declared | did you mean `archived`?");
}

#[test]
fn a_tree_leaves_out_the_rows_that_a_check_refuses() {
    let (client, _server, _files) = serve(&open_policy());
    let mut asked = request(&json!({"rights": "read"}), "doc");
    let filter = client.call("GetFilter", asked.clone()).unwrap();
    for (key, value, fits) in values() {
        assert_eq!(
            filter_tree::selects(&filter["tree"], &json!({"attributes": {&key: value}})),
            fits,
            "{key}: {value}"
        );
    }
    asked["table"] = yaml("attributes: {d: {column: n, type: int}, s: {column: at, type: timestamp}}");
    assert_eq!(client.call("GetFilter", asked.clone()).unwrap()["rows"], "ROWS_ALL");
    asked["table"] = yaml("attributes: {s: {column: author_id, type: int}}");
    assert_has(
        client.call("GetFilter", asked).unwrap_err().message(),
        "declares the attribute `s` as `string`, but the table gives it the type `int`",
    );
}

#[test]
fn a_declared_null_is_absent_and_hides_no_stored_value() {
    let policy = policy(
        "types: {doc: {attributes: {hold: bool}, acl: [{role: 'system:everyone', allow: [read]}, {role: 'system:everyone', deny: [read], when: has(resource.attributes.hold)}]}}
objects: {held: {type: doc, attributes: {hold: true}}, free: {type: doc, attributes: {hold: null}}}",
    );
    for (id, reason) in [("held", "DENIED"), ("free", "GRANTED"), ("other", "GRANTED")] {
        assert_eq!(
            decide(
                &policy,
                &format!("{{rights: read, resource: {{type: doc, id: {id}, attributes: {{hold: null}}}}}}")
            ),
            reason
        );
    }
    assert_has(
        &explain(&policy, "{rights: read, resource: {type: doc, attributes: {hold: 1}}}"),
        "hint: send a value of that type",
    );
}

/// `@` stands for `resource.attributes`.
fn problems_of(condition: &str) -> String {
    let mut written = open_policy();
    written["types"]["doc"]["acl"] = json!({"role": "system:everyone", "deny": "read", "when": condition.replace('@', "resource.attributes")});
    problems(&written.to_string())
}

#[test]
fn a_condition_that_suits_the_declarations_loads_with_no_warning() {
    for condition in [
        "@.s == principal.id && @.b == true && @.i == 3 && @.d == 1 && @.i < principal.attributes.d",
        "has(@.t) && timestamp(@.t) < now && @.t == '2030-01-01T00:00:00Z'",
        "@.?s.orValue('') == target && @.?d.orValue(0) > 1.5 && @.?b.orValue(null) == null && @.?i.value() > 1",
        "principal.id in @.l && @.l.exists(x, x == env.s) && @.l[0] == 'a' && sets.intersects(@.l, principal.roles)",
        "@.m.any.thing == 'a' && @.?m.?other.orValue('') == 'a' && 'key' in @.m && @.m['key'] == 'b'",
        "string(@.i) == principal.id && int(@.s) == 7 && @['s'] == 'a' && 's' in @ && @[env.s] == 'a'",
        "[{'s': 1}].exists(env, env.other == 'x' || env.s == 'y')",
    ] {
        assert_eq!(problems_of(condition), "", "{condition}");
    }
}

#[test]
fn a_condition_that_contradicts_the_declarations_is_an_error() {
    for (condition, words) in [
        ("@.ss == 'a'", "`resource.attributes.ss` is not declared for the type `doc`"),
        ("has(@.deleted)", "is not declared"),
        ("@.?deleted.orValue(false)", "is not declared"),
        ("@['deleted'] || 'deleted' in @", "is not declared"),
        ("@.deleted.at == 1", "is not declared"),
        (
            "principal.attributes.level > 1",
            "`principal.attributes.level` is not declared | declare it under `attributes.principal`",
        ),
        ("env.freeze", "`env.freeze` is not declared"),
        ("@.i == principal.id", "never finds them equal: int and string"),
        ("@.?i.orValue('') == principal.id", "the default is string, but the attribute is declared as int"),
        ("@.?i.value() != principal.id", "never finds them equal"),
        ("@.s in [1, 2]", "never finds them equal"),
        ("@.i in resource.owners", "never finds them equal"),
        ("7 in @.l", "never finds them equal"),
        ("@.l.exists(x, x == 7)", "never finds them equal"),
        ("@.l[0] == 7", "never finds them equal"),
        ("sets.intersects(@.l, [7])", "never finds them equal"),
        ("@.l == 'a'", "write `item in list`"),
        ("@.b == 'true'", "never finds them equal"),
        ("@.t != null", "test for it with `has(...)`"),
        ("@.t < now", "text is not a time until it is converted"),
        ("@.s > 3", "can only err"),
        ("@.s", "stands where true or false must"),
        ("@.s.size > 1", "is not declared as a `map`"),
    ] {
        let found = problems_of(condition);
        assert!(
            found.lines().any(|line| line.starts_with("Error") && line.contains(words)),
            "{condition}\n{found}"
        );
    }
}

#[test]
fn a_condition_is_an_error_only_if_it_is_one_for_every_type_that_it_can_reach() {
    const TYPES: &str = "a: {attributes: {n: int}}, b: {attributes: {n: string}}";
    const WHEN: &str = "when: \"resource.attributes.n == 'x'\"";
    let entry = |keys: &str| {
        format!("objects: {{o: {{type: a, acl: {{role: 'system:everyone', allow: read, {keys}}}}}}}")
    };
    for (types, rest, is_error) in [
        (TYPES, entry(WHEN), false),
        (TYPES, entry(&format!("{WHEN}, types: [a]")), true),
        (TYPES, entry("when: resource.attributes.n"), true),
        (TYPES, format!("rules: {{r: {{{WHEN}}}}}"), false),
        (TYPES, format!("routes: {{path: /, resource: {{type: a}}, {WHEN}}}"), true),
        (TYPES, format!("routes: {{path: /, resource: o, {WHEN}}}, objects: {{o: {{type: a}}}}"), true),
        ("a: {attributes: {n: int}}", format!("rules: {{r: {{{WHEN}}}}}"), true),
        ("a: {attributes: {n: int}}, bare: {}", entry(WHEN), false),
        (
            "",
            "attributes: {env: {freeze: bool}}, routes: {path: '/{id}', when: env.params.id == env.method}"
                .into(),
            false,
        ),
        ("", "attributes: {env: {freeze: bool}}, rules: {r: {when: env.method == 'GET'}}".into(), true),
        ("", "attributes: {env: {path: list}}, routes: {path: /, public: true}".into(), true),
    ] {
        let found = problems(&format!("{{types: {{{types}}}, {rest}}}"));
        assert_eq!(found.contains("Error"), is_error, "{rest}\n{found}");
    }
}

#[test]
fn declarations_merge_across_files_and_a_key_is_declared_once() {
    let load = |other: &str| {
        Policy::from_files([
            SourceFile::new("a.yaml", "attributes: {env: {a: int}}"),
            SourceFile::new("b.yaml", other),
        ])
    };
    assert!(load("{attributes: {env: {b: int}}, rules: {r: {when: env.a == env.b}}}").is_ok());
    assert_has(
        &load("attributes: {env: {a: string}}").unwrap_err().to_string(),
        "the attribute `a` is defined twice",
    );
    assert_has(&load("attributes: {resource: {a: int}}").unwrap_err().to_string(), "`types.NAME.attributes`");
}
