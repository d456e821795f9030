//! Routes and Envoy's ext_authz, with Envoy's own messages. `tests/interop` has the real Envoy.

use envoy_types::pb::envoy::config::core::v3::{HeaderMap, HeaderValue};
use envoy_types::pb::envoy::service::auth::v3::AttributeContext;
use envoy_types::pb::envoy::service::auth::v3::attribute_context::Peer;
use serde_json::{Value, json};

use crate::support::gateway::{ask, attributes, status_of};
use crate::support::{Client, Files, Server, assert_has, eventually};

const POLICY: &str = "
types: {doc: {acl: [{role: admin, allow: full_control}, {role: 'system:owner', allow: read}]}}
roles: {admin: {system_rights: [manage]}, editor: {content: {story: [Update]}}}
users: {root: {roles: [admin]}, 'spiffe://cluster/batch': {roles: [admin]}}
objects: {plan é: {type: doc, owners: [ann]}}
rules: {admins: {rights: manage}, readers: {rights: read}}
routes:
  - {path: '/{*rest}', public: true}
  - {path: '/admin/{*rest}', rule: admins}
  - {path: /admin/login, method: GET, public: true}
  - {path: /files, public: true}
  - {path: '/files/{*rest}', rule: admins}
  - {path: '/docs/{id}', method: GET, resource: '{id}', rights: read}
  - {path: '/desks/{desk}/{type}', method: [PUT, POST], resource: {type: '{type}', contexts: ['{desk}']}, content: Update}
  - {path: '/teams/{team}', when: principal.attributes.team == env.params.team}
  - {host: '*.internal', path: '/{*rest}', rule: admins}
  - {host: open.internal, path: '/{*rest}', public: true}
";

fn start(arguments: &str) -> (Client, Server, Files) {
    let files = Files::with("p.yaml", POLICY);
    files.write("token", "secret");
    let server = Server::start(&files, &format!("--policy . {arguments}"));
    (server.client(), server, files)
}

#[test]
fn routes_map_requests_to_checks() {
    let (client, _server, _files) = start("");
    for (request, claims, status) in [
        ("GET /anything?next=//..;%", json!({}), 200),
        ("GET /admin/x", json!({}), 401),
        ("GET /admin/x", json!({"sub": "ann"}), 403),
        ("GET /admin", json!({"sub": "root"}), 200),
        ("GET /admin/x", json!({"sub": "ann", "roles": ["admin"]}), 200),
        ("GET /admin/x", json!({"sub": "ann", "roles": "not admin"}), 403),
        ("GET /admin/x", json!({"sub": "root", "roles": [true]}), 401),
        ("HEAD /admin/login", json!({}), 200),
        ("GET /docs/plan%20%C3%A9", json!({"sub": "ann"}), 200),
        ("GET /docs/plan%20%C3%A9", json!({"sub": "bo"}), 403),
        ("GET /docs/unknown", json!({"sub": "root"}), 403),
        ("DELETE /docs/plan%20%C3%A9", json!({"sub": "root"}), 403),
        ("PUT /desks/north/story", json!({"sub": "bo", "contexts": {"north": ["editor"]}}), 200),
        ("PUT /desks/south/story", json!({"sub": "bo", "contexts": {"north": ["editor"]}}), 403),
        ("GET /teams/red", json!({"sub": "bo", "team": "red"}), 200),
        ("GET /teams/blue", json!({"sub": "bo", "team": "red"}), 403),
        ("GET WIKI.Internal.:8080/x", json!({"sub": "bo"}), 403),
        ("GET open.internal/x", json!({"sub": "bo"}), 200),
        ("GET open.internal/admin/x", json!({"sub": "bo"}), 403),
        ("GET a@wiki.internal,x/x", json!({"sub": "bo"}), 403),
    ] {
        assert_eq!(ask(&client, attributes(request, claims.clone())), status, "{request} {claims}");
    }
}

#[test]
fn an_odd_path_never_reaches_a_more_lenient_route() {
    let (client, _server, _files) = start("");
    for path in [
        "//admin/x",
        "/./admin/x",
        "/x/../admin/x",
        "/x/%2e%2E/admin/x",
        "/x/.%2e/admin",
        "/admin%2fx",
        "/x\\..\\admin",
        "/x%5c..%5cadmin",
        "/admin;a=b/x",
        "/x/..;/admin",
        "/%",
        "/%zz",
        "/%61dmin/x",
        "/%2561dmin/x",
        "/ADMIN/x",
        "/admin/",
        "/admin%20/x",
        "/admin%00",
        "/admin#/x",
        "/%c0%ae%c0%ae/admin",
        "/admin/%6cogin",
        "/admin/LOGIN",
        "/admin/login/..",
        "/files/",
        "/admin//",
        "*",
        "",
    ] {
        assert_eq!(ask(&client, attributes(&format!("GET {path}"), json!({"sub": "ann"}))), 403, "{path}");
    }
    for path in ["/", "/files", "/a.b/%2ehidden/c..d/", "/100%25"] {
        assert_eq!(ask(&client, attributes(&format!("GET {path}"), json!({}))), 200, "{path}");
    }
}

#[test]
fn headers_count_only_when_named_and_the_peer_counts_last() {
    let with_headers = |headers: &[(&str, &str)], is_raw: bool| {
        let mut attributes = attributes("GET /admin", json!({}));
        let http = attributes.request.as_mut().unwrap().http.as_mut().unwrap();
        if is_raw {
            let headers = headers.iter().map(|(key, value)| HeaderValue {
                key: (*key).into(),
                raw_value: value.as_bytes().into(),
                value: String::new(),
            });
            http.header_map = Some(HeaderMap { headers: headers.collect() });
        } else {
            http.headers = headers.iter().map(|(key, value)| ((*key).into(), (*value).into())).collect();
        }
        attributes
    };
    let ((plain, _first, _a), (trusting, _second, _b)) = (
        start(""),
        start("--envoy-principal-header X-User --envoy-roles-header x-roles --envoy-principal-from header"),
    );
    for is_raw in [false, true] {
        let headers = with_headers(&[("x-user", "ann"), ("x-roles", "editor, admin")], is_raw);
        assert_eq!([ask(&plain, headers.clone()), ask(&trusting, headers)], [401, 200]);
    }
    assert_eq!(ask(&trusting, with_headers(&[("x-user", "root"), ("x-user", "ann")], true)), 401);
    let from_peer = |claims| AttributeContext {
        source: Some(Peer { principal: "spiffe://cluster/batch".into(), ..Default::default() }),
        ..attributes("GET /admin", claims)
    };
    assert_eq!(
        [
            ask(&plain, from_peer(json!({}))),
            ask(&plain, from_peer(json!({"sub": "ann"}))),
            ask(&trusting, from_peer(json!({})))
        ],
        [200, 403, 401]
    );
}

#[test]
fn context_extensions_can_name_a_rule() {
    let (client, _server, _files) = start("--envoy-roles-claim realm.roles");
    let named = |path: &str, claims: Value, extensions: &[(&str, &str)]| {
        let context_extensions =
            extensions.iter().map(|(key, value)| ((*key).into(), (*value).into())).collect();
        ask(&client, AttributeContext { context_extensions, ..attributes(&format!("GET {path}"), claims) })
    };
    assert_eq!(named("/open", json!({"sub": "ann"}), &[("rule", "admins")]), 403);
    assert_eq!(
        named("/open", json!({"sub": "ann", "realm": {"roles": ["admin"]}}), &[("rule", "admins")]),
        200
    );
    assert_eq!(named("/open", json!({"sub": "ann"}), &[("rule", "readers"), ("resource_id", "plan é")]), 200);
    assert_eq!(named("/open", json!({"sub": "root"}), &[("rule", "typo")]), 403);
    for misspelt in
        [&[("Rule", "admins")][..], &[("resource_type", "doc")], &[("rule", "admins"), ("resource_Id", "x")]]
    {
        assert_eq!(named("/open", json!({"sub": "root"}), misspelt), 403);
    }
    for unrelated in ["resource_group", "resources_owner", "role", "tenant"] {
        assert_eq!(named("/open", json!({}), &[(unrelated, "x")]), 200);
        assert_eq!(named("/open", json!({"sub": "root"}), &[("rule", "admins"), (unrelated, "x")]), 200);
    }
    for misspelt in ["resourceType", "resource-id", "resource_tpye", "resource_contexts"] {
        assert_eq!(named("/open", json!({"sub": "root"}), &[("rule", "admins"), (misspelt, "x")]), 403);
    }
    assert_eq!(named("/open/../x", json!({"sub": "root"}), &[("rule", "admins")]), 403);
}

#[test]
fn every_failure_is_an_explicit_denial() {
    let (client, _server, _files) = start("");
    assert_eq!(
        [Vec::new(), vec![0xff; 9], vec![0; 5 << 20]].map(|request| status_of(&client, request)),
        [401, 403, 403]
    );
    let (without_token, _server, _files) = start("--token-file token");
    assert_eq!(ask(&without_token, attributes("GET /", json!({}))), 403);
}

#[test]
fn routes_reload_are_logged_and_no_route_is_a_denial() {
    let (client, _server, files) = start("--decision-log log");
    files.write("p.yaml", "routes: [{path: /only, public: true}]");
    eventually("the reload", || {
        ask(&client, attributes("GET shop/other?key=secret", json!({"sub": "root"}))) == 403
    });
    assert_eq!(ask(&client, attributes("GET /only", json!({}))), 200);
    let log = || std::fs::read_to_string(files.path("log")).unwrap();
    eventually("the log has it", || log().contains("no route matches"));
    assert_has(&log(), r#""request":"GET shop/other""#);
    eventually("the log names the route", || log().contains("GET /only by the route at p.yaml:1"));
    assert!(!log().contains("secret"));
}

#[test]
fn a_route_that_a_closer_template_hides_is_warned_of() {
    let warnings = |wide: &str, more: &str| {
        let routes = format!(
            "routes: [{{path: '/{{*any}}', public: true, {wide}}}, {{path: '/a/{{id}}', method: GET, public: true}}, {more}]"
        );
        Files::with("p.yaml", routes).run("validate p.yaml --output json").json()["diagnostics"].to_string()
    };
    assert_has(&warnings("method: OPTIONS", ""), "`/a/{id}` hides this route, so OPTIONS is denied");
    assert_has(&warnings("", ""), "any other method is denied");
    for wide in ["method: HEAD", "method: OPTIONS, fallback: true", "method: OPTIONS, fallback: false"] {
        assert_eq!(warnings(wide, ""), "[]", "{wide}");
    }
    assert_eq!(warnings("method: PUT", "{path: '/a/{id}', method: PUT, public: true}"), "[]");
}

#[test]
fn check_takes_headers_and_an_address_and_diff_sees_the_headers_change() {
    let route = "routes: [{path: /a, headers: x-a, when: \"env.headers['x-a'] == env.client_address\"}]";
    let files = Files::with("p.yaml", route);
    let check = ["check", "--policy=p.yaml", "--request=GET /a", "--header=X-A: ::1", "--client-address"];
    assert_eq!(["::1", "::2"].map(|address| files.run_with(&[&check[..], &[address]].concat()).code), [0, 1]);
    assert_has(&files.run("check --policy p.yaml --rights read --header a:b").err, "need --request");
    files.write("new.yaml", route.replace("headers: x-a", "headers: x-b"));
    assert_eq!(files.run("diff p.yaml new.yaml --output json").json()["may_open_access"], true);
}
