//! Shapes that would overflow the stack or take exponential time. They run on a test thread's small stack.

use rightsd::{Policy, SourceFile};
use serde_json::{Value, json};

use crate::support::{Asked, Files, Server, assert_has, decide, explain, json_policy, wire_item, yaml};

const SIZE: usize = 10_000;
const READ: &str = "{principal: u, resource: o0, rights: read}";

fn base() -> Value {
    yaml(
        "{types: {t: {}}, roles: {g0: {}}, users: {u: {roles: [g0]}}, objects: {o0: {type: t, acl: [{role: g0, allow: [read]}]}}}",
    )
}

#[test]
fn a_deep_parent_chain() {
    let mut policy = base();
    policy["objects"][format!("o{SIZE}")] = policy["objects"]["o0"].clone();
    for at in 0..SIZE {
        policy["objects"][format!("o{at}")] = json!({"type": "t", "parent": format!("o{}", at + 1), "acl": [{"role": "g0", "allow": ["write"]}, {"role": "g0", "deny": ["delete"]}]});
    }
    assert_has(&explain(&json_policy(&policy), READ), "the ancestor `o10000`");
    policy["objects"][format!("o{SIZE}")]["parent"] = "o0".into();
    assert_has(
        &Policy::from_files([SourceFile::new("p.json", policy.to_string())]).unwrap_err().to_string(),
        "parents form a cycle",
    );
}

#[test]
fn a_long_list_and_a_long_chain_of_roles() {
    let mut policy = base();
    (0..SIZE)
        .for_each(|at| policy["roles"][format!("g{at}")] = json!({"includes": [format!("g{}", at + 1)]}));
    policy["roles"][format!("g{SIZE}")] = json!({});
    policy["objects"]["o0"]["acl"] = (0..=SIZE)
        .map(|at| json!({"role": format!("g{at}"), "allow": [if at == SIZE { "read" } else { "write" }]}))
        .collect();
    let policy = json_policy(&policy);
    assert_eq!(decide(&policy, READ), "GRANTED");
    assert_has(&explain(&policy, &READ.replace("read", "write")), "9,988 more places");
}

fn diamond(levels: usize, leaf: Value) -> Value {
    let mut policy = base();
    for at in 0..levels {
        let below = json!({"all": [{"rule": format!("a{}", at + 1)}, {"rule": format!("b{}", at + 1)}]});
        (policy["rules"][format!("a{at}")], policy["rules"][format!("b{at}")]) = (below.clone(), below);
    }
    (policy["rules"][format!("a{levels}")], policy["rules"][format!("b{levels}")]) = (leaf.clone(), leaf);
    policy
}

#[test]
fn a_diamond_of_rules() {
    let check = "{principal: u, resource: o0, rule: a0}";
    for (leaf, reason) in [
        (json!({"rights": "read"}), "GRANTED"),
        (json!({"rights": "write"}), "NO_GRANT"),
        (json!({"when": "env.x"}), "CONDITION_ERROR"),
    ] {
        for levels in [40, 127] {
            let policy = json_policy(&diamond(levels, leaf.clone()));
            assert_eq!(decide(&policy, check), reason);
            assert!(explain(&policy, check).starts_with(reason));
        }
    }
    let too_deep = diamond(SIZE, json!({"rights": "read"})).to_string();
    assert_has(
        &Policy::from_files([SourceFile::new("p.json", too_deep)]).unwrap_err().to_string(),
        "over the limit of 256 levels",
    );

    // A stock client can decode the explanation, and a diff can compare the rules.
    let files = Files::with("old/p.json", diamond(40, json!({"rights": "read"})).to_string());
    files.write("new/p.json", diamond(40, json!({"rights": "read|write"})).to_string());
    let server = Server::start(&files, "--policy old");
    assert_eq!(
        server.client().call("Explain", json!({"checks": [wire_item(&yaml(check))]})).unwrap()["explanations"]
            [0]["decision"]["allowed"],
        true
    );
    assert_has(&files.run("diff old new").out, "is easier to pass");
}

#[test]
fn the_work_of_one_check_is_bounded_and_a_repeated_term_is_weighed_once() {
    let object = |at: usize| {
        let entry = json!({"role": "staff", "allow": {"upload": {"bytes": 0}}});
        (
            format!("o{at}"),
            json!({"type": "t", "parent": at.checked_sub(1).map(|above| format!("o{above}")), "acl": [entry]}),
        )
    };
    let policy = json_policy(&json!({
        "rights": [{"name": "upload", "parameters": [{"name": "bytes", "type": "integer"}]}],
        "types": {"t": {"rights": ["upload"]}},
        "roles": {"staff": {}},
        "objects": serde_json::Map::from_iter((0..10_000).map(object)),
    }));
    let decide = |key: &str, query: serde_json::Value| {
        let check = json!({"principal": {"roles": ["staff"]}, "resource": "o9999", key: query});
        let asked = Asked::new(&check);
        let decision = policy.check(&asked.principal, &asked.check);
        (decision.reason().name(), decision.message())
    };
    // Weighing each of these 24,000 terms would take 480 million steps.
    assert_eq!(decide("any", json!(vec![json!({"rights": "read|".repeat(3_000)}); 8])).0, "NO_GRANT");
    let distinct = Vec::from_iter((1..400).map(|bytes| json!({"rights_spec": {"upload": {"bytes": bytes}}})));
    let (reason, message) = decide("none", json!(distinct));
    assert_eq!(
        (reason, message.as_str()),
        ("INVALID_CHECK", "the check is over the limit of 5,000,000 steps of work")
    );
}

#[test]
fn a_check_too_heavy_for_the_serving_thread_is_still_answered() {
    let files = Files::with(
        "p.yaml",
        "rules: {r: {when: 'lists.range(400).all(a, lists.range(100).all(b, b >= 0))'}}",
    );
    assert_eq!(Server::start(&files, "--policy .").client().reasons(&[json!({"rule": "r"})]), ["GRANTED"]);
}
