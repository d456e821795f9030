//! Look-ups against checking each item, and diffs against loading.

use std::process::Stdio;
use std::time::Instant;

use anyhow::{Result, ensure};
use rightsd::proto::{CheckRequest, CheckResponse, ListObjectsRequest, ListObjectsResponse, Page};
use rightsd_bench::acl::{self, Acl, Entry};
use serde_json::json;

use crate::client::{self, CHECK, Client};
use crate::report::{Report, Target, alternate, duration, number};
use crate::servers::{PolicyDirectory, Server, on_server_core, tool};

fn list(client: &Client, user: usize) -> Result<Vec<String>> {
    let (mut ids, mut token) = (Vec::new(), String::new());
    loop {
        let request = ListObjectsRequest {
            principal: client::user(user),
            query: client::rights("read"),
            page: Some(Page { size: 10_000, token }),
            ..Default::default()
        };
        let page: ListObjectsResponse = client.call("/rightsd.v1.LookupService/ListObjects", request)?;
        ids.extend(page.ids);
        token = page.next_page_token;
        if token.is_empty() {
            return Ok(ids);
        }
    }
}

pub fn listing(report: &mut Report) -> Result<()> {
    report.heading("Listing");
    let mut workload = Acl::new(100);
    // One user reads about a tenth of the tree, and another nearly all of it.
    for (user, object) in [(0, 3), (1, 0)] {
        workload.entries[object].push(Entry { role: workload.users[user][0], right: "read", denies: false });
    }
    let policy = PolicyDirectory::new(&workload.policy())?;
    let server = Server::rightsd(&policy)?;
    let client = Client::new(&server)?;
    for user in [0, 1] {
        let batch = |batch: usize| CheckRequest {
            principal: client::user(user),
            checks: (0..10_000).map(|item| client::on_object("read", batch * 10_000 + item)).collect(),
        };
        let (mut listed, mut checked) = (Vec::new(), Vec::new());
        let [listing, checking] = alternate(|side, _| {
            // Built before the clock starts, which favours checking.
            let batches: Vec<_> =
                (0..if side == 0 { 0 } else { workload.objects / 10_000 }).map(batch).collect();
            let started = Instant::now();
            if side == 0 {
                listed = list(&client, user)?;
            } else {
                checked = batches
                    .into_iter()
                    .map(|batch| client.call::<CheckResponse>(CHECK, batch))
                    .collect::<Result<_>>()?;
            }
            Ok(started.elapsed().as_nanos() as f64)
        })?;
        listed.sort();
        let allowed = checked
            .iter()
            .flat_map(|batch| &batch.decisions)
            .enumerate()
            .filter(|(_, decision)| decision.allowed);
        ensure!(
            allowed.map(|(object, _)| acl::object(object)).eq(listed.iter().cloned()),
            "the list differs from the checks"
        );
        let medians =
            format!("listing {}, checking each {}", duration(listing.median()), duration(checking.median()));
        report.row(
            &format!(
                "The {} of a million objects that a user may read, over gRPC",
                number(listed.len() as f64)
            ),
            &medians,
            listing.over(&checking),
            "× checking",
            Target::AtMost(0.2),
        );
    }
    Ok(())
}

pub fn diff(report: &mut Report) -> Result<()> {
    report.heading("Diff");
    let mut workload = Acl::new(10);
    let old = PolicyDirectory::new(&workload.policy())?;
    workload.entries[1].push(Entry { role: 7, right: "delete", denies: false });
    let one_entry = workload.policy();
    (0..100).for_each(|user| workload.users[user * 97][0] = user);
    (0..100).for_each(|object| _ = workload.entries[object * 11].pop());
    let mut sweeping = workload.policy();
    (0..10).for_each(|role| {
        sweeping["roles"][rightsd_bench::role(role)] = json!({"includes": [rightsd_bench::role(role + 500)]})
    });
    sweeping["types"]["document"]["acl"] = json!([{"role": "system:authenticated", "allow": ["read"]}]);
    for (name, new) in [
        ("one new entry", one_entry),
        ("100 users, 100 entries and 10 roles changed, and `read` opened to all", sweeping),
    ] {
        let new = PolicyDirectory::new(&new)?;
        let [diffing, loading] = alternate(|side, _| {
            let started = Instant::now();
            let runs = if side == 0 {
                vec![("diff", vec![old.path(), new.path()])]
            } else {
                vec![("validate", vec![old.path()]), ("validate", vec![new.path()])]
            };
            for (command, paths) in runs {
                let output = on_server_core(&tool("BENCH_RIGHTSD")?)
                    .arg(command)
                    .args(paths)
                    .stderr(Stdio::null())
                    .output()?;
                ensure!(
                    output.status.success()
                        && output.stdout.starts_with(if side == 0 { b"Gains" } else { b"valid" }),
                    "rightsd {command} failed"
                );
            }
            Ok(started.elapsed().as_nanos() as f64)
        })?;
        let medians = format!(
            "diff {} with its loads, two loads {}",
            duration(diffing.median()),
            duration(loading.median())
        );
        report.row(
            &format!("10,000 users and 100,000 objects: {name}"),
            &medians,
            diffing.over(&loading),
            "× the loads",
            Target::AtMost(10.0),
        );
    }
    Ok(())
}
