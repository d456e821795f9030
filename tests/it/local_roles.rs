//! Local roles and entries that end: their mistakes, their explanations, and each way in which they arrive.

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use tonic::Code;

use crate::support::{
    Asked, Files, Server, assert_has, decide, eventually, explain, http, items, policy, strings, wire_item,
    yaml,
};

const POLICY: &str = r#"settings: {user_entries: true}
roles:
  staff: {}
  support: {includes: [viewer]}
  viewer: {local: true}
  editor: {local: true, includes: [viewer]}
  blocked: {local: true}
users: {ann: {}, bo: {roles: [staff]}, sue: {roles: [support]}}
types:
  doc:
    caller_acl: true
    acl:
      - {role: viewer, allow: [read]}
      - {role: editor, allow: [write]}
      - {role: blocked, deny: [write], when: has(env.strict)}
      - {role: "system:owner", give: editor}
objects:
  top:
    type: doc
    acl:
      - {user: ann, give: editor, until: "2031-01-01T01:00:00+01:00"}
      - {role: staff, give: viewer}
  plan: {type: doc, parent: top, owners: [cy]}
  held: {type: doc, parent: top, acl: [{user: ann, give: blocked, when: env.hold}, {role: blocked, deny: [delete]}]}
  loose: {acl: [{user: ann, give: editor, types: [doc]}]}
rules:
  edits: {when: "'editor' in principal.roles"}
  guarded: {when: "!('blocked' in principal.?roles.orValue([]))"}
  open: {when: "env.open || 'editor' in principal.roles"}
"#;

fn run(arguments: &str) -> String {
    let ran = Files::with("policy.yaml", POLICY).run(&format!("{arguments} --policy policy.yaml"));
    ran.out + &ran.err.lines().filter(|line| !line.is_empty()).rev().take(1).collect::<String>()
}

#[test]
fn an_entry_ends_at_its_time_to_the_nanosecond() {
    let (policy, check) = (policy(POLICY), yaml("{principal: ann, resource: plan, rights: write}"));
    let (asked, end) = (Asked::new(&check), SystemTime::UNIX_EPOCH + Duration::from_secs(1_924_992_000));
    let is_allowed = |now| policy.batch_at(&asked.principal, now).check(&asked.check).is_allowed();
    assert_eq!([end - Duration::from_nanos(1), end].map(is_allowed), [true, false]);
}

/// Neither the library nor the server may spare itself the clock because the policy has no condition and no end.
#[test]
fn a_brought_end_is_compared_with_the_clock() {
    const PLAIN: &str = "types: {doc: {caller_acl: true}}";
    let checks = ["2001", "2999"].map(|year| {
        let entry =
            json!({"role": "system:everyone", "allow": ["read"], "until": format!("{year}-01-01T00:00:00Z")});
        json!({"rights": "read", "resource": {"type": "doc", "acl": [entry]}})
    });
    let files = Files::with("policy.yaml", PLAIN);
    assert_eq!(
        checks.each_ref().map(|check| Asked::new(check).reason(&policy(PLAIN))),
        ["NO_GRANT", "GRANTED"]
    );
    assert_eq!(Server::start(&files, "--policy .").client().reasons(&checks), ["NO_GRANT", "GRANTED"]);
}

#[test]
fn a_brought_entry_that_is_wrong_is_named() {
    let policy = policy(POLICY);
    for (entry, message) in [
        ("{user: bo, give: staff}", "gives `staff`, which is not a local role"),
        ("{user: bo, give: 'system:owner'}", "gives `system:owner`, which is not a local role"),
        ("{role: viewer, give: editor}", "gives a role to the local role `viewer`"),
        ("{user: bo, give: viewer, deny: [read]}", "exactly one of `allow`, `deny` and `give`"),
        ("{user: bo, deny: [read], until: '2031-01-01'}", "`2031-01-01` under `until`"),
        ("{user: bo, allow: [read], until: '2031-01-01T00:00:00'}", "not a time with its offset"),
        ("{user: bo, allow: [read], until: ''}", "under `until`"),
    ] {
        let check = format!("{{principal: sue, rights: read, resource: {{type: doc, acl: [{entry}]}}}}");
        let explained = explain(&policy, &check);
        assert!(explained.starts_with("INVALID_CHECK the entry resource.acl[0]"), "{explained}");
        assert_has(&explained, message);
    }
}

#[test]
fn an_undecided_role_opens_nothing() {
    let policy = policy(&POLICY.replace("2031", "2999"));
    for (check, reason) in [
        ("resource: held, rights: write, env: {hold: true}", "GRANTED"),
        // The deny counts as one whose own condition erred, though that condition is false.
        ("resource: held, rights: write", "CONDITION_ERROR"),
        ("resource: held, rights: read", "GRANTED"),
        ("resource: held, rule: edits, env: {hold: false}", "GRANTED"),
        ("resource: held, rule: edits", "CONDITION_ERROR"),
        ("resource: held, rule: guarded", "CONDITION_ERROR"),
        ("resource: held, none: [{rule: guarded}]", "CONDITION_ERROR"),
        ("resource: held, rule: open, env: {open: true}", "GRANTED"),
        // An entry for some types gives nothing on an object with no type.
        ("resource: loose, rule: edits", "NO_GRANT"),
        ("rule: edits", "NO_GRANT"),
    ] {
        assert_eq!(decide(&policy, &format!("{{principal: ann, {check}}}")), reason, "{check}");
    }
    assert_has(
        &explain(&policy, "{principal: ann, resource: held, rule: edits}"),
        "the role `blocked` is undecided, since the condition `env.hold` could not be evaluated",
    );
}

#[test]
fn explain_cites_the_entry_that_grants_and_the_one_that_gave() {
    assert_has(
        &run("explain --principal ann --resource plan --rights read --now 2030-01-01T00:00:00Z"),
        "roles: editor, viewer
passed: `read` on `plan` (type `doc`) is granted
├─ allows policy.yaml:13: an entry on the type `doc` allows `read` to `viewer`; `ann` holds it through `editor`, given at policy.yaml:21
└─ gives policy.yaml:21: an entry on the ancestor `top` gives `editor` to the user `ann`; it ends at 2031-01-01T00:00:00Z
",
    );
    for (question, words) in [
        (
            "ann --resource plan --rights read --now 2032-01-01T00:00:00Z",
            "but it ended at 2031-01-01T00:00:00Z",
        ),
        (
            "ann --resource held --rights write --env hold=true --env strict=1",
            "denies `write` to `blocked`; `ann` is given it at policy.yaml:24",
        ),
        (
            "ann --resource held --rights delete --env hold=true",
            "as long as the entry at policy.yaml:24 gives `blocked`",
        ),
        ("bo --resource plan --rights write", "an entry such as `{user: bo, give: editor}`"),
        ("sue --resource plan --rights read", "`sue` holds it through `support`"),
        (
            "bo --role blocked --resource plan --rights read",
            "the role `blocked` from the request is ignored: it is a local role",
        ),
        ("bo --active-role viewer --resource plan --rights read", "cannot be the active role"),
        (
            "eve --type doc --acl {\"user\":\"eve\",\"give\":\"viewr\"} --rights read",
            "gives nothing for `viewr`, which the policy does not define; did you mean `viewer`?",
        ),
        (
            "eve --type doc --acl {\"user\":\"eve\",\"allow\":\"viewer\"} --rights read",
            "write it under `give`",
        ),
    ] {
        assert_has(&run(&format!("explain --principal {question}")), words);
    }
}

#[test]
fn explain_names_both_contexts_when_a_role_is_held_in_another() {
    let policy = policy(
        "roles: {member: {}}
types: {doc: {caller_acl: true, acl: [{role: 'system:everyone', deny: [write], when: \"!('member' in principal.roles)\"}]}}",
    );
    let principal = "principal: {id: bo, contexts: {globex: [member, 'group:x']}}";
    assert_has(
        &explain(
            &policy,
            &format!("{{{principal}, rights: write, resource: {{type: doc, contexts: [acme]}}}}"),
        ),
        "`bo` holds `member` in another context, `globex`, but the resource is in `acme`",
    );
    let shared = "{type: doc, contexts: [acme], acl: [{role: 'group:x', allow: [read]}]}";
    assert_has(
        &explain(&policy, &format!("{{{principal}, rights: read, resource: {shared}}}")),
        "`bo` holds it only in another context, `globex`, and the resource is in `acme`",
    );
}

#[test]
fn the_commands_show_who_holds_what() {
    for (command, expected) in [
        (
            "who --resource plan --now 2030-01-01T00:00:00Z",
            "role staff: viewer on top\nrole support: viewer\nuser ann: editor on top until 2031-01-01T00:00:00Z\n\
             user bo: viewer through staff on top\nuser cy: editor through system:owner\nuser sue: viewer through support\n",
        ),
        (
            "who --resource plan --rights write --now 2032-01-01T00:00:00Z",
            "user cy: editor through system:owner\n",
        ),
        ("access --principal bo --resource plan", "right read\nlocal role viewer\n"),
        (
            "acl top --now 2032-01-01T00:00:00Z",
            "give editor to the user ann (ended: 2031-01-01T00:00:00Z) from top",
        ),
        ("roles", "editor (local, policy.yaml:6)"),
        ("who --resource held", "1 principal left out as undecided"),
        ("who", "give a query such as --rights, or a resource"),
    ] {
        assert_has(&run(command), expected);
    }
}

#[test]
fn a_list_says_when_derived_roles_may_reach_others() {
    let files = Files::with(
        "policy.yaml",
        "roles: {author: {local: true}}
rules: {wrote: {when: \"'author' in principal.roles\"}}
types:
  doc:
    acl:
      - {role: 'system:authenticated', give: author, when: resource.attributes.author == principal.id}
      - {role: 'system:everyone', give: author, when: has(env.link)}
      - {role: author, allow: [write]}
      - {role: 'system:owner', allow: [read]}",
    );
    let warnings =
        |query: &str| files.run(&format!("who --policy . --type doc --resource-attr author=zed {query}")).err;
    for query in ["", "--rights write", "--rule wrote"] {
        assert_has(
            &warnings(query),
            "the condition `resource.attributes.author == principal.id` reads the principal",
        );
    }
    assert_has(&warnings(""), "in checks with another `env`, when `has(env.link)`");
    assert_eq!(warnings("--rights read"), "");
}

#[test]
fn a_holding_says_where_it_comes_from() {
    let files = Files::with("policy.yaml", POLICY);
    let server = Server::start(&files, "--policy .");
    let resource = yaml(
        "{type: doc, id: '7', acl: [{user: bo, give: editor}], ancestors: [{id: f, acl: [{role: 'group:x', give: viewer}]}]}",
    );
    let mut request =
        json!({"resource": wire_item(&json!({"resource": resource}))["resource"], "by_local_role": true});
    let found = server.client().call("ListPrincipals", request.clone()).unwrap();
    assert_eq!(
        (strings(&found["roles"]), strings(&found["users"])),
        (vec!["group:x", "support"], vec!["bo", "sue"])
    );
    let fields = ["role", "user", "local_role", "includes", "object", "inherited", "request_path"];
    let holdings =
        items(&found["holdings"]).iter().map(|it| Value::from_iter(fields.map(|key| it[key].clone())));
    assert_eq!(
        Value::from_iter(holdings),
        yaml(
            "[['group:x', '', viewer, [], f, true, 'resource.ancestors[0].acl[0]'], [support, '', viewer, [], '', false, ''],
              ['', bo, editor, [viewer], '7', false, 'resource.acl[0]'], ['', sue, viewer, [], '', false, '']]"
        )
    );
    request["query"] = json!({"rights": "read"});
    assert_eq!(server.client().call("ListPrincipals", request).unwrap_err().code(), Code::InvalidArgument);
}

#[test]
fn a_page_of_holdings_is_refused_past_the_limit_on_size() {
    let files = Files::with("policy.yaml", POLICY);
    let acl = vec![json!({"user": "bo", "give": ["viewer"]}); 1_000];
    let resource = json!({"type": "doc", "id": "7".repeat(100_000), "acl": acl});
    let server = Server::start(&files, "--policy .");
    let answer = server.client().call("ListPrincipals", json!({"resource": resource, "by_local_role": true}));
    assert_has(answer.unwrap_err().message(), "the page is over the limit of 64 MiB");
}

#[test]
fn a_share_arrives_over_json_and_authzen_and_is_logged() {
    let files = Files::with("policy/policy.yaml", POLICY);
    let server = Server::start(&files, "--policy policy --http-listen 127.0.0.1:0 --decision-log log");
    let post = |path: &str, body: Value| {
        http(
            &server.address("http"),
            &format!("POST {path}"),
            &["Content-Type: application/json"],
            &body.to_string(),
        )
        .json()
    };
    let share = |until: Value| json!([{"user": "eve", "give": ["editor"], "until": until}]);
    for (until, is_allowed) in
        [(json!("2999-01-01T00:00:00Z"), true), (json!("2001-01-01T00:00:00Z"), false), (json!(null), true)]
    {
        let check =
            json!({"query": {"rights": "write"}, "resource": {"type": "doc", "acl": share(until.clone())}});
        let answer = post("/v1/check", json!({"principal": {"id": "eve"}, "checks": [check]}));
        assert_eq!(answer["decisions"][0]["allowed"] == true, is_allowed, "{answer}");
    }
    for (until, is_allowed) in [
        (json!("2999-01-01T00:00:00Z"), true),
        (json!("2001-01-01T00:00:00Z"), false),
        (json!(32_000_000_000_u64), false),
    ] {
        let resource = json!({"type": "doc", "id": "7", "properties": {"acl": share(until)}});
        let request = json!({"subject": {"type": "user", "id": "eve"}, "action": {"name": "write"}, "resource": resource});
        assert_eq!(post("/access/v1/evaluation", request)["decision"], is_allowed);
    }
    let log = || std::fs::read_to_string(files.path("log")).unwrap();
    eventually("the decisions are logged", || log().lines().count() == 6);
    assert_has(&log(), r#""acl":[{"user":"eve","give":["editor"],"until":"2001-01-01T00:00:00Z"}]"#);
}

#[test]
fn a_policy_test_asserts_the_holders() {
    let test = |tests: &str| {
        let files = Files::with("policy.yaml", POLICY);
        files.write("policy.test.yaml", format!("now: 2030-01-01T00:00:00Z\ntests: [{tests}]"));
        let ran = files.run("test .");
        ran.out + &ran.err
    };
    let passing = "{resource: plan, who: {local_roles: {editor: [ann, cy], blocked: []}}},
        {resource: plan, rights: write, who: {users: [ann, cy], local_roles: {viewer: [ann, bo, cy, sue]}}},
        {principal: ann, resource: plan, access: {local_roles: [viewer, editor]}}";
    assert_has(&test(passing), "3 passed, 0 failed");
    for (written, message) in [
        (
            "{resource: plan, who: {local_roles: {editor: [ann, bo]}}}",
            "the holders of `editor` lack `bo`; the holders of `editor` also have `cy`",
        ),
        ("{principal: bo, resource: plan, access: {local_roles: []}}", "the local roles also have `viewer`"),
        ("{resource: plan, who: {local_roles: {staff: []}}}", "`staff` is not a local role"),
        ("{resource: plan, who: {users: [], local_roles: {editor: []}}}", "there is no query here"),
        ("{resource: plan, rights: read, who: {local_roles: {editor: []}}}", "has no use for a query"),
    ] {
        assert_has(&test(written), message);
    }
}
