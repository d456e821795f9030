//! The caller's description of a table: where each field of a resource is.
//!
//! Its values are SQL that the caller wrote, and they go back to that caller unchanged. The comments on fields are the
//! descriptions in the JSON Schema.

use super::tree::{Field, Relation};
use crate::index::attributes::AttributeType;
use crate::policy::diagnostic::LoadError;
use crate::policy::read::{Name, Read, Table as Map, words};
use crate::policy::record::record;
use crate::policy::report::Report;
use crate::policy::source::SourceFile;
use crate::policy::syntax::{Budget, Node, Tree};

record! {
    /// Where the fields of a resource are, as SQL expressions. An absent key means that no row has the field.
    struct Table("a table file") {
        /// The resource's id.
        id = "id": Option<Name<'a>> => BlankIsError,
        /// The key of the policy's object that is above the row.
        parent = "parent": Option<Name<'a>> => BlankIsError,
        /// The ids of its owners.
        owners = "owner" | "owners": Option<List<'a>> => BlankIsError,
        /// Its contexts.
        contexts = "context" | "contexts": Option<List<'a>> => BlankIsError,
        /// The view through which it is read.
        view = "view": Option<Name<'a>> => BlankIsError,
        /// The attributes that conditions read, by name.
        attributes = "attributes": Map<'a, Attribute<'a>>,
        /// A boolean that is false where the row breaks inheritance.
        inherit = "inherit": Option<Name<'a>> => BlankIsError,
        /// The table of its own entries.
        acl = "acl": Option<Entries<'a>> => BlankIsError,
        /// The table that has one row for each of its ancestors, at any depth.
        ancestors = "ancestors": Option<Ancestors<'a>> => BlankIsError,
        /// Under `user_ids: ignore_case`, says that the columns of user ids are in lower case and composed.
        folded_user_ids = "folded_user_ids": bool,
        /// Says that the database's constraints keep every entry valid, so that the filter need not look for invalid ones.
        valid_entries = "valid_entries": bool,
    }
}

record! {
    /// How rows of another table belong to a row.
    struct Join("a join") {
        /// The other table and its alias, as after FROM.
        from = "from": Option<Name<'a>>,
        /// The column of the other table that refers to the row.
        key = "key": Option<Name<'a>>,
        /// The column of the row that `key` refers to.
        of = "of": Option<Name<'a>>,
        /// Which rows of the other table count.
        only = "where": Option<Name<'a>> => BlankIsError,
    }
}

record! {
    /// Several values: either an `array`, or a `column` of a joined table.
    struct ListSource("a list") {
        /// An array of text in PostgreSQL, or a JSON array in SQLite.
        array = "array": Option<Name<'a>>,
        /// The column with the value.
        column = "column": Option<Name<'a>>,
        ..join: Join<'a>,
    }
}

/// One column with at most one value, or a source of several.
pub(crate) type List<'a> = crate::policy::document::OrId<'a, ListSource<'a>>;

words! {
    enum ColumnType { String = "string", Int = "int", Double = "double", Bool = "bool", Timestamp = "timestamp", List = "list" }
}

impl ColumnType {
    /// The type of the value that a check sends for such a column.
    pub(super) fn sent_as(self) -> AttributeType {
        match self {
            Self::String => AttributeType::String,
            Self::Int => AttributeType::Int,
            Self::Double => AttributeType::Double,
            Self::Bool => AttributeType::Bool,
            Self::Timestamp => AttributeType::Timestamp,
            Self::List => AttributeType::List,
        }
    }
}

record! {
    /// An attribute. One of type `list` is a list of text in an `array`, or in a `column` of a joined table.
    struct Attribute("an attribute", requires "type") {
        /// The type of its values.
        kind = "type": Option<ColumnType>,
        ..source: ListSource<'a>,
    }
}

record! {
    /// A table with one row for each entry.
    struct Entries("a table of entries", one_of ["rights", "give"]) {
        /// The entry's role.
        role = "role": Option<Name<'a>> => BlankIsError,
        /// The entry's user.
        user = "user": Option<Name<'a>> => BlankIsError,
        /// The codes of its rights, or `full_control`.
        rights = "rights": Option<List<'a>>,
        /// The local roles that it gives, in place of rights.
        give = "give": Option<List<'a>> => BlankIsError,
        /// The time at which it ends, or NULL if it does not.
        until = "until": Option<Name<'a>> => BlankIsError,
        /// A boolean that is true for a deny.
        deny = "deny": Option<Name<'a>> => BlankIsError,
        /// A boolean that is true for a sticky entry.
        sticky = "sticky": Option<Name<'a>> => BlankIsError,
        /// The types that it is for.
        types = "types": Option<List<'a>> => BlankIsError,
        /// Its scopes.
        scope = "scope": Option<List<'a>> => BlankIsError,
        /// The roles of which its target must hold one.
        targets = "targets": Option<List<'a>> => BlankIsError,
        ..join: Join<'a>,
    }
}

record! {
    /// A table with one row for each ancestor of each resource, such as a closure table.
    struct Ancestors("a table of ancestors") {
        /// A number that is smaller for a nearer ancestor.
        depth = "depth": Option<Name<'a>>,
        /// The id that a check gives the ancestor.
        id = "id": Option<Name<'a>> => BlankIsError,
        /// A boolean that is false where the ancestor breaks inheritance.
        inherit = "inherit": Option<Name<'a>> => BlankIsError,
        /// The ancestor's contexts.
        contexts = "context" | "contexts": Option<List<'a>> => BlankIsError,
        /// The table of the ancestor's entries.
        acl = "acl": Option<Entries<'a>> => BlankIsError,
        ..join: Join<'a>,
    }
}

/// Where a field's values are.
#[derive(Clone, Copy)]
pub(super) enum Source<'t, 'a> {
    Column(&'a str),
    Array(&'a str),
    Joined(&'t Join<'a>, &'a str),
}

impl<'a> ListSource<'a> {
    fn source(&self) -> Option<Source<'_, 'a>> {
        match (self.array, self.column.map(Name::as_str), self.join.from) {
            (Some(array), None, None) => Some(Source::Array(array.as_str())),
            (None, Some(column), Some(_)) => Some(Source::Joined(&self.join, column)),
            (None, Some(column), None) => Some(Source::Column(column)),
            _ => None,
        }
    }

    fn check(&self, report: &mut Report) {
        if self.source().is_none() {
            report
                .lacks(self.node, "this needs exactly one of `column` and `array`")
                .hint("a joined table has a `column`, with `from`, `key` and `of`");
        } else if [self.join.from, self.join.key, self.join.of, self.join.only].iter().any(Option::is_some) {
            self.join.check(report);
        }
    }
}

impl Join<'_> {
    fn check(&self, report: &mut Report) {
        if [self.from, self.key, self.of].iter().any(Option::is_none) {
            report
                .lacks(self.node, "a join needs `from`, `key` and `of`")
                .hint("write such as `{from: shares s, key: s.document_id, of: d.id}`");
        }
    }
}

fn check_lists(lists: &[&Option<List<'_>>], report: &mut Report) {
    for list in lists {
        if let Some(List::Full(source)) = list {
            source.check(report);
        }
    }
}

impl<'a> Table<'a> {
    /// Parses and checks a file. The table borrows its text from `parsed`. A file with no document gives `None`.
    pub(crate) fn from_file(
        file: SourceFile,
        parsed: &'a mut Option<Tree>,
    ) -> Result<Option<Self>, LoadError> {
        let mut report = Report::default();
        let tree: &Tree = parsed.insert(Tree::parse(0, file, &mut Budget::default(), &mut report));
        for extra in tree.roots().skip(1) {
            report.error(extra, "a table file has one document").hint("remove the `---`");
        }
        let table = tree.roots().next().and_then(|root| Self::checked(root, &mut report));
        report.finish()?;
        Ok(table)
    }

    /// Reads a description, and reports what its keys alone do not show.
    fn checked(node: Node<'a>, report: &mut Report) -> Option<Self> {
        let table = Self::read(node, report)?;
        check_lists(&[&table.owners, &table.contexts], report);
        for (_, attribute) in table.attributes.iter() {
            attribute.source.check(report);
            let is_column = matches!(attribute.source.source(), Some(Source::Column(_)) | None);
            if is_column == (attribute.kind == Some(ColumnType::List)) {
                report
                    .lacks(
                        attribute.node,
                        "an attribute has the type `list` exactly when it is in an array or a joined table",
                    )
                    .hint("change its `type`");
            }
        }
        if let Some(ancestors) = &table.ancestors {
            ancestors.join.check(report);
            check_lists(&[&ancestors.contexts], report);
            if ancestors.depth.is_none() && (ancestors.inherit.is_some() || ancestors.contexts.is_some()) {
                report
                    .lacks(ancestors.node, "ancestors with `inherit` or `contexts` need `depth`")
                    .hint("it says which ancestor is nearer");
            }
        }
        for entries in table.entry_tables() {
            entries.join.check(report);
            if entries.rights.is_none() && entries.give.is_none() {
                report
                    .lacks(entries.node, "a table of entries needs `rights` or `give`")
                    .hint("name the column with the rights, or the one with the local role");
            }
            check_lists(
                &[&entries.rights, &entries.give, &entries.types, &entries.scope, &entries.targets],
                report,
            );
        }
        Some(table)
    }

    fn entry_tables(&self) -> impl Iterator<Item = &Entries<'a>> {
        self.acl.iter().chain(self.ancestors.iter().flat_map(|ancestors| &ancestors.acl))
    }

    /// Whether the row's entries, or those of its ancestors, have the field.
    pub(super) fn has_in_entries(&self, field: &Field) -> bool {
        self.entry_tables().any(|entries| Scope::Entry(entries).source(field).is_some())
    }
}

/// The table whose fields a test means.
#[derive(Clone, Copy)]
pub(super) enum Scope<'t, 'a> {
    Row(&'t Table<'a>),
    Ancestor(&'t Ancestors<'a>),
    Entry(&'t Entries<'a>),
}

impl<'t, 'a> Scope<'t, 'a> {
    /// `None` if the table lacks the field.
    pub(super) fn source(self, field: &Field) -> Option<Source<'t, 'a>> {
        let column = |name: Option<Name<'a>>| name.map(|name| Source::Column(name.as_str()));
        let list = |list: &'t Option<List<'a>>| match list.as_ref()? {
            List::Id(name) => Some(Source::Column(name.as_str())),
            List::Full(source) => source.source(),
        };
        match (self, field) {
            (Self::Row(row), Field::Id) => column(row.id),
            (Self::Row(row), Field::Parent) => column(row.parent),
            (Self::Row(row), Field::IdAndParent) => column(row.id.and(row.parent)),
            (Self::Row(row), Field::View) => column(row.view),
            (Self::Row(row), Field::Inherit) => column(row.inherit),
            (Self::Row(row), Field::Owners) => list(&row.owners),
            (Self::Row(row), Field::Contexts) => list(&row.contexts),
            (Self::Row(_), Field::Attribute(_)) => self.attribute(field)?.source.source(),
            (Self::Ancestor(ancestor), Field::Id) => column(ancestor.id),
            (Self::Ancestor(ancestor), Field::Inherit) => column(ancestor.inherit),
            (Self::Ancestor(ancestor), Field::Contexts) => list(&ancestor.contexts),
            (Self::Entry(entry), Field::Role) => column(entry.role),
            (Self::Entry(entry), Field::User) => column(entry.user),
            (Self::Entry(entry), Field::Deny) => column(entry.deny),
            (Self::Entry(entry), Field::Sticky) => column(entry.sticky),
            (Self::Entry(entry), Field::Rights) => list(&entry.rights),
            (Self::Entry(entry), Field::Give) => list(&entry.give),
            (Self::Entry(entry), Field::Until) => column(entry.until),
            (Self::Entry(entry), Field::Types) => list(&entry.types),
            (Self::Entry(entry), Field::Scope) => list(&entry.scope),
            (Self::Entry(entry), Field::Targets) => list(&entry.targets),
            _ => None,
        }
    }

    pub(super) fn attribute(self, field: &Field) -> Option<&'t Attribute<'a>> {
        let (Self::Row(row), Field::Attribute(key)) = (self, field) else { return None };
        row.attributes.iter().find(|(name, _)| name.as_str() == key).map(|(_, attribute)| attribute)
    }

    /// The related table, and how it is joined. `None` if there is none.
    pub(super) fn related(self, relation: Relation) -> Option<(Self, &'t Join<'a>)> {
        let entries =
            |entries: &'t Option<Entries<'a>>| entries.as_ref().map(|it| (Self::Entry(it), &it.join));
        match (self, relation) {
            (Self::Row(row), Relation::Entries) => entries(&row.acl),
            (Self::Row(row), Relation::Ancestors) => {
                row.ancestors.as_ref().map(|it| (Self::Ancestor(it), &it.join))
            }
            (Self::Ancestor(ancestor), Relation::Entries) => entries(&ancestor.acl),
            (Self::Ancestor(ancestor), Relation::NearerAncestors) => Some((self, &ancestor.join)),
            _ => None,
        }
    }
}
