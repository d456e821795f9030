//! What an edit tells the search: which grants it concerns, and how a check must begin for the edit to matter.

use foldhash::HashMap;

use super::Question;
use crate::diff::Side;
use crate::diff::edits::Edits;
use crate::diff::grants::Grant;
use crate::diff::report::Topic;
use crate::index::acl::Scopes;
use crate::index::ids::EditId;

/// The grants that may apply on one side and not on the other.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::diff) enum Concern<'a> {
    Nothing,
    Everything,
    /// Those for this role.
    Role(&'a str),
    /// Those for any role, where it is held in this context.
    HeldIn(&'a str),
    /// Those that need a target with this role.
    Target(&'a str),
    Scope(Scopes),
    /// Those with a condition that reads this variable.
    Data(&'static str),
    /// Those on resources of this type, for one right or for all. With no type, the system rights.
    Type(&'a str, Option<&'a str>),
}

pub(in crate::diff) struct Lead<'a> {
    /// The side on which the grants apply.
    pub side: Side,
    pub concern: Concern<'a>,
    pub start: Question<'a>,
}

impl<'a> Lead<'a> {
    pub(in crate::diff) fn new(side: Side, concern: Concern<'a>, start: Question<'a>) -> Self {
        Self { side, concern, start }
    }
}

/// The leads by what they concern, apart from those of objects, which hold only at those objects.
pub(in crate::diff) struct Leads<'e, 'a>(HashMap<Concern<'a>, Vec<(EditId, &'e Lead<'a>)>>);

impl<'e, 'a> Leads<'e, 'a> {
    pub(in crate::diff) fn new(edits: &'e Edits<'a>) -> Self {
        let mut all = HashMap::<_, Vec<_>>::default();
        for (id, edit) in edits.pairs().filter(|(_, edit)| edit.about.on.objects.is_empty()) {
            for lead in &edit.leads {
                let key = match lead.concern {
                    Concern::Type(kind, _) => Concern::Type(kind, None),
                    other => other,
                };
                all.entry(key).or_default().push((id, lead));
            }
        }
        Self(all)
    }

    /// Those that concern the grant on a resource of the type.
    pub(super) fn to(
        &self,
        grant: &Grant<'a>,
        kind: Option<&'a str>,
    ) -> impl Iterator<Item = (EditId, &'e Lead<'a>)> {
        let keys = [
            grant.role().map(Concern::Role),
            grant.requires.has(Scopes::MANAGER).then_some(Concern::Scope(Scopes::MANAGER)),
            grant.when.map(|_| Concern::Data("principal")),
            (grant.topic == Topic::SystemRight).then_some(Concern::Type("", None)),
            kind.map(|kind| Concern::Type(kind, None)),
        ];
        let keys = keys.into_iter().flatten().chain(grant.targets.iter().map(|role| Concern::Target(role)));
        keys.filter_map(|key| self.0.get(&key)).flatten().copied()
    }

    pub(in crate::diff) fn concern(&self, grant: &Grant<'a>) -> bool {
        self.to(grant, None).next().is_some()
    }

    pub(in crate::diff) fn concern_type(&self, kind: &'a str) -> bool {
        self.0.contains_key(&Concern::Type(kind, None))
    }
}
