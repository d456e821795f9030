//! Peak throughput, measured by h2load with 4 connections of 16 streams.

use std::io::Write;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::servers::Server;

/// Calls a second, with `body` as each call's body.
pub fn calls_per_second(server: &Server, path: &str, body: &[u8]) -> Result<f64> {
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(body)?;
    let output = Command::new("h2load")
        .args([
            "-c4",
            "-m16",
            "-t1",
            "--warm-up-time=200ms",
            "--duration=1",
            "-H",
            "content-type: application/grpc",
            "-H",
            "te: trailers",
            "-d",
        ])
        .arg(file.path())
        .arg(format!("http://127.0.0.1:{}{path}", server.port))
        .output()?;
    let text = String::from_utf8(output.stdout)?;
    let before = |word: &str| -> Result<f64> {
        let start = text.split(word).next().unwrap_or_default();
        start
            .rsplit([' ', '('])
            .next()
            .unwrap_or_default()
            .parse()
            .with_context(|| format!("cannot read h2load's output:\n{text}"))
    };
    ensure!(before(" failed")? == 0.0 && before(" errored")? == 0.0, "calls failed:\n{text}");
    // A gRPC error is a 200 with no data.
    ensure!(before(") data")? >= 5.0 * before(" succeeded")?, "calls were refused:\n{text}");
    before(" req/s")
}
