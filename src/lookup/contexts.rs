//! The contexts in which a principal may create content.
//!
//! Each context is tried within the limit of one check. `goes_on` is asked before each, and may end the search.

use std::collections::BTreeSet;

use crate::engine::{Evaluation, Verdict};
use crate::index::content::ContentPermission;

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
    let mut found = BTreeSet::new();
    for context in eval.principal_contexts().filter(|context| !context.is_empty()) {
        if !goes_on() {
            return Err(Verdict::OVER_LIMIT);
        }
        let may_create = || eval.has_content_in(Some(context), kind, ContentPermission::CREATE);
        match eval.answer_leaf(|| Verdict::passed_if(may_create())).verdict {
            Verdict::Passed => _ = found.insert(context),
            undecided @ Verdict::Undecided(_) => return Err(undecided),
            Verdict::NoGrant | Verdict::Denied => {}
        }
    }
    Ok(found)
}
