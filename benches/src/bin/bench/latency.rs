//! Tail latency while the server's one core also reloads.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use rightsd_bench::acl::Acl;

use crate::client::{self, framed};
use crate::paced::{Stretch, p99};
use crate::report::{Report, Samples, alternate, duration};
use crate::servers::{PolicyDirectory, Server};

const RELOAD_PERIOD: Duration = Duration::from_secs(2);
const STRETCH: Stretch = Stretch { warm_up: Duration::ZERO, measured: RELOAD_PERIOD.saturating_mul(2) };
const CALLS_PER_SECOND: f64 = 1_000.0;

pub fn under_reloads(report: &mut Report) -> Result<()> {
    report.heading("Reloading under load");
    let acl = Acl::new(10);
    let policy = PolicyDirectory::new(&acl.policy())?;
    let server = Server::rightsd(&policy)?;
    let bodies = Vec::from_iter(acl.questions(10_000).chunks(1).map(|it| framed(&client::acl_request(it))));
    let (mut edits, mut lags) = (0, Samples::default());
    let [calm, reloading] = alternate(|side, _| {
        let (mut next, mut edited_at) = (Duration::ZERO, None);
        let p99 = p99(&server, &bodies, CALLS_PER_SECOND, STRETCH, |elapsed| {
            if side == 1 && elapsed >= next && next < STRETCH.measured {
                (next, edited_at, edits) = (next + RELOAD_PERIOD, Some(SystemTime::now()), edits + 1);
                policy.touch(edits)?;
            }
            Ok(())
        })?;
        if let Some(edited_at) = edited_at {
            let loaded_at = SystemTime::try_from(server.status()?.loaded_at.unwrap_or_default())?;
            lags.0.push(
                loaded_at.duration_since(edited_at).context("the last edit was not loaded")?.as_nanos()
                    as f64,
            );
        }
        Ok(p99)
    })?;
    // Putting reloads off would be an easy way to a good p99.
    let reloads = server.status()?.loads as usize - 1;
    ensure!(reloads == edits, "{reloads} reloads for {edits} edits");
    let measure = "p99 at 1,000 calls a second, with 100,000 objects reloaded every 2 s";
    report.compare(measure, [("with reloads", &reloading), ("without", &calm)], duration);
    report.state("From an edit until it is in force", &[("under that load", &lags)], duration);
    Ok(())
}
