//! Compiles documents into a snapshot: resolves every name, and reports every problem it can.

mod acl;
mod attributes;
mod conditions;
mod graph;
mod lints;
mod local_roles;
mod objects;
mod paths;
mod people;
mod rights;
mod route_lints;
mod routes;
mod rules;
mod settings;
mod types;

use std::borrow::Cow;

use super::Snapshot;
use super::ids::{EntryId, Id, IdVec};
use super::names::Names;
use crate::policy::diagnostic::{Diagnostic, LoadError, Severity};
use crate::policy::document::Document;
use crate::policy::foreign::Charts;
use crate::policy::read::Name;
use crate::policy::report::Report;
use crate::policy::source::{Mention, SourceFile};
use crate::policy::syntax::{Budget, Node, Tree};

/// `revision` is that of `files`.
pub(crate) fn compile(mut files: Vec<SourceFile>, revision: String) -> Result<Snapshot, LoadError> {
    files.sort_by(|a, b| a.name.cmp(&b.name));
    let (mut report, mut budget, charts) = (Report::default(), Budget::default(), Charts::among(&files));
    files.retain(|file| {
        let in_chart = charts.has_template(file).then_some(Mention::Skipped("part of a Helm chart"));
        let mention = file.mention.clone().or(in_chart);
        mention.map(|mention| report.mention(&file.name, mention)).is_none()
    });
    let trees: Vec<_> =
        (0..).zip(files).map(|(number, file)| Tree::parse(number, file, &mut budget, &mut report)).collect();
    let documents: Vec<_> =
        trees.iter().flat_map(|tree| crate::policy::documents(tree, &charts, &mut report)).collect();
    if documents.is_empty() && report.error_count() == 0 && report.has_skipped_documents {
        return Err(Diagnostic::about_file("", "there is no policy here, only files of other tools").into());
    }

    let files = trees.iter().map(|tree| tree.name().to_owned()).collect();
    let index = Snapshot { revision, files, ..Snapshot::default() };
    let mut compiler = Compiler { documents: &documents, index, report, sources: Sources::default() };
    compiler.run();
    let Compiler { index, report, .. } = compiler;
    let (notes, warnings) =
        report.finish()?.into_iter().partition(|problem| problem.severity == Severity::Note);
    Ok(Snapshot { warnings, notes, ..index })
}

struct Compiler<'a> {
    documents: &'a [Document<'a>],
    index: Snapshot,
    report: Report,
    sources: Sources<'a>,
}

/// Where compiled things were written, for the warnings that are found last.
#[derive(Default)]
struct Sources<'a> {
    entries: IdVec<EntryId, Node<'a>>,
    roles: Vec<Name<'a>>,
    /// The user ids that are not in lower case, by their folded spelling.
    unfolded_users: foldhash::HashMap<String, &'a str>,
    /// Where each context in which somebody is given a role is first named.
    contexts: foldhash::HashMap<&'a str, Name<'a>>,
    /// The `inherit: false` of objects, by their list.
    cuts: Vec<(super::ids::AclId, Node<'a>)>,
    /// The `contexts` of each object that lacks some context of its parent.
    narrowed_contexts: Vec<(super::ids::ObjectId, Node<'a>)>,
    /// What the declarations make of each condition, by its text, its type if that has any, and whether it is a route's.
    typed_conditions: foldhash::HashMap<(&'a str, Option<super::ids::TypeId>, bool), super::condition::Lints>,
    /// The loose comparisons in the condition of each entry that gives, with the roles that it gives.
    loose_gives: Vec<(Node<'a>, super::condition::LooseComparison, Box<[super::ids::RoleId]>)>,
    /// Terms of rules and routes that have modifiers.
    modified_terms: Vec<(Node<'a>, super::expression::Term)>,
}

/// The definitions of one section that took effect, in the order of their ids.
type Defined<'a, T> = Vec<&'a (Name<'a>, T)>;

impl<'a> Compiler<'a> {
    /// Each step reads only what those before it have built.
    fn run(&mut self) {
        self.settings();
        self.views();
        self.rights();
        self.declare_attributes();
        self.permission_tree();
        let types = self.declare_types();
        let roles = self.declare_roles();
        self.content_grants(&roles);
        let rights = &mut self.index.rights;
        rights.has_required_parameters =
            rights.all.items.iter().flat_map(|right| &right.parameters).any(|it| it.required);
        let users = self.declare_users();
        self.role_grants(&roles);
        self.users(&users);
        self.type_acls(&types);
        self.objects();
        self.rules();
        self.routes();
        // After an error the index is incomplete, and the lints would warn about what is merely missing.
        if self.report.error_count() == 0 {
            self.lints();
        }
    }

    /// Gives each name of a section an id, and reports those defined twice.
    fn define<I: Id, T>(
        &mut self,
        kind: &str,
        names: &mut Names<I>,
        section: impl Fn(&'a Document<'a>) -> &'a [(Name<'a>, T)],
    ) -> Defined<'a, T> {
        self.define_by_key(kind, names, section, Cow::Borrowed)
    }

    /// As `define`, where names with the same `key` are one name.
    fn define_by_key<I: Id, T>(
        &mut self,
        kind: &str,
        names: &mut Names<I>,
        section: impl Fn(&'a Document<'a>) -> &'a [(Name<'a>, T)],
        key: fn(&'a str) -> Cow<'a, str>,
    ) -> Defined<'a, T> {
        let (reserved, mut defined) = (names.len(), Defined::new());
        for row in self.documents.iter().flat_map(section) {
            let (id, is_new) = names.intern(&key(row.0.as_str()));
            match id.index().checked_sub(reserved).and_then(|at| defined.get(at)) {
                _ if is_new => defined.push(row),
                Some((first, _)) => self.report.defined_twice(kind, row.0.0, first.0),
                None => {
                    _ = self
                        .report
                        .error(row.0.0, format!("{} is built in", row.0.quoted()))
                        .hint("remove this definition")
                }
            }
        }
        defined
    }
}
