//! Cerbos in its best encodings: plain roles for content, and for ACLs the effective lists sent by the caller.

use std::collections::HashMap;
use std::fs;

use anyhow::Result;
use prost::Message;
use prost_types::{ListValue, Value, value::Kind};
use rightsd_bench::acl::{self, Acl};
use rightsd_bench::content::{self, Content};
use rightsd_bench::role;
use serde_json::json;
use tempfile::TempDir;

use crate::servers::{Server, free_port, on_server_core, tool};

pub const CHECK: &str = "/cerbos.svc.v1.CerbosService/CheckResources";

#[derive(Clone, Message)]
pub struct Request {
    #[prost(message, optional, tag = "3")]
    principal: Option<Principal>,
    #[prost(message, repeated, tag = "4")]
    resources: Vec<Asked>,
}

#[derive(Clone, Message)]
struct Principal {
    #[prost(string, tag = "1")]
    id: String,
    #[prost(string, repeated, tag = "3")]
    roles: Vec<String>,
}

#[derive(Clone, Message)]
struct Asked {
    #[prost(string, repeated, tag = "1")]
    actions: Vec<String>,
    #[prost(message, optional, tag = "2")]
    resource: Option<Resource>,
}

#[derive(Clone, Message)]
struct Resource {
    #[prost(string, tag = "1")]
    kind: String,
    #[prost(string, tag = "3")]
    id: String,
    #[prost(map = "string, message", tag = "4")]
    attr: HashMap<String, Value>,
}

#[derive(Message)]
pub struct Response {
    #[prost(message, repeated, tag = "2")]
    results: Vec<Answer>,
}

#[derive(Message)]
struct Answer {
    #[prost(map = "string, int32", tag = "2")]
    actions: HashMap<String, i32>,
}

impl Response {
    pub fn answers(&self) -> Vec<bool> {
        const ALLOW: i32 = 1;
        self.results
            .iter()
            .flat_map(|result| result.actions.values())
            .map(|effect| *effect == ALLOW)
            .collect()
    }
}

pub fn acl_request(workload: &Acl, questions: &[acl::Question]) -> Request {
    let asked = |it: &acl::Question| {
        let list = |denies| {
            let values = workload
                .effective(it.object, it.right, denies)
                .into_iter()
                .map(|number| role(number).into())
                .collect();
            Value { kind: Some(Kind::ListValue(ListValue { values })) }
        };
        let attr = [("allow".into(), list(false)), ("deny".into(), list(true))].into();
        Asked {
            actions: vec![it.right.into()],
            resource: Some(Resource { kind: "document".into(), id: acl::object(it.object), attr }),
        }
    };
    let principal = Principal {
        id: acl::user(questions[0].user),
        roles: workload.users[questions[0].user].iter().copied().map(role).collect(),
    };
    Request { principal: Some(principal), resources: questions.iter().map(asked).collect() }
}

pub fn content_request(questions: &[content::Question]) -> Request {
    let asked = |(number, it): (usize, &content::Question)| Asked {
        actions: vec![it.permission.into()],
        resource: Some(Resource { kind: it.kind.clone(), id: number.to_string(), attr: HashMap::new() }),
    };
    Request {
        principal: Some(Principal { id: acl::user(0), roles: questions[0].roles.clone() }),
        resources: questions.iter().enumerate().map(asked).collect(),
    }
}

/// Serves both workloads, with telemetry, metrics, audit and request logs off.
pub fn start() -> Result<(Server, TempDir)> {
    let directory = tempfile::tempdir()?;
    let policies = directory.path().join("policies");
    fs::create_dir(&policies)?;
    let write = |kind: &str, rules: serde_json::Value| {
        let policy = json!({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": {"version": "default", "resource": kind, "rules": rules}});
        fs::write(policies.join(format!("{kind}.json")), policy.to_string())
    };
    let condition = "hasIntersection(P.roles, R.attr.allow) && !hasIntersection(P.roles, R.attr.deny)";
    write(
        "document",
        json!([{"actions": ["*"], "roles": ["*"], "effect": "EFFECT_ALLOW", "condition": {"match": {"expr": condition}}}]),
    )?;
    for (number, grants) in Content::default().types.iter().enumerate() {
        write(&content::kind(number), grants.iter().map(|(holder, actions)| json!({"actions": actions, "roles": [role(*holder)], "effect": "EFFECT_ALLOW"})).collect())?;
    }
    let (port, settings) = (free_port()?, directory.path().join("cerbos.yaml"));
    let server = json!({"grpcListenAddr": format!("127.0.0.1:{port}"), "httpListenAddr": format!("127.0.0.1:{}", free_port()?), "metricsEnabled": false});
    let storage = json!({"driver": "disk", "disk": {"directory": policies, "watchForChanges": false}});
    fs::write(
        &settings,
        json!({"server": server, "storage": storage, "telemetry": {"disabled": true}}).to_string(),
    )?;
    let mut command = on_server_core(&tool("BENCH_CERBOS")?);
    command.args(["server", "--log-level=error", "--config"]).arg(settings).env("CERBOS_NO_TELEMETRY", "1");
    Ok((Server::start(command, port)?, directory))
}
