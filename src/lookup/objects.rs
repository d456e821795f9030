//! Which objects pass a query. Objects of one class get one answer, unless a condition reads their own data.

use super::{Found, PageRange, Undecided};
use crate::engine::{Check, Evaluator};
use crate::index::ids::{ClassId, Id, IdVec, ObjectId, TypeId};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Not,
    Allowed,
    Refused,
    Undecided,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct ObjectSelection {
    pub kind: Option<TypeId>,
    pub under: Option<ObjectId>,
}

/// `check` is asked of each object in turn. `pace` is called before each evaluation, and may end the listing.
pub(crate) fn list<'a, E>(
    evaluator: &mut Evaluator<'a>,
    mut check: Check<'a>,
    among: ObjectSelection,
    window: PageRange,
    mut check_deadline: impl FnMut() -> Result<(), E>,
) -> Result<(Found<ObjectId>, Undecided), E> {
    let (objects, principal) = (&evaluator.who.index.objects, evaluator.who.id);
    // One answer for objects that the principal owns, and one for the rest.
    let mut known: IdVec<ClassId, (Answer, Answer)> =
        vec![(Answer::Not, Answer::Not); objects.classes.len()].into();
    let mut undecided = Undecided::default();
    let subtree = objects.subtree(among.under);
    let candidates =
        (subtree.start.max(window.start)..subtree.end).map(|position| (position, ObjectId::at(position)));
    let of_type =
        candidates.filter(|(_, object)| among.kind.is_none() || objects.class_of(*object).kind == among.kind);
    let found = window.fill(of_type, |object| {
        let (owned, other) = &mut known[objects.all[object].class];
        let slot =
            if principal.is_some_and(|id| objects.owners_of(object).contains(&id)) { owned } else { other };
        let mut answer = *slot;
        if answer == Answer::Not {
            check_deadline()?;
            // With no type, the id is read as a key.
            let resource = check.resource.get_or_insert_default();
            (resource.id, resource.kind) = (objects.all.name(object), "");
            let decision = evaluator.check(&check);
            answer = match (undecided.note(&decision), decision.is_allowed()) {
                (true, _) => Answer::Undecided,
                (_, true) => Answer::Allowed,
                (_, false) => Answer::Refused,
            };
            // If the check names a parent, objects of one class can differ, since only some of them have that parent.
            if !evaluator.has_read_resource()
                && check.resource.as_ref().is_some_and(|resource| resource.parent.is_empty())
            {
                *slot = answer;
            }
        } else if answer == Answer::Undecided {
            undecided.count += 1;
        }
        Ok((answer == Answer::Allowed).then_some(object))
    })?;
    Ok((found, undecided))
}
