//! Makes the principal of a check hold a local role, which a request cannot simply bring.

use super::{Concern, Question};
use crate::diff::grants::Grant;
use crate::diff::{Comparison, Side};
use crate::engine::BroughtEntry;
use crate::index::ids::RoleId;

/// How many entries that give a role are tried.
const GIVERS: usize = 4;

impl<'a> Comparison<'a> {
    /// As `suit`, once for each of a few ways to hold the grant's role. `near` has the grants that may be in force.
    pub(super) fn suit_each<'g>(
        &self,
        start: &Question<'a>,
        grant: &Grant<'a>,
        side: Side,
        given: Concern<'a>,
        near: impl Iterator<Item = &'g Grant<'a>>,
    ) -> Vec<Question<'a>>
    where
        'a: 'g,
    {
        let index = self.policies[side];
        let local =
            grant.role().filter(|role| given != Concern::Role(role)).and_then(|role| index.local_role(role));
        let Some(role) = local else { return Vec::from_iter(self.suit(start, grant, side, given)) };
        let holders = self.holders_of(role, start, side, given, near).into_iter();
        holders.filter_map(|holder| self.suit_apart_from_trustee(holder, grant, side, given)).collect()
    }

    /// The question by a few who hold the role: through an entry in force, an ordinary role or a brought entry.
    pub(super) fn holders_of<'g>(
        &self,
        role: RoleId,
        start: &Question<'a>,
        side: Side,
        given: Concern<'a>,
        near: impl Iterator<Item = &'g Grant<'a>>,
    ) -> Vec<Question<'a>>
    where
        'a: 'g,
    {
        let index = self.policies[side];
        let name = index.roles.name(role);
        let givers = near.filter(|it| self.spend(1) && it.gives(name, index));
        let mut starts =
            Vec::from_iter(givers.filter_map(|giver| self.suit(start, giver, side, given)).take(GIVERS));
        if let Some(ordinary) =
            index.claimable_roles().find(|it| self.spend(1) && index.roles[*it].closure.contains(role))
        {
            let context = if let Concern::HeldIn(context) = given { Some(context) } else { None };
            let mut bringing = start.clone();
            bringing.roles.insert((index.roles.name(ordinary), context));
            starts.push(bringing);
        }
        let kind = start.resource.filter(|it| it.id.is_empty()).and_then(|it| index.types.named(it.kind));
        if kind.is_some_and(|kind| kind.caller_acl) && !matches!(given, Concern::HeldIn(_)) {
            let mut sharing = start.clone();
            sharing.brought.push(BroughtEntry::for_role("system:everyone").give([name]));
            starts.push(sharing);
        }
        starts
    }
}
