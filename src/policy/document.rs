//! The policy format: what a document may say, before any name is resolved.
//!
//! The comments on fields are the descriptions in the JSON Schema.

use super::easydb;
use super::read::{At, Free, Many, Name, Read, Table, Text, inline_schema, words};
use super::record::record;
use super::report::Report;
use super::syntax::Node;

record! {
    /// A rightsd policy document. Sections merge across documents and files.
    struct Document("a policy file") {
        /// The format version, which is 1.
        version = "version": Option<i64>,
        /// Switches that hold for the whole policy.
        settings = "settings": Option<Settings<'a>>,
        /// Descriptions of rights, needed for parameters, choices and labels.
        rights = "rights": Descriptions<'a>,
        /// The types of the principal's attributes, and of the values in `env`.
        attributes = "attributes": Option<Attributes<'a>>,
        /// Types of resource, by name.
        types = "types": Table<'a, Type<'a>>,
        /// The leaves of the permission tree, as absolute paths.
        permissions = "permissions": Many<Name<'a>>,
        /// Roles, by name.
        roles = "roles": Table<'a, Role<'a>>,
        /// Users, by id.
        users = "users": Table<'a, User<'a>>,
        /// Objects, by id.
        objects = "objects": Table<'a, Object<'a>>,
        /// Public and symbolic views of content.
        views = "views": Option<Views<'a>>,
        /// Queries, by name.
        rules = "rules": Table<'a, Query<'a>>,
        /// What a gateway's HTTP requests must pass.
        routes = "routes": Many<Route<'a>>,
    }
}

words! {
    enum AndGroups { AcrossEntries = "across_entries", SingleEntry = "single_entry" }
}

words! {
    enum ObjectIds { Global = "global", PerType = "per_type" }
}

words! {
    enum ContextInheritance { Nearest = "nearest", Accumulate = "accumulate" }
}

words! {
    enum ObjectContexts { Extend = "extend", Fixed = "fixed" }
}

words! {
    enum UserIds { Exact = "exact", IgnoreCase = "ignore_case" }
}

record! {
    /// Switches that hold for the whole policy.
    struct Settings("the settings") {
        /// Whether the terms of `a;b` may come from different entries.
        and_groups = "and_groups": Option<At<'a, AndGroups>> => BlankIsError,
        /// Whether the content permission Read includes Create. True by default.
        read_implies_create = "read_implies_create": Option<At<'a, bool>> => BlankIsWarning,
        /// Whether user ids that differ only in case or Unicode composition are one user. `exact` by default.
        user_ids = "user_ids": Option<At<'a, UserIds>> => BlankIsError,
        /// Whether an ACL entry may name one `user` in place of a `role`. False by default.
        user_entries = "user_entries": Option<At<'a, bool>>,
        /// With `per_type`, an object's key is `TYPE:ID`, so two types may use the same id. `global` by default.
        ids = "ids": Option<At<'a, ObjectIds>> => BlankIsError,
        /// With `accumulate`, a resource is in the contexts of all its ancestors too. `nearest` by default.
        contexts = "contexts": Option<At<'a, ContextInheritance>> => BlankIsError,
        /// With `fixed`, a check that names a context which a listed object is not in is invalid. `extend` by default.
        object_contexts = "object_contexts": Option<At<'a, ObjectContexts>> => BlankIsError,
    }
}

words! {
    enum AttributeType {
        String = "string", Int = "int", Double = "double", Bool = "bool", Timestamp = "timestamp", List = "list", Map = "map",
    }
}

record! {
    /// Declares what conditions read. A check with a value of another type is invalid.
    struct Attributes("the declared attributes") {
        /// The type of each key of principal.attributes.
        principal = "principal": Table<'a, AttributeType> => BlankIsError,
        /// The type of each key of env.
        env = "env": Table<'a, AttributeType> => BlankIsError,
    }
}

/// Descriptions of rights: our own list, or easydb's lists by realm.
#[derive(Default)]
pub(crate) struct Descriptions<'a> {
    pub own: Many<Description<'a>>,
    pub by_realm: Vec<Many<Description<'a>>>,
}

impl<'a> Read<'a> for Descriptions<'a> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        Some(if node.is_map() && node.get("name").is_none() {
            Self { by_realm: easydb::realms(node, report), ..Self::default() }
        } else {
            Self { own: Read::read(node, report)?, ..Self::default() }
        })
    }
}
inline_schema!([] Descriptions<'_>, generator => {
    "anyOf": [
        generator.subschema_for::<Many<Description<'_>>>(),
        { "type": "object", "additionalProperties": { "type": ["array", "object"] } }
    ]
});

words! {
    enum DescriptionKind { Right = "right", Choice = "choice" }
}

record! {
    /// A right, or a choice among rights.
    struct Description("a right's description", requires "name") {
        /// The right's code.
        name = "name": Option<Name<'a>>,
        /// `right` by default.
        kind = "type": Option<DescriptionKind>,
        /// The display name.
        label = "label": Option<Text<'a>>,
        /// A heading for admin screens.
        group = "group": Option<Text<'a>>,
        /// A note for admin screens.
        comment = "comment": Option<Text<'a>>,
        /// Whether grants may carry `_grantable`.
        has_grantable = "has_grantable": bool,
        /// What a grant may specify.
        parameters = "parameters": Many<Parameter<'a>>,
        /// A choice's members, from weakest to strongest.
        rights = "rights": Many<Description<'a>>,
    }
}

words! {
    enum WhenAbsent { Nothing = "nothing", Unrestricted = "unrestricted" }
}

record! {
    /// A parameter of a right.
    struct Parameter("a parameter", requires "name", "type") {
        /// The parameter's name.
        name = "name": Option<Name<'a>>,
        /// integer, boolean, text, string-list, objecttype-select, pool-select, column-select or mask-select.
        kind = "type": Option<Name<'a>>,
        /// A note for admin screens.
        comment = "comment": Option<Text<'a>>,
        /// Whether every grant must give it.
        required = "required": bool => BlankIsWarning,
        /// The least integer allowed.
        range_from = "range_from": Option<i64> => BlankIsWarning,
        /// The greatest integer allowed.
        range_to = "range_to": Option<i64> => BlankIsWarning,
        /// The strings allowed.
        choices = "choices": Many<Text<'a>> => BlankIsWarning,
        /// What a grant that leaves it out covers. `nothing` by default.
        when_absent = "when_absent": Option<WhenAbsent>,
    }
}

record! {
    /// A type of resource.
    struct Type("a type") {
        /// Its rights, beside create, read, write, delete and manage.
        rights = "rights": Many<Name<'a>>,
        /// The type of each key of resource.attributes.
        attributes = "attributes": Table<'a, AttributeType> => BlankIsError,
        /// Entries in force on every resource of the type.
        acl = "acl": Many<Entry<'a>>,
        /// Whether a check may bring `acl`, `inherit` and `ancestors` for a resource of this type.
        caller_acl = "caller_acl": bool,
        /// The node of the permission tree that relative paths start from.
        permission_node = "permission_node": Option<Name<'a>>,
    }
}

words! {
    enum Scope { Owner = "owner", Oneself = "self", Target = "target" }
}

record! {
    /// Allows or denies rights, or gives local roles, to a role or to one user.
    struct Entry("an ACL entry", one_of ["role", "user"]) {
        /// A role of the policy, or a built-in one such as system:owner.
        role = "role": Option<Name<'a>> => BlankIsError & ListHint("write an entry for each role"),
        /// One user's id, in place of `role`. It needs the setting `user_entries`.
        user = "user": Option<Name<'a>> => BlankIsError & ListHint("write an entry for each user"),
        /// Codes, `full_control`, or rights with their parameters.
        allow = "allow": Option<Grant<'a>> => BlankIsError,
        /// Codes, or `full_control`.
        deny = "deny": Option<Grant<'a>> => BlankIsError,
        /// Local roles, which whoever the entry is for then holds wherever it applies.
        give = "give": Option<At<'a, Many<Name<'a>>>> => BlankIsError,
        /// Applies only to resources of these types.
        types = "types": Option<At<'a, Many<Name<'a>>>> => BlankIsError,
        /// Applies only to owners, to acting for oneself, or to acting for a target.
        scope = "scope": Option<At<'a, Many<Scope>>> => BlankIsError,
        /// With the scope `target`: the target must hold one of these roles.
        targets = "targets": Many<Name<'a>> => BlankIsError,
        /// Reaches below objects that have `inherit: false`.
        sticky = "sticky": bool => BlankIsError,
        /// The time at which it ends, in RFC 3339, such as 2031-01-01T00:00:00Z.
        until = "until": Option<Text<'a>> => BlankIsError,
        /// A CEL condition.
        when = "when": Option<Text<'a>> => BlankIsError & ListHint("join the conditions with `&&` or `||`"),
    }
}

/// The rights that an entry or `system_rights` names.
pub(crate) enum Grant<'a> {
    FullControl(Node<'a>),
    Codes(Node<'a>, Many<Name<'a>>),
    Specification(Node<'a>),
}

impl<'a> Grant<'a> {
    pub(crate) fn node(&self) -> Node<'a> {
        match self {
            Self::FullControl(node) | Self::Codes(node, _) | Self::Specification(node) => *node,
        }
    }
}

impl<'a> Read<'a> for Grant<'a> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        let is_full_control =
            |item: Node<'_>| item.text().is_some_and(|text| text.eq_ignore_ascii_case("full_control"));
        Some(if node.is_map() {
            Self::Specification(node)
        } else if node.items().count() == 1 && node.items().all(is_full_control) {
            Self::FullControl(node)
        } else {
            Self::Codes(node, Read::read(node, report)?)
        })
    }
}
inline_schema!([] Grant<'_>, generator => {
    "anyOf": [
        { "const": "full_control" },
        generator.subschema_for::<Many<Name<'_>>>(),
        { "type": "object", "additionalProperties": { "type": ["object", "null"] } }
    ]
});

record! {
    /// A role.
    struct Role("a role") {
        /// Whether it is held on a resource, through an entry that gives it. A request cannot bring a local role.
        local = "local": bool => BlankIsError,
        /// Roles that its holders also hold.
        includes = "includes": Many<Name<'a>>,
        /// Roles that its holders also hold in one context, by context.
        contexts = "contexts": Table<'a, Many<Name<'a>>>,
        /// Rights that need no resource, written like `allow`.
        system_rights = "system_rights" | "_system_rights": Option<Grant<'a>>,
        /// Nodes of the permission tree that it is granted.
        permissions = "permissions": Many<Name<'a>>,
        /// Nodes taken out of its own `permissions`.
        except_permissions = "except_permissions": Many<Name<'a>> => BlankIsWarning,
        /// Content permissions, by content type.
        content = "content": Table<'a, Many<Name<'a>>>,
    }
}

record! {
    /// A user.
    struct User("a user") {
        /// Roles held everywhere.
        roles = "roles": Many<Name<'a>>,
        /// Roles held in one context, by context.
        contexts = "contexts": Table<'a, Many<Name<'a>>>,
        /// The user who holds system:manager when this one is the target.
        manager = "manager": Option<Name<'a>> => ListHint("a user has one manager"),
        /// Rights that need no resource, written like `allow`.
        system_rights = "system_rights" | "_system_rights": Option<Grant<'a>>,
        /// Read by conditions as principal.attributes.
        attributes = "attributes": Option<Free<'a>>,
    }
}

record! {
    /// An object in the tree of resources.
    struct Object("an object") {
        /// Its type.
        kind = "type": Option<Name<'a>> => ListHint("an object has one type"),
        /// The object that it inherits entries and contexts from.
        parent = "parent": Option<Name<'a>> => BlankIsError & ListHint("there is only one parent: keep one, and repeat the entries of the others"),
        /// False cuts off the entries above it, except sticky ones.
        inherit = "inherit": Option<bool> => BlankIsError,
        /// The ids of its owners.
        owners = "owners": Many<Name<'a>>,
        /// Its contexts. Without any, it has its nearest ancestor's.
        contexts = "contexts": Many<Name<'a>> => BlankIsWarning,
        /// Entries in force on it and below it.
        acl = "acl": Many<Entry<'a>>,
        /// Read by conditions as resource.attributes.
        attributes = "attributes": Option<Free<'a>>,
    }
}

record! {
    /// Public and symbolic views of content.
    struct Views("the views") {
        /// Views through which everybody may read. `[acePublic]` by default.
        public = "public": Option<Many<Name<'a>>> => BlankIsError,
        /// Symbolic views, and the view that each stands for.
        aliases = "aliases": Table<'a, Name<'a>>,
    }
}

record! {
    /// A question, which has exactly one of these keys.
    struct Query("a query") {
        /// A rights expression, such as `iupd;idel|manage`.
        rights = "rights": Option<Text<'a>> => ListHint("join the rights with `;` to need all, or with `|` to need one"),
        /// Permission paths, one per line or as a list. Any one suffices.
        paths = "paths": Option<At<'a, Many<Text<'a>>>>,
        /// A content permission.
        content = "content": Option<Text<'a>> => ListHint("ask each under `all` or `any`"),
        /// Rights with their parameters.
        rights_spec = "rights_spec": Option<Free<'a>>,
        /// The name of a rule.
        rule = "rule": Option<Text<'a>> => ListHint("ask each under `all` or `any`"),
        /// Passes when every operand passes.
        all = "all": Option<Many<Query<'a>>>,
        /// Passes when some operand passes.
        any = "any": Option<Many<Query<'a>>>,
        /// Passes when every operand fails.
        none = "none": Option<Many<Query<'a>>>,
        /// A CEL condition. Only rules and routes may have one.
        when = "when": Option<Text<'a>> => BlankIsError & ListHint("join the conditions with `&&` or `||`"),
    }
}

impl Query<'_> {
    /// How many of the keys are set.
    pub(crate) fn kinds(&self) -> usize {
        let Self { node: _, rights, paths, content, rights_spec, rule, all, any, none, when } = self;
        let texts = [rights, content, rule, when].map(Option::is_some);
        let lists = [all, any, none].map(Option::is_some);
        texts
            .into_iter()
            .chain(lists)
            .chain([paths.is_some(), rights_spec.is_some()])
            .filter(|set| *set)
            .count()
    }

    /// Reports a query that asks nothing, or several things at once.
    pub(crate) fn has_one_kind(&self, report: &mut Report) -> bool {
        match self.kinds() {
            1 => return true,
            0 => report
                .lacks(self.node, "there is no query here")
                .hint("add one of rights, paths, content, rights_spec, rule, all, any or none"),
            _ => report
                .error(self.node, "a query asks one thing")
                .hint("put the parts in a list under `all` or `any`"),
        };
        false
    }

    /// Reports a query that a request could not hold.
    pub(crate) fn check_askable(&self, report: &mut Report) {
        if let Some(when) = self.when.filter(|_| self.kinds() == 1) {
            report
                .error(when.0, "only a rule or a route may hold `when`")
                .hint("put the condition in a rule, and ask the rule");
        }
        self.has_one_kind(report);
    }

    pub(crate) fn joined_paths(&self) -> Option<String> {
        let At(_, lines) = self.paths.as_ref()?;
        Some(lines.iter().map(|line| line.as_str()).collect::<Vec<_>>().join("\n"))
    }
}

record! {
    /// A resource as a check describes it.
    struct Resource("a resource") {
        /// An object of the policy, or the caller's own id.
        id = "id": Option<Text<'a>> => BlankIsWarning,
        /// Needed unless `id` names an object of the policy.
        kind = "type": Option<Text<'a>>,
        /// An object of the policy to inherit from.
        parent = "parent": Option<Text<'a>> => BlankIsError & ListHint("there is only one parent: keep one, and repeat the entries of the others"),
        /// The ids of its owners.
        owners = "owners": Many<Text<'a>>,
        /// Its contexts.
        contexts = "contexts": Many<Text<'a>> => BlankIsWarning,
        /// The view through which content is read.
        view = "view": Option<Text<'a>>,
        /// Read by conditions as resource.attributes.
        attributes = "attributes": Option<Free<'a>>,
    }
}

/// A record, or just its `id`.
pub(crate) enum OrId<'a, T> {
    Id(Text<'a>),
    Full(T),
}

impl<'a, T: Read<'a>> Read<'a> for OrId<'a, T> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        if node.text().is_some() { Some(Self::Id(Text(node))) } else { T::read(node, report).map(Self::Full) }
    }
}
inline_schema!([T: schemars::JsonSchema] OrId<'_, T>, generator => {
    "anyOf": [generator.subschema_for::<Text<'_>>(), generator.subschema_for::<T>()]
});

record! {
    /// Maps HTTP requests to a query and a resource.
    struct Route("a route", requires "path") {
        /// Host names, such as `api.example.com`, `*.example.com` or `{tenant}.example.com`. Any host by default.
        host = "host": Option<At<'a, Many<Name<'a>>>> => BlankIsError,
        /// HTTP methods. Any method by default.
        method = "method": Option<At<'a, Many<Name<'a>>>> => BlankIsError,
        /// A path template, such as `/docs/{id}`, `/docs/{id}:publish` or `/static/{*rest}`.
        path = "path": Option<Name<'a>> => ListHint("write a route for each path"),
        /// The resource, whose text may use the route's `{parameters}`.
        resource = "resource": Option<OrId<'a, Resource<'a>>> => BlankIsWarning,
        /// The user on whose behalf the action is taken, which may use `{parameters}`.
        target = "target": Option<Text<'a>> => BlankIsWarning,
        /// Lets everybody through, in place of a query.
        public = "public": bool => BlankIsError,
        /// Whether the route also applies where a closer template has no route for the method.
        fallback = "fallback": Option<bool> => BlankIsError,
        /// Lets a parameter hold a slash, which the request writes as `%2F`.
        allow_encoded_slash = "allow_encoded_slash": bool => BlankIsError,
        /// The request headers that conditions see, as `env.headers`.
        headers = "headers": Option<At<'a, Many<Name<'a>>>> => BlankIsError,
        /// The parameters of the URL's query that the resource, the target and `env.query_params` are filled from.
        query_params = "query_params": Option<At<'a, Many<Name<'a>>>> => BlankIsError,
        ..query: Query<'a>,
    }
}
