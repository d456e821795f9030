//! The commands, locally and against a server.

use serde_json::json;

use crate::support::{Files, Server, assert_has, items};

#[test]
fn every_command_answers_alike_locally_and_remotely() {
    let (server, files) = Server::demo("");
    for (command, code, part) in [
        ("check --principal wendy --resource acrobat --rights iupd+owner", 0, "ALLOW (GRANTED)"),
        ("check --principal wendy --resource acrobat --rights iupd --env freeze=true", 1, "DENY (DENIED)"),
        ("check --principal wendy --resource acrobat --rights add+self --target wendy", 0, "ALLOW"),
        ("check --principal jamie --rights system.config --resource=", 1, "UNKNOWN_TYPE"),
        ("check --role service-desk --type shipment --paths delete --paths read", 0, "ALLOW"),
        ("check --context-role c=editor --type article --context c --content Update", 0, "ALLOW"),
        (
            r#"check --principal wendy --resource logo --rights-spec {"upload_limit":{"max_bytes":9000000}}"#,
            1,
            "NO_GRANT",
        ),
        (
            r#"check --principal x --owner x --type service --parent acrobat --query {"all":[{"rule":"unpublish"},{"none":[{"rights":"use"}]}]}"#,
            0,
            "ALLOW",
        ),
        (
            "explain --principal carl --active-role staff --resource acrobat --rights idel",
            1,
            "├─ denies policy.yaml:",
        ),
        ("access --principal wendy --resource logo", 0, "right upload_limit ({\"max_bytes\":1048576})"),
        ("objects --principal dora --rights read --type service", 0, "acrobat\npayroll\n"),
        ("who --resource acrobat --rights idel", 0, "role service-desk\nuser jamie\nuser wendy\n"),
        ("filter --principal wendy --type article", 0, "context sports\nview acePublic\nview live\n"),
        ("contexts --principal wendy --type article", 0, "sports\n"),
        ("rights --type asset", 0, "download (grantable)"),
        ("roles", 0, "includes: staff"),
        ("acl payroll", 0, "inheritance broken"),
        ("tree", 0, "└─ payroll (service, inheritance broken)\npermissions\n├─ businessObjects\n"),
        ("tree --search file", 0, "permissions\n└─ system\n"),
    ] {
        for output in ["text", "json"] {
            let [local, remote] = ["--demo".into(), format!("--server {}", server.address("grpc"))]
                .map(|source| files.run(&format!("{command} {source} --output {output}")));
            assert_eq!(
                (local.code, remote.code, &local.out),
                (code, code, &remote.out),
                "{command}: {local:?}"
            );
            assert!(
                if output == "text" {
                    local.out.contains(part)
                } else {
                    local.json()["revision"].is_string()
                },
                "{command}: {}",
                local.out
            );
        }
    }
    assert_has(&files.run("objects --demo --rights raed").err, "4 objects left out as undecided");
    assert_has(&files.run(&format!("status --server {}", server.address("grpc"))).out, "loads: 1");
}

#[test]
fn an_error_exits_2() {
    let files = Files::with("broken.yaml", "roles: [");
    for (command, message) in [
        ("check --rights read", "--policy"),
        ("check --demo", "--rights"),
        ("check --policy broken.yaml --rights read", "broken.yaml:1"),
        ("explain --server unix:nobody.sock --rights read", "cannot reach unix:nobody.sock"),
        ("check --demo --rights-spec [", "invalid YAML"),
        ("acl nope --demo", "unknown object `nope`"),
    ] {
        let ran = files.run(command);
        assert_eq!((ran.code, ran.out.as_str()), (2, ""), "{command}");
        assert_has(&ran.err, message);
    }
}

#[test]
fn names_stay_text_on_a_terminal() {
    let files = Files::with(
        "p.yaml",
        "types: {t: {}}\nroles: {\"r\\e[2J\": {}}\nobjects: {\"o\\e[2J\\nfake\": {type: t, acl: {role: \"r\\e[2J\", allow: read}}}",
    );
    let object = "--resource=o\x1b[2J\nfake";
    for command in [
        &["tree"][..],
        &["roles"],
        &["objects", "--role=r\x1b[2J", "--rights=read"],
        &["explain", object, "--role=r\x1b[2J", "--rights=read"],
        &["who", object, "--rights=read"],
    ] {
        let out = files.run_with(&[command, &["--policy=."]].concat()).out;
        assert!(out.contains("\\u{1b}[2J") && !out.contains('\x1b') && !out.contains("\nfake"), "{out}");
    }
}

#[test]
fn init_writes_an_example_that_is_clean_and_fully_tested() {
    let files = Files::new();
    assert_eq!(files.run("init new/policy").code, 0);
    let elsewhere = "check --principal wendy --resource acrobat --context sports --rights read";
    assert_has(&files.run(&format!("{elsewhere} --policy new/policy")).out, "INVALID_CHECK");
    assert_has(&files.run(&format!("{elsewhere} --demo")).out, "GRANTED");
    assert_eq!(files.run("validate new/policy --strict").code, 0);
    let ran = files.run("test new/policy/policy.yaml --coverage");
    assert!(
        ran.code == 0 && ran.out.contains("reached 10 of 10 entries") && !ran.out.contains("not reached"),
        "{ran:?}"
    );
    for (file, kind) in [("policy.yaml", "policy"), ("policy.test.yaml", "tests")] {
        let read = |name: &str| std::fs::read_to_string(files.path("new/policy").join(name)).unwrap();
        assert_eq!(
            read(read(file).lines().next().unwrap().split_once("$schema=").unwrap().1),
            files.run(&format!("schema {kind}")).out
        );
    }
    files.write("new/policy/policy.yaml", "mine");
    assert_eq!(files.run("init new/policy").code, 2);
    assert_eq!(std::fs::read(files.path("new/policy/policy.yaml")).unwrap(), b"mine");
    ["bash", "zsh", "fish"]
        .iter()
        .for_each(|shell| assert_has(&files.run(&format!("completions {shell}")).out, "active-role"));
}

const POLICY: &str = "types: {t: {acl: [{role: a, allow: read}, {role: a, deny: write}]}}\nroles: {a: {}}\nrules:\n  late: {when: \"now > timestamp('2030-01-01T00:00:00Z')\"}\n  idle: {rights: read}";
const TESTS: &str = "now: 2031-01-01T00:00:00Z
tests:
  - {name: reads, principal: {roles: a}, resource: {type: t}, rights: read, expect: allow}
  - {name: 'deletes <all> & \"more\"', principal: {roles: a}, resource: {type: t}, rights: delete, expect: deny, reason: DENIED}
  - {name: late, rule: late, expect: allow}
  - {name: not late, rule: late, now: 2029-01-01T00:00:00Z, expect: deny}
";

#[test]
fn the_saas_template_is_clean_and_passes_its_tests() {
    let files = Files::new();
    for command in ["init --template saas new", "validate new --strict", "test new"] {
        let ran = files.run(command);
        assert_eq!(ran.code, 0, "{ran:?}");
    }
    assert_has(&std::fs::read_to_string(files.path("new/policy.yaml")).unwrap(), "caller_acl");
}

#[test]
fn test_explains_failures_filters_and_reports() {
    let files = Files::with("p.yaml", POLICY);
    files.write("sub/a.test.yaml", TESTS);
    let ran = files.run("test . --coverage --junit report.xml");
    assert_eq!(ran.code, 1);
    for part in [
        "FAILED sub/a.test.yaml:4: deletes",
        "expected deny (DENIED), got deny (NO_GRANT)",
        "hint: to grant it",
        "reached 1 of 2 entries",
        "p.yaml:5: the rule `idle`",
        "3 passed, 1 failed",
    ] {
        assert_has(&ran.out, part);
    }
    let junit = std::fs::read_to_string(files.path("report.xml")).unwrap();
    assert_has(&junit, r#"<testsuite name="sub/a.test.yaml" tests="4" failures="1">"#);
    assert_has(&junit, "deletes &lt;all&gt; &amp; &quot;more&quot;");
    assert_eq!(files.run("test . --output junit").out, junit);
    let filtered = files.run("test . --filter LATE --output json");
    assert_eq!(
        (
            filtered.code,
            json!(Vec::from_iter(items(&filtered.json()["tests"]).iter().map(|test| &test["name"])))
        ),
        (0, json!(["late", "not late"]))
    );
}

#[test]
fn test_fails_when_no_test_runs() {
    let files = Files::with("p.yaml", POLICY);
    let failure = |arguments: &str| Some(files.run(arguments)).filter(|ran| ran.code == 1).unwrap().err;
    assert_has(&failure("test ."), "no tests found");
    files.write("a.test.yaml", TESTS);
    assert_has(&failure("test . --filter nothing"), "no test matches");
    files.write("c.test.yaml", "tests: [{name: typo, rights: raed, expect: deny}]");
    assert_has(
        &files.run("test . --filter typo").err,
        "c.test.yaml:1 is denied only as undecided: unknown right `raed`",
    );
    files.write("b.test.yaml", "tests: [{rights: read, expect: maybe}, {when: 'true', expect: allow}]");
    ["b.test.yaml:1:32", "only a rule or a route may hold `when`"]
        .iter()
        .for_each(|part| assert_has(&failure("test ."), part));
}
