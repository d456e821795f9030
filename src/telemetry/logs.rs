//! The server's own log, on standard error.

use std::io::{self, IsTerminal};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::prelude::*;

use super::sink::Sink;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

/// Lets a warning through once a minute, so that clients who can cause it cannot flood the log.
#[derive(Default)]
pub(crate) struct Throttle(Mutex<Option<Instant>>);

impl Throttle {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub(crate) fn is_due(&self) -> bool {
        let Ok(mut last) = self.0.try_lock() else { return false };
        let is_due = last.is_none_or(|at| at.elapsed() >= Duration::from_mins(1));
        if is_due {
            *last = Some(Instant::now());
        }
        is_due
    }
}

pub(crate) struct Log(Sink);

impl Log {
    pub(crate) fn start(format: LogFormat, level: LogLevel) -> io::Result<Self> {
        let sink = Sink::start("log", false, || Ok(io::stderr()))?;
        let level = match level {
            LogLevel::Error => LevelFilter::ERROR,
            LogLevel::Warn => LevelFilter::WARN,
            LogLevel::Info => LevelFilter::INFO,
            LogLevel::Debug => LevelFilter::DEBUG,
        };
        let filter = Targets::new().with_target("rightsd", level).with_default(level.min(LevelFilter::WARN));
        let writer = sink.clone();
        let layer = tracing_subscriber::fmt::layer().with_target(false).with_writer(move || writer.clone());
        let layer = match format {
            LogFormat::Text => {
                layer.with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()).boxed()
            }
            LogFormat::Json => layer.json().flatten_event(true).boxed(),
        };
        // The SDK's warnings about its sampler are wrong, since `traces::sampler` replaces it.
        let is_relevant = filter_fn(|event| !event.name().starts_with("TracerProvider.Config."));
        tracing_subscriber::registry()
            .with(layer)
            .with(is_relevant)
            .with(filter)
            .try_init()
            .map_err(io::Error::other)?;
        Ok(Self(sink))
    }

    pub(super) fn drops(&self) -> Arc<AtomicU64> {
        self.0.drops()
    }

    pub(crate) fn flush(&self) {
        self.0.flush(Instant::now() + Duration::from_millis(250));
    }
}
