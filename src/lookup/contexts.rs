//! The contexts in which a principal has a content permission.
//!
//! Each context is tried within the limit of one check. `goes_on` is asked before each, and may end the search.
//!
//! These lists ask the engine about one context at a time. Reading them from `engine::ways`, as a filter does, would
//! cost roles times contexts, which is seconds for a principal with thousands of contexts.

use std::collections::BTreeSet;

use crate::engine::{Evaluation, Verdict};
use crate::index::content::ContentPermission;
use crate::index::ids::TypeId;

/// The contexts that new content gets when its creator names none.
pub(crate) fn for_new_content<'a>(
    eval: &Evaluation<'_, 'a>,
    goes_on: &mut dyn FnMut() -> bool,
) -> Result<BTreeSet<&'a str>, Verdict<'a>> {
    let own: BTreeSet<_> = eval.contexts().collect();
    if !own.is_empty() {
        return Ok(own);
    }
    let kind = eval.kind().ok_or_else(|| eval.without_type("ResolveContexts"))?;
    granting(eval, kind, ContentPermission::CREATE, goes_on)
}

/// The contexts in which content passes, as far as a plain list can say.
#[derive(Default)]
pub(crate) struct ContentFilter<'a> {
    pub all_contexts: bool,
    /// Each of these suffices alone. Empty if all do.
    pub contexts: BTreeSet<&'a str>,
}

pub(crate) fn content_filter<'a>(
    eval: &Evaluation<'_, 'a>,
    kind: TypeId,
    permission: ContentPermission,
    goes_on: &mut dyn FnMut() -> bool,
) -> Result<ContentFilter<'a>, Verdict<'a>> {
    if eval.has_content_in(None, kind, permission) {
        return Ok(ContentFilter { all_contexts: true, ..ContentFilter::default() });
    }
    Ok(ContentFilter { all_contexts: false, contexts: granting(eval, kind, permission, goes_on)? })
}

/// The principal's contexts in each of which it has the permission.
fn granting<'a>(
    eval: &Evaluation<'_, 'a>,
    kind: TypeId,
    permission: ContentPermission,
    goes_on: &mut dyn FnMut() -> bool,
) -> Result<BTreeSet<&'a str>, Verdict<'a>> {
    let mut found = BTreeSet::new();
    for context in eval.principal_contexts().filter(|context| !context.is_empty()) {
        if !goes_on() {
            return Err(Verdict::OVER_LIMIT);
        }
        match eval
            .answer_leaf(|| Verdict::passed_if(eval.has_content_in(Some(context), kind, permission)))
            .verdict
        {
            Verdict::Passed => _ = found.insert(context),
            undecided @ Verdict::Undecided(_) => return Err(undecided),
            Verdict::NoGrant | Verdict::Denied => {}
        }
    }
    Ok(found)
}

impl ContentFilter<'_> {
    /// Whether the permission may also hold in several contexts together, none of which is listed.
    ///
    /// More contexts never take a role away, so it is enough to try all the others at once.
    pub(crate) fn may_pass_together(
        &self,
        eval: &Evaluation<'_, '_>,
        kind: TypeId,
        permission: ContentPermission,
    ) -> bool {
        if self.all_contexts || permission.needs_every_context() {
            return false;
        }
        let all = eval.principal_contexts().chain(eval.index.context_grants.names.iter());
        let others =
            Vec::from_iter(all.filter(|context| !context.is_empty() && !self.contexts.contains(context)));
        let decision = eval.answer_leaf(|| {
            eval.with_roles_in(others.iter().copied(), |_, granting| {
                Verdict::passed_if(eval.gives_content(granting, kind, permission))
            })
        });
        decision.verdict != Verdict::NoGrant
    }
}
