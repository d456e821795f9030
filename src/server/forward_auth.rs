//! The forward-auth listeners. They answer on any path, and only with 200, 401 or 403.
//!
//! nginx turns any other status into a 500, and Traefik and Caddy would show it to the end user.

use std::sync::Arc;

use http::header::{CACHE_CONTROL, HOST};
use http::{HeaderName, HeaderValue, Request, Response, StatusCode, Uri};
use hyper::body::Incoming;
use prost::Message;
use tonic::body::Body;
use tonic::{Code, Status};

use super::http::plain;
use super::service::{Encoding, Service};
use crate::api::FORWARD_AUTH;
use crate::api::forward_auth::{Question, Reply};
use crate::telemetry::logs::Throttle;
use crate::telemetry::{Observation, Transport};

/// `Authorization` holds the end user's token, so the gateway's own token comes in this header.
const GATEWAY_TOKEN: &str = "x-rightsd-token";

static UNREAD_WARNING: Throttle = Throttle::new();

pub(super) async fn answer(
    service: &Arc<Service>,
    mut request: Request<Incoming>,
    transport: Transport,
) -> Response<Body> {
    // The path means nothing here, and may hold the client's query, so it must not reach a trace.
    let uri = std::mem::replace(request.uri_mut(), Uri::from_static(FORWARD_AUTH.path));
    // HTTP/2 has no Host header.
    if let Some(host) = uri.authority().and_then(|host| HeaderValue::from_str(host.as_str()).ok()) {
        request.headers_mut().entry(HOST).or_insert(host);
    }
    let mut observation = service.telemetry.observe(FORWARD_AUTH.path, &request, transport, None);
    let decided = decide(service, request, observation.as_deref_mut()).await;
    let code = decided.as_ref().err().map_or(Code::Ok, Status::code);
    let mut response = decided.unwrap_or_else(|error| {
        if UNREAD_WARNING.is_due() {
            tracing::warn!(cause = error.message(), "a forward-auth request was denied unread");
        }
        respond(StatusCode::FORBIDDEN)
    });
    if let Some(observation) = &mut observation {
        observation.http_status = Some(response.status());
        observation.end(code);
    }
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

async fn decide(
    service: &Arc<Service>,
    request: Request<Incoming>,
    observation: Option<&mut Observation<'_>>,
) -> Result<Response<Body>, Status> {
    let mut headers = request.into_parts().0.headers;
    // The token is taken out, so that no route can show it to a condition or to the decision log.
    let token = headers.remove(GATEWAY_TOKEN);
    if !service.credentials.admits_token(|| token.as_ref()?.to_str().ok()) {
        return Err(Status::unauthenticated("the gateway sent no valid token in X-Rightsd-Token"));
    }
    let question = Question::new(&headers).encode_to_vec().into();
    let reply = service.run(&FORWARD_AUTH, Encoding::Native, question, observation).await?;
    unpack(&reply).ok_or_else(|| Status::internal("rightsd failed on this call"))
}

fn unpack(reply: &[u8]) -> Option<Response<Body>> {
    let Reply { status, header } = Reply::decode(reply).ok()?;
    let mut response = respond(StatusCode::from_u16(status.try_into().ok()?).ok()?);
    if let [name, value] = header.as_slice() {
        response.headers_mut().insert(HeaderName::try_from(name).ok()?, value.parse().ok()?);
    }
    Some(response)
}

/// An allow has no body, since nginx does not read one and would have to close the connection.
fn respond(status: StatusCode) -> Response<Body> {
    match status {
        StatusCode::OK => Response::new(Body::empty()),
        _ => plain(status, status.canonical_reason().unwrap_or_default()),
    }
}
