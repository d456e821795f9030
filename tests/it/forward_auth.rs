//! The forward-auth listener. `tests/interop` has the real nginx, Traefik and Caddy.

use serde_json::json;

use crate::support::gateway::{Guarded, TRUSTING, token};
use crate::support::{assert_has, http};

const FORWARDED: [&str; 3] = ["X-Forwarded-Method: GET", "X-Forwarded-Host: app", "X-Forwarded-Uri: /open"];
const ORIGINAL: [&str; 2] = ["X-Original-Method: GET", "X-Original-URL: https://app/open?a=b"];

#[test]
fn only_the_chosen_family_of_headers_is_read() {
    let (forwarded, original) = (Guarded::start(""), Guarded::start("--forward-auth-headers original"));
    for (guarded, own, other) in
        [(&forwarded, &FORWARDED[..], &ORIGINAL[..]), (&original, &ORIGINAL, &FORWARDED)]
    {
        assert_eq!([guarded.send(own).status, guarded.send(other).status], [200, 403]);
        for at in 0..own.len() {
            assert_eq!(
                guarded.send(&[&own[..at], &own[at + 1..], other].concat()).status,
                403,
                "without {}",
                own[at]
            );
            assert_eq!(guarded.send(&[own, &own[at..=at]].concat()).status, 403, "with two of {}", own[at]);
        }
        guarded.assert_cause("check --forward-auth-headers");
    }
    for (targets, status) in [
        (&["X-Original-URI: /open"][..], 200),
        (&["X-Original-URI: /open", "X-Original-URL: http://test/open"], 200),
        (&["X-Original-URI: /doc", "X-Original-URL: http://test/open"], 403),
        (&["X-Original-URI: /open", "X-Original-URL: http://other/open"], 403),
        (&["X-Original-URL: http://app/doc/../open"], 401),
        (&["X-Original-URL: /open"], 403),
    ] {
        assert_eq!(original.send(&[&ORIGINAL[..1], targets].concat()).status, status, "{targets:?}");
    }
}

#[test]
fn any_path_and_method_get_the_same_answer() {
    let guarded = Guarded::start("--metrics-listen 127.0.0.1:0");
    let many = [&FORWARDED[..], &["X-Other: 1"; 300]].concat();
    for request in ["GET /", "POST /v1/check", "HEAD /metrics", "OPTIONS *", "PROPFIND //a/../b?c"] {
        let status = |headers| http(&guarded.server.address("forward-auth"), request, headers, "").status;
        assert_eq!([status(&many), status(&[])], [200, 403], "{request}");
    }
    assert_eq!(guarded.server.metric(r#"rightsd_calls_total{code="OK",method="forward-auth"}"#), 10.0);
    guarded.assert_cause(r#""request":"GET app/open by the route at policy.yaml"#);
}

#[test]
fn the_gateway_proves_itself_in_a_header_of_its_own() {
    let files = Guarded::files();
    files.write("token", "secret");
    let guarded =
        Guarded::start_in(files, &format!("{TRUSTING} --token-file token --upstream-principal-header X-Who"));
    let user = format!("Authorization: Bearer {}", token(&json!({"sub": "ann\r\nx: 1"})));
    for headers in [&[&*user][..], &[&user, "X-Rightsd-Token: wrong"], &["Authorization: Bearer secret"]] {
        assert_eq!(guarded.forward("GET /open", headers).status, 403);
    }
    assert_has(
        &guarded.forward("GET /doc", &[&user, "X-Rightsd-Token: secret"]).head,
        "x-who: ann%0d%0ax:%201\r\n",
    );
    assert_has(
        &guarded.forward("GET /open", &["X-Who: root", "X-Rightsd-Token: secret"]).head,
        "x-who: \r\n",
    );
    assert_eq!(guarded.forward("GET /open", &["X_Who: root", "X-Rightsd-Token: secret"]).status, 403);
}
