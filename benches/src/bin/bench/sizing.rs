//! What an operator sizes a pod by: workers, the allocator, the format of the files, and full batches.

use std::fmt::Write;
use std::time::Instant;

use anyhow::Result;
use rightsd_bench::acl::Acl;
use serde_json::{Value, json};

use crate::client::{self, CHECK, framed};
use crate::h2load::calls_per_second;
use crate::report::{Report, Target, alternate, duration, number};
use crate::servers::{PolicyDirectory, Server, sibling, tool};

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
    let medians = format!("eight {}, one {} checks/s", number(eight.median()), number(one.median()));
    report.row("Eight workers on one core", &medians, eight.over(&one), "× one worker", Target::None);

    let batch = client::acl_request(&acl.questions(10_000));
    for method in ["Check", "Explain"] {
        let server = Server::rightsd(&policy)?;
        let before = server.megabytes("VmRSS")?;
        client::Client::new(&server)?
            .call::<()>(if method == "Check" { CHECK } else { client::EXPLAIN }, batch.clone())?;
        let peak = server.megabytes("VmHWM")?;
        let medians = format!("{} MB before, {} MB at the peak", number(before), number(peak));
        report.row(
            &format!("One {method} of 10,000 items"),
            &medians,
            peak - before,
            "MB more",
            Target::None,
        );
    }
    allocators(report)?;
    yaml_beside_json(report)
}

fn allocators(report: &mut Report) -> Result<()> {
    let (acl, programs) = (Acl::new(10), [tool("BENCH_RIGHTSD")?, sibling("system_allocator")?]);
    let policy = PolicyDirectory::new(&acl.policy())?;
    let start = |side: usize| Server::serve(&programs[side], &policy, |_| {});
    let servers = [start(0)?, start(1)?];
    for size in [1, 50] {
        let body = framed(&client::acl_request(&acl.questions(size)));
        let [ours, system] =
            alternate(|side, _| Ok(calls_per_second(&servers[side], CHECK, &body)? * size as f64))?;
        let medians =
            format!("mimalloc {}, system {} checks/s", number(ours.median()), number(system.median()));
        let measure = format!("The allocator, batches of {size}");
        report.row(&measure, &medians, ours.over(&system), "× the system's", Target::None);
    }
    let (ours, system) = (servers[0].megabytes("VmRSS")?, servers[1].megabytes("VmRSS")?);
    let medians = format!("mimalloc {} MB, system {} MB", number(ours), number(system));
    report.row(
        "The allocator, memory after those calls",
        &medians,
        ours / system,
        "× the system's",
        Target::None,
    );
    Ok(())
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
    let medians = format!("YAML {}, JSON {}", duration(from_yaml.median()), duration(from_json.median()));
    report.row(
        "Loading 100,000 objects from YAML",
        &medians,
        from_yaml.over(&from_json),
        "× JSON",
        Target::None,
    );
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
