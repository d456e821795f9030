//! Keeps the snapshot in force equal to the files on disk: watch, compile aside, swap once.

mod live;
mod watch;
mod writers;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use live::{Live, State};
pub(crate) use watch::Bell;

use crate::files::{Listed, Listing, Wanted};
use crate::index;
use crate::policy::diagnostic::LoadError;
use crate::policy::source::{self, SourceFile};
use crate::text::Quoted;
use watch::Watch;

/// Files must stand still for this long, since one save is often several steps.
const QUIET: Duration = Duration::from_millis(75);
/// A file that has gone may be on its way back, and it may hold a deny.
const QUIET_AFTER_REMOVAL: Duration = Duration::from_millis(300);
/// After this long, constant writes no longer put the reload off.
const PATIENCE: Duration = Duration::from_millis(400);
/// Reading can fail for reasons that change nothing we could watch.
const RETRY: Duration = Duration::from_secs(5);

/// The files at one moment, or why they could not be listed.
type Seen = Result<Listing, String>;

enum Attempt {
    Read(Vec<SourceFile>),
    Failed(String),
    /// A writer has this file open.
    Open(String),
    /// The files changed while they were read.
    Moved,
}

pub(crate) struct Reloader {
    root: PathBuf,
    live: Arc<Live>,
    watch: Watch,
    poll: Duration,
    /// What was last acted on, successfully or not.
    handled: Seen,
    retry_at: Option<Instant>,
    /// How long the last listing took.
    listing_time: Duration,
}

impl Reloader {
    pub(crate) fn new(
        root: PathBuf,
        live: Arc<Live>,
        bell: Bell,
        poll: Duration,
        uses_watcher: bool,
    ) -> Self {
        let watch = Watch::start(bell, uses_watcher);
        Self {
            root,
            live,
            watch,
            poll,
            handled: Ok(Listing::default()),
            retry_at: None,
            listing_time: Duration::ZERO,
        }
    }

    /// The first load. A broken policy stops start-up.
    pub(crate) fn load(&mut self) -> Result<(), LoadError> {
        let started = Instant::now();
        let (listing, files) = loop {
            let before = self.look();
            let read = Listing::of(&self.root, Wanted::Policy)
                .and_then(|listing| Ok((listing.read_policy(&self.root)?, listing)));
            if before == self.look() || started.elapsed() > PATIENCE {
                break read.map(|(files, listing)| (listing, files))?;
            }
        };
        self.handled = Ok(listing);
        self.compile(files, started)
    }

    pub(crate) fn run(mut self) -> ! {
        loop {
            // A directory of very many files is listed less often, so that polling stays a small share of a core.
            let is_forced = self.watch.wait(self.poll.max(self.listing_time * 20));
            let is_due = self.retry_at.is_some_and(|at| at <= Instant::now());
            let seen = self.look();
            if is_forced || is_due || seen != self.handled || self.watch.has_unread_write(&seen) {
                self.reload(seen);
            } else {
                // Events that concern nothing of ours must not make this spin.
                std::thread::sleep(self.listing_time.max(Duration::from_millis(20)));
            }
            self.live.drop_retired();
        }
    }

    /// Lists the files, and watches wherever they now are.
    fn look(&mut self) -> Seen {
        let started = Instant::now();
        let seen = Listing::of(&self.root, Wanted::Policy).map_err(|error| error.to_string());
        self.listing_time = started.elapsed();
        self.watch.follow(&self.root, seen.as_ref().ok());
        seen
    }

    fn reload(&mut self, mut seen: Seen) {
        let started = Instant::now();
        let mut is_settled = false;
        loop {
            if !is_settled {
                seen = self.settle(seen);
            }
            let is_hurried = started.elapsed() > PATIENCE;
            self.retry_at = None;
            let waiting_for = match self.attempt(&seen, is_hurried) {
                Attempt::Read(files) => {
                    break self
                        .compile(files, started)
                        .unwrap_or_else(|error| self.live.fail(error.to_string()));
                }
                Attempt::Failed(why) => {
                    self.retry_at = Some(Instant::now() + RETRY.max(started.elapsed() * 20));
                    break self.live.fail(why);
                }
                Attempt::Open(name) => {
                    format!("{} is still open for writing, and is loaded once it is closed", Quoted(&name))
                }
                Attempt::Moved => "the files keep changing while they are read".into(),
            };
            if started.elapsed() > 3 * PATIENCE {
                self.live.hold(waiting_for, started);
            }
            // Once hurried, try right after each event: between constant writes, that is when a file is whole.
            is_settled = is_hurried;
            if is_hurried {
                self.watch.wait(QUIET.max(self.listing_time * 5));
                std::thread::sleep(Duration::from_micros(200));
                seen = self.look();
            }
        }
        self.handled = seen;
    }

    fn settle(&mut self, mut seen: Seen) -> Seen {
        let started = Instant::now();
        loop {
            let before = self.handled.iter().flat_map(|listing| &listing.files);
            let has_lost_file = seen.as_ref().map_or(true, |now| {
                let names: std::collections::HashSet<_> = now.files.iter().map(|file| &file.name).collect();
                before.clone().any(|file| !names.contains(&file.name))
            });
            std::thread::sleep(if has_lost_file { QUIET_AFTER_REMOVAL } else { QUIET });
            let earlier = std::mem::replace(&mut seen, self.look());
            if earlier == seen || started.elapsed() > PATIENCE {
                return seen;
            }
        }
    }

    fn attempt(&mut self, seen: &Seen, is_hurried: bool) -> Attempt {
        let listing = match seen {
            Ok(listing) => listing,
            Err(why) => return Attempt::Failed(why.clone()),
        };
        let known: std::collections::HashSet<_> =
            self.handled.iter().flat_map(Listing::all).map(|file| file.stamp).collect();
        let changed = listing.all().filter(|file| !known.contains(&file.stamp));
        let unvouched: Vec<&Listed> = changed.filter(|file| !self.watch.saw_closed(file)).collect();
        if let Some(open) = self.watch.open_file(listing).or_else(|| writers::find_open(&unvouched)) {
            return Attempt::Open(open.name.clone());
        }
        self.watch.mark_read();
        let read = listing.read_policy(&self.root);
        // A file that was replaced whole was read whole. One that was written in place may be torn.
        let is_whole =
            |after: &Listing| after == listing || is_hurried && listing.differs_only_by_replacement(after);
        if !self.look().is_ok_and(|after| is_whole(&after)) || self.watch.was_written_in_place(listing) {
            return Attempt::Moved;
        }
        read.map_or_else(|error| Attempt::Failed(error.to_string()), Attempt::Read)
    }

    fn compile(&mut self, files: Vec<SourceFile>, started: Instant) -> Result<(), LoadError> {
        let revision = source::revision(&files);
        if self.live.state().as_ref().is_some_and(|state| state.index.revision == revision) {
            self.live.confirm();
        } else {
            self.live.publish(Arc::new(index::compile(files, revision)?), started.elapsed());
        }
        Ok(())
    }
}
