//! The content filter: the contexts in which a principal has a content permission, as a plain list.

use std::collections::BTreeSet;

use crate::engine::Evaluation;
use crate::engine::ways::{PrincipalWays, Way, Ways};
use crate::index::content::ContentPermission;
use crate::index::ids::{RoleId, TypeId};
use crate::limits;

#[derive(Default)]
pub(crate) struct ContentFilter<'a> {
    pub all_contexts: bool,
    /// Each of these suffices alone. Empty if all do.
    pub contexts: BTreeSet<&'a str>,
    /// Whether content in several other contexts at once may pass too, which a list cannot say.
    pub may_pass_together: bool,
}

/// `None` if it is over the limit on work, or `goes_on` says no.
pub(crate) fn content_filter<'a>(
    eval: &Evaluation<'_, 'a>,
    kind: TypeId,
    permission: ContentPermission,
    goes_on: &mut dyn FnMut() -> bool,
) -> Option<ContentFilter<'a>> {
    let roles = Vec::from_iter(eval.content_grants(kind, permission).map(|grant| grant.role));
    let mut ways_up_to = |longest, limit| {
        let mut spent = 0;
        PrincipalWays::new(eval.who, longest, &mut |steps| {
            spent += steps;
            spent <= limit && goes_on()
        })
    };
    if eval.gives_content(eval.granting, kind, permission) {
        return Some(ContentFilter { all_contexts: true, ..ContentFilter::default() });
    }
    let alone = ways_up_to(1, limits::FILTER_STEPS)?;
    let mut contexts = BTreeSet::new();
    for needed in roles.iter().map(|role| alone.needed(*role, true)) {
        let suffices = |context: &&str| needed.iter().all(|ways| ways.hold_in(&Way::from([*context])));
        let named = needed.iter().flat_map(|ways| ways.contexts.iter().copied());
        contexts.extend(named.filter(|context| !context.is_empty()).filter(suffices));
    }
    // Only a role that gives roles in a context can make a way of several.
    let may_pass_together = !permission.needs_every_context()
        && eval.index.context_grants.len() > 0
        && ways_up_to(usize::MAX, limits::CHECK_STEPS)
            .is_none_or(|all| roles.iter().any(|role| grants_without(&all, *role, &contexts)));
    Some(ContentFilter { all_contexts: false, contexts, may_pass_together })
}

/// Whether the role grants on some resource that is in none of these contexts.
fn grants_without(all: &PrincipalWays<'_>, role: RoleId, contexts: &BTreeSet<&str>) -> bool {
    let avoids = |way: Way<'_>| !way.contains("") && way.iter().all(|context| !contexts.contains(context));
    all.needed(role, true).into_iter().all(|ways: &Ways<'_>| ways.each().any(avoids))
}
