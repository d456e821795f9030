//! Turns the text of policy, test and settings files into typed documents that keep their positions.

pub(crate) mod ace;
pub(crate) mod diagnostic;
pub(crate) mod document;
pub(crate) mod easydb;
pub(crate) mod foreign;
pub(crate) mod read;
pub(crate) mod record;
pub(crate) mod report;
pub(crate) mod source;
pub(crate) mod syntax;
pub(crate) mod test_file;

use document::Document;
use read::Read;
use record::Record;
use report::Report;
use syntax::{Node, Tree};

/// Reads every document of a file, whether it is in our format or a vendor's.
pub(crate) fn documents<'a>(
    tree: &'a Tree,
    charts: &foreign::Charts,
    report: &mut Report,
) -> Vec<Document<'a>> {
    let mut documents = Vec::new();
    for root in tree.roots().filter(|root| !root.is_null()) {
        if let Some(what) = charts.recognise(tree.name(), root) {
            report.skip(tree.name(), what);
            report.has_skipped_documents = true;
        } else if root.is_list() {
            documents.extend(root.items().filter_map(|content| ace::read(content, report)));
        } else {
            documents.extend(document(root, report));
        }
    }
    documents
}

fn document<'a>(root: Node<'a>, report: &mut Report) -> Option<Document<'a>> {
    if ace::is_content(root) {
        return ace::read(root, report);
    }
    if easydb::is_answer(root) {
        return Some(Document { rights: Read::read(root, report)?, ..Document::blank(root) });
    }
    if has_known_version(root, report) { Document::read(root, report) } else { None }
}

/// The version is checked first. In a file of a later format, errors about unknown keys would hide the real cause.
pub(crate) fn has_known_version(root: Node<'_>, report: &mut Report) -> bool {
    let Some(version) = root
        .get("version")
        .filter(|version| !version.is_null() && version.to_json() != 1 && version.text() != Some("1"))
    else {
        return true;
    };
    report
        .error(version, format!("format version {} is not supported", version.describe()))
        .hint("this rightsd reads `version: 1`; a later format needs a later rightsd");
    report.mark_incomplete();
    false
}
