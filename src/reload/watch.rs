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
enum Writer {
    Open,
    Closed,
}

#[derive(Default)]
struct Heard {
    is_ringing: bool,
    is_forced: bool,
    writers: HashMap<PathBuf, Writer>,
    /// The writer of a file between the two events of its rename.
    moving: Option<Writer>,
    /// Files written in place since the policy was last read.
    written: HashSet<PathBuf>,
    /// Directories whose watch ended with them.
    gone: HashSet<PathBuf>,
}

/// Wakes the reloader.
#[derive(Clone, Default)]
pub(crate) struct Bell(Arc<(Mutex<Heard>, Condvar)>);

impl Bell {
    fn heard(&self) -> MutexGuard<'_, Heard> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has the files read again, whether or not they seem to have changed.
    pub(crate) fn force(&self) {
        self.heard().is_forced = true;
        self.0.1.notify_one();
    }

    fn hear(&self, event: notify::Result<Event>) {
        let mut heard = self.heard();
        match event {
            Ok(event) if !event.need_rescan() && heard.writers.len() < TRACKED_FILES => heard.note(event),
            // Events were lost, so a file that seems open may have been closed.
            _ => {
                *heard = Heard { is_forced: true, gone: std::mem::take(&mut heard.gone), ..Heard::default() }
            }
        }
        heard.is_ringing = true;
        self.0.1.notify_one();
    }
}

impl Heard {
    fn note(&mut self, event: Event) {
        let Some(path) = event.paths.into_iter().next() else { return };
        match event.kind {
            EventKind::Modify(ModifyKind::Data(_)) if REPORTS_CLOSING => {
                self.written.insert(path.clone());
                self.writers.insert(path, Writer::Open);
            }
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => {
                _ = self.writers.insert(path, Writer::Closed)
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

    fn forget(&mut self, path: PathBuf) -> Option<Writer> {
        self.written.remove(&path);
        let writer = self.writers.remove(&path);
        self.gone.insert(path);
        writer
    }
}

pub(super) struct Watch {
    bell: Bell,
    watcher: Option<RecommendedWatcher>,
    /// Each watched directory, and its inode.
    watched: HashMap<PathBuf, u64>,
    has_warned: bool,
}

fn config() -> Config {
    // Not opening or reading, so that our own reads cause no event.
    Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE)
}

impl Watch {
    pub(super) fn start(bell: Bell, uses_watcher: bool) -> Self {
        let listener = bell.clone();
        let watcher = uses_watcher
            .then(|| RecommendedWatcher::new(move |event| listener.hear(event), config()))
            .transpose();
        let watcher = watcher.unwrap_or_else(|error| {
            tracing::warn!(%error, "the file watcher cannot start, so changes are found by polling");
            None
        });
        Self { bell, watcher, watched: HashMap::new(), has_warned: false }
    }

    /// Waits for an event, and says whether a reload was forced.
    pub(super) fn wait(&self, timeout: Duration) -> bool {
        let is_silent = |heard: &mut Heard| !heard.is_ringing && !heard.is_forced;
        let (mut heard, _) = self
            .bell
            .0
            .1
            .wait_timeout_while(self.bell.heard(), timeout, is_silent)
            .unwrap_or_else(PoisonError::into_inner);
        heard.is_ringing = false;
        std::mem::take(&mut heard.is_forced)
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
        // While listing fails, the mending will most likely happen where the files were.
        paths.extend(self.watched.keys().filter(|_| listing.is_none()).cloned());
        let wanted: HashMap<_, _> = paths
            .into_iter()
            .filter_map(|path| Some((path.metadata().ok()?.ino(), path)))
            .map(|(inode, path)| (path, inode))
            .collect();

        let gone = std::mem::take(&mut self.bell.heard().gone);
        for (path, _) in
            self.watched.extract_if(|path, inode| wanted.get(path) != Some(inode) || gone.contains(path))
        {
            let _ = watcher.unwatch(&path);
            // Its closing would go unheard.
            self.bell.heard().writers.retain(|file, _| file.parent() != Some(&path));
        }
        for (path, inode) in wanted {
            if self.watched.insert(path.clone(), inode).is_some() {
                continue;
            }
            let started = watcher.watch(&path, RecursiveMode::NonRecursive);
            // Whatever happened there before now went unheard, so look again.
            self.bell.heard().is_ringing = true;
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

    /// What has been heard, after the watcher's thread has dealt with the events so far.
    fn caught_up(&mut self) -> MutexGuard<'_, Heard> {
        if let Some(watcher) = self.watcher.as_mut().filter(|_| REPORTS_CLOSING) {
            // Changes nothing, but makes a round trip through that thread.
            let _ = watcher.configure(config());
        }
        self.bell.heard()
    }

    pub(super) fn open_file<'l>(&mut self, listing: &'l Listing) -> Option<&'l Listed> {
        let heard = self.caught_up();
        listing.all().find(|file| heard.writers.get(&file.path) == Some(&Writer::Open))
    }

    pub(super) fn saw_closed(&self, file: &Listed) -> bool {
        self.bell.heard().writers.get(&file.path) == Some(&Writer::Closed)
    }

    pub(super) fn take_for_closed(&self, file: &Listed) {
        self.bell.heard().writers.insert(file.path.clone(), Writer::Closed);
    }

    pub(super) fn mark_read(&self) {
        self.bell.heard().written.clear();
    }

    /// Since `mark_read`.
    pub(super) fn was_written_in_place(&mut self, listing: &Listing) -> bool {
        let heard = self.caught_up();
        listing.all().any(|file| {
            heard.written.contains(&file.path) || heard.writers.get(&file.path) == Some(&Writer::Open)
        })
    }

    /// Catches a write that left size and times as they were, on a file system with coarse times.
    pub(super) fn has_unread_write(&self, seen: &super::reader::Seen) -> bool {
        let mut heard = self.bell.heard();
        let written = std::mem::take(&mut heard.written);
        seen.iter().flat_map(Listing::all).any(|file| written.contains(&file.path))
    }
}
