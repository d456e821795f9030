//! Content permissions, by type and context.

use super::trace::{Tracer, Visited};
use super::{Evaluation, Fault, Verdict};
use crate::index::content::{ContentGrant, ContentPermission};
use crate::index::ids::TypeId;
use crate::index::sets::RoleSet;

/// A type with more grants than this is searched by role.
const SCANNED_GRANTS: usize = 64;

/// Which contexts decide a content permission.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ContextRule {
    /// Roles held globally or in any of the resource's contexts.
    Resource,
    /// `Create` must hold in each context that the request names.
    EveryNamed,
    /// `Create` on a resource with no contexts takes roles from any of the principal's.
    AnyOfPrincipal,
}

impl<'a> Evaluation<'_, 'a> {
    pub(super) fn content(&self, name: &'a str, tracer: &mut impl Tracer) -> Verdict<'a> {
        self.traced(tracer, Visited::Content(name), |_| match ContentPermission::find(name) {
            Some(_) if self.is_over_limit() => Verdict::OVER_LIMIT,
            Some(permission) => self.content_permission(permission),
            None => Verdict::undecided(Fault::UnknownContentPermission, name),
        })
    }

    pub(crate) fn content_permission(&self, permission: ContentPermission) -> Verdict<'a> {
        if self.is_public(permission) {
            return Verdict::Passed;
        }
        let Some((resource, kind)) = self.resource.as_ref().zip(self.kind()) else {
            return self.without_type(permission.name());
        };
        let has_in = |context| !self.is_over_limit() && self.has_content_in(context, kind, permission);
        Verdict::passed_if(match self.context_rule(permission) {
            ContextRule::Resource => self.gives_content(self.granting, kind, permission),
            ContextRule::EveryNamed => resource.named_contexts().map(Some).all(has_in),
            ContextRule::AnyOfPrincipal => has_in(None) || self.principal_contexts().map(Some).any(has_in),
        })
    }

    pub(crate) fn is_public(&self, permission: ContentPermission) -> bool {
        let view = self.resource.as_ref().map_or("", |resource| resource.asked.view);
        permission.comes_with_public_view()
            && !view.is_empty()
            && !self.kind_name().is_empty()
            && self.index.views.public.contains(view)
    }

    pub(crate) fn context_rule(&self, permission: ContentPermission) -> ContextRule {
        match self.resource.as_ref().filter(|_| permission.needs_every_context()) {
            Some(resource) if resource.named_contexts().next().is_some() => ContextRule::EveryNamed,
            Some(resource) if resource.contexts().next().is_none() => ContextRule::AnyOfPrincipal,
            _ => ContextRule::Resource,
        }
    }

    pub(crate) fn content_grants(
        &self,
        kind: TypeId,
        permission: ContentPermission,
    ) -> impl Iterator<Item = &'a ContentGrant> + use<'a> {
        self.spend(self.index.types[kind].content.len());
        self.index.types[kind].content.iter().filter(move |grant| grant.gives(permission))
    }

    /// Whether the principal has the permission in one context, or globally if `context` is `None`.
    pub(crate) fn has_content_in(
        &self,
        context: Option<&str>,
        kind: TypeId,
        permission: ContentPermission,
    ) -> bool {
        self.with_roles_in(self.tried_with(context), |_, granting| {
            self.gives_content(granting, kind, permission)
        })
    }

    /// Whether one of the roles has the permission. It goes through the roles or the type's grants, whichever are fewer.
    #[inline]
    pub(crate) fn gives_content(&self, roles: &RoleSet, kind: TypeId, permission: ContentPermission) -> bool {
        let grants = &self.index.types[kind].content;
        if grants.len() <= SCANNED_GRANTS || grants.len() <= roles.len() {
            return self.content_grants(kind, permission).any(|grant| roles.contains(grant.role));
        }
        roles.iter().any(|role| {
            self.spend(1);
            let from_role = grants.iter().skip(grants.partition_point(|grant| grant.role < role));
            from_role.take_while(|grant| grant.role == role).any(|grant| grant.gives(permission))
        })
    }

    /// A context is tried alone, or where contexts add up, together with those that the resource inherits.
    pub(crate) fn tried_with<'c>(&self, context: Option<&'c str>) -> impl Iterator<Item = &'c str> + Clone
    where
        'a: 'c,
    {
        let resource = self.resource.iter().filter(|_| self.index.settings.accumulates_contexts);
        resource
            .flat_map(|resource| resource.inherited_contexts())
            .map(|inherited| -> &'c str { inherited })
            .chain(context)
    }
}
