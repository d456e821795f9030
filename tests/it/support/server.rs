//! The built binary, serving on loopback.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::{Client, Files, eventually, http, rightsd, text};

pub struct Server {
    pub child: Child,
    log: Arc<Mutex<Vec<Value>>>,
}

impl Server {
    /// `arguments` are split at spaces, and paths in them start from `files`.
    pub fn command(files: &Files, arguments: &str) -> Command {
        let mut command = rightsd();
        command
            .current_dir(files.path(""))
            .args(["serve", "--log-format=json"])
            .args(arguments.split_whitespace());
        command.args(
            (!arguments.contains("--listen") && !arguments.contains("--config"))
                .then_some("--listen=127.0.0.1:0"),
        );
        command
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (log, lines) =
            (Arc::new(Mutex::new(Vec::new())), BufReader::new(child.stderr.take().unwrap()).lines());
        let written = Arc::clone(&log);
        std::thread::spawn(move || {
            lines.map_while(Result::ok).for_each(|line| {
                written.lock().unwrap().push(serde_json::from_str(&line).unwrap_or(json!({"text": line})))
            })
        });
        Self { child, log }
    }

    pub fn ready(mut self) -> Self {
        eventually("the server is ready", || {
            assert!(self.child.try_wait().unwrap().is_none(), "the server ended: {}", self.log());
            !self.events("ready").is_empty()
        });
        self
    }

    pub fn start(files: &Files, arguments: &str) -> Self {
        Self::spawn(&mut Self::command(files, arguments)).ready()
    }

    pub fn demo(arguments: &str) -> (Self, Files) {
        let files = Files::new();
        (Self::start(&files, &format!("--demo {arguments}")), files)
    }

    pub fn events(&self, message: &str) -> Vec<Value> {
        self.log
            .lock()
            .unwrap()
            .iter()
            .filter(|event| text(&event["message"]).contains(message))
            .cloned()
            .collect()
    }

    pub fn log(&self) -> String {
        Value::from(self.log.lock().unwrap().clone()).to_string()
    }

    pub fn address(&self, protocol: &str) -> String {
        text(&self.events("listening").iter().find(|event| event["protocol"] == protocol).unwrap()["address"])
            .to_owned()
    }

    pub fn client(&self) -> Client {
        Client::new(&self.address("grpc"))
    }

    /// The value of the series whose line starts with `series`, or 0.
    pub fn metric(&self, series: &str) -> f64 {
        let metrics = http(&self.address("metrics"), "GET /metrics", &[], "").body;
        metrics
            .lines()
            .find(|line| line.starts_with(series))
            .map_or(0.0, |line| line.rsplit(' ').next().unwrap().parse().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        eventually("the server exits", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
