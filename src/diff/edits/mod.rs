//! Compares every field of two compiled policies, and says of each difference whether it may open access.
//!
//! Each record is taken apart with all its fields named, so a new field stops the build until it is compared.

mod attributes;
mod declarations;
mod entries;
mod objects;
mod people;
mod queries;

pub(super) use people::by_name;

use super::formulas::Formulas;
use super::places::Places;
use super::report::Change;
use super::search::Lead;
use super::sway::{Sway, Sways};
use super::{Comparison, Side};
use crate::index::Snapshot;
use crate::index::ids::{EditId, IdVec};
use crate::text::Sentence;

/// One difference as its author would describe it, such as "eve joins as staff".
#[derive(Default)]
pub(super) struct Edit<'a> {
    pub summary: Sentence,
    pub sway: Sway,
    /// What it is about, for a line that has no witness.
    pub about: Change,
    /// What became of a name that came, went or moved.
    pub note: Option<&'static str>,
    /// Where the search should look for its effects.
    pub leads: Vec<Lead<'a>>,
}

pub(super) type Edits<'a> = IdVec<EditId, Edit<'a>>;

impl Edit<'_> {
    fn new(summary: Sentence, about: Change, sway: Sway) -> Self {
        Self { summary, sway, about, ..Self::default() }
    }

    /// An edit by which only `side` has a name. `sway` is that of having it.
    fn of_name(side: Side, what: Sentence, about: Change, sway: Sway) -> Self {
        let summary = what.within(presence(side));
        let about = Change { follows_from_names: true, ..about };
        Self { note: Some(side.choose("added", "removed")), ..Self::new(summary, about, sway.on(side)) }
    }

    pub(super) fn is_reported(&self) -> bool {
        self.sway != Sway::default() || self.note.is_some()
    }
}

/// How a summary says that only `side` has something.
fn presence(side: Side) -> &'static str {
    side.choose("the policy now has {}", "the policy no longer has {}")
}

/// What each part of the comparison works with.
struct Editor<'c, 'a> {
    comparison: &'c Comparison<'a>,
    sways: Sways<'a>,
    edits: Edits<'a>,
}

pub(super) fn compare<'a>(comparison: &Comparison<'a>) -> (Edits<'a>, Places<'a>) {
    let Snapshot {
        // In `declarations`.
        settings: _,
        rights: _,
        types: _,
        tree: _,
        views: _,
        principal_attributes: _,
        env_attributes: _,
        // In `people`. `context_grants` is an index of the roles' `contexts`, and `local_roles` of their `is_local`.
        roles: _,
        local_roles: _,
        users: _,
        context_grants: _,
        // In `objects`.
        objects: _,
        // In `entries`, wherever they are in force.
        entries: _,
        acls: _,
        system_acl: _,
        // In `queries`. A condition is compared with the entry or the query that has it.
        rules: _,
        routes: _,
        conditions: _,
        // No decision reads these.
        revision: _,
        files: _,
        warnings: _,
        notes: _,
        expressions: _,
    } = comparison.policies.new;
    let mut formulas = Formulas::default();
    let edits = queries::compare(comparison, &mut formulas);
    let mut editor = Editor { comparison, sways: Sways::new(comparison, &formulas), edits };
    editor.declarations();
    editor.people();
    let causes = editor.objects();
    let mut places = Places::new(comparison, &editor.edits, &causes);
    editor.entries(&mut places);
    (editor.edits, places)
}
