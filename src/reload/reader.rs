//! Reads the policy's files at a moment when they are whole.

use std::collections::HashSet;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::watch::{Bell, Watch};
use super::writers::{self, Suspicion};
use crate::files::{self, FileKind, Listed, Listing};
use crate::policy::diagnostic::LoadError;
use crate::policy::source::SourceFile;
use crate::text::Quoted;

/// Files must stand still for this long, since one save is often several steps.
const QUIET: Duration = Duration::from_millis(75);
/// A file that has gone may be on its way back, and it may hold a deny.
const QUIET_AFTER_REMOVAL: Duration = Duration::from_millis(300);
/// After this long, constant writes no longer put the reload off.
const PATIENCE: Duration = Duration::from_millis(400);
/// With no events to go by at start-up, a file that is open and unwritten for this long is taken to be only held.
const IDLE_WRITER: Duration = Duration::from_secs(5);

/// The files at one moment, or why they could not be listed.
pub(super) type Seen = Result<Listing, String>;

enum Attempt {
    Done(Result<Vec<SourceFile>, String>),
    /// A writer has this file open.
    Open(String),
    /// The files changed while they were read.
    Moved,
}

pub(crate) struct Reader {
    root: PathBuf,
    requires_checksums: bool,
    watch: Watch,
    /// What was last read, or failed to be.
    handled: Seen,
    /// The last listing that succeeded and was read.
    known: Listing,
    /// How long the last listing took.
    listing_time: Duration,
    /// The last look in `/proc` found a writer.
    has_unheard_writer: bool,
}

impl Reader {
    pub(crate) fn new(root: PathBuf, bell: Bell, uses_watcher: bool, requires_checksums: bool) -> Self {
        // The working directory itself may be replaced.
        let root = std::path::absolute(&root).unwrap_or(root);
        let (watch, known) = (Watch::start(bell, uses_watcher), Listing::default());
        Self {
            root,
            requires_checksums,
            watch,
            handled: Ok(known.clone()),
            known,
            listing_time: Duration::ZERO,
            has_unheard_writer: false,
        }
    }

    fn list(&self) -> Result<Listing, LoadError> {
        let listing = Listing::of(&self.root, FileKind::Policy)?;
        if self.requires_checksums && listing.checksums.is_none() {
            return Err(files::problem(
                "SHA256SUMS",
                "it is missing, and --require-checksums is set",
                "write it after the other files",
            ));
        }
        Ok(listing)
    }

    /// Lists the files, and watches wherever they now are.
    fn look(&mut self) -> Seen {
        let started = Instant::now();
        let seen = self.list().map_err(|error| error.to_string());
        self.listing_time = started.elapsed();
        self.watch.follow(&self.root, seen.as_ref().ok());
        seen
    }

    pub(super) fn read_first(&mut self) -> Result<Vec<SourceFile>, LoadError> {
        let (started, mut has_warned) = (Instant::now(), false);
        loop {
            let before = self.look();
            let recent = before.iter().flat_map(Listing::all).filter(|file| file.stamp.age() < IDLE_WRITER);
            let suspects: Vec<_> = recent.map(|file| (file.path.as_path(), Suspicion::LastWriter)).collect();
            if let Some((path, _)) = writers::find_open(&suspects).and_then(|at| suspects.get(at)) {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!(?path, "waiting for a file that is open for writing");
                }
                sleep(QUIET);
                continue;
            }
            let read = self.list().and_then(|listing| Ok((listing.read_policy(&self.root)?, listing)));
            if before == self.look() || started.elapsed() > IDLE_WRITER {
                let (files, listing) = read?;
                (self.handled, self.known) = (Ok(listing.clone()), listing);
                return Ok(files);
            }
        }
    }

    /// Waits for an event or the next poll, and gives the listing if the files should be read again.
    pub(super) fn wait_for_change(&mut self, poll: Duration, is_due: bool) -> Option<Seen> {
        // A directory of very many files is listed less often, so that polling stays a small share of a core.
        let is_forced = self.watch.wait(poll.max(self.listing_time * 20));
        let seen = self.look();
        if is_forced || is_due || seen != self.handled || self.watch.has_unread_write(&seen) {
            return Some(seen);
        }
        // Events that concern nothing of ours must not make this spin.
        sleep(self.listing_time.max(Duration::from_millis(20)));
        None
    }

    /// Tries until the files are read whole. `hold` is told why, if that takes long.
    pub(super) fn read_whole(
        &mut self,
        mut seen: Seen,
        hold: impl Fn(String),
    ) -> Result<Vec<SourceFile>, String> {
        let started = Instant::now();
        let (mut lost, mut lost_at) = (self.lost_files(&seen), started);
        loop {
            let is_hurried = started.elapsed() > PATIENCE;
            if is_hurried {
                // Try right after each event: between constant writes, that is when a file is whole.
                self.watch.wait(QUIET.max(self.listing_time * 5));
                sleep(Duration::from_micros(200));
            } else {
                sleep(QUIET);
            }
            let earlier = std::mem::replace(&mut seen, self.look());
            if std::mem::replace(&mut lost, self.lost_files(&seen)) != lost {
                lost_at = Instant::now();
            }
            let is_settled = (is_hurried || earlier == seen)
                && (lost.is_empty() || lost_at.elapsed() >= QUIET_AFTER_REMOVAL);
            let cause = match if is_settled { self.attempt(&seen, is_hurried) } else { Attempt::Moved } {
                Attempt::Done(read) => {
                    self.remember(seen);
                    return read;
                }
                Attempt::Open(name) => format!(
                    "{} is still open for writing, and is loaded once it is closed; if nothing has it open, touch it",
                    Quoted(&name)
                ),
                Attempt::Moved => "the files keep changing while they are read".into(),
            };
            if started.elapsed() > 3 * PATIENCE {
                hold(cause);
            }
        }
    }

    fn remember(&mut self, seen: Seen) {
        if let Ok(listing) = &seen {
            if self.known.checksums.is_some() && listing.checksums.is_none() {
                tracing::warn!(
                    "SHA256SUMS has gone, so any set of files is loaded; --require-checksums prevents that"
                );
            }
            self.known = listing.clone();
        }
        self.handled = seen;
    }

    /// An emptied file counts too: truncation shows before its event is sent, and before `/proc` lists the writer.
    fn lost_files(&self, seen: &Seen) -> Vec<String> {
        let has_text = |file: &&Listed| !file.stamp.is_empty();
        let names: HashSet<_> =
            seen.iter().flat_map(Listing::all).filter(has_text).map(|file| &file.name).collect();
        self.known
            .all()
            .filter(has_text)
            .filter(|file| !names.contains(&file.name))
            .map(|file| file.name.clone())
            .collect()
    }

    fn attempt(&mut self, seen: &Seen, is_hurried: bool) -> Attempt {
        let listing = match seen {
            Ok(listing) => listing,
            Err(why) => return Attempt::Done(Err(why.clone())),
        };
        if let Some(open) = self.open_file(listing, is_hurried) {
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
        Attempt::Done(read.map_err(|error| error.to_string()))
    }

    fn open_file<'l>(&mut self, listing: &'l Listing, is_hurried: bool) -> Option<&'l Listed> {
        while let Some(file) = self.watch.open_file(listing) {
            // Setting a file's time sounds like a write that is never closed. Its size gives it away.
            let is_only_touched = file.stamp.age() > 2 * PATIENCE
                && self.known.all().any(|known| known.stamp.is_same_size(file.stamp));
            if !is_only_touched || writers::find_open(&[(&file.path, Suspicion::AnyWriter)]).is_some() {
                return Some(file);
            }
            self.watch.take_for_closed(file);
        }
        let known: HashSet<_> = self.known.all().map(|file| file.stamp).collect();
        // Looking in `/proc` takes longer than the gap between constant writes, so in a hurry a close that was heard is enough.
        let trusts_closing = is_hurried && !self.has_unheard_writer;
        let changed: Vec<_> = listing
            .all()
            .filter(|file| !(known.contains(&file.stamp) || trusts_closing && self.watch.saw_closed(file)))
            .collect();
        let suspicion = |file: &Listed| {
            if self.watch.saw_closed(file) { Suspicion::LastWriter } else { Suspicion::AnyWriter }
        };
        let open = writers::find_open(&Vec::from_iter(
            changed.iter().map(|file| (file.path.as_path(), suspicion(file))),
        ));
        self.has_unheard_writer = open.is_some();
        changed.get(open?).copied()
    }
}
