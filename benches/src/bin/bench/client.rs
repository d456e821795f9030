//! A blocking gRPC client, and the workloads as our requests.

use anyhow::Result;
use prost::Message;
use rand::Rng;
use rightsd::proto::{
    Ancestor, BroughtEntry, CheckItem, CheckRequest, Principal, Query, Resource, query::Kind,
};
use rightsd_bench::{acl, content, role, seeded};
use tonic::transport::{Channel, Endpoint};

use crate::servers::Server;

pub const EXPLAIN: &str = "/rightsd.v1.PolicyService/Explain";
pub const CHECK: &str = "/rightsd.v1.PolicyService/Check";

pub struct Client {
    runtime: tokio::runtime::Runtime,
    channel: Channel,
}

impl Client {
    pub fn new(server: &Server) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let channel = runtime
            .block_on(Endpoint::from_shared(format!("http://127.0.0.1:{}", server.port))?.connect())?;
        Ok(Self { runtime, channel })
    }

    pub fn call<R: Message + Default + 'static>(
        &self,
        path: &'static str,
        request: impl Message + 'static,
    ) -> Result<R> {
        let mut client = tonic::client::Grpc::new(self.channel.clone()).max_decoding_message_size(usize::MAX);
        self.runtime.block_on(async {
            client.ready().await?;
            Ok(client
                .unary(tonic::Request::new(request), path.parse()?, tonic_prost::ProstCodec::default())
                .await?
                .into_inner())
        })
    }
}

/// A message with gRPC's five bytes before it.
pub fn framed(message: &impl Message) -> Vec<u8> {
    [&[0][..], &(message.encoded_len() as u32).to_be_bytes(), &message.encode_to_vec()].concat()
}

pub fn user(number: usize) -> Option<Principal> {
    Some(Principal { id: acl::user(number), ..Default::default() })
}

pub fn rights(text: &str) -> Option<Query> {
    Some(Query { kind: Some(Kind::Rights(text.into())) })
}

pub fn on_object(text: &str, object: usize) -> CheckItem {
    CheckItem {
        query: rights(text),
        resource: Some(Resource { id: acl::object(object), ..Default::default() }),
        ..Default::default()
    }
}

/// The first question's principal asks them all.
pub fn acl_request(questions: &[acl::Question]) -> CheckRequest {
    CheckRequest {
        principal: user(questions[0].user),
        checks: questions.iter().map(|it| on_object(it.right, it.object)).collect(),
    }
}

pub fn content_request(questions: &[content::Question]) -> CheckRequest {
    let item = |(number, it): (usize, &content::Question)| CheckItem {
        query: Some(Query { kind: Some(Kind::Content(it.permission.into())) }),
        resource: Some(Resource { id: number.to_string(), r#type: it.kind.clone(), ..Default::default() }),
        ..Default::default()
    };
    let principal = Principal { id: acl::user(0), roles: questions[0].roles.clone(), ..Default::default() };
    CheckRequest { principal: Some(principal), checks: questions.iter().enumerate().map(item).collect() }
}

/// Documents that the caller describes, each with three ancestors of five entries. A tenth of the entries deny.
pub fn brought_request(count: usize) -> CheckRequest {
    let mut random = seeded(6);
    let mut entry = |_| {
        let rights = vec![acl::RIGHTS[random.random_range(0..2)].to_owned()];
        let (allow, deny) = if random.random_bool(0.1) { (Vec::new(), rights) } else { (rights, Vec::new()) };
        let (role, user) = if random.random_bool(0.5) {
            (role(random.random_range(0..100)), String::new())
        } else {
            (String::new(), acl::user(random.random_range(0..20)))
        };
        BroughtEntry { role, user, allow, deny, ..Default::default() }
    };
    let item = |number: usize| {
        let ancestor = |depth| Ancestor {
            id: format!("folder-{number}-{depth}"),
            acl: (0..5).map(&mut entry).collect(),
            ..Default::default()
        };
        let ancestors = (0..3).map(ancestor).collect();
        let resource =
            Resource { id: number.to_string(), r#type: "document".into(), ancestors, ..Default::default() };
        CheckItem { query: rights("read"), resource: Some(resource), ..Default::default() }
    };
    CheckRequest { principal: user(0), checks: (0..count).map(item).collect() }
}
