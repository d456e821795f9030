//! Which objects pass a query. Objects of one class get one answer, unless a condition reads their own data.

use super::{Found, Undecided, Window};
use crate::engine::{Asker, Check};
use crate::index::ids::{ClassId, Id, IdVec, ObjectId, TypeId};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Known {
    Not,
    Allowed,
    Refused,
    Undecided,
}

#[derive(Clone, Copy)]
pub(crate) struct Among {
    pub kind: Option<TypeId>,
    pub under: Option<ObjectId>,
}

/// `check` is asked of each object in turn. `pace` is called before each evaluation, and may end the listing.
pub(crate) fn list<'a, E>(
    asker: &mut Asker<'a>,
    mut check: Check<'a>,
    among: Among,
    window: Window,
    mut pace: impl FnMut() -> Result<(), E>,
) -> Result<(Found<&'a str>, Undecided), E> {
    let (objects, principal) = (&asker.who.index.objects, asker.who.id);
    // One answer for objects that the principal owns, and one for the rest.
    let mut known: IdVec<ClassId, (Known, Known)> =
        vec![(Known::Not, Known::Not); objects.classes.len()].into();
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
        if answer == Known::Not {
            pace()?;
            check.resource.get_or_insert_default().id = objects.all.name(object);
            let decision = asker.check(&check);
            answer = match (undecided.note(&decision), decision.is_allowed()) {
                (true, _) => Known::Undecided,
                (_, true) => Known::Allowed,
                (_, false) => Known::Refused,
            };
            // A stated parent is right for some objects of a class and wrong for others.
            if !asker.has_read_resource()
                && check.resource.as_ref().is_some_and(|resource| resource.parent.is_empty())
            {
                *slot = answer;
            }
        } else if answer == Known::Undecided {
            undecided.count += 1;
        }
        Ok((answer == Known::Allowed).then(|| objects.all.name(object)))
    })?;
    Ok((found, undecided))
}
