//! Each rule by which diff knows that an edit opens nothing, beside the facts that undo the rule.

use serde_json::Value;

use crate::model::tiny::{Checks, compile};
use crate::support::{Compared, assert_has, entries, yaml};

const BASE: &str = "
types: {t: {rights: [x]}, s: {}}
rights: [{name: x, parameters: [{name: size, type: integer}]}]
permissions: [/m/x, /m/y]
roles: {a: {}, b: {}}
users: {u: {}, v: {}}
objects: {p: {type: t}, q: {type: t, parent: p}}
views: {public: []}
";

/// As a JSON merge patch does, where `null` takes a key away.
fn patched(mut policy: Value, patch: &Value) -> Value {
    if !patch.is_object() || !policy.is_object() {
        return patch.clone();
    }
    for (key, value) in entries(patch) {
        policy[key] = patched(policy[key].take(), value);
    }
    policy.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    policy
}

fn with(policy: &Value, patch: &str) -> Value {
    patched(policy.clone(), &yaml(&format!("{{{patch}}}")))
}

/// The edit passes the gate on `facts` alone. With each of the `traps` too it really opens access, and fails.
#[track_caller]
fn assert_rule(facts: &str, edit: &str, traps: &[&str]) {
    for trap in [""].iter().chain(traps) {
        let old = with(&with(&yaml(BASE), facts), trap);
        let new = with(&old, edit);
        let compared = Compared::new(&old, &new);
        let compiled = [&old, &new].map(|policy| compile(policy).unwrap());
        let [_, gain] = Checks::new([&old, &new]).flips(compiled.each_ref(), [false, true]);
        let expected = !trap.is_empty();
        assert_eq!(
            [gain.is_some(), compared.may_open_access()],
            [expected; 2],
            "{trap}: {gain:?}\n{}",
            compared.summaries()
        );
    }
}

const READERS: &str = "objects: {p: {acl: [{role: a, allow: [read]}]}}";
const OUTSIDER: &str = "rules: {r: {none: [{rights: read}]}}";
const BROUGHT: &str = "types: {t: {caller_acl: true}}";

/// An open type with a deny.
fn denying(entry: &str) -> String {
    format!(
        "types: {{t: {{acl: [{{role: 'system:everyone', allow: [write]}}, {{deny: [write], {entry}}}]}}}}"
    )
}

fn allowing_when(condition: &str) -> String {
    format!("types: {{t: {{acl: [{{role: 'system:everyone', allow: [write], when: \"{condition}\"}}]}}}}")
}

#[test]
fn removing_or_narrowing_an_allow_opens_nothing() {
    assert_rule(READERS, "objects: {p: {acl: null}}", &[OUTSIDER]);
    assert_rule(
        READERS,
        "objects: {p: {acl: [{role: a, allow: [read], when: env.on, types: [t]}]}}",
        &[OUTSIDER],
    );
    assert_rule(
        READERS,
        "objects: {q: {inherit: false}}",
        &["objects: {p: {acl: [{role: a, deny: [read]}]}, q: {acl: [{role: a, allow: [read]}]}}"],
    );
    assert_rule(
        "objects: {p: {acl: [{role: a, allow: {x: {size: 3}}}]}}",
        "objects: {p: {acl: [{role: a, allow: {x: {size: 2}}}]}}",
        &["objects: {p: {acl: [{role: a, allow: {x: {size: 1}}}]}}"],
    );
    assert_rule(
        "roles: {a: {permissions: [/m]}}",
        "roles: {a: {except_permissions: [/m/x]}}",
        &["rules: {r: {none: [{paths: /m/x}]}}"],
    );
    assert_rule(
        "roles: {a: {content: {t: [Read]}}}",
        "roles: {a: {content: null}}",
        &["rules: {r: {none: [{content: Read}]}}"],
    );
}

const LOCAL: &str = "roles: {k: {local: true}, l: {local: true}}";

/// The entries of the type, beside those of the object `p`.
fn with_local_roles(of_type: &str, of_object: &str) -> String {
    format!("{LOCAL}, types: {{t: {{acl: [{of_type}]}}}}, objects: {{p: {{acl: [{of_object}]}}}}")
}

#[test]
fn taking_away_a_role_that_only_allows_opens_nothing() {
    let facts = with_local_roles("{role: l, allow: [read]}", "{role: a, give: l}");
    let traps = [OUTSIDER, BROUGHT, &denying("role: l"), &allowing_when("!('l' in principal.roles)")];
    assert_rule(&facts, "objects: {p: {acl: null}}", &traps);
    assert_rule(&facts, "objects: {p: {acl: [{role: a, give: l, until: '2030-01-01T00:00:00Z'}]}}", &traps);
    // The role that is given in its place is one that it included.
    let facts = with_local_roles("{role: l, allow: [read]}, {role: k, allow: [write]}", "{role: a, give: k}");
    let facts = facts.replace("k: {local: true}", "k: {local: true, includes: [l]}");
    assert_rule(&facts, "objects: {p: {acl: [{role: a, give: l}]}}", &[&denying("role: k")]);
}

#[test]
fn giving_a_role_that_only_denies_opens_nothing() {
    let of_type = "{role: 'system:everyone', allow: [write]}, {role: l, deny: [write]}";
    let edit = "objects: {q: {acl: [{role: b, give: l}]}}";
    let includes_reader = "roles: {l: {includes: [k]}}, objects: {p: {acl: [{role: k, allow: [read]}]}}";
    assert_rule(
        &with_local_roles(of_type, ""),
        edit,
        &["rules: {r: {none: [{rights: write}]}}", includes_reader],
    );
    // Settling a role that was undecided lets a deny's own condition count, and `principal.roles` be read.
    assert_rule(
        &with_local_roles(of_type, "{role: b, give: l, when: env.on}"),
        edit,
        &[&denying("role: l, when: \"resource.type == 's'\""), &allowing_when("!('a' in principal.roles)")],
    );
}

/// No right can be asked of a resource with no known type, but a rule can, and may read its roles.
#[test]
fn roles_that_are_given_where_no_type_is_known_are_compared() {
    let sees_role = "rules: {r: {when: \"'l' in principal.roles\"}}";
    let misses_role = "rules: {r: {none: [{when: \"'l' in principal.roles\"}]}}";
    let giving = |types: &str| format!("objects: {{p: {{acl: [{{role: a, give: l{types}}}]}}}}");
    let [for_all, for_each] = ["", ", types: [s, t]"].map(giving);
    assert_rule(&format!("{LOCAL}, {for_each}"), &for_all, &[sees_role]);
    assert_rule(&format!("{LOCAL}, {for_all}"), &for_each, &[misses_role]);
    let on_type = format!("{LOCAL}, types: {{s: {{acl: [{{role: a, give: l}}]}}}}");
    let declares = "types: {s: {attributes: {k: int}}}, rules: {r: {when: 'true'}}";
    assert_rule(&on_type, "types: {s: null}", &[misses_role, declares]);
}

#[test]
fn defining_a_local_role_opens_nothing() {
    assert_rule(READERS, "roles: {l: {local: true}}", &[BROUGHT]);
}

#[test]
fn a_deny_for_a_derived_role_is_not_covered_by_a_wider_one_with_its_condition() {
    let deny = |role: &str| format!("{{role: '{role}', deny: [write], when: \"resource.type == 's'\"}}");
    let of_type = |role: &str| format!("{{role: 'system:everyone', allow: [write]}}, {}", deny(role));
    let edit = format!("types: {{t: {{acl: [{}]}}}}", of_type("system:everyone"));
    let derived = with_local_roles(&of_type("l"), "{role: b, give: l, when: env.on}");
    assert_rule(&with_local_roles(&of_type("a"), ""), &edit, &[&derived]);
}

#[test]
fn ending_an_allow_sooner_or_a_deny_later_opens_nothing() {
    let entry = |effect: &str, year: u32| {
        format!("objects: {{q: {{acl: [{{role: a, {effect}: [read], until: '{year}-01-01T00:00:00Z'}}]}}}}")
    };
    let open = "types: {t: {acl: [{role: 'system:everyone', allow: [read]}]}}";
    assert_rule(&entry("allow", 2031), &entry("allow", 2030), &[OUTSIDER]);
    assert_rule(&format!("{open}, {}", entry("deny", 2030)), &entry("deny", 2031), &[OUTSIDER]);
}

#[test]
fn declaring_an_attribute_or_fixing_contexts_opens_nothing() {
    let reads_null = denying("role: a, when: has(resource.attributes.k)");
    assert_rule(READERS, "types: {t: {attributes: {k: int}}}", &[&reads_null]);
    assert_rule(
        &format!("{READERS}, types: {{t: {{attributes: {{k: double}}}}}}"),
        "types: {t: {attributes: {k: int}}}",
        &["types: {t: {attributes: {k: string}}}"],
    );
    assert_rule(READERS, "settings: {object_contexts: fixed}", &[]);
}

#[test]
fn adding_a_deny_opens_nothing() {
    assert_rule(
        READERS,
        "objects: {q: {acl: [{role: b, deny: [read]}]}}",
        &["rules: {r: {none: [{rights: read}]}}, roles: {b: {includes: [a]}}"],
    );
}

#[test]
fn an_allow_that_another_covers_opens_nothing() {
    let facts = "roles: {b: {includes: [a]}}, objects: {p: {acl: [{role: a, allow: [read, write]}]}}";
    let apart = "objects: {p: {acl: [{role: a, allow: [read]}, {role: a, allow: [write]}]}}";
    assert_rule(
        facts,
        "objects: {q: {acl: [{role: b, allow: [read, write]}]}}",
        &[
            "roles: {b: {includes: null}}",
            "objects: {p: {acl: [{role: a, allow: [read, write], when: env.on}]}}",
            "objects: {p: {acl: [{role: a, allow: [read, write], types: [t]}]}}",
            "objects: {p: {acl: [{role: a, allow: [read, write], scope: owner}]}}",
            &format!("settings: {{and_groups: single_entry}}, {apart}"),
        ],
    );
    let owners = "objects: {p: {acl: [{role: 'system:owner', allow: [read]}]}}";
    assert_rule(owners, "objects: {q: {acl: [{role: a, allow: [read], scope: owner}]}}", &[READERS]);
    assert_rule(
        READERS,
        "objects: {p: {acl: [{role: a, allow: [read], sticky: true}]}}",
        &[BROUGHT, "objects: {q: {inherit: false}}"],
    );
    let for_targets = |roles: &str| {
        format!("objects: {{p: {{acl: [{{role: a, allow: [read], scope: target, targets: {roles}}}]}}}}")
    };
    assert_rule(
        &format!("users: {{v: {{roles: [b]}}}}, {}", for_targets("[a, b]")),
        &for_targets("[b]"),
        &[&for_targets("[a]")],
    );
}

#[test]
fn taking_away_a_role_or_a_user_that_no_deny_concerns_opens_nothing() {
    let facts = format!(
        "users: {{u: {{roles: [a]}}}}, roles: {{a: {{includes: [b]}}}}, {READERS}, {}",
        allowing_when("'a' in principal.roles || env.on")
    );
    let traps = [
        &*denying("role: a"),
        &denying("role: b"),
        &denying("role: 'system:everyone', scope: target, targets: [b]"),
        &denying("role: 'system:everyone', when: \"'a' in principal.roles\""),
        &allowing_when("!('a' in principal.roles)"),
        &allowing_when("size(principal.roles) == 0"),
        "rules: {r: {none: [{when: \"'a' in principal.roles\"}]}}",
        OUTSIDER,
        BROUGHT,
    ];
    assert_rule(&facts, "users: {u: {roles: []}}", &traps);
    assert_rule(&facts, "users: {u: null}", &traps);
    assert_rule(&facts, "roles: {a: {includes: null}}", &[traps[1], traps[2]]);
    assert_rule(READERS, "roles: {b: null}", &[&allowing_when("!('b' in principal.roles)")]);
}

#[test]
fn taking_away_a_manager_an_owner_or_a_context_that_no_deny_concerns_opens_nothing() {
    assert_rule(
        "users: {v: {manager: u}}",
        "users: {v: {manager: null}}",
        &[&denying("role: 'system:manager'"), BROUGHT],
    );
    assert_rule(
        "objects: {p: {owners: [u]}}",
        "objects: {p: {owners: null}}",
        &[&denying("role: 'system:owner'"), &allowing_when("size(resource.owners) == 0")],
    );
    assert_rule(
        "objects: {p: {contexts: [c], acl: [{role: a, allow: [read]}]}}, users: {u: {contexts: {d: [a]}}}",
        "objects: {p: {contexts: null}}",
        &[
            &denying("role: a"),
            &allowing_when("size(resource.contexts) == 0"),
            "roles: {a: {content: {t: [Create]}}}",
            OUTSIDER,
        ],
    );
}

#[test]
fn taking_away_an_attribute_opens_nothing_unless_a_condition_tests_for_it() {
    assert_rule(
        &format!(
            "users: {{u: {{attributes: {{k: 2}}}}}}, objects: {{p: {{attributes: {{k: 2}}}}}}, {}",
            allowing_when("principal.attributes.k != 2 || resource.attributes.k == 2")
        ),
        "users: {u: {attributes: null}}, objects: {p: {attributes: null}}",
        &[
            &allowing_when("principal.id == 'u' && !has(principal.attributes.k)"),
            &allowing_when("resource.attributes.?k.orValue(1) == 1"),
            &allowing_when("size(resource.attributes) == 0"),
        ],
    );
}

#[test]
fn a_name_that_goes_or_that_nothing_grants_opens_nothing() {
    assert_rule(READERS, "types: {s: null, t: {rights: []}}, rights: null, permissions: [/m/x]", &[]);
    assert_rule(
        "",
        "rights: [{name: x, parameters: [{name: size, type: integer}]}, {name: z}]",
        &["roles: {a: {system_rights: full_control}}", BROUGHT],
    );
    assert_rule(
        "types: {t: {permission_node: /m}, s: {permission_node: /}}",
        "permissions: [/m/x, /m/y, /x]",
        &["rules: {r: {none: [{paths: x}]}}"],
    );
    assert_rule("types: {t: {rights: [x, z]}}", "types: {t: {rights: [x]}}", &[BROUGHT]);
    let with_range =
        |to| format!("rights: [{{name: x, parameters: [{{name: size, type: integer, range_to: {to}}}]}}]");
    assert_rule(&with_range(2), &with_range(3), &["roles: {a: {system_rights: full_control}}", BROUGHT]);
    assert_rule("views: {public: [pub]}", "views: {public: []}", &["rules: {r: {none: [{content: Read}]}}"]);
    assert_rule("", "settings: {user_entries: true}", &[BROUGHT]);
    assert_rule(&format!("{BROUGHT}, {OUTSIDER}"), "types: {t: {caller_acl: false}}, rules: null", &[]);
}

#[test]
fn a_right_that_is_declared_and_given_at_once_opens_access() {
    let new =
        with(&yaml(BASE), "types: {s: {rights: []}}, rights: [{name: z}], roles: {a: {system_rights: [z]}}");
    let old = with(&new, "rights: null, roles: {a: {system_rights: null}}");
    assert_has(&Compared::new(&old, &new).summaries(), "role a gains the system right z");
}

#[test]
fn a_stricter_rule_or_setting_opens_nothing() {
    let facts = "objects: {p: {acl: [{role: a, allow: [read]}, {role: b, allow: [write]}]}}, rules: {r: {rights: read|write}}";
    assert_rule(facts, "rules: {r: {rights: read}}", &["rules: {other: {none: [{rule: r}]}}"]);
    assert_rule(
        facts,
        "settings: {and_groups: single_entry}",
        &["rules: {other: {none: [{rights: read;write}]}}, roles: {b: {includes: [a]}}"],
    );
}

#[test]
fn removing_a_route_opens_nothing_unless_another_takes_its_requests() {
    let may_open = |others: &str| {
        let policy = |removed: &str| with(&yaml(BASE), &format!("routes: [{removed}{others}]"));
        Compared::new(&policy("{method: POST, path: '/docs/{id}', rights: write}, "), &policy(""))
            .may_open_access()
    };
    let twin = "{method: GET, path: '/docs/{id}', public: true}";
    let wider = "{path: '/{*rest}', public: true}";
    let preflight = "{method: OPTIONS, path: '/{*rest}', fallback: true, public: true}";
    for harmless in ["", preflight, "{path: /other, public: true}", twin, &format!("{twin}, {wider}")] {
        assert!(!may_open(harmless), "{harmless}");
    }
    for opening in [
        wider,
        &format!("{preflight}, {{method: GET, path: '/{{*rest}}', public: true}}"),
        "{method: OPTIONS, path: /docs/new, fallback: true, public: true}",
        "{path: '/docs/{id}', public: true}",
        "{path: '/DOCS/{id}', public: true}",
        "{path: '/{id}', allow_encoded_slash: true, public: true}",
        &format!("{twin}, {{path: '/{{*rest}}', fallback: true, public: true}}"),
    ] {
        assert!(may_open(opening), "{opening}");
    }
}

#[test]
fn a_route_is_compared_with_whichever_route_had_its_requests() {
    let may_open = |old: &str, new: &str| {
        let [old, new] = [old, new].map(|routes| with(&yaml(BASE), &format!("routes: [{routes}]")));
        Compared::new(&old, &new).may_open_access()
    };
    let any = "{path: /a, rights: read}";
    assert!(!may_open(any, "{path: /a, method: [GET, POST], rights: read}"));
    assert!(may_open(any, "{path: /a, method: GET, rights: read|write}"));
    let upper = "{path: /A, rights: write}";
    assert!(may_open(
        &format!("{any}, {upper}"),
        &format!("{{path: /a, method: GET, rights: read}}, {upper}")
    ));
    // A method that is really called ANY has the name of a route for any method, and must not hide its removal.
    let kept =
        "{path: /a, method: POST, rights: read}, {path: '/{*r}', method: GET, public: true, fallback: true}";
    assert!(may_open(&format!("{kept}, {any}, {{path: /a, method: ANY, rights: read}}"), kept));
}

#[test]
fn the_order_of_a_list_is_no_edit() {
    let policy = |list: &str| {
        let rights = "rights: [{name: x, parameters: [{name: tags, type: string-list}]}]";
        let route =
            format!("{{path: /a, resource: {{type: t, contexts: {list}, owners: {list}}}, rights: read}}");
        with(
            &yaml(BASE),
            &format!("{rights}, rules: {{r: {{rights_spec: {{x: {{tags: {list}}}}}}}}}, routes: [{route}]"),
        )
    };
    assert_eq!(Compared::new(&policy("[c, d]"), &policy("[d, c]")).summaries(), "");
    assert!(Compared::new(&policy("[c, d]"), &policy("[d, e]")).may_open_access());
}

#[test]
fn edits_that_look_harmless_and_are_not_fail_the_gate() {
    let open = "types: {t: {acl: [{role: 'system:everyone', allow: [read]}]}, s: {acl: [{role: 'system:everyone', allow: [read]}]}}";
    for (facts, edit) in [
        ("objects: {q: {parent: null}}", "objects: {q: {parent: p}}"),
        ("", "objects: {q: {type: s}}"),
        ("", "objects: {q: null}"),
        ("", "users: {u: {roles: [a]}}"),
        ("", "roles: {c: {}}"),
        (READERS, "types: {r: {}}"),
        ("", "types: {t: {acl: [{role: 'system:everyone', allow: [read], scope: owner}]}}"),
    ] {
        let old = with(&with(&yaml(BASE), open), facts);
        let new = with(&old, edit);
        assert!(Compared::new(&old, &new).run_first_gain(), "{edit}");
    }
}
