//! Finds the entries that give a local role, to be cited below the allow or the deny that names the role.

use super::entries::Weighed;
use crate::engine::entries::{Candidate, SkipReason};
use crate::engine::{Evaluation, Verdict};
use crate::index::ids::RoleId;

/// How many entries that might have given a role are cited for one entry that names it.
const SHOWN: usize = 3;

/// The entries that give some role on the way up from the resource, nearest first, apart from other users' own.
pub(super) struct Givers<'a>(Vec<Candidate<'a>>);

impl<'a> Givers<'a> {
    pub(super) fn among(eval: &Evaluation<'_, '_>, candidates: impl Iterator<Item = Candidate<'a>>) -> Self {
        let is_wanted = |at: &Candidate<'_>| {
            !at.entry.gives.is_empty()
                && (eval.is_trustee(at.entry.trustee, false) || !eval.trustee_name(*at).is_user)
        };
        let has_any = !eval.index.local_roles.is_empty();
        Self(candidates.take_while(|_| has_any && eval.takes_step()).filter(is_wanted).collect())
    }

    /// What became of each entry that gives the role, for an allow or a deny that names it.
    fn weigh(
        &self,
        eval: &Evaluation<'_, '_>,
        role: RoleId,
        for_deny: bool,
    ) -> impl Iterator<Item = Weighed<'a>> {
        let giving = self
            .0
            .iter()
            .take_while(|_| eval.takes_step())
            .filter(move |at| eval.index.gives(at.entry, role));
        giving.map(move |&at| {
            let trustee = at.entry.trustee;
            let skip_reason = (!eval.is_trustee(trustee, false))
                .then_some(SkipReason::NotHeld)
                .or_else(|| eval.reach_skip_reason(at.entry, at.cut_by.is_some(), eval.scopes))
                .or_else(|| (!eval.is_trustee(trustee, !for_deny)).then_some(SkipReason::NotActive));
            Weighed { denies: for_deny, ..Weighed::new(eval, at, skip_reason) }
        })
    }

    /// Whether the principal would hold the entry's local role if an entry that gave it had not ended.
    pub(super) fn have_ended_for(&self, eval: &Evaluation<'_, '_>, at: Candidate<'_>) -> bool {
        eval.index.local_trustee(at.entry).is_some_and(|role| {
            self.weigh(eval, role, at.entry.denies).any(|it| it.skip_reason == Some(SkipReason::Ended))
        })
    }

    /// Puts below each entry for a local role the entry that gave the role, or those that could have.
    pub(super) fn cite_with(
        &self,
        eval: &Evaluation<'_, '_>,
        found: Vec<Weighed<'a>>,
        lacks_only_role: impl Fn(&Weighed<'_>) -> bool,
    ) -> Vec<Weighed<'a>> {
        let mut all = Vec::with_capacity(found.len());
        let mut cited = std::collections::HashSet::new();
        for mut named in found {
            let Some(role) = eval.index.local_trustee(named.at.entry) else {
                all.push(named);
                continue;
            };
            let mut each = self.weigh(eval, role, named.denies);
            let givers = match eval.holds(role, !named.denies) {
                Verdict::Passed if named.applies => Vec::from_iter(each.find(|it| it.applies)),
                Verdict::Undecided(_) if named.skip_reason.is_none() => {
                    each.filter(|it| it.skip_reason.is_none()).take(SHOWN).collect()
                }
                Verdict::NoGrant if lacks_only_role(&named) => {
                    let is_others = |it: &Weighed<'_>| it.skip_reason == Some(SkipReason::NotHeld);
                    let mut missed = Vec::from_iter(each.filter(|it| !is_others(it) || it.at.is_in_force()));
                    missed.sort_by_key(|it| (it.skip_reason != Some(SkipReason::Ended), is_others(it)));
                    missed.truncate(SHOWN);
                    missed
                }
                _ => Vec::new(),
            };
            named.giver = givers.first().filter(|it| it.applies).map(|it| it.at);
            all.push(named);
            all.extend(givers.into_iter().filter(|it| cited.insert(std::ptr::from_ref(it.at.entry))));
        }
        all
    }
}
