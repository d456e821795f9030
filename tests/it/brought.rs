//! ACLs that the caller brings, through each way in and out of a server.

use serde_json::{Value, json};

use crate::support::{Files, Server, assert_has, eventually, http, wire_item, yaml};

const POLICY: &str = "{settings: {user_entries: true}, types: {doc: {caller_acl: true}, note: {}}}";
const SHARED: &str =
    "{ancestors: [{id: near}, {id: far, acl: [{user: bo, allow: [write]}, {user: ann, allow: [read]}]}]}";

fn serve(arguments: &str) -> (Server, Files) {
    let files = Files::with("policy.yaml", POLICY);
    (Server::start(&files, &format!("--policy policy.yaml {arguments}")), files)
}

fn ann_reads(mut resource: Value) -> Value {
    resource["type"] = "doc".into();
    json!({"principal": "ann", "rights": "read", "resource": resource})
}

#[test]
fn authzen_reads_them_from_properties_and_never_skips_a_deny_that_it_cannot_read() {
    let (server, _files) = serve("--http-listen 127.0.0.1:0");
    let send = |kind: &str, properties: &str| {
        let resource = json!({"type": kind, "id": "1", "properties": yaml(properties)});
        let body = json!({"subject": {"type": "user", "id": "ann"}, "action": {"name": "read"}, "resource": resource});
        http(
            &server.address("http"),
            "POST /access/v1/evaluation",
            &["content-type: application/json"],
            &body.to_string(),
        )
    };
    for (kind, properties, decision) in [
        ("doc", SHARED, true),
        ("note", SHARED, false),
        ("doc", "{acl: [{user: ann, allow: full_control}]}", true),
        ("doc", "{inherit: false, ancestors: [{acl: [{user: ann, allow: read}]}]}", false),
        ("doc", "{acl: [{user: ann, allow: read}, {user: ann, deny: read}]}", false),
        ("doc", "{acl: [{user: ann, allow: read}, {user: ann, dney: read}]}", false),
        ("doc", "{acl: [{user: ann, allow: read, when: 'false'}]}", false),
        ("doc", "{acl: [{user: ann, allow: read}, 7]}", false),
    ] {
        assert_eq!(send(kind, properties).json()["decision"], decision, "{kind} {properties}");
    }
    for properties in ["{inherit: 'false'}", "{ancestors: [{id: a, inhreit: false}]}", "{ancestors: a}"] {
        assert_eq!(send("doc", properties).status, 400, "{properties}");
    }
}

#[test]
fn explain_and_the_decision_log_show_the_entry_that_was_brought() {
    let ((server, files), check) = (serve("--decision-log log"), ann_reads(yaml(SHARED)));
    let explained = server.client().call("Explain", json!({"checks": [wire_item(&check)]})).unwrap();
    let evidence = &explained["explanations"][0]["trace"]["evidence"][0];
    assert_eq!(
        json!([evidence["request_path"], evidence["object"], evidence["user"], evidence["file"]]),
        json!(["resource.ancestors[1].acl[1]", "far", "ann", ""])
    );
    assert_eq!(server.client().reasons(&[check]), ["GRANTED"]);
    let read = || std::fs::read_to_string(files.path("log")).unwrap_or_default();
    eventually("the line is written", || read().ends_with('\n'));
    let line: Value = serde_json::from_str(read().lines().next().unwrap()).unwrap();
    assert_eq!(line["resource"]["ancestors"], yaml(SHARED)["ancestors"]);
}

#[test]
fn a_resource_past_a_limit_is_denied_and_the_rest_of_its_batch_is_answered() {
    let (server, _files) = serve("");
    let share = json!({"user": "ann", "allow": ["read"]});
    let with = |ancestors: usize, entries: usize| {
        ann_reads(
            json!({"acl": vec![&share; entries - ancestors], "ancestors": vec![json!({"acl": [share]}); ancestors]}),
        )
    };
    let checks = [with(257, 300), with(2, 10_001), with(256, 10_000)];
    assert_eq!(server.client().reasons(&checks), ["INVALID_CHECK", "INVALID_CHECK", "GRANTED"]);
    let answer = server.client().call("Check", json!({"checks": [wire_item(&checks[0])]})).unwrap();
    assert_has(&answer["decisions"][0]["message"].to_string(), "256");
}
