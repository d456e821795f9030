//! What the entries in force add up to, by right and role. Most checks read this and no entry.

use super::Snapshot;
use super::acl::Entry;
use super::ids::{AclId, ClassId, Id, RightId};
use super::sets::{FIRST_WORDS, Word, Words};

/// 4 MB for each table. Past this a digest is unsure more often, which costs time and changes no answer.
const CELLS: usize = 1 << 18;
/// A cache line, for policies of so many lists that `CELLS` would leave less.
const LEAST_CELLS_PER_DIGEST: usize = 4;
/// Bounds the work for an entry with full control.
const MOST_ROWS: usize = 64;

/// 64 roles. A role in both sets has entries that must be weighed.
#[derive(Clone, Copy, Default)]
struct Cell {
    allowed: u64,
    denied: u64,
}

impl Cell {
    const UNSURE: Self = Self { allowed: u64::MAX, denied: u64::MAX };
}

/// What the entries for some roles come to. It has no branch on the cells, whose bits the processor cannot guess.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    allowed: u64,
    denied: u64,
    unsure: u64,
}

impl Tally {
    const UNSURE: Self = Self { allowed: 0, denied: 0, unsure: 1 };

    #[inline(always)]
    fn of(cell: &Cell, held: u64) -> Self {
        let (allowed, denied) = (cell.allowed & held, cell.denied & held);
        Self { allowed, denied, unsure: allowed & denied }
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        Self {
            allowed: self.allowed | other.allowed,
            denied: self.denied | other.denied,
            unsure: self.unsure | other.unsure,
        }
    }

    /// The entries must be weighed one by one.
    #[inline]
    pub(crate) fn is_unsure(self) -> bool {
        self.unsure != 0
    }

    #[inline]
    pub(crate) fn has_allow(self) -> bool {
        self.allowed != 0
    }

    #[inline]
    pub(crate) fn has_deny(self) -> bool {
        self.denied != 0
    }
}

/// A digest has a row for each right, and a row has a cell for every 64 roles. Where that is too much, the last row
/// stands for all later rights, or roles share bits. Whatever is shared is marked as unsure.
#[derive(Clone, Copy, Default)]
struct Shape {
    last_row: usize,
    /// A power of two, and at least `FIRST_WORDS`.
    width: usize,
    /// The cells of one digest.
    size: usize,
    shares_last_row: bool,
    shares_bits: bool,
}

impl Shape {
    fn fitting(lists: usize, rights: usize, roles: usize) -> Self {
        let cells = (CELLS / lists.max(1)).max(LEAST_CELLS_PER_DIGEST);
        let (rows, words) = (rights.clamp(1, MOST_ROWS.min(cells / FIRST_WORDS)), roles.div_ceil(64));
        let width = words.next_power_of_two().clamp(FIRST_WORDS, 1 << (cells / rows).ilog2());
        Self {
            last_row: rows - 1,
            width,
            size: rows * width,
            shares_last_row: rows < rights,
            shares_bits: width < words,
        }
    }

    #[inline(always)]
    fn row(self, right: RightId) -> usize {
        right.index().min(self.last_row)
    }

    #[inline(always)]
    fn column(self, word: usize) -> usize {
        word & (self.width - 1)
    }

    fn is_for_one_right(self, row: usize) -> bool {
        row < self.last_row || !self.shares_last_row
    }

    /// Of the digest at this place in a table.
    #[inline(always)]
    fn tally(
        self,
        table: &[Cell],
        place: usize,
        right: RightId,
        held: &Words<impl Iterator<Item = Word> + Clone>,
    ) -> Tally {
        let row = table.get(place * self.size + self.row(right) * self.width..).unwrap_or_default();
        let ([zeroth, next, ..], [zeroth_roles, next_roles]) = (row, held.first) else {
            return Tally::UNSURE;
        };
        let mut tally = Tally::of(zeroth, zeroth_roles).and(Tally::of(next, next_roles));
        for (at, roles) in held.later.clone() {
            tally = tally.and(Tally::of(row.get(self.column(at as usize)).unwrap_or(&Cell::UNSURE), roles));
        }
        tally
    }

    fn digest(self, table: &[Cell], list: Option<AclId>) -> &[Cell] {
        list.and_then(|list| table.get(list.index() * self.size..)?.get(..self.size)).unwrap_or_default()
    }

    /// Makes `digest` the union of others.
    fn unite(self, digest: &mut Vec<Cell>, others: &[&[Cell]]) {
        digest.clear();
        digest.resize(self.size, Cell::default());
        for other in others {
            for (cell, other) in digest.iter_mut().zip(*other) {
                *cell = Cell { allowed: cell.allowed | other.allowed, denied: cell.denied | other.denied };
            }
        }
    }

    fn add(self, digest: &mut [Cell], entry: &Entry) {
        let (column, bit) = (self.column(entry.role.index() / 64), 1 << (entry.role.index() % 64));
        let every_row = (0..=self.last_row).take_while(|_| entry.full_control);
        for row in entry.rights.iter().map(|right| self.row(right)).chain(every_row) {
            let is_sure = entry.is_plain() && self.is_for_one_right(row) && !self.shares_bits;
            if let Some(cell) = digest.get_mut(row * self.width + column) {
                cell.allowed |= if is_sure && entry.denies { 0 } else { bit };
                cell.denied |= if is_sure && !entry.denies { 0 } else { bit };
            }
        }
    }
}

#[derive(Default)]
pub(crate) struct Digests {
    shape: Shape,
    /// Of each list, with what it inherits.
    lists: Vec<Cell>,
    /// Of the first classes: their list and their type's together, and unsure of every right that the type may lack.
    classes: Vec<Cell>,
}

impl Digests {
    pub(crate) fn of(index: &Snapshot) -> Self {
        let shape = Shape::fitting(index.acls.len(), index.rights.all.len(), index.roles.len());
        let lists = of_lists(index, shape);
        Self { shape, classes: of_classes(index, shape, &lists), lists }
    }

    /// Of the chains that begin at `lists`.
    #[inline]
    pub(crate) fn tally(
        &self,
        lists: [Option<AclId>; 2],
        right: RightId,
        held: &Words<impl Iterator<Item = Word> + Clone>,
    ) -> Tally {
        let each =
            lists.into_iter().flatten().map(|list| self.shape.tally(&self.lists, list.index(), right, held));
        each.fold(Tally::default(), Tally::and)
    }

    #[inline(always)]
    pub(crate) fn tally_class(
        &self,
        class: ClassId,
        right: RightId,
        held: &Words<impl Iterator<Item = Word> + Clone>,
    ) -> Tally {
        self.shape.tally(&self.classes, class.index(), right, held)
    }
}

/// Each list comes after the one above it.
fn of_lists(index: &Snapshot, shape: Shape) -> Vec<Cell> {
    let (mut all, mut digest) = (Vec::with_capacity(index.acls.len() * shape.size), Vec::new());
    // What passes a list that breaks inheritance. It stays empty if nothing does.
    let mut sticky = Vec::new();
    let has_sticky = index.acls.iter().any(|acl| acl.cuts) && index.entries.iter().any(|entry| entry.sticky);
    for acl in index.acls.iter() {
        let own = acl.entries().map(|entry| &index.entries[entry]);
        shape.unite(&mut digest, &[shape.digest(if acl.cuts { &sticky } else { &all }, acl.above)]);
        own.clone().for_each(|entry| shape.add(&mut digest, entry));
        all.extend(&digest);
        if has_sticky {
            shape.unite(&mut digest, &[shape.digest(&sticky, acl.above)]);
            own.filter(|entry| entry.sticky).for_each(|entry| shape.add(&mut digest, entry));
            sticky.extend(&digest);
        }
    }
    all
}

fn of_classes(index: &Snapshot, shape: Shape, lists: &[Cell]) -> Vec<Cell> {
    let classes = index.objects.classes.iter().take(CELLS / shape.size);
    let (mut all, mut digest) = (Vec::with_capacity(classes.len() * shape.size), Vec::new());
    for class in classes {
        let kind = class.kind.map(|kind| &index.types[kind]);
        shape.unite(
            &mut digest,
            &[class.acl, kind.and_then(|kind| kind.acl)].map(|list| shape.digest(lists, list)),
        );
        for (row, cells) in digest.chunks_mut(shape.width).enumerate() {
            if !(shape.is_for_one_right(row)
                && kind.is_some_and(|kind| kind.rights.contains(RightId::at(row))))
            {
                // Everybody holds `system:everyone`, so this makes every tally unsure.
                cells.fill(Cell::UNSURE);
            }
        }
        all.extend(&digest);
    }
    all
}
