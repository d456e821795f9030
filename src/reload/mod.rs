//! Keeps the snapshot that is being served equal to the files on disk.
//!
//! ```text
//! watch (file events) → reader (waits until no file is half written) → compile → live (one atomic swap)
//! ```

mod live;
mod reader;
mod watch;
pub(crate) mod writers;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use live::{LivePolicy, LoadStatus, PolicyState};
pub(crate) use reader::PolicyReader;
pub(crate) use watch::Notifier;

use crate::index;
use crate::policy::diagnostic::LoadError;
use crate::policy::source::{self, SourceFile};

/// A failed read is tried again after this long, since its cause, such as a lack of file descriptors, may pass
/// without any file event.
const RETRY: Duration = Duration::from_secs(5);

pub(crate) struct Reloader {
    pub reader: PolicyReader,
    pub live: Arc<LivePolicy>,
    pub poll: Duration,
}

impl Reloader {
    /// Loads the policy for the first time. An error here stops start-up.
    pub(crate) fn load(&mut self) -> Result<(), LoadError> {
        let started = Instant::now();
        let files = self.reader.read_first()?;
        self.compile(files, started)
    }

    pub(crate) fn run(mut self) -> ! {
        let mut retry_at = None;
        loop {
            if let Some(seen) =
                self.reader.wait_for_change(self.poll, retry_at.is_some_and(|at| at <= Instant::now()))
            {
                let started = Instant::now();
                let read = self.reader.read_whole(seen, |cause| self.live.hold(cause, started));
                retry_at = read.is_err().then(|| Instant::now() + RETRY.max(started.elapsed() * 20));
                if let Err(error) =
                    read.and_then(|files| self.compile(files, started).map_err(|error| error.to_string()))
                {
                    self.live.fail(error);
                }
            }
            self.live.drop_retired();
        }
    }

    fn compile(&self, files: Vec<SourceFile>, started: Instant) -> Result<(), LoadError> {
        let revision = source::revision(&files);
        if self.live.state().as_ref().is_some_and(|state| state.index.revision == revision) {
            self.live.confirm();
        } else {
            self.live.publish(Arc::new(index::compile(files, revision)?), started.elapsed());
        }
        Ok(())
    }
}
