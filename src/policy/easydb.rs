//! Reads easydb's `/api/right` answer: descriptions of rights, by realm.

use super::document::{Description, Document};
use super::read::{Many, Read, expected};
use super::record::Record;
use super::report::Report;
use super::syntax::Node;

/// One of these marks a file as easydb's, so that a misspelt section of ours is not taken for a realm.
const REALMS: [&str; 11] = [
    "acl",
    "collection",
    "collection_object",
    "group",
    "object",
    "objecttype",
    "objecttype-without-pool",
    "pool",
    "system",
    "system_rights",
    "tag",
];

pub(super) fn is_answer(root: Node<'_>) -> bool {
    let sections = Document::keys();
    let describes_rights = |realm: Node<'_>| {
        let list = realm.get("rights").unwrap_or(realm);
        list.is_list() && list.items().all(|description| description.get("name").is_some())
    };
    !root.entries().any(|(key, _)| key.text().is_some_and(|key| sections.contains(&key)))
        && REALMS.iter().filter_map(|name| root.get(name)).any(describes_rights)
}

/// A realm is a list of descriptions, or `{capabilities, rights, presets}`, of which only `rights` grants meaning.
pub(super) fn realms<'a>(answer: Node<'a>, report: &mut Report) -> Vec<Many<Description<'a>>> {
    let mut realms = Vec::new();
    report.tolerates_unknown_keys = true;
    for (_, realm) in answer.entries() {
        let is_wrapped = ["rights", "capabilities", "presets"].iter().any(|key| realm.get(key).is_some());
        realms.extend(if is_wrapped {
            realm.get("rights").and_then(|list| Many::read(list, report))
        } else if realm.is_list() || realm.is_null() {
            Many::read(realm, report)
        } else {
            expected(realm, "a list of descriptions, each with a `name`", report)
        });
    }
    report.tolerates_unknown_keys = false;
    realms
}
