//! The `acl` and `ancestors` in a resource's properties, which are written as a policy writes them.
//!
//! Unlike the rest of a request, an unknown key here is not ignored, since a misspelt `deny` would widen access.

use std::borrow::Cow;

use serde_json::Value;

use super::entities::{names, one_or_many};
use crate::engine::{Ancestor, BroughtEntry};

pub(super) fn acl(written: &Value) -> Vec<BroughtEntry<'_>> {
    one_or_many(written).iter().map(entry).collect()
}

/// An entry that cannot be read keeps the key at fault, and the engine then refuses that one check.
fn entry(written: &Value) -> BroughtEntry<'_> {
    let mut entry =
        BroughtEntry { unreadable: (!written.is_object()).then_some("its start"), ..BroughtEntry::default() };
    for (key, value) in written.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null()) {
        let read = match key.as_str() {
            "role" => value.as_str().map(|role| entry.role = role),
            "user" => value.as_str().map(|user| entry.user = user),
            "allow" | "allow_spec" if value.is_object() => {
                value.as_object().map(|map| entry.allow_spec = Some(Cow::Borrowed(map)))
            }
            "allow" => names(value).map(|codes| entry.allow = codes),
            "deny" => names(value).map(|codes| entry.deny = codes),
            "types" => names(value).map(|types| entry.types = types),
            "scope" => names(value).map(|scope| entry.scope = scope),
            "targets" => names(value).map(|targets| entry.targets = targets),
            "sticky" => value.as_bool().map(|sticky| entry.sticky = sticky),
            _ => None,
        };
        entry.unreadable = entry.unreadable.or(read.is_none().then_some(key));
    }
    entry
}

pub(super) fn ancestors(written: &Value) -> Option<Vec<Ancestor<'_>>> {
    written.as_array()?.iter().map(ancestor).collect()
}

fn ancestor(written: &Value) -> Option<Ancestor<'_>> {
    let mut ancestor = Ancestor::default();
    for (key, value) in written.as_object()?.iter().filter(|(_, value)| !value.is_null()) {
        match key.as_str() {
            "id" => ancestor.id = value.as_str()?,
            "acl" => ancestor.acl = acl(value),
            "inherit" => ancestor.inherit = Some(value.as_bool()?),
            "contexts" => ancestor.contexts = names(value)?,
            _ => return None,
        }
    }
    Some(ancestor)
}
