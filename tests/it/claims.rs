//! Claims and headers in the forms that providers write them. None of them may skip a deny.

use serde_json::{Value, json};

use crate::support::gateway::{Guarded, TRUSTING, ask, attributes, token, with_certificate, with_headers};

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
fn only_zitadels_own_claims_are_read_in_its_form() {
    const ZITADEL: &str = "urn:zitadel:iam:org:project:7:roles";
    let by_role = json!({"staff": {"north": "north.example.com"}});
    assert_statuses(
        "",
        &[
            ("PUT /in/north", json!({"contexts": {"north": "unknown,staff"}}), 200),
            ("GET /doc", json!({"contexts": {"north": {"role": "contractors"}}}), 401),
            ("PUT /in/id", json!({"contexts": {"staff": {"id": "42"}}}), 401),
            ("GET /doc", json!({"contexts": ["contractors"]}), 401),
            ("GET /doc", json!({"roles": {"north": {"role": "contractors"}}}), 401),
            ("GET /doc", json!({"roles": [by_role]}), 401),
            ("GET /doc", json!({"roles": by_role.to_string()}), 401),
            ("GET /doc", json!({"roles": {}, "contexts": {"north": {}}}), 200),
        ],
    );
    assert_statuses(
        &format!("--contexts-claim {ZITADEL}"),
        &[
            ("PUT /in/north", json!({ZITADEL: by_role}), 200),
            ("PUT /in/north", json!({ZITADEL: [by_role]}), 200),
            ("PUT /in/south", json!({ZITADEL: by_role}), 403),
        ],
    );
}

#[test]
fn each_organisation_of_a_member_is_a_context() {
    let forms =
        [json!("north"), json!(["east", "north"]), json!({"north": {}}), json!({"north": {"id": "42"}})];
    let cases = forms.map(|form| json!({"orgs": form})).into_iter().flat_map(|claims| {
        [("PUT /in/north", 200), ("PUT /in/id", 403), ("PUT /doc", 403)]
            .map(|(to, status)| (to, claims.clone(), status))
    });
    assert_statuses("--membership-claim orgs --member-role staff", &Vec::from_iter(cases));
    let own_groups = json!({"orgs": {"north": {"groups": ["staff"]}, "south": {}}, "groups": ["staff"]});
    assert_statuses(
        "--membership-claim orgs --member-roles-claim groups",
        &[
            ("PUT /in/north", own_groups.clone(), 200),
            ("PUT /in/south", own_groups, 403),
            ("PUT /in/north", json!({"orgs": "north", "groups": ["staff"]}), 200),
            ("GET /doc", json!({"orgs": ["north", "south"]}), 200),
            ("PUT /in/north", json!({"orgs": ["north", "south"], "groups": ["staff"]}), 401),
            ("GET /doc", json!({"orgs": "north,south", "groups": ["contractors"]}), 401),
            ("GET /doc", json!({"orgs": r#"["north"]"#, "groups": ["contractors"]}), 401),
            ("GET /doc", json!({"orgs": {"north": ["contractors"]}}), 401),
            ("GET /doc", json!({"orgs": {"north": {"groups": true}}}), 401),
        ],
    );
}

#[test]
fn an_empty_list_of_roles_claims_gives_no_roles() {
    let claims = token(&json!({"roles": ["staff"], "contexts": {"north": ["staff"]}}));
    for (settings, statuses) in [
        ("{}", [200, 200]),
        ("roles_claim: []", [403, 403]),
        ("{roles_claim: [], contexts_claim: contexts}", [403, 200]),
    ] {
        let files = Guarded::files();
        files.write("settings.yaml", settings);
        let guarded = Guarded::start_in(files, &format!("{TRUSTING} --config settings.yaml"));
        assert_eq!(
            ["PUT /doc", "PUT /in/north"].map(|to| guarded.status(to, &claims)),
            statuses,
            "{settings}"
        );
    }
    for empty in ["[]", "''", "['']"] {
        let files = Guarded::files();
        let issuer = format!(
            "{{issuer: '{}', keys: keys.json, roles_claim: {empty}}}",
            crate::support::gateway::ISSUER
        );
        files.write(
            "settings.yaml",
            format!("{{jwt_audience: app, contexts_claim: contexts, jwt_issuers: [{issuer}]}}"),
        );
        assert_eq!(
            Guarded::start_in(files, "--config settings.yaml").status("PUT /in/north", &claims),
            403,
            "{empty}"
        );
    }
    let files = Guarded::files();
    files.write("settings.yaml", "principal_from: []");
    Guarded::start_in(files, "--config settings.yaml").assert_logged("its default applies");
}

#[test]
fn required_claims_must_all_hold_and_the_values_of_one_are_alternatives() {
    let with = |name: &str, value: Value| {
        let mut claims =
            json!({"typ": "Bearer", "azp": "web", "scope": "a b", "o": {"on": true}, "jti": "1"});
        claims[name] = value;
        claims
    };
    let cases = [
        (with("azp", json!("mobile")), 200),
        (with("azp", json!(["other", "web"])), 200),
        (with("scope", json!(["b"])), 200),
        (with("azp", json!("other")), 401),
        (with("azp", json!("web other")), 401),
        (with("typ", json!("ID")), 401),
        (with("typ", Value::Null), 401),
        (with("scope", json!("a bb")), 401),
        (with("o", json!({"on": false})), 401),
        (with("jti", Value::Null), 401),
    ];
    let flags = "--jwt-require typ=Bearer,azp=web --jwt-require azp=mobile,scope=b,o.on=true --jwt-require-present jti";
    let guarded = assert_statuses(flags, &cases.map(|(claims, status)| ("GET /open", claims, status)));
    guarded.assert_cause("claim `azp` has none of the required values");
}

#[test]
fn a_token_for_another_purpose_or_sender_is_refused_whoever_verified_it() {
    let logout = json!({"http://schemas.openid.net/event/backchannel-logout": {}});
    let (by_certificate, by_key) =
        (json!({"cnf": {"x5t#S256": "x"}}), json!({"cnf": {"jkt": "x", "x5t#S256": "x"}}));
    let cases = [
        (json!({"events": logout}), 401),
        (json!({"events": ["urn:ietf:params:scim:event:create"]}), 401),
        (json!({"tokenName": "refresh_token"}), 401),
        (json!({"typ": "Logout"}), 401),
        (json!({"typ": "Refresh"}), 401),
        (json!({"token_type": "refresh"}), 401),
        (by_key.clone(), 401),
        (by_certificate.clone(), 401),
        (json!({"events": {"concert:2030": "read"}, "typ": "ID"}), 200),
    ];
    assert_statuses("", &cases.map(|(claims, status)| ("GET /open", claims, status)));
    assert_statuses(
        "--jwt-accept-certificate-bound",
        &[("GET /doc", by_certificate, 200), ("GET /doc", by_key, 401)],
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
        (r#"{"contractors": {"2810": "acme.example.com"}}"#, 403),
        (r#"{"acme": {"role": "contractors"}}"#, 401),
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

/// `staff editor` may be the name of one group, unless both words are roles that a request can bring.
#[test]
fn a_local_role_does_not_vouch_for_the_word_beside_it() {
    for (editor, status) in [("{}", 200), ("{local: true}", 403)] {
        let files = Guarded::files();
        let policy = std::fs::read_to_string(files.path("policy.yaml")).unwrap();
        files.write(
            "policy.yaml",
            policy.replace("roles: {staff", &format!("roles: {{editor: {editor}, staff")),
        );
        let guarded = Guarded::start_in(files, "--principal-header x-user --roles-header x-roles");
        assert_eq!(guarded.forward("PUT /doc", &["x-user: ann", "x-roles: staff editor"]).status, status);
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
