//! Envoy's ext_authz call with a token that rightsd verifies, beside the same call with a plain header.

use std::collections::HashMap;

use anyhow::{Result, anyhow, ensure};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use prost::Message;
use rightsd_bench::acl::{self, Acl};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::json;

use crate::client::{Client, framed};
use crate::h2load::calls_per_second;
use crate::report::{Report, alternate, rate};
use crate::servers::{PolicyDirectory, Server};

const CHECK: &str = "/envoy.service.auth.v3.Authorization/Check";
const ISSUER: &str = "https://issuer.example";

/// The few fields of Envoy's messages that are needed here.
#[derive(Clone, Message)]
struct CheckRequest {
    #[prost(message, required, tag = "1")]
    attributes: Attributes,
}

#[derive(Clone, Message)]
struct Attributes {
    #[prost(message, required, tag = "4")]
    request: Request,
}

#[derive(Clone, Message)]
struct Request {
    #[prost(message, required, tag = "2")]
    http: Http,
}

#[derive(Clone, Message)]
struct Http {
    #[prost(string, tag = "2")]
    method: String,
    #[prost(map = "string, string", tag = "3")]
    headers: HashMap<String, String>,
    #[prost(string, tag = "4")]
    path: String,
}

#[derive(Message)]
struct CheckResponse {
    #[prost(bytes, optional, tag = "3")]
    ok_response: Option<Vec<u8>>,
}

pub fn repeated(report: &mut Report) -> Result<()> {
    report.heading("Verifying tokens");
    let mut policy = Acl::new(1).policy();
    policy["types"]["document"]["acl"] = json!([{"role": "system:authenticated", "allow": ["read"]}]);
    policy["routes"] =
        json!([{"method": "GET", "path": "/documents/{id}", "resource": "{id}", "rights": "read"}]);
    let policy = PolicyDirectory::new(&policy)?;

    let key = Ed25519KeyPair::from_seed_unchecked(&[7; 32]).map_err(|error| anyhow!("{error}"))?;
    let encoded = |bytes: &[u8]| BASE64_URL_SAFE_NO_PAD.encode(bytes);
    let keys = tempfile::NamedTempFile::new()?;
    let public = json!({"kty": "OKP", "crv": "Ed25519", "kid": "1", "x": encoded(key.public_key().as_ref())});
    std::fs::write(keys.path(), json!({"keys": [public]}).to_string())?;
    let claims = json!({"iss": ISSUER, "aud": "app", "sub": acl::user(0), "exp": 4_000_000_000_u64});
    let signed = [json!({"alg": "EdDSA", "kid": "1"}), claims]
        .map(|part| encoded(part.to_string().as_bytes()))
        .join(".");
    let token = format!("Bearer {signed}.{}", encoded(key.sign(signed.as_bytes()).as_ref()));

    let servers = [
        Server::rightsd_with(&policy, |command| {
            _ = command.args(["--jwt-issuer", ISSUER, "--jwt-audience", "app", "--jwt-keys"]).arg(keys.path())
        })?,
        Server::rightsd_with(&policy, |command| _ = command.args(["--envoy-principal-header", "x-user"]))?,
    ];
    let requests = [("authorization", token), ("x-user", acl::user(0))].map(|(name, value)| {
        let path = format!("/documents/{}", acl::object(0));
        let http = Http { method: "GET".into(), headers: [(name.into(), value)].into(), path };
        CheckRequest { attributes: Attributes { request: Request { http } } }
    });
    for (server, request) in servers.iter().zip(&requests) {
        let response: CheckResponse = Client::new(server)?.call(CHECK, request.clone())?;
        ensure!(response.ok_response.is_some(), "the request was refused");
    }
    let [with_token, with_header] =
        alternate(|side, _| calls_per_second(&servers[side], CHECK, &framed(&requests[side])))?;
    report.compare(
        "Envoy's check",
        [("a repeated token", &with_token), ("a plain header", &with_header)],
        rate,
    );
    Ok(())
}
