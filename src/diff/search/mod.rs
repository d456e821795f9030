//! Looks for checks that the two policies decide differently, to show what each edit does.
//!
//! The engine answers each check on both policies, so every gain or loss that is reported really happens.
//! `effects` asks the smallest checks in which a grant that the edit concerns applies, at each place. If that shows
//! nothing where the edit may open access, `examples` tries a sample of other checks.

mod effects;
mod examples;
mod findings;
mod holders;
mod leads;
mod question;
mod witness;

pub(super) use leads::{Concern, Lead, Leads};
pub(super) use question::{Asked, Question, ResourceName};
pub(crate) use witness::Witness;

use super::edits::Edits;
use super::places::Places;
use super::report::{Change, Direction};
use super::{Comparison, Side};
use crate::index::ids::{EditId, IdVec};

/// How many sampled checks the edits share.
const EXAMPLES: usize = 20_000;

/// The gains and losses that were found for each edit.
pub(super) fn effects<'a>(
    comparison: &Comparison<'a>,
    edits: &Edits<'a>,
    places: &Places<'a>,
) -> IdVec<EditId, Vec<Change>> {
    let mut changes = effects::find(comparison, edits, places).changes(comparison, edits, places);
    let mut unshown = Vec::new();
    for (id, edit) in edits.pairs() {
        for side in Side::BOTH.into_iter().filter(|side| edit.sway.towards(*side).is_some()) {
            let is_shown = changes[id].iter().any(|change| change.direction == Direction::of(side));
            // A loss that takes an odd check to show is only noise beside other effects.
            let is_wanted = side == Side::New || changes[id].is_empty() || edit.about.topic.is_query();
            unshown.extend((!is_shown && is_wanted).then_some((id, side)));
        }
    }
    let samples = if unshown.is_empty() { Vec::new() } else { comparison.samples() };
    for &(id, side) in &unshown {
        changes[id].extend(comparison.example(
            &edits[id],
            &samples,
            side,
            (EXAMPLES / unshown.len()).max(20),
        ));
    }
    changes
}
