//! Metrics, OTLP and the decision log.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use opentelemetry_proto::tonic::collector::metrics::v1::metrics_service_server::{
    MetricsService, MetricsServiceServer,
};
use opentelemetry_proto::tonic::collector::metrics::v1::{
    ExportMetricsServiceRequest, ExportMetricsServiceResponse,
};
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{
    TraceService, TraceServiceServer,
};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use opentelemetry_proto::tonic::common::v1::any_value;
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;
use rustix::process::Signal;
use serde_json::{Value, json};
use tonic::{Request, Response, Status};

use crate::calls::{GRPC, LONG, send};
use crate::grpc::stream_batch;
use crate::support::{Client, Files, Server, assert_has, entries, eventually, http, yaml};

const TRACE_ID: &str = "0102030405060708090a0b0c0d0e0f10";

fn traced(server: &Server) -> Client {
    Client { headers: vec![("traceparent", format!("00-{TRACE_ID}-1111111111111111-01"))], ..server.client() }
}

fn three_checks(client: &Client) {
    let checks = [
        "{principal: wendy, resource: acrobat, rights: read}",
        "{principal: carl, resource: acrobat, rights: idel}",
        "{resource: made-up-id, rights: read}",
    ];
    assert_eq!(client.reasons(&checks.map(yaml)), ["GRANTED", "DENIED", "UNKNOWN_OBJECT"]);
}

#[test]
fn metrics_count_calls_and_decisions_with_bounded_labels() {
    let (server, _files) = Server::demo("--metrics-listen 127.0.0.1:0");
    let client = server.client();
    (0..2).for_each(|_| three_checks(&client));
    client.raw("/rightsd.v1.PolicyService/Check", vec![0xff]).unwrap_err();
    client.raw("/made-up/Method", Vec::new()).unwrap_err();
    for (series, value) in [
        (r#"rightsd_calls_total{code="OK",method="rightsd.v1.PolicyService/Check"}"#, 2.0),
        (r#"rightsd_calls_total{code="INVALID_ARGUMENT""#, 1.0),
        (r#"rightsd_decisions_total{reason="DENIED"}"#, 2.0),
        ("rightsd_batch_size_sum", 6.0),
        ("rightsd_call_duration_seconds_count", 3.0),
        (r#"rightsd_policy_reloads_total{result="success"}"#, 1.0),
    ] {
        assert_eq!(server.metric(series), value, "{series}");
    }
    assert!(!http(&server.address("metrics"), "GET /metrics", &[], "").body.contains("made-up"));
}

/// An OTLP receiver, which keeps what it is sent.
#[derive(Clone, Default)]
struct Receiver(Arc<Mutex<(Vec<ExportTraceServiceRequest>, Vec<ExportMetricsServiceRequest>)>>);

#[tonic::async_trait]
impl TraceService for Receiver {
    async fn export(
        &self,
        request: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        self.0.lock().unwrap().0.push(request.into_inner());
        Ok(Response::new(Default::default()))
    }
}

#[tonic::async_trait]
impl MetricsService for Receiver {
    async fn export(
        &self,
        request: Request<ExportMetricsServiceRequest>,
    ) -> Result<Response<ExportMetricsServiceResponse>, Status> {
        self.0.lock().unwrap().1.push(request.into_inner());
        Ok(Response::new(Default::default()))
    }
}

impl Receiver {
    #[tokio::main(flavor = "current_thread")]
    async fn serve_grpc(self, listener: TcpListener) {
        listener.set_nonblocking(true).unwrap();
        let connections = tokio_stream::wrappers::TcpListenerStream::new(
            tokio::net::TcpListener::from_std(listener).unwrap(),
        );
        let routes = tonic::transport::Server::builder()
            .add_service(TraceServiceServer::new(self.clone()))
            .add_service(MetricsServiceServer::new(self));
        routes.serve_with_incoming(connections).await.unwrap();
    }

    fn serve_http(self, listener: TcpListener) {
        for mut socket in listener.incoming().map(|socket| BufReader::new(socket.unwrap())) {
            let head = Vec::from_iter(
                socket
                    .by_ref()
                    .lines()
                    .map(|line| line.unwrap().to_lowercase())
                    .take_while(|line| !line.is_empty()),
            );
            let mut body = vec![
                0;
                head.iter()
                    .find_map(|line| line.strip_prefix("content-length: "))
                    .unwrap()
                    .parse()
                    .unwrap()
            ];
            socket.read_exact(&mut body).unwrap();
            match head[0].as_str() {
                "post /v1/traces http/1.1" => {
                    self.0.lock().unwrap().0.push(Message::decode(body.as_slice()).unwrap())
                }
                _ => self.0.lock().unwrap().1.push(Message::decode(body.as_slice()).unwrap()),
            }
            socket
                .get_mut()
                .write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n")
                .unwrap();
        }
    }
}

impl Receiver {
    /// Runs a server that exports to a new receiver, lets `act` call it, and stops it, which sends what is queued.
    fn collect(protocol: &str, variables: &[(&str, &str)], act: impl FnOnce(&Server)) -> (Self, Server) {
        let (receiver, listener, files) =
            (Self::default(), TcpListener::bind("127.0.0.1:0").unwrap(), Files::new());
        let (endpoint, serving) = (format!("http://{}", listener.local_addr().unwrap()), receiver.clone());
        let serve = if protocol.eq_ignore_ascii_case("grpc") { Self::serve_grpc } else { Self::serve_http };
        std::thread::spawn(move || serve(serving, listener));
        let mut command = Server::command(&files, "--demo --workers 1 --http-listen 127.0.0.1:0");
        command.env("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint).env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol);
        let mut server = Server::spawn(command.envs(variables.iter().copied())).ready();
        act(&server);
        server.signal(Signal::TERM);
        assert_eq!(server.exit_code(), Some(0), "{}", server.log());
        (receiver, server)
    }

    fn spans(&self) -> Vec<Span> {
        let traces = self.0.lock().unwrap().0.clone().into_iter();
        traces
            .flat_map(|it| it.resource_spans)
            .flat_map(|it| it.scope_spans)
            .flat_map(|it| it.spans)
            .collect()
    }
}

#[test]
fn spans_follow_the_conventions_and_keep_their_released_attributes() {
    let (receiver, _server) = Receiver::collect("grpc", &[], |server| {
        three_checks(&server.client());
        server.client().raw("/rightsd.v1.PolicyService/Check", vec![0xff]).unwrap_err();
        for body in ["{}", "["] {
            http(&server.address("http"), "POST /v1/check", &["content-type: application/json"], body);
        }
        send(server, "Check", &[GRPC, ("grpc-timeout", "1m")], None, LONG).unwrap();
    });
    let check = "rightsd.v1.PolicyService/Check";
    let expected = [
        json!({"name": check, "rpc.system.name": "grpc", "rpc.method": check, "rpc.response.status_code": "OK", "server.address": "127.0.0.1",
            "rpc.grpc.status_code": 0, "rightsd.checks": 3, "rightsd.allowed": 1, "is_error": false}),
        json!({"rpc.response.status_code": "INVALID_ARGUMENT", "rpc.grpc.status_code": 3, "error.type": null, "is_error": false}),
        json!({"name": "POST /v1/check", "http.request.method": "POST", "http.route": "/v1/check", "url.path": "/v1/check", "url.scheme": "http",
            "server.address": "test", "http.response.status_code": 200, "rpc.method": check, "rpc.system.name": null}),
        json!({"http.response.status_code": 400, "rpc.grpc.status_code": 3, "is_error": false}),
        json!({"rpc.response.status_code": "DEADLINE_EXCEEDED", "error.type": "DEADLINE_EXCEEDED", "is_error": true}),
    ];
    assert_eq!(receiver.spans().len(), expected.len());
    for (span, expected) in receiver.spans().into_iter().zip(expected) {
        let mut found =
            json!({"name": span.name, "is_error": span.status.is_some_and(|status| status.code == 2)});
        for attribute in span.attributes {
            found[attribute.key] = match attribute.value.unwrap().value.unwrap() {
                any_value::Value::IntValue(number) => json!(number),
                any_value::Value::StringValue(text) => json!(text),
                other => panic!("{other:?}"),
            };
        }
        entries(&expected).for_each(|(key, value)| assert_eq!(&found[key], value, "{key} in {found}"));
    }
}

#[test]
fn otel_choices_ignore_case() {
    for (variable, spans) in [
        (("OTEL_TRACES_EXPORTER", "OTLP"), 1),
        (("OTEL_TRACES_EXPORTER", "None"), 0),
        (("OTEL_TRACES_SAMPLER", "ALWAYS_OFF"), 0),
        (("OTEL_SDK_DISABLED", "TRUE"), 0),
    ] {
        let (receiver, server) =
            Receiver::collect("GRPC", &[variable], |server| three_checks(&server.client()));
        assert_eq!(receiver.spans().len(), spans, "{variable:?}");
        assert!(!server.log().contains("WARN"), "{}", server.log());
    }
}

#[test]
fn an_unusable_otel_value_is_warned_of_and_ignored() {
    let numbers = [
        "OTEL_BSP_SCHEDULE_DELAY",
        "OTEL_BSP_MAX_QUEUE_SIZE",
        "OTEL_BSP_MAX_EXPORT_BATCH_SIZE",
        "OTEL_METRIC_EXPORT_INTERVAL",
    ];
    let others = [
        "OTEL_EXPORTER_OTLP_TRACES_PROTOCOL",
        "OTEL_EXPORTER_OTLP_COMPRESSION",
        "OTEL_TRACES_EXPORTER",
        "OTEL_TRACES_SAMPLER",
        "OTEL_SDK_DISABLED",
        "OTEL_PROPAGATORS",
    ];
    let limits = [
        "OTEL_EXPORTER_OTLP_TIMEOUT",
        "OTEL_BSP_EXPORT_TIMEOUT",
        "OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT",
        "OTEL_SPAN_EVENT_COUNT_LIMIT",
    ];
    for protocol in ["grpc", "http/json"] {
        for value in ["0", "-1", "4294967295", "18446744073709551615", "soon"] {
            let variables =
                Vec::from_iter(numbers.iter().chain(&others).chain(&limits).map(|name| (*name, value)));
            let (receiver, server) =
                Receiver::collect(protocol, &variables, |server| three_checks(&server.client()));
            // With the default intervals, the only export is the one at shutdown. A spinning exporter sends many.
            assert_eq!(
                (receiver.spans().len(), receiver.0.lock().unwrap().1.len()),
                (1, 1),
                "{value}: {}",
                server.log()
            );
            numbers.iter().chain(&others).for_each(|name| assert_has(&server.log(), name));
        }
    }
}

#[test]
fn an_exporter_that_cannot_be_built_does_not_stop_the_server() {
    for protocol in ["grpc", "http/protobuf"] {
        for variable in [
            ("OTEL_EXPORTER_OTLP_CERTIFICATE", "missing.pem"),
            ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://[not a url"),
        ] {
            let (receiver, server) =
                Receiver::collect(protocol, &[variable], |server| three_checks(&server.client()));
            assert_eq!(
                (server.events("is not exported").len(), receiver.spans().len()),
                (2, 0),
                "{}",
                server.log()
            );
        }
    }
}

#[test]
fn traces_and_metrics_reach_an_otlp_receiver_and_continue_the_callers_trace() {
    for protocol in ["grpc", "http/protobuf"] {
        let named = [("OTEL_SERVICE_NAME", "pdp-under-test")];
        let (receiver, server) = Receiver::collect(protocol, &named, |server| three_checks(&traced(server)));
        let (traces, metrics) = &*receiver.0.lock().unwrap();
        assert!(!traces.is_empty() && !metrics.is_empty(), "{protocol}: {}", server.log());
        let span = &traces[0].resource_spans[0].scope_spans[0].spans[0];
        assert_eq!(
            (span.name.as_str(), &span.trace_id, &span.parent_span_id),
            ("rightsd.v1.PolicyService/Check", &Vec::from_iter(1..=16), &vec![0x11; 8])
        );
        ["pdp-under-test", "rightsd.revision"]
            .iter()
            .for_each(|part| assert_has(&format!("{traces:?}"), part));
        ["pdp-under-test", "rightsd.decisions", "DENIED", "rightsd.call.duration"]
            .iter()
            .for_each(|part| assert_has(&format!("{metrics:?}"), part));
    }
}

#[test]
fn a_collector_that_never_answers_holds_up_nothing_and_drops_are_counted() {
    let (silent, files) = (TcpListener::bind("127.0.0.1:0").unwrap(), Files::new());
    let endpoint = format!("http://{}", silent.local_addr().unwrap());
    let variables = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &*endpoint),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "600000"),
        ("OTEL_BSP_MAX_QUEUE_SIZE", "8"),
        ("OTEL_BSP_SCHEDULE_DELAY", "10"),
    ];
    let mut server =
        Server::spawn(Server::command(&files, "--demo --metrics-listen 127.0.0.1:0").envs(variables)).ready();
    let client = server.client();
    (0..100).for_each(|_| three_checks(&client));
    assert!(server.metric("rightsd_telemetry_dropped_total{kind=\"span\"") >= 84.0);
    server.signal(Signal::TERM);
    assert_eq!(server.exit_code(), Some(0));
}

#[test]
fn the_decision_log_has_a_line_for_each_item_and_no_values_by_default() {
    let secretive = yaml(
        "{principal: {id: \"we\\nndy\", attributes: {salary: secret}, roles: [staff]}, resource: acrobat, env: {freeze: secret}, rights: iupd}",
    );
    for (flag, attributes) in
        [("", json!(["salary"])), ("--decision-log-values", json!({"salary": "secret"}))]
    {
        let (mut server, files) = Server::demo(&format!("--decision-log log {flag}"));
        let client = traced(&server);
        three_checks(&client);
        client.reasons(std::slice::from_ref(&secretive));
        let revision = client.status()["revision"].clone();
        server.signal(Signal::TERM);
        server.exit_code();
        let log = std::fs::read_to_string(files.path("log")).unwrap();
        let lines = Vec::from_iter(log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
        assert_eq!(
            Vec::from_iter(lines.iter().map(|line| &line["reason"])),
            ["GRANTED", "DENIED", "UNKNOWN_OBJECT", "NO_GRANT"]
        );
        assert!(lines.iter().all(|line| line["revision"] == revision && line["trace_id"] == TRACE_ID));
        assert_eq!(
            json!([lines[1]["principal"], lines[1]["query"], lines[1]["resource"]]),
            json!([{"id": "carl"}, {"rights": "idel"}, {"id": "acrobat"}])
        );
        assert_eq!(
            (&lines[3]["principal"]["attributes"], log.contains("secret")),
            (&attributes, !flag.is_empty())
        );
    }
}

#[test]
fn a_blocked_decision_log_holds_up_nothing_and_drops_are_counted() {
    // Nobody reads the server's standard output.
    let (mut server, _files) = Server::demo("--decision-log - --metrics-listen 127.0.0.1:0");
    let (client, batch) = (server.client(), stream_batch(&"x".repeat(2_000), 1_000).encode_to_vec());
    eventually("lines are dropped", || {
        client.raw("/rightsd.v1.PolicyService/Check", batch.clone()).unwrap();
        server.metric("rightsd_telemetry_dropped_total{kind=\"decision_log\"") >= 1_000.0
    });
    server.signal(Signal::TERM);
    assert_eq!(server.exit_code(), Some(0));
}

fn log_lines(files: &Files, name: &str, count: usize) -> Vec<Value> {
    let read = || std::fs::read_to_string(files.path(name)).unwrap_or_default();
    eventually("the lines are written", || read().matches('\n').count() == count);
    read().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn sighup_reopens_the_decision_log_and_keeps_the_old_file_if_it_cannot() {
    let files = Files::with("logs/now", "");
    let server = Server::start(&files, "--demo --decision-log logs/now");
    three_checks(&server.client());
    log_lines(&files, "logs/now", 3);
    std::fs::rename(files.path("logs/now"), files.path("logs/old")).unwrap();
    server.signal(Signal::HUP);
    eventually("the log is reopened", || !server.events("was reopened").is_empty());
    three_checks(&server.client());
    log_lines(&files, "logs/now", 3);
    log_lines(&files, "logs/old", 3);

    std::fs::rename(files.path("logs"), files.path("moved")).unwrap();
    server.signal(Signal::HUP);
    eventually("the failure is logged", || !server.events("cannot be reopened").is_empty());
    three_checks(&server.client());
    log_lines(&files, "moved/now", 6);
}

#[test]
fn the_decision_log_carries_the_callers_request_id() {
    let (server, files) = Server::demo("--decision-log log --http-listen 127.0.0.1:0");
    let batch = stream_batch("acrobat", 1).encode_to_vec();
    for (method, id) in [("Check", "a\"b".to_owned()), ("CheckStream", "x".repeat(1_000))] {
        let client = Client { headers: vec![("x-request-id", id)], ..server.client() };
        client.raw(&format!("/rightsd.v1.PolicyService/{method}"), batch.clone()).unwrap();
    }
    let headers = ["content-type: application/json", "X-Request-ID: over-http"];
    http(&server.address("http"), "POST /v1/check", &headers, r#"{"checks": [{}]}"#).json();
    server.client().raw("/rightsd.v1.PolicyService/Check", batch).unwrap();
    let ids = Value::from_iter(log_lines(&files, "log", 4).iter().map(|line| line["request_id"].clone()));
    assert_eq!(ids, json!(["a\"b", "x".repeat(256), "over-http", null]));
}
