//! Content permissions, by type and context.

use std::collections::BTreeSet;

use super::trace::{Tracer, Visited};
use super::{Evaluation, Fault, Verdict};
use crate::index::content::{ContentGrant, ContentPermission};
use crate::index::ids::TypeId;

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
            ContextRule::Resource => {
                self.content_grants(kind, permission).any(|grant| self.granting.contains(grant.role))
            }
            ContextRule::EveryNamed => resource.named_contexts().map(Some).all(has_in),
            ContextRule::AnyOfPrincipal => has_in(None) || self.principal_contexts().map(Some).any(has_in),
        })
    }

    pub(crate) fn is_public(&self, permission: ContentPermission) -> bool {
        let view = self.resource.as_ref().map_or("", |resource| resource.asked.view);
        permission == ContentPermission::READ
            && !view.is_empty()
            && !self.kind_name().is_empty()
            && self.index.views.public.contains(view)
    }

    pub(crate) fn context_rule(&self, permission: ContentPermission) -> ContextRule {
        match &self.resource {
            Some(resource)
                if permission == ContentPermission::CREATE && resource.named_contexts().next().is_some() =>
            {
                ContextRule::EveryNamed
            }
            Some(resource)
                if permission == ContentPermission::CREATE && resource.contexts().next().is_none() =>
            {
                ContextRule::AnyOfPrincipal
            }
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
            self.content_grants(kind, permission).any(|grant| granting.contains(grant.role))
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

    /// The contexts that new content gets when its creator names none.
    pub(crate) fn default_contexts(&self) -> Result<BTreeSet<&'a str>, Verdict<'a>> {
        let own: BTreeSet<_> = self.contexts().collect();
        if !own.is_empty() {
            return Ok(own);
        }
        let kind = self.kind().ok_or_else(|| self.without_type("ResolveContexts"))?;
        Ok(self.contexts_with(kind, ContentPermission::CREATE))
    }

    /// The principal's contexts in which it has the permission.
    pub(crate) fn contexts_with(&self, kind: TypeId, permission: ContentPermission) -> BTreeSet<&'a str> {
        self.principal_contexts()
            .filter(|context| !context.is_empty() && self.has_content_in(Some(context), kind, permission))
            .collect()
    }
}
