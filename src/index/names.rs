//! Names to dense ids and back, with all the text in one allocation.

use std::hash::{BuildHasher, Hasher};
use std::ops::{Index, IndexMut};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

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

pub(crate) struct Names<I> {
    text: String,
    spans: IdVec<I, Span>,
    /// Repeats each span, which saves a cache miss on every look-up.
    table: HashTable<(Span, I)>,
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

fn hash(state: &RandomState, bytes: &[u8]) -> u64 {
    let mut hasher = state.build_hasher();
    hasher.write(bytes);
    hasher.finish()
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
        let Self { text, spans, table, hasher } = self;
        let entry = table.entry(
            hash(hasher, name.as_bytes()),
            |(span, _)| span.bytes(text) == name.as_bytes(),
            |(span, _)| hash(hasher, span.bytes(text)),
        );
        match entry {
            Entry::Occupied(known) => (known.get().1, false),
            Entry::Vacant(free) => {
                let span = Span { start: text.len() as u32, end: (text.len() + name.len()) as u32 };
                text.push_str(name);
                (free.insert((span, spans.add(span))).get().1, true)
            }
        }
    }

    #[inline]
    pub(crate) fn find(&self, name: &str) -> Option<I> {
        self.find_bytes(name.as_bytes())
    }

    #[inline]
    pub(crate) fn find_bytes(&self, name: &[u8]) -> Option<I> {
        self.table
            .find(hash(&self.hasher, name), |(span, _)| span.bytes(&self.text) == name)
            .map(|(_, id)| *id)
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

    /// Gives each name the id that `new_ids` has at its old one.
    pub(crate) fn renumber(&mut self, new_ids: &IdVec<I, I>) {
        for (span, id) in &mut self.table {
            *id = new_ids[*id];
            self.spans[*id] = *span;
        }
        self.text.shrink_to_fit();
    }
}

/// Named things.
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

    #[inline]
    pub(crate) fn find(&self, name: &str) -> Option<I> {
        self.names.find(name)
    }

    pub(crate) fn name(&self, id: I) -> &str {
        self.names.name(id)
    }

    /// `None` for an id that has only a name.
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
