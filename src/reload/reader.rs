//! Reads the policy's files at a moment when none of them is half written.

use std::collections::HashSet;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::watch::{DirectoryWatcher, Notifier};
use super::writers::{self, WriterKind};
use crate::bundle::Unverified;
use crate::files::{FileKind, Listed, Listing};
use crate::policy::diagnostic::LoadError;
use crate::text::Quoted;

/// Files are read once they have not changed for this long, since an editor saves in several steps.
const DEBOUNCE: Duration = Duration::from_millis(75);
/// The wait is longer after a file is removed, since it may be about to come back, and it may hold a deny.
const DEBOUNCE_AFTER_REMOVAL: Duration = Duration::from_millis(300);
/// After this long a reload is overdue, and is tried between writes even if the files keep changing.
const MAX_DEBOUNCE: Duration = Duration::from_millis(400);
/// At start-up there are no earlier events, so an open file counts as finished once it has not changed for this long.
const IDLE_WRITER: Duration = Duration::from_secs(5);

/// The files at one moment, or why they could not be listed.
pub(super) type ListingResult = Result<Listing, String>;

enum Attempt {
    Done(Result<Unverified, String>),
    /// A writer has this file open.
    Open(String),
    /// The files changed while they were read.
    Changed,
}

pub(crate) struct PolicyReader {
    root: PathBuf,
    requires_checksums: bool,
    watch: DirectoryWatcher,
    /// The listing at the last attempt to read, whether or not it succeeded.
    handled: ListingResult,
    /// The last listing that succeeded and was read.
    known: Listing,
    /// How long the last listing took.
    listing_time: Duration,
    /// Whether the last scan of `/proc` found a writer that the watcher had not reported.
    has_unwatched_writer: bool,
}

impl PolicyReader {
    pub(crate) fn new(
        root: PathBuf,
        notifier: Notifier,
        uses_watcher: bool,
        requires_checksums: bool,
    ) -> Self {
        // The path is made absolute because the working directory itself may be replaced.
        let root = std::path::absolute(&root).unwrap_or(root);
        let (watch, known) = (DirectoryWatcher::start(notifier, uses_watcher), Listing::default());
        Self {
            root,
            requires_checksums,
            watch,
            handled: Ok(known.clone()),
            known,
            listing_time: Duration::ZERO,
            has_unwatched_writer: false,
        }
    }

    fn list(&self) -> Result<Listing, LoadError> {
        Listing::of(&self.root, FileKind::Policy)
    }

    /// Lists the files, and moves the watches to the directories that now hold them.
    fn scan(&mut self) -> ListingResult {
        let started = Instant::now();
        let seen = self.list().map_err(|error| error.to_string());
        self.listing_time = started.elapsed();
        self.watch.follow(&self.root, seen.as_ref().ok());
        seen
    }

    pub(super) fn read_first(&mut self) -> Result<Unverified, LoadError> {
        let (started, mut has_warned) = (Instant::now(), false);
        loop {
            let before = self.scan();
            let recent = before.iter().flat_map(Listing::all).filter(|file| file.stamp.age() < IDLE_WRITER);
            let suspects: Vec<_> =
                recent.map(|file| (file.path.as_path(), WriterKind::AtEndOfFile)).collect();
            if let Some((path, _)) = writers::find_open(&suspects).and_then(|at| suspects.get(at)) {
                if !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!(?path, "waiting for a file that is open for writing");
                }
                sleep(DEBOUNCE);
                continue;
            }
            let read =
                self.list().and_then(|listing| Ok((Unverified::read_listed(&listing, &self.root)?, listing)));
            if before == self.scan() || started.elapsed() > IDLE_WRITER {
                let (files, listing) = read?;
                (self.handled, self.known) = (Ok(listing.clone()), listing);
                return Ok(files);
            }
        }
    }

    /// Waits for an event or the next poll, and gives the listing if the files should be read again.
    pub(super) fn wait_for_change(&mut self, poll: Duration, is_due: bool) -> Option<ListingResult> {
        // A directory of very many files is listed less often, so that polling stays a small share of a core.
        let is_forced = self.watch.wait(poll.max(self.listing_time * 20));
        let seen = self.scan();
        if is_forced || is_due || seen != self.handled || self.watch.has_unread_write(&seen) {
            return Some(seen);
        }
        // A stream of events about unrelated files must not make the reload thread spin.
        sleep(self.listing_time.max(Duration::from_millis(20)));
        None
    }

    /// Tries until the files have been read with no write under way. If that takes long, `hold` is given the cause.
    pub(super) fn read_whole(
        &mut self,
        mut seen: ListingResult,
        hold: impl Fn(String),
    ) -> Result<Unverified, String> {
        let started = Instant::now();
        let (mut lost, mut lost_at) = (self.lost_files(&seen), started);
        loop {
            let is_overdue = started.elapsed() > MAX_DEBOUNCE;
            if is_overdue {
                // When a file is rewritten constantly, it is most likely complete just after an event.
                self.watch.wait(DEBOUNCE.max(self.listing_time * 5));
                sleep(Duration::from_micros(200));
            } else {
                sleep(DEBOUNCE);
            }
            let earlier = std::mem::replace(&mut seen, self.scan());
            if std::mem::replace(&mut lost, self.lost_files(&seen)) != lost {
                lost_at = Instant::now();
            }
            let is_settled = (is_overdue || earlier == seen)
                && (lost.is_empty() || lost_at.elapsed() >= DEBOUNCE_AFTER_REMOVAL);
            let cause = match if is_settled { self.attempt(&seen, is_overdue) } else { Attempt::Changed } {
                Attempt::Done(read) => {
                    self.remember(seen);
                    return read;
                }
                Attempt::Open(name) => format!(
                    "{} is still open for writing, and is loaded once it is closed; if nothing has it open, touch it",
                    Quoted(&name)
                ),
                Attempt::Changed => "the files keep changing while they are read".into(),
            };
            if started.elapsed() > 3 * MAX_DEBOUNCE {
                hold(cause);
            }
        }
    }

    fn remember(&mut self, seen: ListingResult) {
        if let Ok(listing) = &seen {
            if self.known.checksums.is_some() && listing.checksums.is_none() && !self.requires_checksums {
                tracing::warn!(
                    "SHA256SUMS has gone, so any set of files is loaded; --require-checksums prevents that"
                );
            }
            self.known = listing.clone();
        }
        self.handled = seen;
    }

    /// Names the files that have been removed or emptied since the last read. Emptied files count because truncation
    /// is visible before its event is sent, and before `/proc` lists the writer.
    fn lost_files(&self, seen: &ListingResult) -> Vec<String> {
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

    fn attempt(&mut self, seen: &ListingResult, is_overdue: bool) -> Attempt {
        let listing = match seen {
            Ok(listing) => listing,
            Err(why) => return Attempt::Done(Err(why.clone())),
        };
        if let Some(open) = self.open_file(listing, is_overdue) {
            return Attempt::Open(open.name.clone());
        }
        self.watch.mark_read();
        let read = Unverified::read_listed(listing, &self.root);
        // A file that was replaced by a rename was read complete. One that was written in place may be torn.
        let is_whole =
            |after: &Listing| after == listing || is_overdue && listing.differs_only_by_replacement(after);
        if !self.scan().is_ok_and(|after| is_whole(&after)) || self.watch.was_written_in_place(listing) {
            return Attempt::Changed;
        }
        Attempt::Done(read.map_err(|error| error.to_string()))
    }

    /// Finds a policy file that some process is still writing.
    fn open_file<'l>(&mut self, listing: &'l Listing, is_overdue: bool) -> Option<&'l Listed> {
        while let Some(file) = self.watch.open_file(listing) {
            // inotify reports a change of a file's time as a write that is never closed. An unchanged size and an
            // old time tell it from a real write.
            let is_only_touched = file.stamp.age() > 2 * MAX_DEBOUNCE
                && self.known.all().any(|known| known.stamp.is_same_size(file.stamp));
            if !is_only_touched || writers::find_open(&[(&file.path, WriterKind::Any)]).is_some() {
                return Some(file);
            }
            self.watch.mark_closed(file);
        }
        let known: HashSet<_> = self.known.all().map(|file| file.stamp).collect();
        // Scanning `/proc` takes longer than the gap between constant writes, so an overdue reload skips the scan
        // for files that the watcher saw closed.
        let trusts_closing = is_overdue && !self.has_unwatched_writer;
        let changed: Vec<_> = listing
            .all()
            .filter(|file| !(known.contains(&file.stamp) || trusts_closing && self.watch.saw_closed(file)))
            .collect();
        let kind = |file: &Listed| {
            if self.watch.saw_closed(file) { WriterKind::AtEndOfFile } else { WriterKind::Any }
        };
        let open =
            writers::find_open(&Vec::from_iter(changed.iter().map(|file| (file.path.as_path(), kind(file)))));
        self.has_unwatched_writer = open.is_some();
        changed.get(open?).copied()
    }
}
