//! Runs rightsd beside its peers, checks that they agree, and prints the figures. `benches/run` starts it.

mod cerbos;
mod client;
mod envoy;
mod h2load;
mod in_process;
mod latency;
mod lists;
mod local_roles;
mod memory;
mod paced;
mod report;
mod servers;
mod sizing;
mod throughput;
mod tokens;

use anyhow::{Result, ensure};

use report::Report;

/// Sides alternate for this many rounds, so that a drift of the machine's speed touches them alike.
const ROUNDS: usize = 5;

type Section = fn(&mut Report) -> Result<()>;

const SECTIONS: [(&str, Section); 14] = [
    ("engine", in_process::peers),
    ("workloads", in_process::workloads),
    ("roles", local_roles::costs),
    ("grpc", throughput::peers),
    ("stream", throughput::stream),
    ("telemetry", throughput::telemetry),
    ("reload", latency::under_reloads),
    ("load", memory::loading),
    ("memory", memory::over_time),
    ("sizing", sizing::sizing),
    ("list", lists::listing),
    ("diff", lists::diff),
    ("envoy", envoy::added_latency),
    ("token", tokens::repeated),
];

fn main() -> Result<()> {
    let mut chosen: Vec<_> = std::env::args().skip(1).collect();
    let writes_chart = chosen.extract_if(.., |argument| argument == "--write").count() > 0;
    let names = SECTIONS.map(|(name, _)| name);
    ensure!(
        chosen.iter().all(|name| names.contains(&name.as_str())),
        "usage: benches/run [--write | SECTION...], of {}",
        names.join(" ")
    );
    ensure!(chosen.is_empty() || !writes_chart, "--write takes a whole run");
    servers::pin_to_client_core()?;
    let (mut report, mut failed) = (Report::default(), Vec::new());
    for (name, section) in
        SECTIONS.into_iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|one| one == name))
    {
        eprintln!("measuring {name}");
        // One section's failure should not cost the minutes that the others took.
        if let Err(error) = section(&mut report) {
            eprintln!("{name} failed: {error:#}");
            failed.push(name);
        }
    }
    println!("{}", report.markdown());
    if writes_chart {
        report.write_chart()?;
    }
    ensure!(failed.is_empty(), "these sections failed, so their figures are missing: {}", failed.join(" "));
    Ok(())
}
