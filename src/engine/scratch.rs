//! Working memory that each thread reuses, so that a warm check allocates nothing.

use std::cell::RefCell;
use std::marker::PhantomData;

use crate::index::ids::{ConditionId, Id, RuleId};
use crate::index::sets::RoleSet;

/// Results that hold for one check. Each bears the number of its check, so nothing is ever cleared.
pub(super) struct Stamped<I, T>(Vec<Option<(u64, T)>>, PhantomData<I>);

impl<I, T> Default for Stamped<I, T> {
    fn default() -> Self {
        Self(Vec::new(), PhantomData)
    }
}

impl<I: Id, T> Stamped<I, T> {
    pub(super) fn get(&self, id: I, check: u64) -> Option<&T> {
        self.0.get(id.index())?.as_ref().filter(|(stamp, _)| *stamp == check).map(|(_, value)| value)
    }

    pub(super) fn set(&mut self, id: I, check: u64, value: T) {
        if self.0.len() <= id.index() {
            self.0.resize_with(id.index() + 1, || None);
        }
        if let Some(slot) = self.0.get_mut(id.index()) {
            *slot = Some((check, value));
        }
    }
}

#[derive(Default)]
pub(super) struct Memo {
    /// Without this, rules that refer to each other in a diamond take exponential time. `None` is undecided.
    pub rules: Stamped<RuleId, Option<super::Verdict<'static>>>,
    pub conditions: Stamped<ConditionId, Result<bool, Box<str>>>,
    /// A condition of this check read `resource`, so the answer holds for this resource alone.
    pub has_read_resource: bool,
    pub path: String,
}

#[derive(Default)]
pub(super) struct Scratch {
    /// The principal's global roles.
    pub global: RoleSet,
    /// With the roles that it holds in the resource's contexts, when there are any.
    pub held: RoleSet,
    /// The roles that grant under an active role.
    pub granting: RoleSet,
    /// Counts the checks made with this memory.
    pub check: u64,
    pub memo: RefCell<Memo>,
}

thread_local! {
    #[expect(clippy::vec_box, reason = "a lease moves a pointer, not the whole scratch")]
    static IDLE: RefCell<Vec<Box<Scratch>>> = const { RefCell::new(Vec::new()) };
}

/// Scratch memory, returned to the thread when dropped.
pub(super) struct Lease(Option<Box<Scratch>>);

impl Lease {
    #[inline]
    pub(super) fn take() -> Self {
        Self(IDLE.try_with(|idle| idle.borrow_mut().pop()).ok().flatten())
    }

    #[inline]
    pub(super) fn get(&mut self) -> &mut Scratch {
        self.0.get_or_insert_default()
    }
}

impl Drop for Lease {
    #[inline]
    fn drop(&mut self) {
        if let Some(scratch) = self.0.take() {
            let _ = IDLE.try_with(|idle| idle.borrow_mut().push(scratch));
        }
    }
}
