//! What surrounds every call: deadlines, cancellation, content types, health, and the table of methods.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use hyper_util::rt::{TokioExecutor, TokioIo};
use prost::Message;
use rightsd::proto;
use rustix::process::Signal;
use serde_json::json;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::grpc::stream_batch;
use crate::support::{Files, Server, assert_has, eventually, http, project};

pub const GRPC: (&str, &str) = ("content-type", "application/grpc");

/// Sends a request with a plain HTTP/2 client, which unlike a gRPC client enforces no deadline of its own. With no
/// `message`, the request's body never comes. Gives up, and so cancels the call, after `wait`. Returns the HTTP status
/// and the gRPC status.
#[tokio::main(flavor = "current_thread")]
pub async fn send(
    server: &Server,
    method: &str,
    headers: &[(&str, &str)],
    message: Option<&[u8]>,
    wait: Duration,
) -> Option<(u16, Option<Code>)> {
    let socket = tokio::net::TcpStream::connect(server.address("grpc")).await.unwrap();
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(socket)).await.unwrap();
    tokio::spawn(connection);
    let body = match message {
        Some(message) => {
            let framed = [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat();
            stream::iter([Ok::<_, std::io::Error>(Frame::data(Bytes::from(framed)))]).boxed()
        }
        None => stream::pending().boxed(),
    };
    let request = http::Request::post(format!("http://test/rightsd.v1.PolicyService/{method}"));
    let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let call = async {
        let (head, body) =
            sender.send_request(request.body(StreamBody::new(body)).unwrap()).await.unwrap().into_parts();
        let body = body.collect().await.unwrap();
        let status = tonic::Status::from_header_map(body.trailers().unwrap_or(&head.headers));
        (head.status.as_u16(), status.map(|status| status.code()))
    };
    tokio::time::timeout(wait, call).await.ok()
}

pub const LONG: Duration = Duration::from_secs(30);

/// A server, and a request that keeps it busy for much longer than any test waits.
fn slow_call() -> (Server, Vec<u8>, Files) {
    let files = Files::with("p.yaml", "rules: {slow: {when: 'env.list.all(a, env.list.all(b, true))'}}");
    let value = |kind| prost_types::Value { kind: Some(kind) };
    let list = prost_types::ListValue { values: vec![value(prost_types::value::Kind::BoolValue(true)); 200] };
    let item = proto::CheckItem {
        query: Some(proto::Query { kind: Some(proto::query::Kind::Rule("slow".into())) }),
        env: Some(prost_types::Struct {
            fields: [("list".into(), value(prost_types::value::Kind::ListValue(list)))].into(),
        }),
        ..Default::default()
    };
    let request = proto::CheckRequest { checks: vec![item; 2_000], ..Default::default() };
    (Server::start(&files, "--policy . --metrics-listen 127.0.0.1:0"), request.encode_to_vec(), files)
}

fn calls(server: &Server, code: &str, method: &str) -> f64 {
    server.metric(&format!(
        "rightsd_calls_total{{code=\"{code}\",method=\"rightsd.v1.PolicyService/{method}\"}}"
    ))
}

#[test]
fn a_call_ends_at_its_deadline_and_is_counted() {
    let (server, slow, _files) = slow_call();
    let quick = stream_batch("x", 1).encode_to_vec();
    for method in ["Check", "CheckStream"] {
        let call = |timeout, message| {
            send(&server, method, &[GRPC, ("grpc-timeout", timeout)], message, LONG).unwrap().1
        };
        for (timeout, message) in [("300m", Some(&*slow)), ("50000u", None), ("1n", Some(&*quick))] {
            assert_eq!(call(timeout, message), Some(Code::DeadlineExceeded), "{method} in {timeout}");
        }
        assert_eq!((calls(&server, "DEADLINE_EXCEEDED", method), calls(&server, "OK", method)), (3.0, 0.0));
        for timeout in ["30S", "1M", "99999999H", "soon", "", "-1S"] {
            assert_eq!(call(timeout, Some(&*quick)), Some(Code::Ok), "{method} in {timeout}");
        }
    }
    assert_eq!(server.metric("rightsd_batch_size_sum"), 12.0, "only decisions that reached the caller count");
}

#[test]
fn a_cancelled_call_is_counted_and_its_work_stops() {
    let (mut server, slow, _files) = slow_call();
    for (method, message, count) in
        [("Check", Some(&*slow), 1.0), ("Check", None, 2.0), ("CheckStream", Some(&*slow), 1.0)]
    {
        assert_eq!(send(&server, method, &[GRPC], message, Duration::from_secs(1)), None);
        eventually("the call is counted", || calls(&server, "CANCELLED", method) >= count);
    }
    // At shutdown, an idle connection is kept for as long as any call is running in the background.
    let mut idle = std::net::TcpStream::connect(server.address("grpc")).unwrap();
    std::io::Read::read_exact(&mut idle, &mut [0; 9]).unwrap();
    server.signal(Signal::TERM);
    assert_eq!(server.exit_code(), Some(0));
    assert!(server.events("cut off").is_empty(), "{}", server.log());
}

#[test]
fn a_request_that_is_not_grpc_gets_415() {
    let (server, _files) = Server::demo("");
    let status = |headers: &[(&str, &str)]| send(&server, "GetStatus", headers, Some(&[]), LONG).unwrap();
    assert_eq!(status(&[]), (415, None));
    for refused in ["application/json", "application/grpc-web", "text/html"] {
        assert_eq!(status(&[("content-type", refused)]), (415, None), "{refused}");
    }
    for accepted in ["application/grpc", "application/grpc+proto", "application/grpc; charset=utf-8"] {
        assert_eq!(status(&[("content-type", accepted)]), (200, Some(Code::Ok)), "{accepted}");
    }
}

#[test]
fn health_takes_gzip_and_a_watch_follows_the_protocol() {
    let (server, _files) = Server::demo("--no-lookups --shutdown-delay 1h");
    let client = server.client();
    let mut health =
        HealthClient::new(client.channel.clone()).send_compressed(tonic::codec::CompressionEncoding::Gzip);
    let about = |service: &str| HealthCheckRequest { service: service.into() };
    client.runtime.block_on(async {
        for service in ["", "rightsd.v1.PolicyService", "envoy.service.auth.v3.Authorization"] {
            assert_eq!(
                health.check(about(service)).await.unwrap().get_ref().status(),
                ServingStatus::Serving
            );
        }
        assert_eq!(health.check(about("rightsd.v1.LookupService")).await.unwrap_err().code(), Code::NotFound);
        let mut unknown = health.watch(about("made.Up")).await.unwrap().into_inner();
        let mut known = health.watch(about("")).await.unwrap().into_inner();
        assert_eq!(unknown.message().await.unwrap().unwrap().status(), ServingStatus::ServiceUnknown);
        assert_eq!(known.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
        server.signal(Signal::TERM);
        assert_eq!(known.message().await.unwrap().unwrap().status(), ServingStatus::NotServing);
        let more = tokio::time::timeout(Duration::from_millis(100), unknown.message()).await;
        assert!(more.is_err(), "the watch stays open and silent");
    });
}

#[test]
fn every_rpc_in_the_proto_files_has_a_handler() {
    let (server, _files) = Server::demo("--http-listen 127.0.0.1:0");
    let paths = std::fs::read_dir(project("proto/rightsd/v1")).unwrap().map(|entry| entry.unwrap().path());
    let pool =
        protox::Compiler::new([project("proto")]).unwrap().open_files(paths).unwrap().descriptor_pool();
    let (client, mut count) = (server.client(), 0);
    for service in pool.services() {
        for method in service.methods() {
            let path = format!("/{}/{}", service.full_name(), method.name());
            let code = client.raw(&path, Vec::new()).err().map(|status| status.code());
            assert_ne!(code, Some(Code::Unimplemented), "{path} has no handler");
            let answer = http(
                &server.address("http"),
                &format!("POST {path}"),
                &["content-type: application/json"],
                "{}",
            );
            assert_eq!(
                answer.body.contains("no such route"),
                method.is_client_streaming(),
                "{path} over HTTP"
            );
            count += 1;
        }
    }
    assert!(count >= 14, "only {count} methods were found");
}

#[test]
fn a_json_request_of_the_wrong_shape_names_the_field() {
    let (server, _files) = Server::demo("--http-listen 127.0.0.1:0");
    for (request, field) in [
        (json!({"principal": "wendy"}), "`principal`"),
        (json!({"principal": {"roles": "staff"}}), "`principal.roles`"),
        (json!({"principal": {"contexts": {"news": ["editor"]}}}), "`principal.contexts.news`"),
        (json!({"checks": {}}), "`checks`"),
        (
            json!({"checks": [{}, {"query": {"all": {"of": [{"rights": 1}]}}}]}),
            "`checks[1].query.all.of[0].rights`",
        ),
        (json!({"checks": [{"resource": {"onwers": []}}]}), "`checks[0].resource"),
    ] {
        let answer = http(
            &server.address("http"),
            "POST /v1/check",
            &["content-type: application/json"],
            &request.to_string(),
        );
        assert_eq!(answer.status, 400);
        assert_has(&answer.body, &format!("in the field {field}"));
    }
}
