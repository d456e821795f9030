//! Working memory that each thread reuses, so that a warm check allocates nothing.

use std::cell::{Cell, RefCell};

use super::Verdict;
use super::brought::CompiledEntry;
use super::local_roles::GivenRoles;
use crate::index::ids::ConditionId;
use crate::index::sets::RoleSet;

/// Results that hold for one check. Each bears the number of its check, so the table never needs clearing.
pub(super) struct MemoTable<T> {
    slots: Vec<Option<(u64, T)>>,
    check: u64,
}

impl<T> Default for MemoTable<T> {
    fn default() -> Self {
        Self { slots: Vec::new(), check: 0 }
    }
}

impl<T> MemoTable<T> {
    #[inline]
    pub(super) fn get(&self, key: usize) -> Option<&T> {
        self.slots.get(key)?.as_ref().filter(|(check, _)| *check == self.check).map(|(_, value)| value)
    }

    pub(super) fn set(&mut self, key: usize, value: T) {
        if self.slots.len() <= key {
            self.slots.resize_with(key + 1, || None);
        }
        if let Some(slot) = self.slots.get_mut(key) {
            *slot = Some((self.check, value));
        }
    }
}

/// What has been worked out so far in one check.
#[derive(Default)]
pub(super) struct Memo {
    /// Without this table, rules that refer to each other in a diamond take exponential time. `None` is undecided.
    pub rules: MemoTable<Option<Verdict<'static>>>,
    /// The verdict of each right and its modifiers, or the condition that left it undecided.
    pub terms: MemoTable<Result<Verdict<'static>, ConditionId>>,
    pub conditions: MemoTable<Result<bool, Box<str>>>,
    /// A condition of this check read `resource`, so the answer holds for this resource alone.
    pub has_read_resource: bool,
    /// A buffer in which relative permission paths are joined.
    pub path: String,
}

impl Memo {
    /// Begins another check.
    #[inline]
    pub(super) fn clear(&mut self) {
        self.forget_results();
        self.has_read_resource = false;
    }

    /// For results that the limit on work may have cut short.
    #[inline]
    pub(super) fn forget_results(&mut self) {
        self.rules.check += 1;
        self.terms.check += 1;
        self.conditions.check += 1;
    }
}

#[derive(Default)]
pub(super) struct Scratch {
    /// The principal's global roles.
    pub global: RoleSet,
    /// The global roles together with those held in the resource's contexts.
    pub held: RoleSet,
    /// The roles that grant under an active role.
    pub granting: RoleSet,
    pub given: GivenRoles,
    /// The held and the granting roles in other contexts than the resource's, which `Create` tries one by one.
    pub probe: RefCell<(RoleSet, RoleSet)>,
    /// The entries that the request brings for the principal.
    pub brought: Vec<CompiledEntry>,
    pub memo: RefCell<Memo>,
    /// The work of the check so far: entries and roles looked at, and steps of conditions.
    pub steps: Cell<u64>,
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
