//! `when`: what conditions see, and that one which errs or runs away never opens access.

use std::time::{Duration, UNIX_EPOCH};

use rightsd::{Policy, SourceFile};
use serde_json::{Value, json};

use crate::support::{Asked, assert_has, json_policy, yaml};

fn with_rule(source: &str) -> Value {
    let mut policy = yaml(
        "{types: {t: {}}, roles: {a: {includes: [b]}, b: {}}, users: {u: {roles: [a], attributes: {level: 3, team: red, code: '007'}}},
          objects: {o: {type: t, owners: [u], contexts: [c], attributes: {tags: [p, q], size: 1.5}}}}",
    );
    policy["rules"] = json!({"r": {"when": source}});
    policy
}

fn outcome(source: &str, env: Value) -> (&'static str, String) {
    let check = json!({"principal": {"id": "u", "attributes": {"team": "blue"}}, "resource": "o", "target": "v", "env": env, "rule": "r"});
    let (policy, asked) = (json_policy(&with_rule(source)), Asked::new(&check));
    let decision = policy
        .batch_at(&asked.principal, UNIX_EPOCH + Duration::from_secs(1_900_000_000))
        .check(&asked.check);
    (decision.reason().name(), decision.message())
}

#[test]
fn conditions_see_every_variable() {
    for source in [
        "principal.id == 'u' && principal.roles == ['a', 'b'] && principal.attributes.level >= 2.5",
        "principal.attributes.team == 'blue' && principal.attributes.code == '007'",
        "resource.id == 'o' && resource.type == 't' && resource.owners == ['u'] && resource.contexts == ['c']",
        "resource.attributes.tags.exists(tag, tag == 'q') && resource.attributes.size > 1 && resource['id'] == 'o'",
        "target == 'v' && env.n + 1 == 3 && !has(env.missing) && type(env.n) == int",
        "now > timestamp('2030-01-01T00:00:00Z') && now < timestamp('2030-01-01T00:00:00Z') + duration('2400h') && now.getHours('Europe/Berlin') == 18",
        "principal.id.matches('^[a-z]$') && matches(target, env.pattern) && [1, 2].map(x, x * 2).filter(x, x > 2) == [4]",
        "env.missing || true",
    ] {
        assert_eq!(outcome(source, json!({"n": 2, "pattern": "v+"})), ("GRANTED", String::new()), "{source}");
    }
}

#[test]
fn a_condition_that_errs_is_undecided() {
    for source in [
        "env.missing",
        "1 / env.zero == 1",
        "'text'",
        "env.zero",
        "null",
        "now + duration('2562047h') + duration('2562047h') > env.zero",
        "target.matches(env.open)",
        "duration(env.long) > duration('1s')",
        "env.id == 1234567890123456789",
        "1234567890123456789 in env.ids",
    ] {
        assert_eq!(outcome(source, json!({"zero": 0, "open": "(", "long": "1h 30m", "id": 1.2345678901234568e18, "ids": [1.2345678901234568e18]})).0, "CONDITION_ERROR", "{source}");
    }
}

#[test]
fn the_work_of_a_condition_is_bounded() {
    let doubling =
        format!("['aaaaaaaaaaaaaaaa']{}.size() > 0", ".map(x, x + x + x + x + x + x + x + x)".repeat(12));
    let literal_loops = format!(
        "{}true{}",
        "[1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20].all(x, ".repeat(7),
        ")".repeat(7)
    );
    for source in [
        "env.list.all(a, env.list.all(b, env.list.all(c, true)))",
        "env.list.all(a, a in env.list) || true",
        &doubling,
        &literal_loops,
    ] {
        let (reason, message) = outcome(source, json!({"list": Vec::from_iter(0..2_000)}));
        assert_eq!(reason, "CONDITION_ERROR", "{source}");
        assert_has(&message, "over the limit of 500,000 steps");
    }
    assert_eq!(
        outcome("env.list.all(a, a in env.list)", json!({"list": Vec::from_iter(0..300)})).0,
        "GRANTED"
    );
}

#[test]
fn mistakes_are_reported_on_load_with_their_position() {
    for (source, column, message) in [
        ("env.a &&& env.b", 27, "invalid condition"),
        ("env.a && princpal.id == 'x'", 28, "unknown variable `princpal`"),
        ("principal.department == 'x'", 29, "`principal` has no field `department`"),
        ("env.a.startswith('x')", 25, "unknown function `startswith`"),
        ("env.a.all(x, x) && x", 29, "unknown variable `x`"),
        ("now < timestamp('2030-01-01')", 36, "invalid time"),
        ("env.d < duration('6months')", 37, "invalid duration"),
        ("principal.id == 1042", 19, "never equals a number"),
        ("env.a.matches('(')", 34, "invalid pattern"),
    ] {
        let error = Policy::from_files([SourceFile::new(
            "p.yaml",
            format!("rules:\n  r: {{when:      \"{source}\"}}"),
        )])
        .unwrap_err();
        let problem = &error.diagnostics()[0];
        assert_has(&problem.message, message);
        assert_eq!((problem.location.line, problem.location.column), (2, column), "{source}");
    }
}

#[test]
fn deep_conditions_are_refused_and_wide_ones_are_not() {
    for source in [
        "(".repeat(2_000),
        format!("{}true{}", "(".repeat(200), ")".repeat(200)),
        format!("{}1 > 0", "1+".repeat(2_000)),
        format!("env{}", ".a".repeat(2_000)),
        format!("{}true", "!(".repeat(500)),
        format!("env{}", "[0]".repeat(1_300)),
    ] {
        assert!(
            Policy::from_files([SourceFile::new("p.json", with_rule(&source).to_string())]).is_err(),
            "{source}"
        );
    }
    let wide = Vec::from_iter((0..150).map(|number| format!("env.n == {number}"))).join(" || ");
    assert_eq!(outcome(&wide, json!({"n": 149})).0, "GRANTED");
}
