//! Mistakes in the principal or the resource that are not errors, and so are easily missed.

use std::collections::BTreeSet;

use super::roles;
use crate::engine::Evaluation;
use crate::engine::entries::Origin;
use crate::text::{Quoted, Speller};

/// How many roles get a hint of one kind.
const SHOWN: usize = 5;

pub(super) fn hints(eval: &Evaluation<'_, '_>, speller: &mut Speller) -> Vec<String> {
    let (index, principal) = (eval.index, eval.who.principal);
    let mut hints = Vec::new();
    let mut hint = |text: String, near: Option<String>| {
        hints.push(near.into_iter().fold(text, |text, near| format!("{text}; {near}")))
    };
    if !principal.id.is_empty()
        && eval.who.user.is_none()
        && !index.settings.has_user_entries
        && principal.roles.is_empty()
        && principal.contexts.is_empty()
    {
        let near = speller.suggest(principal.id, index.users.names.iter());
        hint(
            format!("the policy has no user {}, and the request gives it no roles", Quoted(principal.id)),
            near,
        );
    }
    // Entries that the check brings may name any role.
    let may_be_named = |role: &str| {
        !role.starts_with("system:") && eval.kind().is_some_and(|kind| index.types[kind].caller_acl)
    };
    for role in
        claimed(eval).filter(|role| index.defined_role(role).is_none() && !may_be_named(role)).take(SHOWN)
    {
        let why = if role.starts_with("system:") {
            "built-in roles cannot be claimed"
        } else {
            "the policy does not define it"
        };
        let near = speller.suggest(role, index.claimable_roles().map(|role| index.roles.name(role)));
        hint(format!("the role {} from the request is ignored: {why}", Quoted(role)), near);
    }
    if let Some(resource) = eval.resource.as_ref().filter(|resource| {
        resource.object.is_none() && resource.asked.parent.is_empty() && !resource.asked.brings_acl()
    }) && !resource.asked.id.is_empty()
        && let Some(near) = speller.suggest(resource.asked.id, index.objects.all.names.iter().take(10_000))
    {
        hint(
            format!("{} is not an object of the policy, so it inherits nothing", Quoted(resource.asked.id)),
            Some(near),
        );
    }
    hints.extend(held_elsewhere(eval));
    hints
}

/// The request's roles that are local ones.
pub(super) fn ignored_local_roles(eval: &Evaluation<'_, '_>) -> Vec<String> {
    let local = claimed(eval).filter(|role| eval.index.local_role(role).is_some());
    let hint = |role| {
        format!(
            "the role {} from the request is ignored: it is a local role, which an entry must give",
            Quoted(role)
        )
    };
    BTreeSet::from_iter(local).into_iter().take(SHOWN).map(hint).collect()
}

/// The principal's brought entries that give an unknown role, or allow a local role as if it were a right.
pub(super) fn idle_shares(eval: &Evaluation<'_, '_>, speller: &mut Speller) -> Vec<String> {
    let index = eval.index;
    let mut hints = Vec::new();
    for at in eval.own_candidates() {
        let Origin::Request(path) = at.origin else { break };
        let Some(written) = eval.brought_entry(path).filter(|_| hints.len() < SHOWN) else { break };
        if let Some(role) = written.give.iter().find(|role| index.roles.find(role).is_none()) {
            let near = speller.suggest(role, index.local_roles.iter().map(|role| index.roles.name(*role)));
            let near = near.map(|near| format!("; {near}")).unwrap_or_default();
            hints.push(format!(
                "the entry {path} gives nothing for {}, which the policy does not define{near}",
                Quoted(role)
            ));
        }
        let is_role = |code: &&&str| index.rights.find(code).is_none() && index.local_role(code).is_some();
        if let Some(role) = written.allow.iter().find(is_role) {
            hints.push(format!(
                "the entry {path} allows {}, which is a local role: write it under `give`",
                Quoted(role)
            ));
        }
    }
    hints
}

fn claimed<'a>(eval: &Evaluation<'_, 'a>) -> impl Iterator<Item = &'a str> {
    let principal = eval.who.principal;
    principal.roles.iter().chain(principal.contexts.values().flatten()).copied()
}

/// A check that names the wrong tenant otherwise shows only that some role is missing.
fn held_elsewhere(eval: &Evaluation<'_, '_>) -> Vec<String> {
    if eval.resource.is_none() {
        return Vec::new();
    }
    let by_roles =
        eval.global.iter().flat_map(|role| &eval.index.roles[role].contexts).flat_map(|(_, roles)| roles);
    let given = eval.who.all_given().map(|(role, _)| role).chain(by_roles.copied());
    let lacking = BTreeSet::from_iter(given.filter(|role| !eval.held.contains(*role)));
    let elsewhere = lacking.into_iter().filter(|role| roles::is_held_elsewhere(eval, *role));
    let hints = Vec::from_iter(elsewhere.take(SHOWN).map(|role| roles::other_context_hint(eval, role)));
    // Past the limit on work, the lists of contexts are cut short.
    if eval.is_over_limit() { Vec::new() } else { hints }
}
