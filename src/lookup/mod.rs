//! Lists: the same evaluator, asked about many objects, principals or rights.

pub(crate) mod access;
pub(crate) mod contexts;
pub(crate) mod holdings;
pub(crate) mod objects;
pub(crate) mod principals;
pub(crate) mod roles;
pub(crate) mod search;
pub(crate) mod strangers;

use crate::engine::{Decision, Reason, Verdict};

/// Counts the items that a list leaves out because they could not be decided, so that it is never cut silently.
#[derive(Default)]
pub(crate) struct Undecided {
    pub count: u32,
    pub first: Option<(Reason, String)>,
}

impl Undecided {
    /// Counts the decision if it is undecided, and says whether it was.
    fn note(&mut self, decision: &Decision<'_>) -> bool {
        let is_undecided = matches!(decision.verdict, Verdict::Undecided(_));
        if is_undecided {
            self.count += 1;
            self.first.get_or_insert_with(|| (decision.reason(), decision.message()));
        }
        is_undecided
    }
}

/// A stretch of a list.
#[derive(Clone, Copy)]
pub(crate) struct PageRange {
    /// A position among the candidates, which holds for one revision.
    pub start: usize,
    pub size: usize,
}

pub(crate) struct Found<T> {
    pub items: Vec<T>,
    /// The position of the next item, if there is one.
    pub next: Option<usize>,
}

impl PageRange {
    /// Takes the candidates that `keep` turns into items. `candidates` begin at or after `start`.
    #[inline]
    pub(crate) fn fill<C, T, E>(
        self,
        candidates: impl Iterator<Item = (usize, C)>,
        mut keep: impl FnMut(C) -> Result<Option<T>, E>,
    ) -> Result<Found<T>, E> {
        let mut items = Vec::new();
        for (position, candidate) in candidates {
            if items.len() == self.size {
                return Ok(Found { items, next: Some(position) });
            }
            items.extend(keep(candidate)?);
        }
        Ok(Found { items, next: None })
    }

    /// For a list whose items are cheap to pass over.
    pub(crate) fn of<T>(self, all: impl Iterator<Item = T>) -> Found<T> {
        let mut rest = all.skip(self.start);
        let items = rest.by_ref().take(self.size).collect();
        Found { items, next: rest.next().map(|_| self.start + self.size) }
    }
}
