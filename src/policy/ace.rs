//! Reads Atex ACE's role and user-roles contents as documents.

use super::document::{Document, Role, User};
use super::read::{Many, Name, Read, Table};
use super::record::{Record, record};
use super::report::Report;
use super::syntax::Node;

record! {
    /// The aspect of an `aceRoleContent`.
    struct RoleAspect("an ACE role", requires "name") {
        /// The aspect's own type.
        kind = "_type": Option<Name<'a>>,
        /// The role's name.
        name = "name": Option<Name<'a>>,
        /// Content permissions, by content type.
        permissions = "permissions": Table<'a, Many<Name<'a>>>,
    }
}

record! {
    /// The aspect of an `aceUserRolesContent`.
    struct UserAspect("an ACE user's roles", requires "username") {
        /// The aspect's own type.
        kind = "_type": Option<Name<'a>>,
        /// The user's id.
        username = "username": Option<Name<'a>>,
        /// Roles, by context.
        roles = "roles": Table<'a, Many<Name<'a>>>,
    }
}

pub(super) fn is_content(node: Node<'_>) -> bool {
    node.get("aspects").is_some()
        || node.get("system").is_some_and(|system| system.get("contentType").is_some())
}

pub(super) fn read<'a>(content: Node<'a>, report: &mut Report) -> Option<Document<'a>> {
    let mut document = Document::blank(content);
    // A content may have these two keys with a meaning of its own.
    let is_section = |key: &Node<'_>| {
        key.text()
            .is_some_and(|key| !["version", "attributes"].contains(&key) && Document::keys().contains(&key))
    };
    for section in content.entries().map(|(key, _)| key).filter(is_section).filter(|_| is_content(content)) {
        report
            .error(section, "an ACE content cannot hold a section of a policy")
            .hint("move it to a document of its own");
    }
    let content_type = content.get("system").and_then(|system| system.get("contentType"));
    match content_type.and_then(Node::text) {
        Some("aceRoleContent") => {
            let role: RoleAspect<'a> = aspect(content, "aceRole", report)?;
            document.roles.0.push((role.name?, Role { content: role.permissions, ..Role::blank(role.node) }));
        }
        Some("aceUserRolesContent") => {
            let user: UserAspect<'a> = aspect(content, "aceUserRoles", report)?;
            document.users.0.push((user.username?, User { contexts: user.roles, ..User::blank(user.node) }));
        }
        _ => {
            report
                .error(content_type.unwrap_or(content), "this is neither a policy document nor an ACE role or user")
                .hint("a policy is a map of sections; ACE contents need `system.contentType` of `aceRoleContent` or `aceUserRolesContent`");
            return None;
        }
    }
    Some(document)
}

fn aspect<'a, T: Read<'a>>(content: Node<'a>, name: &str, report: &mut Report) -> Option<T> {
    let Some(aspect) = content.get("aspects").and_then(|aspects| aspects.get(name)) else {
        report
            .error(content, format!("this content lacks `aspects.{name}`"))
            .hint("export it with its aspects");
        return None;
    };
    T::read(aspect, report)
}
