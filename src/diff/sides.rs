//! Things of which the old policy and the new each have one.

use std::collections::BTreeSet;
use std::ops::Index;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Side {
    New,
    Old,
}

impl Side {
    pub(super) const BOTH: [Self; 2] = [Self::New, Self::Old];

    pub(super) fn other(self) -> Self {
        self.choose(Self::Old, Self::New)
    }

    pub(super) fn choose<T>(self, if_new: T, if_old: T) -> T {
        if self == Self::New { if_new } else { if_old }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Both<T> {
    pub old: T,
    pub new: T,
}

impl<T> Both<T> {
    pub(super) fn make(mut make: impl FnMut(Side) -> T) -> Self {
        Self { old: make(Side::Old), new: make(Side::New) }
    }

    pub(super) fn map<U>(self, mut map: impl FnMut(T) -> U) -> Both<U> {
        Both { old: map(self.old), new: map(self.new) }
    }

    pub(super) fn differ(&self) -> bool
    where
        T: PartialEq,
    {
        self.old != self.new
    }

    /// The items of either side.
    pub(super) fn union<I: IntoIterator<Item: Ord>>(self, items: impl Fn(T) -> I) -> BTreeSet<I::Item> {
        items(self.old).into_iter().chain(items(self.new)).collect()
    }
}

impl<T> Both<Option<T>> {
    /// The side that alone has it.
    pub(super) fn lone_side(&self) -> Option<Side> {
        Side::BOTH.into_iter().find(|side| self[*side].is_some() && self[side.other()].is_none())
    }

    pub(super) fn zip(self) -> Option<Both<T>> {
        Some(Both { old: self.old?, new: self.new? })
    }
}

impl<T: Ord + Clone> Both<BTreeSet<T>> {
    /// What each side has that the other lacks.
    pub(super) fn unshared(&self) -> Self {
        Self::make(|side| &self[side] - &self[side.other()])
    }

    /// Each item, with its side.
    pub(super) fn each(&self) -> impl Iterator<Item = (Side, T)> {
        Side::BOTH.into_iter().flat_map(|side| self[side].iter().map(move |item| (side, item.clone())))
    }
}

impl<T> Index<Side> for Both<T> {
    type Output = T;
    fn index(&self, side: Side) -> &T {
        side.choose(&self.new, &self.old)
    }
}
