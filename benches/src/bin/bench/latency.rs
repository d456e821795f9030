//! Tail latency at half of peak load, while the server's one core also reloads or answers long calls.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use prost::Message;
use rightsd::proto::{ListObjectsRequest, Page};
use rightsd_bench::acl::Acl;

use crate::client::{self, CHECK, framed};
use crate::h2load::calls_per_second;
use crate::paced::{Stretch, p99};
use crate::report::{Report, Samples, Target, alternate, alternate_for, duration, number};
use crate::servers::{PolicyDirectory, RETURNING, Server, on_server_core, sibling};

const RELOAD_PERIOD: Duration = Duration::from_secs(2);
/// Whole periods, and enough of them that freed memory is returned in one.
const RELOADING: Stretch = Stretch { warm_up: RELOAD_PERIOD, measured: RELOAD_PERIOD.saturating_mul(5) };
const BRIEF: Stretch = Stretch { warm_up: Duration::from_millis(300), measured: Duration::from_secs(3) };
/// A p99 varies far more than a rate does.
const RELOAD_ROUNDS: usize = 11;

struct Load {
    bodies: Vec<Vec<u8>>,
    /// Calls a second in each round so far.
    rates: Samples,
}

impl Load {
    fn new(acl: &Acl) -> Self {
        let bodies = acl.questions(50_000).chunks(1).map(|it| framed(&client::acl_request(it))).collect();
        Self { bodies, rates: Samples::default() }
    }

    /// Finds the peak anew for each round, since a shared machine's speed drifts.
    fn set_to_half_of_peak(&mut self, server: &Server, round: usize) -> Result<()> {
        if self.rates.0.len() == round {
            self.rates.0.push(calls_per_second(server, CHECK, &self.bodies[round])? / 2.0);
        }
        Ok(())
    }

    fn p99(
        &self,
        server: &Server,
        stretch: Stretch,
        tick: impl FnMut(Duration) -> Result<()>,
    ) -> Result<f64> {
        p99(server, &self.bodies, *self.rates.0.last().context("no rate is set")?, stretch, tick)
    }
}

/// A server whose policy is edited under load.
struct Edited {
    server: Server,
    policy: PolicyDirectory,
    edits: usize,
    /// From each round's last edit until it was in force.
    lags: Samples,
}

impl Edited {
    fn new(acl: &Acl) -> Result<Self> {
        let policy = PolicyDirectory::new(&acl.policy())?;
        Ok(Self { server: Server::rightsd(&policy)?, policy, edits: 0, lags: Samples::default() })
    }

    fn p99(&mut self, load: &Load) -> Result<f64> {
        let (mut next, mut edited_at) = (Duration::ZERO, SystemTime::now());
        let p99 = load.p99(&self.server, RELOADING, |elapsed| {
            if elapsed >= next && next < RELOADING.warm_up + RELOADING.measured {
                (next, edited_at, self.edits) = (next + RELOAD_PERIOD, SystemTime::now(), self.edits + 1);
                self.policy.touch(self.edits)?;
            }
            Ok(())
        })?;
        // The other side must not pay for returning the memory of these reloads.
        std::thread::sleep(RETURNING);
        let loaded_at = SystemTime::try_from(self.server.status()?.loaded_at.unwrap_or_default())?;
        let lag = loaded_at.duration_since(edited_at).context("the last edit was not loaded")?;
        self.lags.0.push(lag.as_nanos() as f64);
        Ok(p99)
    }

    /// Putting reloads off would be an easy way to a good p99.
    fn reloads(&self) -> Result<usize> {
        let reloads = self.server.status()?.loads as usize - 1;
        ensure!(reloads == self.edits, "{reloads} reloads for {} edits", self.edits);
        Ok(reloads)
    }
}

pub fn under_reloads(report: &mut Report) -> Result<()> {
    report.heading("Reloading under load");
    let acl = Acl::new(10);
    let (mut load, mut edited) = (Load::new(&acl), Edited::new(&acl)?);
    std::thread::sleep(RETURNING);
    let [calm, reloading] = alternate_for(RELOAD_ROUNDS, |side, round| {
        load.set_to_half_of_peak(&edited.server, round)?;
        if side == 0 { load.p99(&edited.server, RELOADING, |_| Ok(())) } else { edited.p99(&load) }
    })?;
    let rate = number(load.rates.median());
    let measure = format!("p99 at {rate} calls/s, 100,000 objects reloaded every 2 s, no error");
    let medians = format!("{} with, {} without", duration(reloading.median()), duration(calm.median()));
    report.row(&measure, &medians, reloading.over(&calm), "× without", Target::AtMost(2.0));
    let counts = format!("{} reloads for {} edits", edited.reloads()?, edited.edits);
    let lag = edited.lags.median() / 1e9;
    report.row("From an edit until it is in force, under that load", &counts, lag, "s", Target::None);
    beside_nothing(report, Load::new(&acl), edited.server)
}

fn beside_nothing(report: &mut Report, mut load: Load, rightsd: Server) -> Result<()> {
    let servers = [rightsd, Server::floor(on_server_core(&sibling("floor")?))?];
    let [ours, nothing] = alternate(|side, round| {
        load.set_to_half_of_peak(&servers[0], round)?;
        load.p99(&servers[side], BRIEF, |_| Ok(()))
    })?;
    let medians = format!("rightsd {}, do-nothing {}", duration(ours.median()), duration(nothing.median()));
    let measure = "p99 at half of peak, without reloads";
    report.row(measure, &medians, ours.over(&nothing), "× do-nothing", Target::None);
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
    let policy = PolicyDirectory::new(&acl.policy())?;
    let server = Server::rightsd(&policy)?;
    std::thread::sleep(RETURNING);
    let (mut load, batch) = (Load::new(&acl), client::acl_request(&acl.questions(10_000)));
    let listing = ListObjectsRequest {
        principal: client::user(0),
        query: client::rights("read"),
        page: Some(Page { size: 10_000, token: String::new() }),
        ..Default::default()
    };
    let samples: [_; 4] = alternate(|side, round| {
        load.set_to_half_of_peak(&server, round)?;
        let _other = match side {
            0 => None,
            1 => Some(Repeating::start(&server, CHECK, &batch)?),
            2 => Some(Repeating::start(&server, client::EXPLAIN, &batch)?),
            _ => Some(Repeating::start(&server, "/rightsd.v1.LookupService/ListObjects", &listing)?),
        };
        load.p99(&server, BRIEF, |_| Ok(()))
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
