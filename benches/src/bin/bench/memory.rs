//! Load time and resident memory.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rightsd::proto::{CheckRequest, CheckResponse};
use rightsd_bench::acl::Acl;
use rightsd_bench::content::Content;
use serde::de::IgnoredAny;

use crate::client::{self, CHECK, Client};
use crate::report::{Report, Samples, alternate, duration, megabytes, number};
use crate::servers::{PolicyDirectory, Server};
use crate::{ROUNDS, cerbos};

const SETTLING: Duration = Duration::from_secs(2);

/// What a plain program would parse the file into: owned strings, with no checks and no index.
#[derive(serde::Deserialize)]
#[expect(dead_code, reason = "parsed only to be timed")]
struct Plain {
    #[serde(with = "tuple_vec_map")]
    roles: Vec<(String, IgnoredAny)>,
    #[serde(with = "tuple_vec_map")]
    users: Vec<(String, PlainUser)>,
    #[serde(with = "tuple_vec_map")]
    objects: Vec<(String, PlainObject)>,
}

#[derive(serde::Deserialize)]
#[expect(dead_code, reason = "parsed only to be timed")]
struct PlainUser {
    roles: Vec<String>,
}

#[derive(serde::Deserialize)]
#[expect(dead_code, reason = "parsed only to be timed")]
struct PlainObject {
    r#type: String,
    parent: Option<String>,
    acl: Option<Vec<serde_json::Value>>,
    owners: Option<Vec<String>>,
    attributes: Option<serde_json::Value>,
}

pub fn loading(report: &mut Report) -> Result<()> {
    report.heading("Loading and memory");
    let small = PolicyDirectory::new(&Content::default().add_to(serde_json::json!({})))?;
    let (mut ours, mut theirs) = (Samples::default(), Samples::default());
    for _ in 0..ROUNDS {
        let (rightsd, (cerbos, _files)) = (Server::rightsd(&small)?, cerbos::start()?);
        std::thread::sleep(SETTLING);
        ours.0.push(rightsd.megabytes("VmRSS")?);
        theirs.0.push(cerbos.megabytes("VmRSS")?);
    }
    report.compare("Idle, with the content policy", [("Cerbos", &theirs), ("rightsd", &ours)], megabytes);

    let million = Acl::new(100);
    for (name, policy) in [
        ("100,000 bare objects", Acl::new(10).policy()),
        ("A million bare objects", million.policy()),
        ("A million objects with owners, attributes and an ACL on every third", million.detailed_policy()),
    ] {
        load(report, name, PolicyDirectory::new(&policy)?)?;
    }
    Ok(())
}

fn load(report: &mut Report, name: &str, policy: PolicyDirectory) -> Result<()> {
    let text = std::fs::read(policy.path().join("policy.json"))?;
    let (mut settled, mut peak) = (Samples::default(), Samples::default());
    let [loading, parsing] = alternate(|side, _| {
        let started = Instant::now();
        if side == 1 {
            let _parsed: Plain = serde_json::from_slice(&text)?;
            return Ok(started.elapsed().as_nanos() as f64);
        }
        let (server, took) = (Server::rightsd(&policy)?, started.elapsed());
        std::thread::sleep(SETTLING);
        settled.0.push(server.megabytes("VmRSS")?);
        peak.0.push(server.megabytes("VmHWM")?);
        Ok(took.as_nanos() as f64)
    })?;
    let measure = format!("{name}, from {} MB of JSON", number(text.len() as f64 / 1e6));
    report.compare(&measure, [("ready in", &loading), ("a plain parse", &parsing)], duration);
    report.state("Their memory", &[("settled", &settled), ("at the peak of loading", &peak)], megabytes);
    Ok(())
}

/// Samples memory after each step, and compares the last quarter of the samples with the second.
fn levels_off(
    report: &mut Report,
    measure: &str,
    server: &Server,
    steps: usize,
    mut step: impl FnMut(usize) -> Result<()>,
) -> Result<()> {
    let samples = (0..steps)
        .map(|number| step(number).and_then(|()| server.megabytes("VmRSS")))
        .collect::<Result<Vec<_>>>()?;
    let [early, late] =
        [1, 3].map(|quarter| Samples(samples[quarter * steps / 4..(quarter + 1) * steps / 4].to_vec()));
    report.compare(measure, [("last quarter", &late), ("second quarter", &early)], megabytes);
    Ok(())
}

pub fn over_time(report: &mut Report) -> Result<()> {
    report.heading("Memory over time");
    let policy = PolicyDirectory::new(&Acl::new(10).policy())?;
    let server = Server::rightsd(&policy)?;
    levels_off(report, "60 reloads of 100,000 objects", &server, 60, |number| {
        let started = Instant::now();
        policy.touch(number)?;
        while server.status()?.loads < number as u64 + 2 {
            ensure!(started.elapsed() < Duration::from_secs(30), "the server did not reload");
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    })?;
    let server = Server::rightsd(&policy)?;
    let client = Client::new(&server)?;
    levels_off(report, "A million distinct query texts", &server, 4_000, |batch| {
        let checks = (0..250).map(|item| client::on_object(&format!("read|x{batch}y{item}"), item)).collect();
        client.call::<CheckResponse>(CHECK, CheckRequest { principal: client::user(0), checks }).map(drop)
    })
}
