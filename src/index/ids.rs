//! Dense ids, and the vectors that they index.

use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut, Range};

pub(crate) trait Id: Copy + Ord {
    fn at(index: usize) -> Self;
    fn index(self) -> usize;
}

/// An id stores its index plus one, so that it is never zero and an `Option` of it takes only four bytes.
macro_rules! ids {
    ($($name:ident),+) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(NonZeroU32);

        impl Id for $name {
            fn at(index: usize) -> Self {
                Self(NonZeroU32::MIN.saturating_add(index as u32))
            }

            fn index(self) -> usize {
                self.0.get() as usize - 1
            }
        }
    )+};
}

ids!(
    AclId,
    AliasId,
    AttributesId,
    ClassId,
    ConditionId,
    ContextId,
    ContextsId,
    EntryId,
    FormulaId,
    ObjectId,
    PathId
);
ids!(RightId, RoleId, RouteId, RuleId, PlaceId, TypeId, UserId);

ids!(ConditionKeyId, EditId, FilterId, FindingId, GrantId, StepId);

impl FilterId {
    pub(crate) const fn nth(index: u32) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index))
    }
}

pub(crate) fn each<I: Id>(
    indexes: Range<usize>,
) -> impl DoubleEndedIterator<Item = I> + ExactSizeIterator + Clone {
    indexes.map(I::at)
}

#[derive(Clone)]
pub(crate) struct IdVec<I, T>(Vec<T>, PhantomData<I>);

impl<I, T> Default for IdVec<I, T> {
    fn default() -> Self {
        Self(Vec::new(), PhantomData)
    }
}

impl<I: Id, T> IdVec<I, T> {
    pub(crate) fn add(&mut self, item: T) -> I {
        self.0.push(item);
        I::at(self.0.len() - 1)
    }

    pub(crate) fn ids(&self) -> impl DoubleEndedIterator<Item = I> + ExactSizeIterator + Clone + use<I, T> {
        each(0..self.0.len())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn iter(&self) -> std::slice::Iter<'_, T> {
        self.0.iter()
    }

    /// For an id that may be past the end.
    pub(crate) fn item(&self, id: I) -> Option<&T> {
        self.0.get(id.index())
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (I, &T)> {
        self.ids().zip(&self.0)
    }
}

impl<I, T> From<Vec<T>> for IdVec<I, T> {
    fn from(items: Vec<T>) -> Self {
        Self(items, PhantomData)
    }
}

impl<I, T> FromIterator<T> for IdVec<I, T> {
    fn from_iter<S: IntoIterator<Item = T>>(items: S) -> Self {
        Vec::from_iter(items).into()
    }
}

#[expect(clippy::indexing_slicing, reason = "an id is made by the table that it indexes")]
impl<I: Id, T> Index<I> for IdVec<I, T> {
    type Output = T;
    fn index(&self, id: I) -> &T {
        &self.0[id.index()]
    }
}

#[expect(clippy::indexing_slicing, reason = "an id is made by the table that it indexes")]
impl<I: Id, T> IndexMut<I> for IdVec<I, T> {
    fn index_mut(&mut self, id: I) -> &mut T {
        &mut self.0[id.index()]
    }
}
