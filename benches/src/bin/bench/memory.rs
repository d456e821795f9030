//! Load time and resident memory.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rightsd::proto::{CheckRequest, CheckResponse};
use rightsd_bench::acl::Acl;
use rightsd_bench::content::Content;
use serde::de::IgnoredAny;

use crate::cerbos;
use crate::client::{self, CHECK, Client};
use crate::report::{Report, Samples, Target, alternate, duration, number};
use crate::servers::{PolicyDirectory, RETURNING, Server, on_server_core, sibling};

const SETTLING: Duration = Duration::from_secs(3);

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
}

pub fn loading(report: &mut Report) -> Result<()> {
    report.heading("Loading and memory");
    let small = PolicyDirectory::new(&Content::default().add_to(serde_json::json!({})))?;
    let (rightsd, floor, (cerbos, _files)) =
        (Server::rightsd(&small)?, Server::floor(on_server_core(&sibling("floor")?))?, cerbos::start()?);
    std::thread::sleep(SETTLING);
    let peers = format!(
        "Cerbos {} MB, do-nothing {} MB",
        number(cerbos.megabytes("VmRSS")?),
        number(floor.megabytes("VmRSS")?)
    );
    let idle = rightsd.megabytes("VmRSS")?;
    report.row("Idle, with the content policy", &peers, idle, "MB", Target::AtMost(20.0));
    drop((rightsd, floor, cerbos));

    let policies = [1, 10, 100]
        .map(|scale| PolicyDirectory::new(&Acl::new(scale).policy()))
        .into_iter()
        .collect::<Result<Vec<_>>>()?;
    let (text, mut resident, mut peaks) = (
        std::fs::read(policies[2].path().join("policy.json"))?,
        <[Samples; 3]>::default(),
        <[Samples; 3]>::default(),
    );
    let times: [_; 4] = alternate(|side, _| {
        let started = Instant::now();
        let Some(policy) = policies.get(side) else {
            let parsed: Plain = serde_json::from_slice(&text)?;
            let took = started.elapsed();
            drop(parsed);
            return Ok(took.as_nanos() as f64);
        };
        let (server, took) = (Server::rightsd(policy)?, started.elapsed());
        std::thread::sleep(SETTLING);
        resident[side].0.push(server.megabytes("VmRSS")?);
        peaks[side].0.push(server.megabytes("VmHWM")?);
        Ok(took.as_nanos() as f64)
    })?;
    let medians =
        format!("ready in {}, serde_json {}", duration(times[2].median()), duration(times[3].median()));
    report.row(
        &format!("A million objects from {} MB of JSON", number(text.len() as f64 / 1e6)),
        &medians,
        times[2].over(&times[3]),
        "× the plain parse",
        Target::AtMost(6.0),
    );
    for (side, name, target) in [(1, "100,000", Target::None), (2, "A million", Target::AtMost(300.0))] {
        let server = Server::rightsd(&policies[side])?;
        std::thread::sleep(RETURNING);
        let (peak, settled) = (number(peaks[side].median()), number(server.megabytes("VmRSS")?));
        report.row(
            &format!("{name} objects, once loaded"),
            &format!("{peak} MB at the peak of loading, {settled} MB once settled"),
            resident[side].median(),
            "MB",
            target,
        );
    }
    for (side, name) in [(1, "10,000 to 100,000 objects"), (2, "100,000 to a million objects")] {
        let medians = format!("{} to {}", duration(times[side - 1].median()), duration(times[side].median()));
        report.row(
            &format!("Load time, {name}"),
            &medians,
            times[side].over(&times[side - 1]),
            "×",
            Target::AtMost(13.0),
        );
        let medians =
            format!("{} to {} MB", number(resident[side - 1].median()), number(resident[side].median()));
        report.row(
            &format!("Memory, {name}"),
            &medians,
            resident[side].over(&resident[side - 1]),
            "×",
            Target::AtMost(13.0),
        );
    }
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
    let [early, late] = [1, 3]
        .map(|quarter| Samples(samples[quarter * steps / 4..(quarter + 1) * steps / 4].to_vec()).median());
    let medians = format!(
        "{} MB in the second quarter, {} MB in the last; peak {} MB",
        number(early),
        number(late),
        number(server.megabytes("VmHWM")?)
    );
    report.row(measure, &medians, late / early, "×", Target::None);
    Ok(())
}

pub fn over_time(report: &mut Report) -> Result<()> {
    report.heading("Memory over time");
    let policy = PolicyDirectory::new(&Acl::new(10).policy())?;
    let server = Server::rightsd(&policy)?;
    levels_off(report, "200 reloads of 100,000 objects", &server, 200, |number| {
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
