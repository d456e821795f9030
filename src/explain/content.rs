//! Explains a content permission by the roles that have it for the type.

use std::collections::BTreeSet;

use super::{Effect, Evidence, Step, roles};
use crate::engine::content::ContextRule;
use crate::engine::{Evaluation, Verdict};
use crate::index::content::{ContentGrant, ContentPermission};
use crate::index::ids::RoleId;
use crate::index::sets::RoleSet;
use crate::text::{Quoted, listed};

pub(super) fn content(eval: &Evaluation<'_, '_>, name: &str, verdict: Verdict<'_>) -> Step {
    let outcome = if verdict.is_passed() { "is granted" } else { "is not granted" };
    let mut step = Step::new(format!("{} on {} {outcome}", Quoted(name), roles::resource(eval)), verdict);
    let Some((permission, resource)) = ContentPermission::find(name).zip(eval.resource.as_ref()) else {
        return step;
    };
    if eval.is_public(permission) {
        step.summary += &format!(
            " to everybody: the view {} is public, or stands for a public one",
            Quoted(resource.asked.view)
        );
        return step;
    }
    let Some(kind) = resource.kind else { return step };
    let context_rule = eval.context_rule(permission);
    let contexts: BTreeSet<&str> = match context_rule {
        ContextRule::Resource => resource.contexts().collect(),
        ContextRule::EveryNamed => resource.named_contexts().collect(),
        ContextRule::AnyOfPrincipal => eval.principal_contexts().collect(),
    };
    eval.spend(contexts.len());
    let granting = match context_rule {
        ContextRule::Resource => eval.granting.clone(),
        _ => granting_in_any(eval, &contexts),
    };
    let grants = |role: RoleId| granting.contains(role);
    let is_of_interest = |grant: &&ContentGrant| !verdict.is_passed() || grants(grant.role);
    let mut found: Vec<_> = eval.content_grants(kind, permission).filter(is_of_interest).collect();
    found.sort_by_cached_key(|grant| if grants(grant.role) { 0 } else { roles::distance(eval, grant.role) });

    let is_implied = |grant: &ContentGrant| grant.written & permission.bit() == 0;
    if verdict.is_passed() && found.iter().all(|grant| is_implied(grant)) {
        step.hints.push("only `Read` grants this, since Read includes Create; `read_implies_create: false` in `settings` ends that".into());
    }
    if !verdict.is_passed() {
        if context_rule == ContextRule::EveryNamed && contexts.len() > 1 {
            let lacking = contexts.iter().copied().filter(|context| {
                !eval.is_over_limit() && !eval.has_content_in(Some(context), kind, permission)
            });
            step.hints.push(format!(
                "Create must hold in every context that the resource names, and it does not in {}",
                listed(lacking)
            ));
        }
        if permission.comes_with_public_view() && !resource.asked.view.is_empty() {
            step.hints.push(format!("the view {} is not public", Quoted(resource.asked.view)));
        }
        step.hints
            .extend(roles::hints(eval, found.iter().map(|grant| grant.role).filter(|role| !grants(*role))));
        if found.is_empty() {
            let grant = format!("content: {{{}: [{}]}}", eval.kind_name(), permission.name());
            step.hints.push(format!("no role has it for this type: give one {}", Quoted(&grant)));
        }
    }
    step.cite(&found, |grant| {
        let (role, kind) = (Quoted(eval.index.roles.name(grant.role)), Quoted(eval.kind_name()));
        let implied = if is_implied(grant) { ", and Read includes Create" } else { "" };
        let has = format!("the role {role} has {} for {kind}{implied}", listed(grant.written_names()));
        let (effect, summary) = if grants(grant.role) {
            (
                Effect::Allows,
                format!(
                    "{has}; {}",
                    roles::how_held(eval, grant.role, contexts.iter().copied().chain(eval.tried_with(None)))
                ),
            )
        } else {
            (Effect::Skipped, format!("{has}, but {}", roles::why_not(eval, grant.role)))
        };
        Evidence::new(eval.index, effect, Some(grant.role), grant.location, summary)
    });
    step
}

/// The roles that grant globally, or in one of the contexts.
fn granting_in_any(eval: &Evaluation<'_, '_>, contexts: &BTreeSet<&str>) -> RoleSet {
    let mut all = eval.with_roles_in(eval.tried_with(None), |_, granting| granting.clone());
    for context in contexts.iter().take_while(|_| !eval.is_over_limit()) {
        eval.with_roles_in(eval.tried_with(Some(context)), |_, granting| all.add_all(granting));
    }
    all
}
