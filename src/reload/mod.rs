//! Keeps the snapshot in force equal to the files on disk: watch, compile aside, swap once.

mod live;
mod reader;
mod watch;
pub(crate) mod writers;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use live::{Live, State};
pub(crate) use reader::Reader;
pub(crate) use watch::Bell;

use crate::index;
use crate::policy::diagnostic::LoadError;
use crate::policy::source::{self, SourceFile};

/// Reading can fail for reasons that change nothing we could watch.
const RETRY: Duration = Duration::from_secs(5);

pub(crate) struct Reloader {
    pub reader: Reader,
    pub live: Arc<Live>,
    pub poll: Duration,
}

impl Reloader {
    /// The first load. A broken policy stops start-up.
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
