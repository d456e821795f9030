//! Tail latency at half of peak load, while the server's one core also reloads or answers long calls.

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};
use prost::Message;
use rightsd::proto::{ListObjectsRequest, Page};
use rightsd_bench::acl::Acl;

use crate::client::{self, CHECK, framed};
use crate::h2load::calls_per_second;
use crate::paced::p99;
use crate::report::{Report, Samples, Target, alternate, duration, number};
use crate::servers::{PolicyDirectory, Server, on_server_core, sibling};

struct Loaded {
    server: Server,
    policy: PolicyDirectory,
    bodies: Vec<Vec<u8>>,
    half_of_peak: f64,
}

impl Loaded {
    fn new(acl: &Acl) -> Result<Self> {
        let policy = PolicyDirectory::new(&acl.policy())?;
        let server = Server::rightsd(&policy)?;
        let bodies =
            Vec::from_iter(acl.questions(50_000).chunks(1).map(|it| framed(&client::acl_request(it))));
        let peak = Samples(
            bodies
                .iter()
                .take(3)
                .map(|body| calls_per_second(&server, CHECK, body))
                .collect::<Result<_>>()?,
        );
        Ok(Self { server, policy, bodies, half_of_peak: peak.median() / 2.0 })
    }

    fn p99(&self, seconds: u64, tick: impl FnMut(Duration) -> Result<()>) -> Result<f64> {
        p99(&self.server, &self.bodies, self.half_of_peak, Duration::from_secs(seconds), tick)
    }
}

pub fn under_reloads(report: &mut Report) -> Result<()> {
    const SECONDS: u64 = 8;
    report.heading("Reloading under load");
    let (loaded, mut edits) = (Loaded::new(&Acl::new(10))?, 0);
    let floor = Server::floor(on_server_core(&sibling("floor")?))?;
    let [calm, reloading, nothing] = alternate(|side, _| {
        if side == 2 {
            return p99(
                &floor,
                &loaded.bodies,
                loaded.half_of_peak,
                Duration::from_secs(SECONDS),
                |_| Ok(()),
            );
        }
        let (mut next, loads) = (Duration::ZERO, loaded.server.status()?.loads);
        let p99 = loaded.p99(SECONDS, |elapsed| {
            if side == 1 && elapsed >= next && next.as_secs() < SECONDS {
                (next, edits) = (next + Duration::from_secs(2), edits + 1);
                loaded.policy.touch(edits)?;
            }
            Ok(())
        })?;
        ensure!(
            loaded.server.status()?.loads - loads == side as u64 * SECONDS / 2,
            "reloads did not keep up with the edits"
        );
        Ok(p99)
    })?;
    let measure = format!(
        "p99 at {} calls/s, 100,000 objects reloaded every 2 s, no error",
        number(loaded.half_of_peak)
    );
    report.row(
        &measure,
        &format!("{} with, {} without", duration(reloading.median()), duration(calm.median())),
        reloading.over(&calm),
        "× without",
        Target::AtMost(2.0),
    );
    let medians = format!("rightsd {}, do-nothing {}", duration(calm.median()), duration(nothing.median()));
    report.row(
        "p99 at that rate, without reloads",
        &medians,
        calm.over(&nothing),
        "× do-nothing",
        Target::None,
    );
    Ok(())
}

/// Repeats one call, one at a time, until it is dropped or ten seconds pass.
struct Repeating(Child, #[expect(dead_code, reason = "holds the body's file")] tempfile::NamedTempFile);

impl Repeating {
    fn start(server: &Server, path: &str, request: &impl Message) -> Result<Self> {
        let body = tempfile::NamedTempFile::new()?;
        std::fs::write(body.path(), framed(request))?;
        let mut command = Command::new("h2load");
        command
            .args(["--duration=10", "-H", "content-type: application/grpc", "-d"])
            .arg(body.path())
            .arg(format!("http://127.0.0.1:{}{path}", server.port));
        Ok(Self(command.stdout(Stdio::null()).spawn()?, body))
    }
}

impl Drop for Repeating {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn beside_long_calls(report: &mut Report) -> Result<()> {
    report.heading("Beside long calls");
    let acl = Acl::new(10);
    let (loaded, batch) = (Loaded::new(&acl)?, client::acl_request(&acl.questions(10_000)));
    let listing = ListObjectsRequest {
        principal: client::user(0),
        query: client::rights("read"),
        page: Some(Page { size: 10_000, token: String::new() }),
        ..Default::default()
    };
    let samples: [_; 4] = alternate(|side, _| {
        let _other = match side {
            0 => None,
            1 => Some(Repeating::start(&loaded.server, CHECK, &batch)?),
            2 => Some(Repeating::start(&loaded.server, client::EXPLAIN, &batch)?),
            _ => Some(Repeating::start(&loaded.server, "/rightsd.v1.LookupService/ListObjects", &listing)?),
        };
        loaded.p99(2, |_| Ok(()))
    })?;
    for (name, beside) in ["Check batches of 10,000", "Explain batches of 10,000", "ListObjects over 100,000"]
        .iter()
        .zip(&samples[1..])
    {
        let medians =
            format!("{} beside, {} alone", duration(beside.median()), duration(samples[0].median()));
        report.row(
            &format!("p99 of single checks at half of peak, beside unbroken {name}"),
            &medians,
            beside.over(&samples[0]),
            "× alone",
            Target::None,
        );
    }
    Ok(())
}
