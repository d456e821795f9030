//! The `types` section, and the content types that roles name.

use super::{Compiler, Defined};
use crate::index::acl::AclHolder;
use crate::index::content::{ContentGrant, ContentPermission};
use crate::index::ids::{self, TypeId};
use crate::index::names::Names;
use crate::index::objects::Type;
use crate::index::rights::STANDARD_RIGHTS;
use crate::policy::document;
use crate::policy::read::Name;
use crate::policy::syntax::Node;
use crate::text::listed;

fn standard_type() -> Type {
    Type { rights: ids::each(0..STANDARD_RIGHTS.len()).collect(), ..Type::default() }
}

impl<'a> Compiler<'a> {
    pub(super) fn declare_types(&mut self) -> Defined<'a, document::Type<'a>> {
        let mut names = Names::default();
        let defined = self.define("the type", &mut names, |document| &document.types);
        self.index.types.names = names;
        for (_, written) in &defined {
            let attributes = super::attributes::declarations(written.attributes.iter(), &mut self.report);
            let mut kind = Type { caller_acl: written.caller_acl, attributes, ..standard_type() };
            let own: Vec<_> = written.rights.iter().filter_map(|code| self.type_right(*code)).collect();
            kind.rights = kind.rights.iter().chain(own).collect();
            kind.permission_node =
                written.permission_node.and_then(|path| self.absolute_path(path.0, path.as_str()));
            self.index.types.items.add(kind);
        }
        defined
    }

    fn type_right(&mut self, code: Name<'a>) -> Option<ids::RightId> {
        let rights = &self.index.rights;
        match rights.find(code.as_str()) {
            None if rights.choice(code.as_str()).is_some() => self.right(code.0),
            None => self.declare_right(code),
            known => known,
        }
    }

    pub(super) fn type_acls(&mut self, defined: &Defined<'a, document::Type<'a>>) {
        for (id, (name, written)) in
            self.index.types.ids().zip(defined).filter(|(_, (_, written))| !written.acl.is_empty())
        {
            self.index.types[id].acl = Some(self.acl(&written.acl, AclHolder::Type(id), name.0, None));
        }
    }

    pub(super) fn content_grants(&mut self, roles: &Defined<'a, document::Role<'a>>) {
        for (role, (_, written)) in self.index.defined_roles().zip(roles) {
            for (name, permissions) in written.content.iter() {
                if name.as_str() == "*" {
                    self.report
                        .error(name.0, "`*` is not a content type")
                        .hint("there are no wildcards: name each type");
                }
                let known = permissions.iter().filter_map(|permission| self.content_permission(permission.0));
                let written = known.fold(0, |all, permission| all | permission.bit());
                let gains_create =
                    self.index.settings.read_implies_create && written & ContentPermission::READ.bit() != 0;
                let effective = written | if gains_create { ContentPermission::CREATE.bit() } else { 0 };
                let kind = self.index.types.intern(name.as_str(), standard_type);
                self.index.types[kind].content.push(ContentGrant {
                    role,
                    written,
                    effective,
                    location: name.0.into(),
                });
            }
        }
    }

    pub(super) fn content_permission(&mut self, node: Node<'a>) -> Option<ContentPermission> {
        let name = node.text().unwrap_or_default();
        let permission = ContentPermission::find(name);
        if permission.is_none() {
            let near = self.report.speller.suggest(name, ContentPermission::NAMES);
            let problem = self.report.error(node, format!("unknown content permission {}", node.describe()));
            problem.hint_if(near).hint(format!("they are {}", listed(ContentPermission::NAMES)));
        }
        permission
    }

    pub(super) fn kind(&mut self, name: Name<'a>) -> Option<TypeId> {
        let kind = self.index.types.find(name.as_str());
        if kind.is_none() {
            self.report.undefined(name.0, "type", self.index.types.names.iter());
        }
        kind
    }
}
