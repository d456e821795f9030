//! The HTTP listener: AuthZEN, and protobuf's JSON form.

use serde_json::{Value, json};

use crate::support::{Files, Server, assert_has, http, items, yaml};

const JSON: &str = "Content-Type: application/json; charset=utf-8";

struct Pdp(Server, #[expect(dead_code, reason = "holds the server's directory")] Files);

impl Pdp {
    fn demo(arguments: &str) -> Self {
        let (server, files) = Server::demo(&format!("--http-listen 127.0.0.1:0 {arguments}"));
        Self(server, files)
    }

    fn send(&self, request: &str, headers: &[&str], body: &str) -> (u16, String, String) {
        let answer = http(&self.0.address("http"), request, headers, body);
        (answer.status, answer.head, answer.body)
    }

    fn status(&self, endpoint: &str, body: &Value) -> u16 {
        self.send(&format!("POST /access/v1/{endpoint}"), &[JSON], &body.to_string()).0
    }

    fn post(&self, endpoint: &str, body: &Value) -> Value {
        http(&self.0.address("http"), &format!("POST /access/v1/{endpoint}"), &[JSON], &body.to_string())
            .json()
    }
}

/// Wendy reads acrobat, with some parts replaced.
fn request(changes: &str) -> Value {
    let mut request = yaml(
        "{subject: {type: user, id: wendy}, action: {name: read}, resource: {type: service, id: acrobat}, future: field}",
    );
    request.as_object_mut().unwrap().extend(yaml(changes).as_object().unwrap().clone());
    request
}

#[test]
fn an_evaluation_maps_onto_the_model() {
    let pdp = Pdp::demo("");
    for (changes, decision) in [
        ("{}", true),
        ("{action: {name: 'manage|iupd+owner'}}", true),
        ("{action: {name: iupd}, context: {freeze: true}}", false),
        ("{action: {name: unpublish}}", true),
        ("{subject: {type: user, id: eve}}", false),
        ("{subject: {type: user, id: eve, properties: {roles: [staff]}}}", true),
        (
            "{subject: {type: user, id: jamie}, action: {name: 'paths:read'}, resource: {type: shipment, id: s}}",
            true,
        ),
        (
            "{subject: {type: user, id: eve, properties: {contexts: {c: [editor]}}}, action: {name: 'content:Update'}, resource: {type: article, id: a, properties: {contexts: [c]}}}",
            true,
        ),
        (
            "{action: {name: 'content:Read'}, resource: {type: article, id: a, properties: {view: live}}}",
            true,
        ),
        (
            "{action: {name: idel}, resource: {type: service, id: new, properties: {parent: acrobat, owners: [wendy]}}}",
            true,
        ),
    ] {
        assert_eq!(pdp.post("evaluation", &request(changes)), json!({"decision": decision}), "{changes}");
    }
    assert_eq!(
        pdp.post("evaluation", &request("{action: {name: raed}}")),
        json!({"decision": false, "context": {"reason": "UNKNOWN_RIGHT", "message": "unknown right `raed`"}})
    );
}

#[test]
fn properties_reach_conditions_and_a_context_cannot_pass_for_the_action() {
    let files = Files::with(
        "p.yaml",
        "rules: {read: {when: 'env.action.soft && env.ip == 1 && principal.attributes.a == resource.attributes.b'}}",
    );
    let pdp = Pdp(Server::start(&files, "--policy . --http-listen 127.0.0.1:0"), files);
    let parts =
        "subject: {type: x, id: u, properties: {a: 2}}, resource: {type: any, id: r, properties: {b: 2.0}}";
    assert_eq!(
        pdp.post(
            "evaluation",
            &request(&format!(
                "{{{parts}, action: {{name: read, properties: {{soft: true}}}}, context: {{ip: 1}}}}"
            ))
        )["decision"],
        true
    );
    assert_eq!(
        pdp.post("evaluation", &request(&format!("{{{parts}, context: {{ip: 1, action: {{soft: true}}}}}}")))
            ["decision"],
        false
    );
}

#[test]
fn a_malformed_request_is_a_400_and_the_request_id_comes_back() {
    let pdp = Pdp::demo("");
    for changes in [
        "{subject: null}",
        "{subject: wendy}",
        "{subject: {id: wendy}}",
        "{action: {name: 7}}",
        "{resource: {type: service}}",
        "{context: []}",
        "{subject: {type: user, id: x, properties: {roles: 1}}}",
    ] {
        assert_eq!(
            [pdp.status("evaluation", &request(changes)), pdp.status("evaluations", &request(changes))],
            [400, 400],
            "{changes}"
        );
    }
    let good = request("{}").to_string();
    for (line, content_type, body, status) in [
        ("POST /access/v1/evaluation", JSON, &*good, 200),
        ("POST /access/v1/evaluation", "Content-Type: text/plain", &good, 400),
        ("POST /access/v1/evaluation", JSON, "", 400),
        ("POST /access/v1/evaluation", JSON, "[]", 400),
        ("POST /access/v1/evaluation", JSON, &good.replace("\"id\"", "\"id\":\"x\",\"id\""), 400),
        ("POST /v1/check", JSON, r#"{"checks": [], "checks": []}"#, 400),
        ("POST /access/v1/evaluation", JSON, &"[".repeat(100_000), 400),
        ("POST /access/v1/evaluation", JSON, &" ".repeat((4 << 20) + 1), 413),
        ("GET /access/v1/evaluation", JSON, "", 405),
        ("POST /access/v2/evaluation", JSON, "", 404),
    ] {
        let (found, head, _) = pdp.send(line, &[content_type, "X-Request-ID: abc-1"], body);
        assert_eq!(found, status, "{line} {content_type}");
        assert_has(&head, "x-request-id: abc-1");
    }
}

#[test]
fn evaluations_have_defaults_and_three_semantics() {
    let pdp = Pdp::demo("");
    let decisions = |semantic: &str, first: &str| {
        let request = request(&format!(
            "{{options: {{evaluations_semantic: {semantic}}}, evaluations: [{first}, {{action: {{name: manage}}}}, {{resource: {{type: service}}}}, {{}}]}}"
        ));
        Value::from_iter(
            items(&pdp.post("evaluations", &request)["evaluations"])
                .iter()
                .map(|item| item["decision"].clone()),
        )
    };
    assert_eq!(decisions("execute_all", "{}"), json!([true, false, false, true]));
    assert_eq!(decisions("deny_on_first_deny", "{}"), json!([true, false]));
    assert_eq!(decisions("permit_on_first_permit", "{}"), json!([true]));
    assert_eq!(
        decisions("permit_on_first_permit", "{subject: {type: user, id: eve}}"),
        json!([false, false, false, true])
    );
    assert_eq!(pdp.post("evaluations", &request("{evaluations: []}")), json!({"decision": true}));
    for changes in [
        "{evaluations: [1]}",
        "{evaluations: {}}",
        "{evaluations: [{subject: x}]}",
        "{action: {name: 123}, evaluations: [{}]}",
        "{options: {evaluations_semantic: some}}",
    ] {
        assert_eq!(pdp.status("evaluations", &request(changes)), 400, "{changes}");
    }
    let mut too_many = request("{}");
    too_many["evaluations"] = vec![json!({}); 10_001].into();
    assert_eq!(pdp.status("evaluations", &too_many), 400);
}

#[test]
fn searches_are_paged_and_carry_only_the_standard_fields() {
    let pdp = Pdp::demo("");
    let search = |kind: &str, changes: &str| {
        let (mut request, mut results) = (request(changes), Vec::new());
        request["page"] = json!({"limit": 2});
        while request["page"]["token"] != "" {
            let page = pdp.post(&format!("search/{kind}"), &request);
            assert!(
                page["page"]["count"] == items(&page["results"]).len() && items(&page["results"]).len() <= 2
            );
            results.extend(items(&page["results"]).to_vec());
            request["page"]["token"] = page["page"]["next_token"].clone();
        }
        json!(results)
    };
    assert_eq!(
        search("subject", "{subject: {type: user}}"),
        json!(["carl", "dora", "jamie", "wendy"].map(|id| json!({"type": "user", "id": id})))
    );
    assert_eq!(
        search("resource", "{subject: {type: user, id: dora}}"),
        json!(["acrobat", "payroll"].map(|id| json!({"type": "service", "id": id})))
    );
    assert_eq!(
        search("action", "{action: null}"),
        json!(["idel", "iupd", "read", "unpublish", "view"].map(|name| json!({"name": name})))
    );
    for (kind, changes) in [
        ("subject", "{subject: {type: robot}}"),
        ("resource", "{resource: {type: unknown}}"),
        ("action", "{subject: {type: user, id: eve}}"),
    ] {
        assert_eq!(search(kind, changes), json!([]));
    }
    let token = pdp.post("search/subject", &request("{page: {limit: 1}}"))["page"]["next_token"].clone();
    for (kind, changes) in [
        ("subject", format!("{{action: {{name: view}}, page: {{token: {token}}}}}")),
        ("subject", "{page: {limit: -1}}".into()),
        ("resource", "{subject: {type: user}}".into()),
    ] {
        assert_eq!(pdp.status(&format!("search/{kind}"), &request(&changes)), 400, "{changes}");
    }
}

#[test]
fn the_metadata_comes_from_the_configured_url_and_lists_what_is_served() {
    let metadata = |pdp: &Pdp, suffix: &str| {
        http(&pdp.0.address("http"), &format!("GET /.well-known/authzen-configuration{suffix}"), &[], "")
    };
    assert_eq!(metadata(&Pdp::demo(""), "").status, 404);
    let full = metadata(&Pdp::demo("--authzen-base-url https://pdp.example/a"), "/a").json();
    assert_eq!(
        [&full["policy_decision_point"], &full["search_action_endpoint"]],
        ["https://pdp.example/a", "https://pdp.example/a/access/v1/search/action"]
    );
    let without_searches = Pdp::demo("--authzen-base-url https://pdp.example --no-lookups");
    assert_eq!(metadata(&without_searches, "").json().as_object().unwrap().len(), 3);
    assert_eq!(without_searches.status("search/subject", &request("{}")), 404);
}

#[test]
fn check_and_explain_have_a_json_form() {
    let pdp = Pdp::demo("");
    let body = r#"{"principal": {"id": "carl", "activeRole": "staff"}, "checks": [{"query": {"rights": "idel"}, "resource": {"id": "acrobat"}}]}"#;
    assert_has(
        &pdp.send("POST /v1/check", &[JSON], body).2,
        r#"{"decisions":[{"allowed":false,"reason":"REASON_DENIED","message":""}]"#,
    );
    assert_has(&pdp.send("POST /rightsd.v1.PolicyService/Explain", &[JSON], body).2, "EFFECT_DENIES");
    let (status, _, message) = pdp.send("POST /v1/check", &[JSON], &body.replace("activeRole", "activRole"));
    assert_eq!(status, 400);
    assert_has(&message, "activRole");
}

/// The fixture of the working group's certification scenario, in our own format.
fn records(flags: &str) -> Pdp {
    let policy = "
roles: {reader: {}, writer: {includes: [reader]}}
users: {alice: {roles: [writer]}, bob: {roles: [reader], attributes: {role: admin}}, 'robot#r2': {roles: [reader]}}
types:
  folder: {}
  record:
    acl:
      - {role: reader, allow: [read]}
      - {role: 'system:owner', allow: [read]}
      - {role: writer, allow: [write], when: resource.attributes.status != 'archived'}
      - {role: reader, allow: [write], when: \"resource.attributes.status == 'archived' && principal.attributes.?role.orValue('') == 'admin'\"}
objects:
  record-1: {type: record, attributes: {status: active}, owners: [alice]}
  record-2: {type: record, attributes: {status: archived}}
  vault: {type: folder, acl: [{role: reader, deny: [read]}]}
";
    let files = Files::with("p.yaml", policy);
    Pdp(Server::start(&files, &format!("--policy . --http-listen 127.0.0.1:0 {flags}")), files)
}

fn alice(changes: &str) -> Value {
    let mut asked = request("{subject: {type: user, id: alice}, resource: {type: record, id: record-1}}");
    asked.as_object_mut().unwrap().extend(yaml(changes).as_object().unwrap().clone());
    asked
}

#[test]
fn a_batch_item_may_lack_a_part_or_a_type() {
    let pdp = records("");
    let decisions = |changes: &str| {
        let answers = pdp.post("evaluations", &alice(changes));
        Value::from_iter(items(&answers["evaluations"]).iter().map(|item| item["decision"].clone()))
    };
    assert_eq!(
        decisions("{resource: null, evaluations: [{resource: {type: record, id: record-1}}, {}]}"),
        json!([true, false])
    );
    assert_eq!(
        decisions(
            "{action: {name: write}, resource: {type: record}, evaluations: [{resource: {id: record-1}}, {resource: {id: record-2}}, {subject: {id: bob}, resource: {id: record-2}}]}"
        ),
        json!([true, false, true])
    );
    let lacking = pdp.post("evaluations", &alice("{action: null, evaluations: [{}]}"));
    assert_eq!(lacking["evaluations"][0]["context"]["message"], "action is required");
}

#[test]
fn other_types_of_subject_are_no_users() {
    let (any, listed) = (records(""), records("--authzen-subject-types user,identity"));
    assert_eq!(any.post("evaluation", &alice("{subject: {type: service, id: alice}}"))["decision"], true);
    for (subject, is_allowed, is_user) in [
        ("{type: identity, id: alice}", true, true),
        ("{type: service, id: alice}", false, false),
        ("{type: robot, id: r2}", false, false),
        ("{type: service, id: alice, properties: {roles: [reader]}}", true, false),
    ] {
        let asked = alice(&format!("{{subject: {subject}}}"));
        assert_eq!(listed.post("evaluation", &asked)["decision"], is_allowed, "{subject}");
        for kind in ["subject", "resource", "action"] {
            let found = listed.post(&format!("search/{kind}"), &asked);
            assert_eq!(!items(&found["results"]).is_empty(), is_user, "{kind} {subject}");
        }
    }
    assert_eq!(
        listed.post("search/subject", &alice("{subject: {type: identity}}"))["results"][0]["type"],
        "identity"
    );
}

#[test]
fn a_limit_of_zero_advances_and_advertised_endpoints_answer() {
    let pdp = records("--authzen-base-url https://pdp.example/tenant/");
    let page = pdp.post("search/resource", &alice("{page: {limit: 0}}"));
    assert_eq!(page["page"], json!({"count": 2, "next_token": ""}));
    let metadata =
        http(&pdp.0.address("http"), "GET /.well-known/authzen-configuration/tenant", &[], "").json();
    let paths =
        Vec::from_iter(metadata.as_object().unwrap().iter().filter(|(key, _)| key.ends_with("_endpoint")));
    assert_eq!(paths.len(), 5);
    for (_, url) in paths {
        let request = url.as_str().unwrap().replace("https://pdp.example", "POST ");
        assert_eq!(pdp.send(&request, &[JSON], &alice("{}").to_string()).0, 200, "{url}");
    }
}

#[test]
fn a_parent_may_be_an_object() {
    let pdp = records("");
    let under =
        |parent| alice(&format!("{{resource: {{type: record, id: new, properties: {{parent: {parent}}}}}}}"));
    for (parent, decision) in [
        ("{type: folder, id: vault}", false),
        ("{id: vault}", false),
        ("{type: folder, id: unknown}", false),
        ("{type: record, id: record-1}", true),
        ("{type: organisation, id: acme}", true),
        ("{name: anything}", true),
    ] {
        assert_eq!(pdp.post("evaluation", &under(parent))["decision"], decision, "{parent}");
    }
    assert_eq!(pdp.status("evaluation", &under("{type: record, id: vault}")), 400);
}
