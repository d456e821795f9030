//! File events: they wake the reloader, and tell which files a writer has changed and not yet closed.

use std::collections::{HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use notify::event::{AccessKind, AccessMode, ModifyKind, RenameMode};
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};

use crate::files::{Listed, Listing};

/// Only inotify says when a writer closes a file.
const REPORTS_CLOSING: bool = cfg!(target_os = "linux");
/// Other files in the watched directories are tracked too, since they may be renamed into the policy.
const TRACKED_FILES: usize = 500_000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum WriteState {
    Open,
    Closed,
}

/// What the file events so far have shown.
#[derive(Default)]
struct EventLog {
    has_event: bool,
    is_forced: bool,
    writers: HashMap<PathBuf, WriteState>,
    /// The state of a file that is being renamed, kept from the rename's first event until its second.
    moving: Option<WriteState>,
    /// Files written in place since the policy was last read.
    written: HashSet<PathBuf>,
    /// Paths that were removed or replaced. If one was a watched directory, its watch has ended.
    gone: HashSet<PathBuf>,
}

/// Wakes the reload thread, for a file event or for SIGHUP.
#[derive(Clone, Default)]
pub(crate) struct Notifier(Arc<(Mutex<EventLog>, Condvar)>);

impl Notifier {
    fn events(&self) -> MutexGuard<'_, EventLog> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes the reloader read the files again, whether or not they seem to have changed.
    pub(crate) fn force(&self) {
        self.events().is_forced = true;
        self.0.1.notify_one();
    }

    /// Waits for an event, and says whether a reload was forced.
    pub(super) fn wait(&self, timeout: Duration) -> bool {
        let is_idle = |events: &mut EventLog| !events.has_event && !events.is_forced;
        let (mut events, _) = self
            .0
            .1
            .wait_timeout_while(self.events(), timeout, is_idle)
            .unwrap_or_else(PoisonError::into_inner);
        events.has_event = false;
        std::mem::take(&mut events.is_forced)
    }

    fn on_event(&self, event: notify::Result<Event>) {
        let mut events = self.events();
        match event {
            Ok(event) if !event.need_rescan() && events.writers.len() < TRACKED_FILES => events.apply(event),
            // Events were lost, so a file that seems open may have been closed.
            _ => {
                *events = EventLog {
                    is_forced: true,
                    gone: std::mem::take(&mut events.gone),
                    ..EventLog::default()
                }
            }
        }
        events.has_event = true;
        self.0.1.notify_one();
    }
}

impl EventLog {
    fn apply(&mut self, event: Event) {
        let Some(path) = event.paths.into_iter().next() else { return };
        match event.kind {
            EventKind::Modify(ModifyKind::Data(_)) if REPORTS_CLOSING => {
                self.written.insert(path.clone());
                self.writers.insert(path, WriteState::Open);
            }
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => {
                _ = self.writers.insert(path, WriteState::Closed)
            }
            EventKind::Modify(ModifyKind::Name(RenameMode::From)) => self.moving = self.forget(path),
            EventKind::Modify(ModifyKind::Name(RenameMode::To)) => {
                self.writers.remove(&path);
                self.writers.extend(self.moving.take().map(|writer| (path, writer)));
            }
            EventKind::Remove(_) | EventKind::Create(_) => _ = self.forget(path),
            _ => {}
        }
    }

    fn forget(&mut self, path: PathBuf) -> Option<WriteState> {
        self.written.remove(&path);
        let writer = self.writers.remove(&path);
        self.gone.insert(path);
        writer
    }
}

pub(super) struct DirectoryWatcher {
    notifier: Notifier,
    watcher: Option<RecommendedWatcher>,
    /// Each watched directory, and its inode.
    watched: HashMap<PathBuf, u64>,
    has_warned: bool,
}

fn config() -> Config {
    // Events for opening and reading are left out, so that the reloader's own reads do not wake it.
    Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE)
}

impl DirectoryWatcher {
    pub(super) fn start(notifier: Notifier, uses_watcher: bool) -> Self {
        let listener = notifier.clone();
        let watcher = uses_watcher
            .then(|| RecommendedWatcher::new(move |event| listener.on_event(event), config()))
            .transpose();
        let watcher = watcher.unwrap_or_else(|error| {
            tracing::warn!(%error, "the file watcher cannot start, so changes are found by polling");
            None
        });
        Self { notifier, watcher, watched: HashMap::new(), has_warned: false }
    }

    /// Waits for an event, and says whether a reload was forced.
    pub(super) fn wait(&self, timeout: Duration) -> bool {
        self.notifier.wait(timeout)
    }

    /// Watches the directories that hold the files, and those where the root or a link above it may come or go.
    pub(super) fn follow(&mut self, root: &Path, listing: Option<&Listing>) {
        let Some(watcher) = &mut self.watcher else { return };
        let replaceable =
            root.ancestors().filter(|path| *path == root || path.is_symlink() || !path.exists());
        let above = replaceable.filter_map(|path| path.parent()?.canonicalize().ok());
        let inside = listing.into_iter().flat_map(|listing| {
            listing
                .directories
                .iter()
                .map(PathBuf::as_path)
                .chain(listing.all().filter_map(|file| file.path.parent()))
        });
        let mut paths: HashSet<_> =
            inside.collect::<HashSet<_>>().into_iter().map(Path::to_owned).chain(above).collect();
        // While the listing fails, the old watches stay, since the repair will most likely happen in those places.
        paths.extend(self.watched.keys().filter(|_| listing.is_none()).cloned());
        let wanted: HashMap<_, _> = paths
            .into_iter()
            .filter_map(|path| Some((path.metadata().ok()?.ino(), path)))
            .map(|(inode, path)| (path, inode))
            .collect();

        let gone = std::mem::take(&mut self.notifier.events().gone);
        for (path, _) in
            self.watched.extract_if(|path, inode| wanted.get(path) != Some(inode) || gone.contains(path))
        {
            let _ = watcher.unwatch(&path);
            // No event will report that files in this directory are closed, so they must not stay marked as open.
            self.notifier.events().writers.retain(|file, _| file.parent() != Some(&path));
        }
        for (path, inode) in wanted {
            if self.watched.insert(path.clone(), inode).is_some() {
                continue;
            }
            let started = watcher.watch(&path, RecursiveMode::NonRecursive);
            // Changes made before the watch began caused no event, so the files must be listed again.
            self.notifier.events().has_event = true;
            if let Err(error) = started
                && path.exists()
                && !std::mem::replace(&mut self.has_warned, true)
            {
                tracing::warn!(
                    ?path,
                    error = error.to_string(),
                    "a directory cannot be watched, so its changes are found by polling"
                );
            }
        }
    }

    /// Waits until the watcher's thread has handled every event so far, and returns the result.
    fn flush_events(&mut self) -> MutexGuard<'_, EventLog> {
        if let Some(watcher) = self.watcher.as_mut().filter(|_| REPORTS_CLOSING) {
            // The configuration stays the same. The call is made because it waits for the watcher's thread.
            let _ = watcher.configure(config());
        }
        self.notifier.events()
    }

    pub(super) fn open_file<'l>(&mut self, listing: &'l Listing) -> Option<&'l Listed> {
        let events = self.flush_events();
        listing.all().find(|file| events.writers.get(&file.path) == Some(&WriteState::Open))
    }

    pub(super) fn saw_closed(&self, file: &Listed) -> bool {
        self.notifier.events().writers.get(&file.path) == Some(&WriteState::Closed)
    }

    pub(super) fn mark_closed(&self, file: &Listed) {
        self.notifier.events().writers.insert(file.path.clone(), WriteState::Closed);
    }

    pub(super) fn mark_read(&self) {
        self.notifier.events().written.clear();
    }

    /// Whether a listed file has been written in place since `mark_read` was called.
    pub(super) fn was_written_in_place(&mut self, listing: &Listing) -> bool {
        let events = self.flush_events();
        listing.all().any(|file| {
            events.written.contains(&file.path) || events.writers.get(&file.path) == Some(&WriteState::Open)
        })
    }

    /// Catches a write that left size and times as they were, on a file system with coarse times.
    pub(super) fn has_unread_write(&self, seen: &super::reader::ListingResult) -> bool {
        let mut events = self.notifier.events();
        let written = std::mem::take(&mut events.written);
        seen.iter().flat_map(Listing::all).any(|file| written.contains(&file.path))
    }
}
