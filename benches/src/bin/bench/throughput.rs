//! Calls a second over gRPC, with the server on one core and h2load on the other.

use std::process::Command;

use anyhow::{Result, ensure};
use rightsd::proto::{CheckRequest, CheckResponse, Reason};
use rightsd_bench::acl::Acl;
use rightsd_bench::content::Content;

use crate::cerbos;
use crate::client::{self, CHECK, Client, framed};
use crate::h2load::calls_per_second;
use crate::report::{Report, alternate, rate};
use crate::servers::{PolicyDirectory, Server, free_port, on_server_core, sibling};

/// Batches on which the answers are compared. The first few are also the rounds' bodies.
const COMPARED: usize = 40;

pub fn peers(report: &mut Report) -> Result<()> {
    report.heading("Over gRPC");
    let (acl, content) = (Acl::new(1), Content::default());
    let policy = PolicyDirectory::new(&content.add_to(acl.policy()))?;
    let (rightsd, baseline, (cerbos, _files)) = (
        Server::rightsd(&policy)?,
        Server::baseline(on_server_core(&sibling("baseline")?))?,
        cerbos::start()?,
    );
    for size in [1, 50] {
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
        for (workload, requests) in [("the usual check", by_content), ("ACL", by_acl)] {
            compare_answers(&rightsd, &cerbos, &requests)?;
            let [ours, nothing, theirs] = alternate(|side, round| {
                let calls = match side {
                    0 => calls_per_second(&rightsd, CHECK, &framed(&requests[round].0)),
                    1 => calls_per_second(&baseline, CHECK, &framed(&requests[round].0)),
                    _ => calls_per_second(&cerbos, cerbos::CHECK, &framed(&requests[round].1)),
                };
                Ok(calls? * size as f64)
            })?;
            let measure =
                format!("{}, {workload}", if size == 1 { "One check a call" } else { "Batches of 50" });
            for peer in [("baseline", &nothing), ("Cerbos", &theirs)] {
                report.compare(&measure, [("rightsd", &ours), peer], rate);
            }
            if workload != "ACL" {
                let bars = [("rightsd", ours), ("baseline", nothing), ("Cerbos", theirs)]
                    .map(|(name, samples)| (name, samples.median()));
                report.panel(format!("gRPC on one core. {measure}: checks a second"), bars.into());
            }
        }
    }
    brought_acls(report, &baseline)
}

fn brought_acls(report: &mut Report, baseline: &Server) -> Result<()> {
    let mut policy = Acl::new(1).policy();
    policy["types"]["document"]["caller_acl"] = true.into();
    policy["settings"]["user_entries"] = true.into();
    let policy = PolicyDirectory::new(&policy)?;
    let (rightsd, request) = (Server::rightsd(&policy)?, client::brought_request(50));
    let CheckResponse { decisions, .. } = Client::new(&rightsd)?.call(CHECK, request.clone())?;
    let has = |reason| decisions.iter().any(|decision| decision.reason() == reason);
    ensure!(has(Reason::Granted) && !has(Reason::InvalidCheck), "the brought entries are not weighed");
    let body = framed(&request);
    let [ours, nothing] =
        alternate(|side, _| Ok(calls_per_second([&rightsd, baseline][side], CHECK, &body)? * 50.0))?;
    report.compare(
        "Batches of 50 that each bring 3 ancestors with 5 entries",
        [("rightsd", &ours), ("baseline", &nothing)],
        rate,
    );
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
        report.compare(
            &format!("Batches of {size}, {batches} to a stream"),
            [("stream", &streamed), ("unary", &unary)],
            rate,
        );
    }
    Ok(())
}

pub fn telemetry(report: &mut Report) -> Result<()> {
    report.heading("Telemetry");
    let acl = Acl::new(1);
    let (policy, collector) =
        (PolicyDirectory::new(&acl.policy())?, Server::baseline(Command::new(sibling("baseline")?))?);
    let (metrics, endpoint) =
        (format!("127.0.0.1:{}", free_port()?), format!("http://127.0.0.1:{}", collector.port));
    let traces = [
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"),
        ("OTEL_TRACES_SAMPLER", "always_on"),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", &endpoint),
    ];
    let servers = [
        ("off", Server::rightsd(&policy)?),
        (
            "Metrics",
            Server::rightsd_with(&policy, |command| _ = command.args(["--metrics-listen", &metrics]))?,
        ),
        ("Traces of every call", Server::rightsd_with(&policy, |command| _ = command.envs(traces))?),
        (
            "Decision log, to `/dev/null`",
            Server::rightsd_with(&policy, |command| _ = command.args(["--decision-log", "/dev/null"]))?,
        ),
    ];
    for size in [1, 50] {
        let body = framed(&client::acl_request(&acl.questions(size)));
        let samples: [_; 4] =
            alternate(|side, _| Ok(calls_per_second(&servers[side].1, CHECK, &body)? * size as f64))?;
        for ((name, _), on) in servers.iter().zip(&samples).skip(1) {
            report.compare(&format!("{name}, batches of {size}"), [("on", on), ("off", &samples[0])], rate);
        }
    }
    Ok(())
}
