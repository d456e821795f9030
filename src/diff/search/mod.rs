//! Looks for checks that the two policies decide differently, to show what each edit does.
//!
//! The engine answers each check on both policies, so every gain or loss that is reported really happens.
//! `effects` asks the smallest checks in which a grant that the edit concerns applies, at each place. If that shows
//! nothing where the edit may open access, `examples` tries a sample of other checks.

mod effects;
mod examples;
mod findings;
mod leads;
mod question;
mod witness;

pub(super) use examples::sample;
pub(super) use leads::{Concern, Lead, Leads};
pub(super) use question::{Asked, Question, ResourceName};
pub(crate) use witness::Witness;

use super::edits::Edits;
use super::places::Places;
use super::report::{Change, Direction};
use super::{Comparison, Side};
use crate::index::ids::{EditId, IdVec};

/// The gains and losses that were found for each edit.
pub(super) fn effects<'a>(
    comparison: &Comparison<'a>,
    edits: &Edits<'a>,
    places: &Places<'a>,
) -> IdVec<EditId, Vec<Change>> {
    let mut changes = effects::find(comparison, edits, places).changes(comparison, edits, places);
    let mut samples = None;
    for (id, edit) in edits.pairs() {
        for (side, why) in [(Side::New, edit.sway.opens), (Side::Old, edit.sway.closes)] {
            let is_shown = changes[id].iter().any(|change| change.direction == Direction::of(side));
            // A loss that takes an odd check to show is only noise beside other effects.
            let is_wanted = side == Side::New || changes[id].is_empty() || edit.about.topic.is_query();
            if why.is_some() && !is_shown && is_wanted {
                let samples = samples.get_or_insert_with(|| comparison.samples());
                changes[id].extend(comparison.example(edit, samples, side));
            }
        }
    }
    changes
}
