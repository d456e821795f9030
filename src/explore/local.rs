//! A local policy: the revision on show, its source text, and its difference from the old policy.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwap;

use crate::bundle::{Unverified, Verifier};
use crate::diff::{self, Report};
use crate::policy::source;
use crate::reload::{FileReloader, LivePolicy, Loader, Notifier, PolicyReader, Reloader};
use crate::{LoadError, Policy, SourceFile, limits};

/// How often the files are listed, for file systems that send no events.
const POLL: Duration = Duration::from_secs(1);
/// How often the background threads look for a new revision.
const TICK: Duration = Duration::from_millis(50);
/// Room for the deepest rule and condition, even in a debug build.
pub(super) const STACK_BYTES: usize = 8 << 20;

/// A policy, with the text that it was compiled from.
pub(crate) struct Revision {
    pub(super) policy: Policy,
    texts: HashMap<String, SourceText>,
    /// The change from the policy of `--against`, once it has been worked out.
    pub(super) report: OnceLock<Report>,
}

struct SourceText {
    text: String,
    line_starts: Vec<usize>,
}

impl Revision {
    /// Reads the text again from `root`. If the files have changed since, no text is kept rather than a wrong one.
    fn of(policy: Policy, root: &Path) -> Self {
        let read = Unverified::read(root).ok().and_then(|policy| Verifier::default().verify(policy).ok());
        let files =
            read.map(|verified| verified.files).filter(|files| source::revision(files) == policy.revision());
        Self::with_files(policy, files.unwrap_or_default())
    }

    pub(crate) fn compile(files: Vec<SourceFile>) -> Result<Self, LoadError> {
        Ok(Self::with_files(Policy::from_files(files.clone())?, files))
    }

    pub(crate) fn demo() -> Result<Self, LoadError> {
        let (name, text) = crate::example::POLICY;
        Ok(Self::with_files(crate::example::policy()?, vec![SourceFile::new(name, text)]))
    }

    fn with_files(policy: Policy, files: Vec<SourceFile>) -> Self {
        let texts = files.into_iter().filter_map(|file| {
            let text = source::decode(file.bytes).ok()?;
            let later_starts = memchr::memchr_iter(b'\n', text.as_bytes()).map(|at| at + 1);
            let line_starts = [0].into_iter().chain(later_starts).collect();
            Some((file.name, SourceText { text, line_starts }))
        });
        Self { policy, texts: texts.collect(), report: OnceLock::new() }
    }

    /// Lines are counted from 1.
    pub(super) fn line(&self, file: &str, number: u32) -> Option<&str> {
        let (SourceText { text, line_starts }, number) = (self.texts.get(file)?, number as usize);
        let end = line_starts.get(number).copied().unwrap_or(text.len());
        text.get(*line_starts.get(number.checked_sub(1)?)?..end).map(str::trim_end)
    }
}

#[derive(Clone)]
pub(crate) struct LocalPolicy {
    current: Arc<ArcSwap<Revision>>,
    live: Arc<LivePolicy>,
}

impl LocalPolicy {
    pub(crate) fn fixed(revision: Revision) -> Self {
        Self { current: Arc::new(ArcSwap::from_pointee(revision)), live: Arc::default() }
    }

    /// Loads the policy, and then keeps it equal to the files as a server does.
    pub(crate) fn follow(root: &Path) -> Result<Self, LoadError> {
        let (root, live) = (root.to_owned(), Arc::<LivePolicy>::default());
        let reader = PolicyReader::new(root.clone(), Notifier::default(), true, false);
        let loader = Loader::new(Arc::clone(&live), Vec::new(), false, None)?;
        let mut reloader = FileReloader { reader, loader, poll: POLL };
        reloader.load()?;
        let served = |live: &LivePolicy| Policy {
            index: live.state().as_ref().map(|state| Arc::clone(&state.index)).unwrap_or_default(),
        };
        let local = Self { live: Arc::clone(&live), ..Self::fixed(Revision::of(served(&live), &root)) };
        let current = Arc::clone(&local.current);
        spawn(move || reloader.run());
        repeat(move || {
            let policy = served(&live);
            if policy.revision() != current.load().policy.revision() {
                current.store(Arc::new(Revision::of(policy, &root)));
            }
        });
        Ok(local)
    }

    /// Compares each revision with `old` in the background, so that no page waits for it.
    pub(super) fn compare_with(&self, old: Policy) {
        let local = self.clone();
        repeat(move || {
            let new = local.current();
            new.report.get_or_init(|| diff::diff(&old.index, &new.policy.index, limits::DIFF_STEPS));
        });
    }

    pub(super) fn current(&self) -> Arc<Revision> {
        self.current.load_full()
    }

    /// Why the files on disk are not the policy on show. Empty when they are.
    pub(super) fn reload_error(&self) -> String {
        self.live.state().as_ref().map(|state| state.status.error.clone()).unwrap_or_default()
    }
}

fn spawn(work: impl FnOnce() + Send + 'static) {
    if let Err(error) = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(work) {
        eprintln!("warning: the explorer cannot follow changes, because a thread did not start: {error}");
    }
}

fn repeat(work: impl Fn() + Send + 'static) {
    spawn(move || {
        loop {
            work();
            std::thread::sleep(TICK);
        }
    });
}
