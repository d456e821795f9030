//! What an operator sizes a pod by: workers, the format of the files, and full batches.

use std::fmt::Write;
use std::time::Instant;

use anyhow::Result;
use rightsd_bench::acl::Acl;
use serde_json::{Value, json};

use crate::client::{self, CHECK, framed};
use crate::h2load::calls_per_second;
use crate::report::{Report, alternate, duration, megabytes, rate};
use crate::servers::{PolicyDirectory, Server};

pub fn sizing(report: &mut Report) -> Result<()> {
    report.heading("Sizing");
    let acl = Acl::new(1);
    let policy = PolicyDirectory::new(&acl.policy())?;
    let servers = [
        Server::rightsd(&policy)?,
        Server::rightsd_with(&policy, |command| _ = command.args(["--workers", "8"]))?,
    ];
    let body = framed(&client::acl_request(&acl.questions(1)));
    let [one, eight] = alternate(|side, _| calls_per_second(&servers[side], CHECK, &body))?;
    report.compare("Workers on one core", [("eight", &eight), ("one", &one)], rate);

    let batch = client::acl_request(&acl.questions(10_000));
    let [check, explain] = alternate(|side, _| {
        let server = Server::rightsd(&policy)?;
        let before = server.megabytes("VmRSS")?;
        client::Client::new(&server)?.call::<()>([CHECK, client::EXPLAIN][side], batch.clone())?;
        Ok(server.megabytes("VmHWM")? - before)
    })?;
    report.state(
        "Memory that one batch of 10,000 adds",
        &[("Check", &check), ("Explain", &explain)],
        megabytes,
    );
    yaml_beside_json(report)
}

fn yaml_beside_json(report: &mut Report) -> Result<()> {
    let (policy, mut yaml) = (Acl::new(10).policy(), String::new());
    write_yaml(&mut yaml, &policy, 0);
    let directories = [PolicyDirectory::new(&policy)?, PolicyDirectory::new(&json!({}))?];
    directories[1].write("policy.yaml", &yaml)?;
    let [from_json, from_yaml] = alternate(|side, _| {
        let started = Instant::now();
        Server::rightsd(&directories[side]).map(|_server| started.elapsed().as_nanos() as f64)
    })?;
    report.compare("Loading 100,000 objects", [("YAML", &from_yaml), ("JSON", &from_json)], duration);
    Ok(())
}

/// Maps in block style, and all else as JSON.
fn write_yaml(out: &mut String, value: &Value, indent: usize) {
    match value.as_object().filter(|map| !map.is_empty()) {
        Some(map) => map.iter().for_each(|(key, value)| {
            let _ = write!(out, "\n{:indent$}{key}: ", "");
            write_yaml(out, value, indent + 2);
        }),
        None => _ = write!(out, "{value}"),
    }
}
