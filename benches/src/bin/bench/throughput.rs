//! Calls a second over gRPC, with the server on one core and h2load on the other.

use std::process::Command;

use anyhow::{Result, ensure};
use rightsd::proto::{CheckRequest, CheckResponse};
use rightsd_bench::acl::Acl;
use rightsd_bench::content::Content;

use crate::cerbos;
use crate::client::{self, CHECK, Client, framed};
use crate::h2load::calls_per_second;
use crate::report::{Report, Target, alternate, number};
use crate::servers::{PolicyDirectory, Server, free_port, on_server_core, sibling};

/// Batches on which the answers are compared. The first few are also the rounds' bodies.
const COMPARED: usize = 40;

pub fn peers(report: &mut Report) -> Result<()> {
    report.heading("Over gRPC");
    let (acl, content) = (Acl::new(1), Content::default());
    let policy = PolicyDirectory::new(&content.add_to(acl.policy()))?;
    let (rightsd, floor, (cerbos, _files)) =
        (Server::rightsd(&policy)?, Server::floor(on_server_core(&sibling("floor")?))?, cerbos::start()?);
    for (size, of_floor, of_cerbos) in [(1, 0.85, 12.0), (50, 0.7, 45.0)] {
        let by_acl = Vec::from_iter(
            acl.questions(size * COMPARED)
                .chunks(size)
                .map(|it| (client::acl_request(it), cerbos::acl_request(&acl, it))),
        );
        let by_content = Vec::from_iter(
            content
                .questions(size * COMPARED)
                .chunks(size)
                .map(|it| (client::content_request(it), cerbos::content_request(it))),
        );
        for (workload, requests) in [("ACL", by_acl), ("content", by_content)] {
            compare_answers(&rightsd, &cerbos, &requests)?;
            let [ours, nothing, theirs] = alternate(|side, round| {
                let calls = match side {
                    0 => calls_per_second(&rightsd, CHECK, &framed(&requests[round].0)),
                    1 => calls_per_second(&floor, CHECK, &framed(&requests[round].0)),
                    _ => calls_per_second(&cerbos, cerbos::CHECK, &framed(&requests[round].1)),
                };
                Ok(calls? * size as f64)
            })?;
            let measure =
                format!("{}, {workload}", if size == 1 { "One check a call" } else { "Batches of 50" });
            for (name, peer, least) in [("do-nothing", &nothing, of_floor), ("Cerbos", &theirs, of_cerbos)] {
                let medians =
                    format!("rightsd {}, {name} {} checks/s", number(ours.median()), number(peer.median()));
                report.row(&measure, &medians, ours.over(peer), &format!("× {name}"), Target::AtLeast(least));
            }
            if workload == "content" {
                let bars = [("rightsd", ours), ("do-nothing", nothing), ("Cerbos", theirs)]
                    .map(|(name, samples)| (name, samples.median()));
                report.panel(format!("gRPC on one core. {measure}: checks a second"), bars.into());
            }
        }
    }
    Ok(())
}

fn compare_answers(
    rightsd: &Server,
    cerbos: &Server,
    requests: &[(CheckRequest, cerbos::Request)],
) -> Result<()> {
    let (rightsd, cerbos) = (Client::new(rightsd)?, Client::new(cerbos)?);
    for (ours, theirs) in requests.iter().cloned() {
        let (ours, theirs): (CheckResponse, cerbos::Response) =
            (rightsd.call(CHECK, ours)?, cerbos.call(cerbos::CHECK, theirs)?);
        ensure!(
            ours.decisions.iter().map(|decision| decision.allowed).eq(theirs.answers()),
            "Cerbos gives other answers"
        );
    }
    Ok(())
}

pub fn stream(report: &mut Report) -> Result<()> {
    report.heading("CheckStream");
    let acl = Acl::new(1);
    let policy = PolicyDirectory::new(&acl.policy())?;
    let server = Server::rightsd(&policy)?;
    for (size, batches) in [(1, 200), (50, 20)] {
        let bodies = Vec::from_iter(
            acl.questions(size * batches).chunks(size).map(|it| framed(&client::acl_request(it))),
        );
        let [unary, streamed] = alternate(|side, round| match side {
            0 => Ok(calls_per_second(&server, CHECK, &bodies[round])? * size as f64),
            _ => Ok(calls_per_second(&server, "/rightsd.v1.PolicyService/CheckStream", &bodies.concat())?
                * (size * batches) as f64),
        })?;
        let medians =
            format!("stream {}, unary {} checks/s", number(streamed.median()), number(unary.median()));
        report.row(
            &format!("Batches of {size}, {batches} to a stream"),
            &medians,
            streamed.over(&unary),
            "× unary",
            Target::None,
        );
    }
    Ok(())
}

pub fn telemetry(report: &mut Report) -> Result<()> {
    report.heading("Telemetry");
    let acl = Acl::new(1);
    let (policy, collector) =
        (PolicyDirectory::new(&acl.policy())?, Server::floor(Command::new(sibling("floor")?))?);
    let (metrics, endpoint) =
        (format!("127.0.0.1:{}", free_port()?), format!("http://127.0.0.1:{}", collector.port));
    let traces = |ratio: &'static str| {
        let sampling = [
            ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"),
            ("OTEL_TRACES_SAMPLER", "traceidratio"),
            ("OTEL_TRACES_SAMPLER_ARG", ratio),
        ];
        Server::rightsd_with(&policy, |command| {
            _ = command.env("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", &endpoint).envs(sampling)
        })
    };
    let servers = [
        ("off", Server::rightsd(&policy)?),
        (
            "Metrics",
            Server::rightsd_with(&policy, |command| _ = command.args(["--metrics-listen", &metrics]))?,
        ),
        ("Traces of 1% of calls", traces("0.01")?),
        ("Traces of every call", traces("1")?),
        (
            "Decision log, to `/dev/null`",
            Server::rightsd_with(&policy, |command| _ = command.args(["--decision-log", "/dev/null"]))?,
        ),
    ];
    for size in [1, 50] {
        let body = framed(&client::acl_request(&acl.questions(size)));
        let samples: [_; 5] =
            alternate(|side, _| Ok(calls_per_second(&servers[side].1, CHECK, &body)? * size as f64))?;
        for ((name, _), on) in servers.iter().zip(&samples).skip(1) {
            let medians = format!("on {}, off {} checks/s", number(on.median()), number(samples[0].median()));
            report.row(
                &format!("{name}, batches of {size}"),
                &medians,
                on.over(&samples[0]),
                "× off",
                Target::None,
            );
        }
    }
    Ok(())
}
