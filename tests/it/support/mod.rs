//! Real files, the real binary and real clients.

pub mod bundle;
mod client;
mod database;
mod diff;
pub mod gateway;
mod paths;
mod question;
mod server;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

pub use client::{Client, http, wire_item};
pub use database::Database;
pub use diff::{Compared, diff_seeds};
pub use paths::named_paths;
pub use question::{Asked, decide, explain};
use rightsd::{Policy, SourceFile};
use serde_json::Value;
pub use server::Server;
use tempfile::TempDir;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The binary, with none of the caller's own settings.
pub fn rightsd() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rightsd"));
    for (name, _) in std::env::vars().filter(|(name, _)| {
        name.starts_with("RIGHTSD_") || name.starts_with("OTEL_") || name.to_lowercase().ends_with("_proxy")
    }) {
        command.env_remove(name);
    }
    command
}

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { code: output.status.code().unwrap_or_else(|| panic!("killed by a signal: {err}")), out, err }
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}

/// A temporary directory.
pub struct Files(TempDir);

impl Files {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let files = Self::new();
        files.write(name, content);
        files
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    /// Writes aside and renames, as a careful writer does.
    pub fn replace(&self, name: &str, content: impl AsRef<[u8]>) {
        self.write(".next", content);
        fs::rename(self.path(".next"), self.path(name)).unwrap();
    }

    /// Runs the binary here. `arguments` are split at spaces.
    pub fn run(&self, arguments: &str) -> Ran {
        self.run_with(&Vec::from_iter(arguments.split_whitespace()))
    }

    pub fn run_with(&self, arguments: &[&str]) -> Ran {
        Ran::of(rightsd().current_dir(self.0.path()).args(arguments))
    }
}

pub fn policy(text: &str) -> Policy {
    Policy::from_files([SourceFile::new("policy.yaml", text)]).unwrap_or_else(|error| panic!("{error}"))
}

pub fn json_policy(value: &Value) -> Policy {
    Policy::from_files([SourceFile::new("policy.json", value.to_string())])
        .unwrap_or_else(|error| panic!("{error}\n{value}"))
}

pub fn yaml(text: &str) -> Value {
    serde_saphyr::from_str(text).unwrap()
}

/// The limit is only there to end a test that would hang. It is no claim about speed.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(30), "never happened: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}

pub fn strings(list: &Value) -> Vec<&str> {
    items(list).iter().map(|item| item.as_str().unwrap()).collect()
}

/// Nothing for a missing list.
pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub fn entries(map: &Value) -> impl Iterator<Item = (&str, &Value)> {
    map.as_object().into_iter().flatten().map(|(key, value)| (key.as_str(), value))
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
