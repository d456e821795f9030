//! Blocking clients. gRPC messages are written and read in their JSON form.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::LazyLock;

use bytes::{Buf, BufMut};
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, SerializeOptions};
use serde_json::{Value, json};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::transport::{Channel, Endpoint};

use super::{entries, items, project, text};

static POOL: LazyLock<DescriptorPool> = LazyLock::new(|| {
    let files = protox::compile(["rightsd/v1/lookup.proto"], [project("proto")]).unwrap();
    DescriptorPool::decode(files.encode_to_vec().as_slice()).unwrap()
});

struct Bytes;

impl Codec for Bytes {
    type Encode = Vec<u8>;
    type Decode = Vec<u8>;
    type Encoder = Self;
    type Decoder = Self;
    fn encoder(&mut self) -> Self {
        Self
    }
    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Bytes {
    type Item = Vec<u8>;
    type Error = Status;
    fn encode(&mut self, item: Vec<u8>, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put_slice(&item);
        Ok(())
    }
}

impl Decoder for Bytes {
    type Item = Vec<u8>;
    type Error = Status;
    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Vec<u8>>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining()).into()))
    }
}

pub struct Client {
    pub runtime: tokio::runtime::Runtime,
    pub channel: Channel,
    pub headers: Vec<(&'static str, String)>,
}

impl Client {
    pub fn new(address: &str) -> Self {
        Self::to(
            Endpoint::from_shared(if address.starts_with("unix:") {
                address.into()
            } else {
                format!("http://{address}")
            })
            .unwrap(),
        )
    }

    pub fn to(endpoint: Endpoint) -> Self {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        Self { channel: runtime.block_on(async { endpoint.connect_lazy() }), runtime, headers: Vec::new() }
    }

    pub fn raw(&self, path: &str, message: Vec<u8>) -> Result<Vec<u8>, Status> {
        let (mut client, mut request) = (
            tonic::client::Grpc::new(self.channel.clone()).max_decoding_message_size(usize::MAX),
            tonic::Request::new(message),
        );
        self.headers
            .iter()
            .for_each(|(name, value)| _ = request.metadata_mut().insert(*name, value.parse().unwrap()));
        self.runtime.block_on(async {
            client.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
            Ok(client.unary(request, path.parse().unwrap(), Bytes).await?.into_inner())
        })
    }

    /// `name` is a method of either of our services.
    pub fn call(&self, name: &str, request: Value) -> Result<Value, Status> {
        let method = POOL
            .services()
            .find_map(|service| service.methods().find(|method| method.name() == name))
            .unwrap();
        let request = DynamicMessage::deserialize(method.input(), request).unwrap().encode_to_vec();
        let response = self.raw(&format!("/{}/{name}", method.parent_service().full_name()), request)?;
        let options = SerializeOptions::new()
            .skip_default_fields(false)
            .use_proto_field_name(true)
            .stringify_64_bit_integers(false);
        Ok(DynamicMessage::decode(method.output(), response.as_slice())
            .unwrap()
            .serialize_with_options(serde_json::value::Serializer, &options)
            .unwrap())
    }

    /// The reasons, for checks written as policy tests write them.
    pub fn reasons(&self, tests: &[Value]) -> Vec<String> {
        let response =
            self.call("Check", json!({"checks": Vec::from_iter(tests.iter().map(wire_item))})).unwrap();
        let reason = |decision: &Value| {
            assert_eq!(decision["allowed"], decision["reason"] == "REASON_GRANTED");
            text(&decision["reason"]).trim_start_matches("REASON_").to_owned()
        };
        items(&response["decisions"]).iter().map(reason).collect()
    }

    pub fn status(&self) -> Value {
        self.call("GetStatus", json!({})).unwrap()
    }

    pub fn health(&self) -> String {
        let response = self.raw("/grpc.health.v1.Health/Check", Vec::new()).unwrap();
        tonic_health::pb::HealthCheckResponse::decode(response.as_slice())
            .unwrap()
            .status()
            .as_str_name()
            .into()
    }
}

fn wire_query(test: &Value) -> Value {
    let kinds = entries(test).filter_map(|(key, value)| match key {
        "rights" | "paths" | "content" | "rights_spec" | "rule" => Some((key, value.clone())),
        "all" | "any" | "none" => {
            Some((key, json!({"of": Vec::from_iter(items(value).iter().map(wire_query))})))
        }
        _ => None,
    });
    kinds.collect()
}

/// Writes the entries of a resource and its ancestors as protobuf has them: with lists, and with `allow_spec`.
fn wire_entries(mut level: Value) -> Value {
    for entry in level.get_mut("acl").and_then(Value::as_array_mut).into_iter().flatten() {
        let field = |(key, value): (&str, &Value)| match key {
            "allow" if value.is_object() => ("allow_spec".to_owned(), value.clone()),
            "allow" | "deny" | "give" | "scope" if value.is_string() => (key.to_owned(), json!([value])),
            _ => (key.to_owned(), value.clone()),
        };
        *entry = entries(entry).map(field).collect();
    }
    let ancestors = level.get_mut("ancestors").and_then(Value::as_array_mut).into_iter().flatten();
    ancestors.for_each(|ancestor| *ancestor = wire_entries(ancestor.take()));
    level
}

/// A policy test as a `CheckItem`.
pub fn wire_item(test: &Value) -> Value {
    let whole = |written: &Value| if written.is_string() { json!({"id": written}) } else { written.clone() };
    let mut principal = whole(&test["principal"]);
    if let Some(contexts) = principal.get_mut("contexts") {
        *contexts = entries(contexts).map(|(context, roles)| (context, json!({"roles": roles}))).collect();
    }
    json!({"query": wire_query(test), "principal": principal, "resource": wire_entries(whole(&test["resource"])), "target": test["target"], "env": test["env"]})
}

pub struct HttpAnswer {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl HttpAnswer {
    pub fn json(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }
}

/// `request` is the method and the path.
pub fn http(address: &str, request: &str, headers: &[&str], body: &str) -> HttpAnswer {
    let (mut socket, mut answer) = (TcpStream::connect(address).unwrap(), Vec::new());
    let headers = String::from_iter(headers.iter().map(|header| format!("{header}\r\n")));
    // A server that refuses may close before it has read everything.
    let _ = socket.write_all(format!("{request} HTTP/1.1\r\nhost: test\r\nconnection: close\r\ncontent-length: {}\r\n{headers}\r\n{body}", body.len()).as_bytes());
    let _ = socket.read_to_end(&mut answer);
    let answer = String::from_utf8(answer).unwrap();
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    HttpAnswer { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), body: body.to_owned() }
}
