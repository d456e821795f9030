//! Keeps the snapshot that is being served equal to the policy at its source.
//!
//! ```text
//! watch (file events) → reader (waits until no file is half written) ─┐
//!                                                                     ├→ loader (verifies, compiles, caches) → live
//! poller (interval, jitter, back-off) → remote (conditional requests) ┘
//! ```

mod live;
mod loader;
mod poller;
mod reader;
pub(crate) mod remote;
mod watch;
pub(crate) mod writers;

use std::time::{Duration, Instant};

pub(crate) use live::{LivePolicy, LoadStatus, PolicyState};
pub(crate) use loader::Loader;
pub(crate) use poller::BundlePoller;
pub(crate) use reader::PolicyReader;
pub(crate) use watch::Notifier;

use crate::bundle::Cause;
use crate::policy::diagnostic::LoadError;

/// A failed read is tried again after this long, since its cause, such as a lack of file descriptors, may pass
/// without any file event.
const RETRY: Duration = Duration::from_secs(5);

/// Follows one source of policy.
pub(crate) trait Reloader: Send {
    /// Loads the policy for the first time. An error here stops start-up.
    fn load(&mut self) -> Result<(), LoadError>;

    fn run(&mut self) -> !;
}

/// Follows a directory, a policy file or a bundle file.
pub(crate) struct FileReloader {
    pub reader: PolicyReader,
    pub loader: Loader,
    pub poll: Duration,
}

impl Reloader for FileReloader {
    fn load(&mut self) -> Result<(), LoadError> {
        self.loader.read_cache();
        let started = Instant::now();
        self.loader.start(self.reader.read_first().map_err(|error| Cause::Source.refusal(error)), started)
    }

    fn run(&mut self) -> ! {
        // A server that started from its cache has yet to read the files.
        let mut retry_at = self.loader.live.is_stale().then(Instant::now);
        loop {
            let is_due = self.loader.refresh_keys() || retry_at.is_some_and(|at| at <= Instant::now());
            if let Some(seen) = self.reader.wait_for_change(self.poll, is_due) {
                let started = Instant::now();
                let read = self.reader.read_whole(seen, |why| self.loader.live.hold(why, started));
                retry_at = read.is_err().then(|| Instant::now() + RETRY.max(started.elapsed() * 20));
                self.loader.refresh_keys();
                let outcome = read.map_err(|why| (Cause::Source, why)).and_then(|policy| {
                    self.loader.load(policy, started).map_err(|it| (it.cause, it.to_string()))
                });
                if let Err((cause, why)) = outcome {
                    self.loader.live.fail(cause, why, started);
                }
            }
            self.loader.tidy();
        }
    }
}
