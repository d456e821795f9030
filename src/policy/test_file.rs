//! The format of policy tests.

use super::document::{OrId, Query, Resource};
use super::read::{Free, Many, Table, Text, words};
use super::record::record;

record! {
    /// Decisions that a rightsd policy is expected to give.
    struct TestFile("a test file") {
        /// The format version, which is 1.
        version = "version": Option<i64>,
        /// The time that conditions see in every test of the file, in RFC 3339.
        now = "now": Option<Text<'a>>,
        /// The tests.
        tests = "tests": Many<Test<'a>>,
    }
}

words! {
    enum Expect { Allow = "allow", Deny = "deny" }
}

record! {
    /// One check, with its query inlined, and the expected decision.
    struct Test("a test", requires "expect") {
        /// Shown in reports, and matched by `--filter`.
        name = "name": Option<Text<'a>>,
        /// Who is asking. Anonymous by default.
        principal = "principal": Option<OrId<'a, Principal<'a>>>,
        /// What is being accessed.
        resource = "resource": Option<OrId<'a, Resource<'a>>>,
        /// The user on whose behalf the action is taken.
        target = "target": Option<Text<'a>>,
        /// Read by conditions as env.
        env = "env": Option<Free<'a>>,
        /// The time that conditions see, in RFC 3339.
        now = "now": Option<Text<'a>>,
        /// An HTTP request to put through the routes, in place of a query.
        request = "request": Option<Request<'a>>,
        /// The expected decision.
        expect = "expect": Option<Expect>,
        /// The expected reason, such as NO_GRANT.
        reason = "reason": Option<Text<'a>>,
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
        active_role = "active_role": Option<Text<'a>>,
        /// Read by conditions as principal.attributes.
        attributes = "attributes": Option<Free<'a>>,
    }
}

record! {
    /// An HTTP request as a gateway passes it on.
    struct Request("a request", requires "path") {
        /// GET by default.
        method = "method": Option<Text<'a>>,
        /// The Host header.
        host = "host": Option<Text<'a>>,
        /// The raw path, with its query.
        path = "path": Option<Text<'a>>,
    }
}
