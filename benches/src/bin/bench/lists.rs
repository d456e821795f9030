//! Look-ups against checking each item, and diffs against loading.

use std::time::Instant;

use anyhow::{Result, ensure};
use rightsd::proto::{CheckRequest, CheckResponse, ListObjectsRequest, ListObjectsResponse, Page};
use rightsd_bench::acl::{self, Acl, Entry};
use serde_json::{Value, json};

use crate::client::{self, CHECK, Client};
use crate::report::{Report, alternate, duration, number};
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
        let measure = format!(
            "The {} of a million objects that a user may read, over gRPC",
            number(listed.len() as f64)
        );
        report.compare(&measure, [("checking each", &checking), ("listing", &listing)], duration);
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
    time_diff(report, "10,000 users and 100,000 objects, with one new entry", &old, &one_entry)?;
    let measure = "The same, with 100 users, 100 entries and 10 roles changed, and `read` opened to all";
    time_diff(report, measure, &old, &sweeping)?;

    let entry = |at: usize| json!([{"role": rightsd_bench::role(at), "allow": ["read"]}]);
    let roles = Value::from_iter((0..2_000).map(|at| (rightsd_bench::role(at), json!({}))));
    let link = |at: usize| {
        (acl::object(at), json!({"type": "document", "parent": acl::object(at - 1), "acl": entry(at)}))
    };
    let mut chain =
        json!({"types": {"document": {}}, "roles": roles, "objects": Value::from_iter((1..2_000).map(link))});
    chain["objects"][acl::object(0)] = json!({"type": "document"});
    let old = PolicyDirectory::new(&chain)?;
    chain["objects"][acl::object(0)]["acl"] = entry(0);
    time_diff(report, "A chain of 2,000 parents, with a new entry at its top", &old, &chain)?;

    let mut typed = Acl::new(1).policy();
    (0..200).for_each(|at| typed["types"][format!("type{at}")] = json!({"acl": entry(at % 100)}));
    (0..10_000).for_each(|at| typed["objects"][acl::object(at)]["type"] = format!("type{}", at % 200).into());
    let old = PolicyDirectory::new(&typed)?;
    typed["roles"]["unused"] = json!({});
    time_diff(report, "200 types and 10,000 objects, with a new role that grants nothing", &old, &typed)
}

fn time_diff(report: &mut Report, measure: &str, old: &PolicyDirectory, new: &Value) -> Result<()> {
    let (new, rightsd) = (PolicyDirectory::new(new)?, tool("BENCH_RIGHTSD")?);
    let exit_code = |arguments: &[&str], policies: &[&PolicyDirectory]| -> Result<Option<i32>> {
        let mut command = on_server_core(&rightsd);
        command.args(arguments).args(policies.iter().map(|policy| policy.path()));
        Ok(command.output()?.status.code())
    };
    let [diffing, loading] = alternate(|side, _| {
        let started = Instant::now();
        if side == 0 {
            ensure!(exit_code(&["diff", "--fail-on", "gain"], &[old, &new])? == Some(1), "the diff is wrong");
        } else {
            ensure!(
                [exit_code(&["validate"], &[old])?, exit_code(&["validate"], &[&new])?] == [Some(0); 2],
                "a policy is invalid"
            );
        }
        Ok(started.elapsed().as_nanos() as f64)
    })?;
    report.compare(measure, [("diff with its loads", &diffing), ("the two loads", &loading)], duration);
    Ok(())
}
