//! Names to dense ids and back, with all the text in one allocation.

use std::hash::BuildHasher;
use std::ops::{Index, IndexMut};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::ids::{Id, IdVec};

#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    end: u32,
}

impl Span {
    fn bytes(self, text: &str) -> &[u8] {
        text.as_bytes().get(self.start as usize..self.end as usize).unwrap_or_default()
    }
}

/// A name in 16 bytes. One of up to 15 bytes is stored inline with its length, and a longer one as the position of its
/// text.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Key(u64, u64);

impl Key {
    const LONG: u64 = u64::MAX;

    /// Packs a short name with two reads that may overlap, one from each end, which is faster than copying byte by
    /// byte.
    #[inline]
    fn short(name: &[u8]) -> Option<Self> {
        let length = (name.len() as u64) << 56;
        let (first, last) = match name.len() {
            16.. => return None,
            8.. => (u64::from_le_bytes(*name.first_chunk()?), u64::from_le_bytes(*name.last_chunk()?) >> 8),
            4.. => (
                u32::from_le_bytes(*name.first_chunk()?).into(),
                u32::from_le_bytes(*name.last_chunk()?).into(),
            ),
            _ => (name.iter().fold(0, |bytes, byte| bytes << 8 | u64::from(*byte)), 0),
        };
        Some(Self(first, last | length))
    }

    fn long(span: Span) -> Self {
        Self(u64::from(span.start) << 32 | u64::from(span.end), Self::LONG)
    }

    fn long_text(self, text: &str) -> Option<&[u8]> {
        (self.1 == Self::LONG).then(|| Span { start: (self.0 >> 32) as u32, end: self.0 as u32 }.bytes(text))
    }
}

/// A slot of the hash table. It holds both the key and the id, which saves a cache miss or two on every check.
struct Slot<I> {
    key: Key,
    id: I,
}

pub(crate) struct Names<I> {
    text: String,
    spans: IdVec<I, Span>,
    table: HashTable<Slot<I>>,
    hasher: RandomState,
}

impl<I> Default for Names<I> {
    fn default() -> Self {
        Self {
            text: String::new(),
            spans: IdVec::default(),
            table: HashTable::new(),
            hasher: RandomState::default(),
        }
    }
}

impl<I: Id> Names<I> {
    pub(crate) fn with_capacity(count: usize) -> Self {
        Self {
            spans: Vec::with_capacity(count).into(),
            table: HashTable::with_capacity(count),
            ..Self::default()
        }
    }

    /// The name's id, and whether it is new.
    pub(crate) fn intern(&mut self, name: &str) -> (I, bool) {
        if let Some(known) = self.find(name) {
            return (known, false);
        }
        let Self { text, spans, table, hasher } = self;
        let span = Span { start: text.len() as u32, end: (text.len() + name.len()) as u32 };
        text.push_str(name);
        let (key, id) = (Key::short(name.as_bytes()).unwrap_or(Key::long(span)), spans.add(span));
        let hash =
            |key: Key| key.long_text(text).map_or_else(|| hasher.hash_one(key), |long| hasher.hash_one(long));
        table.insert_unique(hash(key), Slot { key, id }, |slot| hash(slot.key));
        (id, true)
    }

    #[inline(always)]
    pub(crate) fn find(&self, name: &str) -> Option<I> {
        self.find_bytes(name.as_bytes())
    }

    #[inline(always)]
    pub(crate) fn find_bytes(&self, name: &[u8]) -> Option<I> {
        self.slot(name).map(|slot| slot.id)
    }

    #[inline(always)]
    fn slot(&self, name: &[u8]) -> Option<&Slot<I>> {
        match Key::short(name) {
            Some(key) => self.table.find(self.hasher.hash_one(key), |slot| slot.key == key),
            None => self.slot_of_long(name),
        }
    }

    #[inline(never)]
    fn slot_of_long(&self, name: &[u8]) -> Option<&Slot<I>> {
        self.table.find(self.hasher.hash_one(name), |slot| slot.key.long_text(&self.text) == Some(name))
    }

    pub(crate) fn name(&self, id: I) -> &str {
        let span = self.spans[id];
        self.text.get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        self.spans.ids().map(|id| self.name(id))
    }

    pub(crate) fn len(&self) -> usize {
        self.spans.len()
    }

    /// Ids are 32-bit offsets, so the text must stay below 4 GiB.
    pub(crate) fn text_bytes(&self) -> usize {
        self.text.len()
    }

    /// Renumbers the names. `new_ids` maps each old id to its new one.
    pub(crate) fn renumber(&mut self, new_ids: &IdVec<I, I>) {
        let old_spans = self.spans.clone();
        old_spans.pairs().for_each(|(old, span)| self.spans[new_ids[old]] = *span);
        self.table.iter_mut().for_each(|slot| slot.id = new_ids[slot.id]);
        self.text.shrink_to_fit();
    }
}

/// Items that can be found by name or by id.
pub(crate) struct Catalog<I, T> {
    pub names: Names<I>,
    pub items: IdVec<I, T>,
}

impl<I, T> Default for Catalog<I, T> {
    fn default() -> Self {
        Self { names: Names::default(), items: IdVec::default() }
    }
}

impl<I: Id, T> Catalog<I, T> {
    /// The name's id, adding it with `make` if it is new.
    pub(crate) fn intern(&mut self, name: &str, make: impl FnOnce() -> T) -> I {
        let (id, is_new) = self.names.intern(name);
        if is_new {
            self.items.add(make());
        }
        id
    }

    #[inline(always)]
    pub(crate) fn find(&self, name: &str) -> Option<I> {
        self.names.find(name)
    }

    pub(crate) fn name(&self, id: I) -> &str {
        self.names.name(id)
    }

    /// `None` if the name has an id but no item, as a user who is only named as an owner has.
    pub(crate) fn item(&self, id: I) -> Option<&T> {
        self.items.item(id)
    }

    pub(crate) fn named(&self, name: &str) -> Option<&T> {
        self.item(self.find(name)?)
    }

    pub(crate) fn ids(&self) -> impl DoubleEndedIterator<Item = I> + ExactSizeIterator + Clone + use<I, T> {
        self.items.ids()
    }

    pub(crate) fn ids_by_name(&self) -> Vec<I> {
        let mut ids: Vec<_> = self.ids().collect();
        ids.sort_unstable_by_key(|id| self.name(*id));
        ids
    }

    pub(crate) fn len(&self) -> usize {
        self.items.len()
    }
}

impl<I: Id, T> Index<I> for Catalog<I, T> {
    type Output = T;
    fn index(&self, id: I) -> &T {
        &self.items[id]
    }
}

impl<I: Id, T> IndexMut<I> for Catalog<I, T> {
    fn index_mut(&mut self, id: I) -> &mut T {
        &mut self.items[id]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::ids::UserId;

    #[test]
    fn names_that_differ_in_one_byte_or_in_length_stay_apart() {
        let mut texts = Vec::new();
        for (length, filler) in (0..40).flat_map(|length| [(length, "a"), (length + 1, "\0")]) {
            texts.push(filler.repeat(length));
            texts.extend(
                (0..length)
                    .filter(|_| length > 1)
                    .map(|at| filler.repeat(at) + "b" + &filler.repeat(length - at - 1)),
            );
        }
        let mut names = Names::<UserId>::default();
        for (at, text) in texts.iter().enumerate() {
            assert_eq!(names.intern(text), (UserId::at(at), true), "{text:?}");
        }
        assert!(texts.iter().all(|text| names.find(text).map(|id| names.name(id)) == Some(text)));
    }
}
