//! Envoy's external authorization.
//!
//! Envoy takes an empty answer as an allow, and may take an error as one, so every refusal here is an explicit denial.

mod identity;

use std::borrow::Cow;
use std::collections::HashMap;

use envoy_types::pb::envoy::config::core::v3::{HeaderValue, HeaderValueOption};
use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use envoy_types::pb::envoy::service::auth::v3::{
    CheckRequest, CheckResponse, DeniedHttpResponse, OkHttpResponse,
};
use envoy_types::pb::envoy::r#type::v3::{HttpStatus, StatusCode};
use envoy_types::pb::google::rpc;
use prost::Message;
use tonic::{Code, Status};

pub(crate) use identity::{Identity, Source};

use super::{Call, decode};
use crate::engine::route::{self, HttpRequest};
use crate::engine::trace::Silent;
use crate::engine::{Check, Decision, Evaluator, Fault, Principal, Query, Resource, Verdict};

pub(super) fn check(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let attributes = decode::<CheckRequest>(request)?.attributes.unwrap_or_default();
    let http = attributes.request.as_ref().and_then(|request| request.http.as_ref());
    let request = http.map(|http| HttpRequest { method: &http.method, host: &http.host, path: &http.path });
    // The query is left out of the log, since it often carries secrets.
    let described = request
        .filter(|_| call.is_logged())
        .map(|it| format!("{} {}{}", it.method, it.host, route::without_query(it.path)));
    if call.is_logged() {
        let ids = identity::header_values(&attributes, Some("x-request-id")).unwrap_or_default();
        call.gateway_request_id = ids.first().map(|id| (*id).to_owned());
    }
    let claims = call.options.envoy.claims(&attributes);
    let principal = claims.as_ref().map(identity::Claims::principal).unwrap_or_default();

    let mut gate = Gate { evaluator: call.evaluator(&principal), call, described };
    let is_allowed = match (&claims, request) {
        (Err(why), _) => gate.refuse(why),
        (_, None) => gate.refuse("the check carries no HTTP request"),
        (_, Some(request)) if attributes.context_extensions.keys().any(|key| is_ours(key)) => {
            gate.named_rule(&request, &attributes.context_extensions)
        }
        (_, Some(request)) => gate.routes(&request),
    };
    Ok(if is_allowed {
        answer(Code::Ok, HttpResponse::OkResponse(OkHttpResponse::default()))
    } else {
        denial(&principal)
    })
}

const EXTENSIONS: [&str; 5] = ["rule", "resource_id", "resource_type", "resource_parent", "resource_context"];

/// Misspelt keys are ours too, so that they are refused and do not fall to a more lenient route.
fn is_ours(key: &str) -> bool {
    let key = key.to_ascii_lowercase();
    key.starts_with("resource") || key == "rule" || key == "rules"
}

struct Gate<'g, 'c, 'a> {
    call: &'g mut Call<'c>,
    evaluator: Evaluator<'a>,
    /// The request, for the decision log.
    described: Option<String>,
}

impl Gate<'_, '_, '_> {
    fn record(&mut self, check: &Check<'_>, decision: &Decision<'_>) -> bool {
        self.call.record_request(self.evaluator.who.principal, check, self.described.as_deref(), decision);
        decision.is_allowed()
    }

    fn refuse(&mut self, why: &str) -> bool {
        self.record(&Check::default(), &Verdict::undecided(Fault::Malformed, why).into())
    }

    fn routes(&mut self, request: &HttpRequest<'_>) -> bool {
        let found = match route::find(&self.evaluator.who.index.routes, request) {
            Ok(found) => found,
            Err(why) => return self.refuse(why),
        };
        let Some(matched) = self.evaluator.deciding_route(&found) else { return false };
        if let Some(described) = &mut self.described {
            let location = matched.route.location;
            *described += &format!(
                " by the route at {}:{}",
                self.evaluator.who.index.file_name(location),
                location.line
            );
        }
        let check = matched.check();
        let decision = self.evaluator.pass_route(matched.route, &check, &mut Silent);
        self.record(&check, &decision)
    }

    /// Envoy chose the rule by matching the raw path, so an odd one is refused here too.
    fn named_rule(&mut self, request: &HttpRequest<'_>, extensions: &HashMap<String, String>) -> bool {
        let env = match (route::host_name(request.host), route::segments(route::without_query(request.path)))
        {
            (Ok(host), Ok((_, decoded))) => route::env(&HttpRequest { host: &host, ..*request }, &decoded),
            (Err(why), _) | (_, Err(why)) => return self.refuse(why),
        };
        if !extensions.contains_key("rule")
            || extensions.keys().any(|key| is_ours(key) && !EXTENSIONS.contains(&key.as_str()))
        {
            return self.refuse("context_extensions need `rule`, and may have only resource_id, _type, _parent and _context beside it");
        }
        let text = |key: &str| extensions.get(key).map_or("", String::as_str);
        let contexts = Vec::from_iter(extensions.get("resource_context").map(String::as_str));
        let resource = Resource {
            id: text("resource_id"),
            kind: text("resource_type"),
            parent: text("resource_parent"),
            contexts,
            ..Resource::default()
        };
        let resource = extensions.keys().any(|key| key.starts_with("resource_")).then_some(resource);
        let check =
            Check { query: Query::Rule(text("rule")), resource, target: "", env: Some(Cow::Owned(env)) };
        let decision = self.evaluator.check(&check);
        self.record(&check, &decision)
    }
}

fn answer(code: Code, http: HttpResponse) -> Vec<u8> {
    let status = rpc::Status { code: code as i32, ..rpc::Status::default() };
    CheckResponse { status: Some(status), http_response: Some(http), dynamic_metadata: None }.encode_to_vec()
}

fn denied(code: Code, status: StatusCode, body: &str, headers: Vec<HeaderValueOption>) -> Vec<u8> {
    answer(
        code,
        HttpResponse::DeniedResponse(DeniedHttpResponse {
            status: Some(HttpStatus { code: status as i32 }),
            headers,
            body: body.into(),
        }),
    )
}

/// Tells the end user nothing of the policy.
fn denial(principal: &Principal<'_>) -> Vec<u8> {
    if !principal.id.is_empty() {
        return forbidden();
    }
    let challenge =
        HeaderValue { key: "www-authenticate".into(), value: "Bearer".into(), ..HeaderValue::default() };
    denied(
        Code::Unauthenticated,
        StatusCode::Unauthorized,
        "Unauthorized\n",
        vec![HeaderValueOption { header: Some(challenge), ..Default::default() }],
    )
}

/// Also the answer in place of any error.
pub(crate) fn forbidden() -> Vec<u8> {
    denied(Code::PermissionDenied, StatusCode::Forbidden, "Forbidden\n", Vec::new())
}
