//! The format of policy tests.

use super::document::{self, Grant, OrId, Query};
use super::read::{Free, Many, Read, Table, Text, inline_schema, words};
use super::record::record;
use super::report::Report;
use super::syntax::Node;

record! {
    /// Decisions that a rightsd policy is expected to give.
    struct TestFile("a test file") {
        /// The format version, which is 1.
        version = "version": Option<i64>,
        /// The time of every test in the file, for conditions and `until`, in RFC 3339.
        now = "now": Option<Text<'a>>,
        /// The tests.
        tests = "tests": Many<Test<'a>>,
    }
}

words! {
    enum Expect { Allow = "allow", Deny = "deny" }
}

record! {
    /// A check with its query inlined and the expected decision, or a list with the expected names.
    struct Test("a test", one_of ["expect", "objects", "who", "access"]) {
        /// Shown in reports, and matched by `--filter`.
        name = "name": Option<Text<'a>>,
        /// Who is asking. Anonymous by default.
        principal = "principal": Option<OrId<'a, Principal<'a>>>,
        /// Several principals, for each of whom the test must pass.
        principals = "principals": Option<Many<OrId<'a, Principal<'a>>>> => BlankIsError,
        /// What is being accessed.
        resource = "resource": Option<OrId<'a, CheckedResource<'a>>>,
        /// The user on whose behalf the action is taken.
        target = "target": Option<Text<'a>>,
        /// Read by conditions as env.
        env = "env": Option<Free<'a>>,
        /// The time of the check, for conditions and `until`, in RFC 3339.
        now = "now": Option<Text<'a>>,
        /// An HTTP request to put through the routes, in place of a query.
        request = "request": Option<Request<'a>>,
        /// The expected decision.
        expect = "expect": Option<Expect>,
        /// The expected reason, such as NO_GRANT.
        reason = "reason": Option<Text<'a>>,
        /// In place of `expect`: exactly the objects that pass the query for the principal.
        objects = "objects": Option<OrList<'a, ExpectedObjects<'a>>> => BlankIsError,
        /// In place of `expect`: exactly the users who pass the query on the resource.
        who = "who": Option<OrList<'a, ExpectedPrincipals<'a>>> => BlankIsError,
        /// In place of `expect` and a query: exactly the rights that the principal has on the resource.
        access = "access": Option<OrList<'a, ExpectedAccess<'a>>> => BlankIsError,
        ..query: Query<'a>,
    }
}

record! {
    /// Who is asking.
    struct Principal("a principal") {
        /// Empty for an anonymous principal.
        id = "id": Option<Text<'a>>,
        /// Roles held everywhere, beside those the policy gives.
        roles = "roles": Many<Text<'a>>,
        /// Roles held in one context, by context.
        contexts = "contexts": Table<'a, Many<Text<'a>>>,
        /// When set, only this role grants.
        active_role = "active_role": Option<Text<'a>> => BlankIsWarning,
        /// Read by conditions as principal.attributes.
        attributes = "attributes": Option<Free<'a>>,
    }
}

record! {
    /// A resource as a check describes it, with the entries and ancestors that the caller may bring.
    struct CheckedResource("a resource") {
        /// Its own entries, for a type with `caller_acl: true`.
        acl = "acl": Many<BroughtEntry<'a>>,
        /// False cuts off the entries above it, except sticky ones.
        inherit = "inherit": Option<bool> => BlankIsError,
        /// Its ancestors that the policy does not list, nearest first.
        ancestors = "ancestors": Many<Ancestor<'a>>,
        ..described: document::Resource<'a>,
    }
}

record! {
    /// An ancestor that the caller brings.
    struct Ancestor("an ancestor") {
        /// Shown in explanations.
        id = "id": Option<Text<'a>>,
        /// Its entries.
        acl = "acl": Many<BroughtEntry<'a>>,
        /// False cuts off the entries above it, except sticky ones.
        inherit = "inherit": Option<bool> => BlankIsError,
        /// Its contexts.
        contexts = "contexts": Many<Text<'a>>,
    }
}

record! {
    /// An ACL entry that the caller brings. It has no condition.
    struct BroughtEntry("a brought entry") {
        /// A role of the policy, a built-in role, or a group that only the caller knows.
        role = "role": Option<Text<'a>>,
        /// One user's id, in place of `role`.
        user = "user": Option<Text<'a>>,
        /// Codes, `full_control`, or rights with their parameters.
        allow = "allow": Option<Grant<'a>>,
        /// Codes, or `full_control`.
        deny = "deny": Many<Text<'a>>,
        /// Local roles, which whoever the entry is for then holds.
        give = "give": Many<Text<'a>>,
        /// Applies only to resources of these types.
        types = "types": Many<Text<'a>> => BlankIsError,
        /// Any of `owner`, `self` and `target`.
        scope = "scope": Many<Text<'a>> => BlankIsError,
        /// With the scope `target`: the target must hold one of these roles.
        targets = "targets": Many<Text<'a>> => BlankIsError,
        /// Reaches below `inherit: false`.
        sticky = "sticky": bool => BlankIsError,
        /// The time at which it ends, in RFC 3339.
        until = "until": Option<Text<'a>> => BlankIsError,
    }
}

record! {
    /// An HTTP request as a gateway passes it on.
    struct Request("a request", requires "path") {
        /// GET by default.
        method = "method": Option<Text<'a>> => BlankIsError,
        /// The Host header.
        host = "host": Option<Text<'a>> => BlankIsError,
        /// The raw path, with its query.
        path = "path": Option<Text<'a>>,
        /// The headers, of which conditions see those that the route names.
        headers = "headers": Table<'a, Text<'a>>,
        /// The client's IP address.
        client_address = "client_address": Option<Text<'a>> => BlankIsError,
    }
}

/// A record, or just the list that is its main field.
pub(crate) enum OrList<'a, T> {
    List(Many<Text<'a>>),
    Full(T),
}

impl<'a, T: Read<'a>> Read<'a> for OrList<'a, T> {
    fn read(node: Node<'a>, report: &mut Report) -> Option<Self> {
        if node.is_map() {
            T::read(node, report).map(Self::Full)
        } else {
            Many::read(node, report).map(Self::List)
        }
    }
}
inline_schema!([T: schemars::JsonSchema] OrList<'_, T>, generator => {
    "anyOf": [generator.subschema_for::<Many<Text<'_>>>(), generator.subschema_for::<T>()]
});

record! {
    /// The objects that are expected to pass, among some of the policy's.
    struct ExpectedObjects("the expected objects", requires "ids") {
        /// Exactly the objects that pass.
        ids = "ids": Option<Many<Text<'a>>>,
        /// Only objects of this type are asked about.
        kind = "type": Option<Text<'a>>,
        /// Only this object and those below it are asked about.
        under = "under": Option<Text<'a>>,
    }
}

record! {
    /// The users and roles that are expected to pass. A key that is left out is not compared.
    struct ExpectedPrincipals("the expected principals") {
        /// Exactly the users who pass.
        users = "users": Option<Many<Text<'a>>> => BlankIsError,
        /// Exactly the roles that suffice alone.
        roles = "roles": Option<Many<Text<'a>>> => BlankIsError,
        /// For some local roles, exactly the users who hold each on the resource. This key alone needs no query.
        local_roles = "local_roles": Table<'a, Many<Text<'a>>> => BlankIsError,
    }
}

record! {
    /// What a principal is expected to have on a resource. A key that is left out is not compared.
    struct ExpectedAccess("the expected access") {
        /// Exactly the rights that pass.
        rights = "rights": Option<Many<Text<'a>>> => BlankIsError,
        /// Exactly the local roles that are held.
        local_roles = "local_roles": Option<Many<Text<'a>>> => BlankIsError,
        /// Exactly the content permissions that pass.
        content = "content": Option<Many<Text<'a>>> => BlankIsError,
        /// Exactly the rules that pass.
        rules = "rules": Option<Many<Text<'a>>> => BlankIsError,
        /// Exactly the leaves of the permission tree that pass.
        paths = "paths": Option<Many<Text<'a>>> => BlankIsError,
    }
}
