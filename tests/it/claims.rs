//! Claims and headers in the forms that providers write them. None of them may skip a deny.

use serde_json::{Value, json};

use crate::support::gateway::{Guarded, TRUSTING, ask, attributes, token, with_certificate, with_headers};
use crate::support::{project, yaml};

/// Each case is a request, a token's claims and a status. It must hold whether rightsd or Envoy verified the token.
#[track_caller]
fn assert_statuses(flags: &str, cases: &[(&str, Value, u16)]) -> Guarded {
    let (ours, envoys) = (Guarded::start(&format!("{TRUSTING} {flags}")), Guarded::start(flags));
    for (request, claims, status) in cases {
        assert_eq!(ours.status(request, &token(claims)), *status, "{claims}");
        let mut claims = claims.clone();
        claims["sub"] = "ann".into();
        assert_eq!(
            ask(&envoys.server.client(), attributes(request, claims.clone())),
            i32::from(*status),
            "{claims}"
        );
    }
    ours
}

#[test]
fn several_roles_in_one_string_are_all_read() {
    let cases = [
        ("GET /doc", json!("staff contractors"), 403),
        ("GET /doc", json!("staff,contractors"), 403),
        ("GET /doc", json!("[\"staff\", \"contractors\"]"), 403),
        ("GET /doc", json!("unknown; contractors"), 403),
        ("GET /doc", json!("staff, Outside Firms"), 403),
        ("GET /doc", json!("CN=Staff,DC=corp CN=Contractors,DC=corp"), 403),
        ("GET /doc", json!("former contractors"), 200),
        ("GET /doc", json!(["not contractors"]), 200),
        ("GET /doc", json!("staff unknown"), 200),
        ("GET /doc", json!("[staff, contractors]"), 401),
        ("GET /doc", json!({"names": ["contractors"]}), 401),
        ("GET /doc", json!([{"name": "contractors"}]), 401),
        ("PUT /doc", json!("unknown, staff"), 200),
        ("PUT /doc", json!("staff former contractors"), 200),
        ("PUT /doc", json!("former staff"), 403),
    ];
    let cases = cases.map(|(request, groups, status)| (request, json!({"groups": groups}), status));
    assert_statuses("--roles-claim groups", &cases).assert_cause("`staff` may be only part of a role's name");
    assert_statuses("--space-separated-roles", &[("PUT /doc", json!({"roles": "unknown staff"}), 200)]);
    assert_statuses("--envoy-roles-claim scope", &[("PUT /doc", json!({"scope": "openid staff"}), 200)]);
}

#[test]
fn a_claim_that_the_issuer_left_out_is_a_denial() {
    let overage = json!({"_claim_names": {"groups": "src1"}});
    let cases = [("GET /doc", overage.clone(), 403), ("GET /doc", json!({"hasgroups": true}), 403)];
    assert_statuses("--roles-claim groups", &cases).assert_cause("left out the claim `groups`");
    assert_statuses("", &[("GET /doc", overage, 200)]);
}

#[test]
fn claims_are_named_by_pointer_or_path_and_may_be_several() {
    assert_statuses(
        "--roles-claim /resource_access/shop.example.com/roles --roles-claim realm_access.roles --roles-claim groups --roles-claim /a~1b/c",
        &[
            ("GET /doc", json!({"resource_access": {"shop.example.com": {"roles": ["contractors"]}}}), 403),
            ("GET /doc", json!({"resource_access": {"other": {"roles": ["contractors"]}}}), 200),
            ("GET /doc", json!({"realm_access": {"roles": ["staff"]}, "groups": ["contractors"]}), 403),
            ("GET /doc", json!({"realm_access": {"roles": ["contractors"]}, "realm_access.roles": []}), 401),
            (
                "GET /doc",
                json!({"realm_access": {"roles": ["contractors"]}, "realm_access.roles": null}),
                403,
            ),
            ("GET /doc", json!({"realm_access": {"roles": ["contractors"]}, "groups": ["staff"]}), 403),
            ("GET /doc", json!({"a/b": {"c": "contractors"}}), 403),
            ("GET /doc", json!({"realm_access": "{\"roles\": [\"contractors\"]}"}), 401),
        ],
    );
}

#[test]
fn roles_by_context_are_read_in_both_forms() {
    assert_statuses(
        "--contexts-claim orgs",
        &[
            ("PUT /in/north", json!({"orgs": {"north": "unknown,staff"}}), 200),
            ("PUT /in/north", json!({"orgs": {"staff": {"north": "north.example.com"}}}), 200),
            ("PUT /in/south", json!({"orgs": {"staff": {"north": "north.example.com"}}}), 403),
            ("GET /doc", json!({"orgs": ["contractors"]}), 401),
        ],
    );
}

#[test]
fn a_token_with_no_subject_is_not_replaced_by_the_certificate() {
    let guarded = Guarded::start("");
    for claims in [json!({"roles": ["contractors"]}), json!({"sub": "", "roles": ["contractors"]})] {
        assert_eq!(ask(&guarded.server.client(), with_certificate(attributes("GET /doc", claims))), 401);
    }
    guarded.assert_cause("names nobody in the claim `sub`");
}

#[test]
fn a_roles_header_is_read_in_full() {
    let guarded = Guarded::start("--principal-header x-user --roles-header x-roles");
    for (roles, status) in [
        ("WyJjb250cmFjdG9ycyJd", 403),
        ("staff,WyJhIiwiY29udHJhY3RvcnMiXQ==", 403),
        ("CN=Contractors,DC=corp", 403),
        ("staff,CN=Contractors,DC=corp,other", 403),
        ("[\"contractors\"]", 403),
        ("[contractors", 401),
        ("staff, Writers, editors", 200),
    ] {
        let check = with_headers("GET /doc", &[("x-user", "ann"), ("x-roles", roles)]);
        assert_eq!(ask(&guarded.server.client(), check), i32::from(status), "{roles}");
        assert_eq!(
            guarded.forward("GET /doc", &["x-user: ann", &format!("x-roles: {roles}")]).status,
            status
        );
    }
}

#[test]
fn ids_in_envoys_tokens_can_be_qualified_by_issuer() {
    let statuses = |guarded: &Guarded| {
        let check = |issuer| attributes("PUT /doc", json!({"iss": issuer, "sub": "root"}));
        ["home", "second"].map(|issuer| ask(&guarded.server.client(), check(issuer)))
    };
    assert_eq!(statuses(&Guarded::start("--envoy-jwt-issuer home")), [200, 403]);
    let unqualified = Guarded::start("");
    assert_eq!(statuses(&unqualified), [200, 200]);
    unqualified.assert_logged("two issuers share one set of ids");
}

#[test]
fn a_configured_claim_that_never_appears_is_warned_of() {
    let guarded = Guarded::start(&format!("{TRUSTING} --roles-claim groups,gruops"));
    guarded.status("GET /doc", &token(&json!({"groups": []})));
    (0..12).for_each(|_| _ = guarded.status("GET /doc", &token(&json!({}))));
    guarded.assert_logged("no token has had this claim");
    let warnings = guarded.server.events("no token has had this claim");
    assert_eq!(Vec::from_iter(warnings.iter().map(|event| &event["claim"])), ["gruops"]);
}

/// Each recipe in the docs is a settings file and a token's claims, in which the user is one of the `staff`.
#[test]
fn each_providers_recipe_reads_its_token() {
    let page = std::fs::read_to_string(project("docs/identity-providers.md")).unwrap();
    let blocks =
        Vec::from_iter(page.split("```").skip(1).step_by(2).map(|it| it.splitn(3, '\n').nth(2).unwrap()));
    assert_eq!(blocks.len(), 12);
    for recipe in blocks.chunks(2) {
        let files = Guarded::files();
        files.write("settings.yaml", recipe[0]);
        let guarded = Guarded::start_in(files, "--config settings.yaml --jwt-keys keys.json");
        for (role, status) in [("staff", 200), ("contractors", 403)] {
            let mut claims = yaml(&recipe[1].replace("staff", role));
            claims.as_object_mut().unwrap().entry("aud").or_insert(Value::Null);
            assert_eq!(guarded.status("GET /doc", &token(&claims)), status, "{claims}");
        }
    }
}
