//! Compiles documents into a snapshot: resolves every name, and reports every problem it can.

mod acl;
mod graph;
mod lints;
mod objects;
mod paths;
mod people;
mod rights;
mod routes;
mod rules;
mod settings;
mod types;

use super::Snapshot;
use super::ids::{EntryId, Id, IdVec};
use super::names::Names;
use crate::policy::diagnostic::LoadError;
use crate::policy::document::Document;
use crate::policy::read::Name;
use crate::policy::report::Report;
use crate::policy::source::SourceFile;
use crate::policy::syntax::{Budget, Node, Tree};

/// `revision` is that of `files`.
pub(crate) fn compile(mut files: Vec<SourceFile>, revision: String) -> Result<Snapshot, LoadError> {
    files.sort_by(|a, b| a.name.cmp(&b.name));
    let (mut report, mut budget) = (Report::default(), Budget::default());
    let trees: Vec<_> =
        (0..).zip(files).map(|(number, file)| Tree::parse(number, file, &mut budget, &mut report)).collect();
    let documents: Vec<_> =
        trees.iter().flat_map(|tree| crate::policy::documents(tree, &mut report)).collect();

    let files = trees.iter().map(|tree| tree.name().to_owned()).collect();
    let index = Snapshot { revision, files, ..Snapshot::default() };
    let mut compiler = Compiler { documents: &documents, index, report, sources: Sources::default() };
    compiler.run();
    let Compiler { index, report, .. } = compiler;
    Ok(Snapshot { warnings: report.finish()?, ..index })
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
    /// The `inherit: false` of objects, by their list.
    cuts: Vec<(super::ids::AclId, Node<'a>)>,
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
        self.permission_tree();
        let types = self.declare_types();
        let roles = self.declare_roles();
        self.content_grants(&roles);
        let users = self.declare_users();
        self.role_grants(&roles);
        self.users(&users);
        self.type_acls(&types);
        self.objects();
        self.rules();
        self.routes();
        // With errors the index has holes, which would look like more mistakes.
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
        let (reserved, mut defined) = (names.len(), Defined::new());
        for row in self.documents.iter().flat_map(section) {
            let (id, is_new) = names.intern(row.0.as_str());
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
