//! Verdicts that the index's digests have ready.

use super::asker::Who;
use super::{Check, Principal, Query, Resource, Verdict};
use crate::index::Snapshot;
use crate::index::acl::Facts;
use crate::index::digest::Tally;

/// A right's verdict, unless entries must be weighed for it.
#[inline(always)]
pub(super) fn verdict(tally: Tally) -> Option<Verdict<'static>> {
    let verdict = if tally.has_deny() { Verdict::Denied } else { Verdict::passed_if(tally.has_allow()) };
    (!tally.is_unsure()).then_some(verdict)
}

/// The commonest check names a user, a right and an object of the policy, and adds nothing to them. Its verdict takes
/// less to read than a scene takes to build. Anything else that could bear on a check gives `None`.
#[inline(always)]
pub(super) fn check<'a>(
    index: &Snapshot,
    principal: &Principal<'_>,
    check: &Check<'_>,
    who: impl FnOnce() -> Who<'a>,
) -> Option<Verdict<'static>> {
    // In full, so that a new field stops the build. Only conditions and content permissions read those left out.
    let Check { query: Query::Rights(code), resource: Some(asked), target, env: _ } = check else {
        return None;
    };
    let Resource { id, kind, parent, owners, contexts, view: _, attributes: _ } = asked;
    if (target.len() | kind.len() | parent.len() | owners.len() | contexts.len()) != 0
        || principal.claims_roles()
    {
        return None;
    }
    // First, since it is the likeliest to wait for memory.
    let (object, class) = index.objects.find_class(id)?;
    let Who { id: user_id, user, .. } = who();
    let (right, user) = (index.rights.all.find(code)?, user?);
    if !user.contexts.is_empty() && index.objects.classes[class].contexts.is_some() {
        return None;
    }
    let facts = if index.objects.owners_of(object).contains(&user_id?) {
        Facts::AUTHENTICATED.and(Facts::OWNER)
    } else {
        Facts::AUTHENTICATED
    };
    verdict(index.digests.tally_class(class, right, &user.held.as_ref()?.words(facts.built_in_roles())))
}
