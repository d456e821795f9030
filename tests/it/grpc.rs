//! PolicyService against the built binary.

use futures_util::stream::{self, StreamExt};
use prost::Message;
use rightsd::proto::policy_service_client::PolicyServiceClient;
use rightsd::proto::{self, query::Kind};
use serde_json::{Value, json};
use tonic::Code;

use crate::support::{Files, Server, assert_has, eventually, items, project, text, wire_item, yaml};

pub fn read_item(id: &str) -> proto::CheckItem {
    let query = Some(proto::Query { kind: Some(Kind::Rights("read".into())) });
    proto::CheckItem {
        query,
        resource: Some(proto::Resource { id: id.into(), ..Default::default() }),
        ..Default::default()
    }
}

pub fn stream_batch(id: &str, items: usize) -> proto::CheckStreamRequest {
    proto::CheckStreamRequest {
        principal: Some(proto::Principal { id: "wendy".into(), ..Default::default() }),
        checks: vec![read_item(id); items],
    }
}

fn nested(levels: usize) -> Value {
    (0..levels).fold(json!({"rights": "read"}), |inner, _| json!({"all": {"of": [inner]}}))
}

#[test]
fn a_batch_is_answered_in_order_and_a_bad_item_is_denied_alone() {
    let (server, _files) = Server::demo("");
    let on_acrobat = |query: Value| json!({"query": query, "resource": {"id": "acrobat"}});
    let checks = [
        (on_acrobat(json!({"rights": "iupd"})), "GRANTED", ""),
        (json!({}), "INVALID_CHECK", "asks for nothing"),
        (wire_item(&yaml("{principal: dora, resource: acrobat, rights: iupd}")), "NO_GRANT", ""),
        (on_acrobat(json!({"none": {}})), "INVALID_CHECK", "empty"),
        (on_acrobat(json!({"rights": "read|".repeat(4_000)})), "INVALID_CHECK", "limit of 16,384 bytes"),
        (on_acrobat(nested(32)), "GRANTED", ""),
        (on_acrobat(nested(33)), "INVALID_CHECK", "limit of 32 levels"),
        (
            json!({"query": {"rights": "system.config"}, "resource": {}, "principal": {"id": "jamie"}}),
            "UNKNOWN_TYPE",
            "needs a resource with a type",
        ),
        (
            json!({"query": {"rights": "read"}, "principal": {"roles": vec!["x"; 20_001]}}),
            "INVALID_CHECK",
            "limit of 20,000",
        ),
        (on_acrobat(json!({"rights": "iupd"})), "GRANTED", ""),
    ];
    let response = server
        .client()
        .call(
            "Check",
            json!({"principal": {"id": "wendy"}, "checks": checks.each_ref().map(|check| &check.0)}),
        )
        .unwrap();
    assert_eq!(items(&response["decisions"]).len(), checks.len());
    for ((_, reason, message), decision) in checks.iter().zip(items(&response["decisions"])) {
        assert_eq!(decision["reason"], format!("REASON_{reason}"));
        assert_eq!(message.is_empty(), decision["message"] == "");
        assert_has(text(&decision["message"]), message);
    }
}

#[test]
fn a_value_that_cannot_be_read_is_not_taken_for_absent() {
    let (server, _files) = Server::demo("");
    for kind in [None, Some(prost_types::value::Kind::NumberValue(f64::NAN))] {
        let field = |name: &str, kind| prost_types::Struct {
            fields: [(name.to_owned(), prost_types::Value { kind })].into(),
        };
        let specification =
            field("upload_limit", Some(prost_types::value::Kind::StructValue(field("max_bytes", kind))));
        let mut request = stream_batch("logo", 1);
        request.checks[0].query = Some(proto::Query { kind: Some(Kind::RightsSpec(specification)) });
        let response =
            server.client().raw("/rightsd.v1.PolicyService/Check", request.encode_to_vec()).unwrap();
        assert_eq!(
            proto::CheckResponse::decode(response.as_slice()).unwrap().decisions[0].reason(),
            proto::Reason::InvalidCheck
        );
    }
}

#[test]
fn a_refused_call_names_its_limit() {
    let (server, _files) = Server::demo("");
    let client = server.client();
    let full = client
        .raw("/rightsd.v1.PolicyService/Check", stream_batch("acrobat", 10_000).encode_to_vec())
        .unwrap();
    assert_eq!(
        proto::CheckResponse::decode(full.as_slice())
            .unwrap()
            .decisions
            .iter()
            .filter(|decision| decision.allowed)
            .count(),
        10_000
    );
    let deep = (0..60).fold(proto::Query::default(), |inner, _| proto::Query {
        kind: Some(Kind::All(proto::QueryList { of: vec![inner] })),
    });
    let deep = proto::CheckRequest {
        checks: vec![proto::CheckItem { query: Some(deep), ..Default::default() }],
        ..Default::default()
    };
    for (request, code, limit) in [
        (stream_batch("acrobat", 10_001).encode_to_vec(), Code::InvalidArgument, "limit of 10000"),
        ([0x12, 0].repeat(2_000_000), Code::InvalidArgument, "2,000,000 items"),
        (stream_batch(&"x".repeat(5 << 20), 1).encode_to_vec(), Code::OutOfRange, "4194304"),
        (deep.encode_to_vec(), Code::InvalidArgument, "32 levels"),
        (vec![0xff; 9], Code::InvalidArgument, "decode"),
    ] {
        for method in ["Check", "Explain"] {
            let status =
                client.raw(&format!("/rightsd.v1.PolicyService/{method}"), request.clone()).unwrap_err();
            assert_eq!(status.code(), code);
            assert_has(status.message(), limit);
        }
    }
    assert_eq!(
        client.raw("/rightsd.v1.PolicyService/Nope", Vec::new()).unwrap_err().code(),
        Code::Unimplemented
    );
}

#[test]
fn a_compressed_request_is_read_within_the_same_limit() {
    let (server, _files) = Server::demo("");
    let client = server.client();
    let mut service = PolicyServiceClient::new(client.channel.clone())
        .send_compressed(tonic::codec::CompressionEncoding::Gzip);
    let mut check = |id: &str| {
        client.runtime.block_on(
            service.check(proto::CheckRequest { checks: vec![read_item(id)], ..Default::default() }),
        )
    };
    assert_eq!(check("acrobat").unwrap().get_ref().decisions[0].reason(), proto::Reason::NoGrant);
    assert_has(check(&"x".repeat(5 << 20)).unwrap_err().message(), "4194304");
}

#[test]
fn default_contexts_are_resolved() {
    let files = Files::with("p.yaml", std::fs::read(project("tests/cases/newsroom/policy.yaml")).unwrap());
    let server = Server::start(&files, "--policy .");
    let resolve = |resource: Value| {
        server
            .client()
            .call("ResolveContexts", json!({"principal": {"id": "kalle"}, "resource": resource}))
            .map(|it| it["contexts"].clone())
    };
    assert_eq!(resolve(json!({"type": "article"})).unwrap(), json!(["news", "sports"]));
    assert_eq!(resolve(json!({"type": "image"})).unwrap(), json!(["archive"]));
    assert_eq!(resolve(json!({"type": "article", "parent": "politics"})).unwrap(), json!(["news"]));
    assert_eq!(resolve(json!({"type": "article", "parent": "nowhere"})).unwrap_err().code(), Code::NotFound);
    assert_has(resolve(json!({"type": "podcast"})).unwrap_err().message(), "UNKNOWN_TYPE");
}

#[test]
fn replicas_with_equal_files_have_one_revision() {
    let revision = |text: &str| {
        Server::start(&Files::with("a/p.yaml", text), "--policy .").client().status()["revision"].clone()
    };
    assert_eq!(revision("roles: {}"), revision("roles: {}"));
    assert_ne!(revision("roles: {}"), revision("users: {}"));
}

#[test]
fn both_versions_of_reflection_describe_the_services() {
    use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
    use tonic_reflection::pb::v1::{ServerReflectionRequest, ServerReflectionResponse};
    let (server, _files) = Server::demo("");
    for version in ["v1", "v1alpha"] {
        // The two versions have the same messages.
        let ask = |request| {
            let request = ServerReflectionRequest { host: String::new(), message_request: Some(request) }
                .encode_to_vec();
            let response = server
                .client()
                .raw(&format!("/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo"), request)
                .unwrap();
            format!("{:?}", ServerReflectionResponse::decode(response.as_slice()).unwrap().message_response)
        };
        let services = ask(MessageRequest::ListServices(String::new()));
        ["rightsd.v1.PolicyService", "rightsd.v1.LookupService", "grpc.health.v1.Health"]
            .iter()
            .for_each(|name| assert_has(&services, name));
        assert_has(&services, "envoy.service.auth.v3.Authorization");
        for symbol in ["rightsd.v1.CheckRequest", "envoy.service.auth.v3.Authorization"] {
            assert_has(&ask(MessageRequest::FileContainingSymbol(symbol.into())), "FileDescriptorResponse");
        }
        assert_has(
            &ask(MessageRequest::FileByFilename("google/protobuf/struct.proto".into())),
            "FileDescriptorResponse",
        );
    }
}

#[test]
fn a_stream_answers_in_order_from_the_newest_revision() {
    let allowing = |role: &str| {
        format!("{{types: {{t: {{acl: {{role: '{role}', allow: read}}}}}}, objects: {{o: {{type: t}}}}}}")
    };
    let files = Files::with("p.yaml", allowing("system:owner"));
    let server = Server::start(&files, "--policy .");
    let (client, (send, batches)) = (server.client(), tokio::sync::mpsc::unbounded_channel());
    let mut service = PolicyServiceClient::new(client.channel.clone());
    let mut answers = client
        .runtime
        .block_on(service.check_stream(tokio_stream::wrappers::UnboundedReceiverStream::new(batches)))
        .unwrap()
        .into_inner();
    let sizes = [3, 2_000, 0, 1, 900, 2];
    sizes.iter().for_each(|size| send.send(stream_batch("o", *size)).unwrap());
    let mut next = || client.runtime.block_on(answers.message());
    let first = sizes.map(|_| next().unwrap().unwrap());
    assert_eq!(first.each_ref().map(|answer| answer.decisions.len()), sizes);
    assert!(!first[0].decisions[0].allowed);

    files.write("p.yaml", allowing("system:authenticated"));
    eventually("the reload", || client.status()["loads"] == 2);
    send.send(stream_batch("o", 1)).unwrap();
    let later = next().unwrap().unwrap();
    assert!(later.decisions[0].allowed && later.revision != first[0].revision);
    send.send(stream_batch("o", 10_001)).unwrap();
    assert_eq!(next().unwrap_err().code(), Code::InvalidArgument);
}

#[test]
fn a_stream_that_is_not_read_stops_being_answered() {
    const BATCHES: usize = 1_000;
    let (server, _files) = Server::demo("--metrics-listen 127.0.0.1:0");
    let client = server.client();
    // Each answer repeats the long name a hundred times, so that a few fill the windows.
    let batches = stream::repeat(stream_batch(&"x".repeat(150), 100)).take(BATCHES);
    let answers = client
        .runtime
        .block_on(PolicyServiceClient::new(client.channel.clone()).check_stream(batches))
        .unwrap()
        .into_inner();
    let (answered, mut last) = (|| server.metric("rightsd_batch_size_count") as usize, 0);
    eventually("the server stops", || {
        std::thread::sleep(std::time::Duration::from_millis(500));
        std::mem::replace(&mut last, answered()) == last && last > 0
    });
    assert!(last < BATCHES / 2, "{last} batches were answered unread");
    assert_eq!(
        server.client().reasons(&[yaml("{principal: wendy, resource: acrobat, rights: read}")]),
        ["GRANTED"]
    );
    assert_eq!(
        client.runtime.block_on(answers.filter(|answer| std::future::ready(answer.is_ok())).count()),
        BATCHES
    );
}

#[test]
fn a_long_call_does_not_hold_up_others_even_with_one_worker() {
    let files = Files::with("p.yaml", "rules: {slow: {when: 'env.list.all(a, env.list.all(b, true))'}}");
    let server = Server::start(&files, "--policy . --workers 1");
    // Small enough to start on the serving thread, and far too slow to finish there.
    let slow = json!({"principal": {}, "checks": vec![json!({"query": {"rule": "slow"}, "env": {"list": vec![true; 200]}}); 15]});
    let (long, quick) = (server.client(), server.client());
    std::thread::scope(|scope| {
        let running = scope.spawn(|| long.call("Check", slow).unwrap());
        let mut answered_meanwhile = 0;
        while !running.is_finished() {
            answered_meanwhile += usize::from(quick.status()["loads"] == 1 && !running.is_finished());
        }
        assert!(answered_meanwhile > 20, "only {answered_meanwhile}");
        assert_eq!(running.join().unwrap()["decisions"][14]["allowed"], true);
    });
}
