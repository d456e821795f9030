//! Starts servers on loopback, pinned to one core while the benchmark keeps to another.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rightsd::proto::{GetStatusRequest, GetStatusResponse};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tempfile::TempDir;

use crate::client::Client;

static SERVER_CORE: OnceLock<usize> = OnceLock::new();

pub fn pin_to_client_core() -> Result<()> {
    let allowed = sched_getaffinity(None)?;
    let [server, client, ..] = *Vec::from_iter((0..CpuSet::MAX_CPU).filter(|core| allowed.is_set(*core)))
    else {
        bail!("the benchmark needs two cores")
    };
    SERVER_CORE.get_or_init(|| server);
    let mut own = CpuSet::new();
    own.set(client);
    Ok(sched_setaffinity(None, &own)?)
}

/// A program that `benches/run` built or installed.
pub fn tool(variable: &str) -> Result<PathBuf> {
    std::env::var_os(variable)
        .map(PathBuf::from)
        .with_context(|| format!("{variable} is not set: start this with benches/run"))
}

pub fn sibling(name: &str) -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name(name))
}

pub fn on_server_core(program: &Path) -> Command {
    let mut command = Command::new("taskset");
    command.arg("-c").arg(SERVER_CORE.get().copied().unwrap_or_default().to_string()).arg(program);
    command
}

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

/// A directory with one policy file, which is replaced by rename.
pub struct PolicyDirectory(TempDir);

impl PolicyDirectory {
    pub fn new(policy: &serde_json::Value) -> Result<Self> {
        let directory = Self(tempfile::tempdir()?);
        directory.write("policy.json", &policy.to_string())?;
        Ok(directory)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        fs::write(self.path().join(".next"), text)?;
        Ok(fs::rename(self.path().join(".next"), self.path().join(name))?)
    }

    /// Makes a new revision, for which the whole policy is read and compiled again.
    pub fn touch(&self, number: usize) -> Result<()> {
        self.write("edit.yaml", &format!("users: {{visitor-{number}: {{}}}}"))
    }
}

pub struct Server {
    child: Child,
    pub port: u16,
}

impl Server {
    pub fn start(mut command: Command, port: u16) -> Result<Self> {
        let mut server = Self { child: command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?, port };
        let started = Instant::now();
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            ensure!(
                server.child.try_wait()?.is_none() && started.elapsed() < Duration::from_secs(60),
                "{command:?} did not start"
            );
            std::thread::sleep(Duration::from_micros(200));
        }
        Ok(server)
    }

    /// Returns once the policy is in force.
    pub fn rightsd_with(policy: &PolicyDirectory, adjust: impl FnOnce(&mut Command)) -> Result<Self> {
        let (mut command, port) = (on_server_core(&tool("BENCH_RIGHTSD")?), free_port()?);
        adjust(
            command.args(["serve", "--listen", &format!("127.0.0.1:{port}"), "--policy"]).arg(policy.path()),
        );
        let server = Self::start(command, port)?;
        server.status()?;
        Ok(server)
    }

    pub fn rightsd(policy: &PolicyDirectory) -> Result<Self> {
        Self::rightsd_with(policy, |_| {})
    }

    pub fn baseline(mut command: Command) -> Result<Self> {
        let port = free_port()?;
        command.arg(port.to_string());
        Self::start(command, port)
    }

    pub fn status(&self) -> Result<GetStatusResponse> {
        Client::new(self)?.call("/rightsd.v1.PolicyService/GetStatus", GetStatusRequest {})
    }

    /// `VmRSS` for now, or `VmHWM` for the peak.
    pub fn megabytes(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let line = status.lines().find(|line| line.starts_with(field)).context("no such field")?;
        Ok(line.split_whitespace().nth(1).context("no value")?.parse::<f64>()? * 1024.0 / 1e6)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
