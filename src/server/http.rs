//! The HTTP listeners' routes: AuthZEN, and our own methods in protobuf's JSON form.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ALLOW, CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;
use tonic::body::Body;
use tonic::{Code, Status};

use super::service::{Form, Service};
use crate::api::{self, Method, authzen};
use crate::limits;
use crate::text::grouped;

const REQUEST_ID: &str = "x-request-id";
const BODY_TIME: Duration = Duration::from_secs(30);
const JSON: &str = "application/json";

pub(super) fn respond(
    status: StatusCode,
    content_type: &'static str,
    body: impl Into<Bytes>,
) -> Response<Body> {
    let mut response = Response::new(Body::new(Full::new(body.into())));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

pub(super) fn plain(status: StatusCode, text: &str) -> Response<Body> {
    respond(status, "text/plain; charset=utf-8", format!("{text}\n"))
}

fn failure(error: &Status) -> Response<Body> {
    let status = match error.code() {
        Code::InvalidArgument | Code::Aborted => StatusCode::BAD_REQUEST,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::NotFound | Code::Unimplemented => StatusCode::NOT_FOUND,
        Code::DeadlineExceeded => StatusCode::REQUEST_TIMEOUT,
        Code::OutOfRange | Code::ResourceExhausted => StatusCode::PAYLOAD_TOO_LARGE,
        Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    let mut response = plain(status, error.message());
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}

fn only(allowed: &'static str) -> Response<Body> {
    let mut response = plain(StatusCode::METHOD_NOT_ALLOWED, &format!("use {allowed}"));
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed));
    response
}

pub(super) async fn answer(service: &Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    let request_id = request.headers().get(REQUEST_ID).cloned();
    let mut response = route(service, request).await.unwrap_or_else(|error| failure(&error));
    if let Some(id) = request_id {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}

fn find(path: &str) -> Option<(&'static Method, Form)> {
    let short =
        [("/v1/check", &api::CHECK), ("/v1/explain", &api::EXPLAIN), ("/v1/status", &api::GET_STATUS)];
    let ours = short
        .into_iter()
        .chain(api::UNARY.map(|method| (method.path, method)))
        .map(|(path, method)| (path, method, Form::ProtobufJson));
    let standard = authzen::ENDPOINTS.iter().map(|(_, method)| (method.path, method, Form::Native));
    standard.chain(ours).find(|(known, ..)| *known == path).map(|(_, method, form)| (method, form))
}

async fn route(service: &Arc<Service>, request: Request<Incoming>) -> Result<Response<Body>, Status> {
    let (head, body) = request.into_parts();
    if let Some(suffix) = head.uri.path().strip_prefix(authzen::METADATA_PATH) {
        return if head.method == http::Method::GET { metadata(service, suffix) } else { Ok(only("GET")) };
    }
    let (method, form) =
        find(head.uri.path()).ok_or_else(|| Status::not_found("rightsd has no such route"))?;
    service.admit(method, &head.headers)?;
    let body = match head.method {
        http::Method::GET if method.path == api::GET_STATUS.path => Bytes::from_static(b"{}"),
        http::Method::POST => read(&head.headers, body)
            .await
            .inspect_err(|error| service.count_refusal(method, &head.headers, error.code()))?,
        _ => return Ok(only("POST")),
    };
    Ok(respond(StatusCode::OK, JSON, service.run(method, form, &head.headers, body).await?))
}

async fn read(headers: &HeaderMap, body: Incoming) -> Result<Bytes, Status> {
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    if !media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case(JSON)) {
        return Err(Status::invalid_argument("the Content-Type must be application/json"));
    }
    match tokio::time::timeout(BODY_TIME, Limited::new(body, limits::MESSAGE_BYTES).collect()).await {
        Ok(Ok(collected)) => Ok(collected.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(Status::out_of_range(format!(
            "the body is over the limit of {} bytes",
            grouped(limits::MESSAGE_BYTES)
        ))),
        Ok(Err(error)) => Err(Status::invalid_argument(format!("cannot read the body: {error}"))),
        Err(_) => Err(Status::deadline_exceeded(format!(
            "the body took over {} seconds to arrive",
            BODY_TIME.as_secs()
        ))),
    }
}

/// The base URL is configured, and never taken from the Host header, which the caller controls.
fn metadata(service: &Service, suffix: &str) -> Result<Response<Body>, Status> {
    let base_url = service
        .base_url
        .as_ref()
        .ok_or_else(|| Status::not_found("there is no metadata without --authzen-base-url"))?;
    let is_own_path = |url: http::Uri| url.path().trim_end_matches('/') == suffix.trim_end_matches('/');
    if !suffix.is_empty() && !base_url.parse().is_ok_and(is_own_path) {
        return Err(Status::not_found("rightsd has no such route"));
    }
    Ok(respond(StatusCode::OK, JSON, authzen::metadata(base_url, service.has_lookups).to_string()))
}
