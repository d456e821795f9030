//! Says how a role is held, or why it is not.

use std::collections::{BTreeSet, HashMap};

use crate::engine::ways::{Link, Walk, Way};
use crate::engine::{ActiveRole, Evaluation};
use crate::index::ids::RoleId;
use crate::text::{Quoted, Speller, listed};

const SHOWN_HINTS: usize = 5;
const SHOWN_LINKS: usize = 6;

/// How an explanation refers to the principal.
pub(super) fn subject(eval: &Evaluation<'_, '_>) -> String {
    match eval.who.principal.id {
        "" => "the anonymous principal".into(),
        id => Quoted(id).to_string(),
    }
}

/// How an explanation refers to the resource.
pub(super) fn resource(eval: &Evaluation<'_, '_>) -> String {
    match (eval.resource.as_ref().map(|resource| resource.asked.id), eval.kind_name()) {
        (None, _) => "the system".into(),
        (Some(""), kind) => format!("a resource of type {}", Quoted(kind)),
        (Some(id), kind) => format!("{} (type {})", Quoted(id), Quoted(kind)),
    }
}

/// Says how the principal holds a role, globally or in one of `contexts`.
pub(super) fn how_held<'c>(
    eval: &Evaluation<'_, 'c>,
    role: RoleId,
    contexts: impl Iterator<Item = &'c str>,
) -> String {
    let (index, who, name) = (eval.index, eval.who, subject(eval));
    match index.roles.name(role) {
        "system:everyone" => return "everybody holds it".into(),
        "system:authenticated" => return format!("{name} has an id"),
        "system:owner" => return format!("{name} owns the resource"),
        "system:self" => return format!("{name} is the target"),
        "system:manager" => return format!("{name} manages {}", Quoted(eval.check.target)),
        _ => {}
    }
    let chain = chain_to(eval, role, contexts.collect());
    let quoted = |role| Quoted(index.roles.name(role)).to_string();
    if let Some((giver, context)) = chain.iter().rev().find_map(|link| link.through.zip(link.context)) {
        return format!(
            "{name} holds it because {} gives it in the context {}",
            quoted(giver),
            Quoted(context)
        );
    }
    let mut text = format!("{name} holds it");
    let Some(&Link { role: given, context, .. }) = chain.first() else { return text };
    let through = Vec::from_iter(chain.iter().filter_map(|link| link.through).take(SHOWN_LINKS).map(quoted));
    if !through.is_empty() {
        text += &format!(" through {}", through.join(" > "));
    }
    if let Some(context) = context {
        text += &format!(" in the context {}", Quoted(context));
    }
    let is_stored = who
        .user
        .is_some_and(|user| context.map_or(&*user.roles, |context| user.roles_in(context)).contains(&given));
    text + if is_stored { "" } else { ", as the request says" }
}

/// The links from a role that the principal is given to `role`, on a resource in `contexts`.
fn chain_to<'c>(eval: &Evaluation<'_, 'c>, role: RoleId, contexts: Vec<&'c str>) -> Vec<Link<'c>> {
    let who = eval.who;
    let global = who.global_roles().map(|given| (given, None));
    let local =
        contexts.iter().flat_map(|context| who.roles_in(context).map(|given| (given, Some(*context))));
    let given = Vec::from_iter(global.chain(local));
    eval.spend(who.principal.roles.len() + contexts.len() + given.len());
    // The plainest chain is wanted: the role itself, then a role that includes it, and only then any other.
    let closure = |given: RoleId| &eval.index.roles[given].closure;
    let itself = given.iter().find(|(given, _)| *given == role);
    let plainest = itself.or_else(|| given.iter().find(|(given, _)| closure(*given).contains(role)));
    // The resource is known to be in its contexts, so they make no way longer, and each role is visited once.
    let contexts = BTreeSet::from_iter(contexts.into_iter().filter(|_| plainest.is_none()));
    let within = |way: &Way<'c>, context: &'c str| contexts.contains(context).then(|| way.clone());
    let starts = plainest.map_or_else(|| given.clone(), |(given, _)| vec![(*given, None)]);
    let mut walk = Walk::new(eval.index, starts, within);
    let mut spend = |steps| {
        eval.spend(steps as usize);
        !eval.is_over_limit()
    };
    let mut links = HashMap::new();
    while !links.contains_key(&role)
        && let Some((_, link)) = walk.next(&mut spend)
    {
        let context =
            plainest.filter(|_| link.through.is_none()).map_or(link.context, |(_, context)| *context);
        links.insert(link.role, Link { context, ..link });
    }
    let mut chain =
        Vec::from_iter(std::iter::successors(links.get(&role), |link| links.get(&link.through?)).copied());
    chain.reverse();
    chain
}

/// The principal's contexts in which it holds the role.
fn contexts_of<'a>(eval: &Evaluation<'_, 'a>, role: RoleId) -> BTreeSet<&'a str> {
    eval.principal_contexts().filter(|context| eval.holds_in(context, role)).collect()
}

pub(super) fn is_held_elsewhere(eval: &Evaluation<'_, '_>, role: RoleId) -> bool {
    !eval.held.contains(role) && eval.holds_in_some_context(role)
}

/// Orders roles that do not grant by how near they come to it.
pub(super) fn distance(eval: &Evaluation<'_, '_>, role: RoleId) -> u8 {
    if eval.held.contains(role) { 1 } else { 3 - u8::from(is_held_elsewhere(eval, role)) }
}

/// Says why a role does not grant in this check.
pub(super) fn why_not(eval: &Evaluation<'_, '_>, role: RoleId) -> String {
    let name = subject(eval);
    match eval.who.active {
        ActiveRole::Only(active) if eval.held.contains(role) && eval.held.contains(active) => {
            format!("it is not under the active role {}", Quoted(eval.index.roles.name(active)))
        }
        ActiveRole::Only(active) if eval.held.contains(role) => {
            format!(
                "the active role {} is not held in this resource's contexts",
                Quoted(eval.index.roles.name(active))
            )
        }
        _ if is_held_elsewhere(eval, role) => {
            format!("{name} holds it only in another context: {}", listed(contexts_of(eval, role)))
        }
        _ => format!("{name} does not hold it"),
    }
}

/// A hint at how the principal could come to hold one of `roles`, any of which would grant what was asked.
pub(super) fn hints(eval: &Evaluation<'_, '_>, roles: impl Iterator<Item = RoleId>) -> Vec<String> {
    let (index, name) = (eval.index, subject(eval));
    let (mut hints, mut lacking) = (Vec::new(), BTreeSet::new());
    for role in roles.filter(|role| !role.is_built_in()).collect::<BTreeSet<_>>() {
        let quoted = Quoted(index.roles.name(role));
        if !eval.held.contains(role) && !is_held_elsewhere(eval, role) {
            lacking.insert(index.roles.name(role));
        } else if hints.len() == SHOWN_HINTS {
            continue;
        } else if eval.held.contains(role) {
            hints.push(format!("{quoted} would grant it, but only the active role grants: make it the active role, or send none"));
        } else {
            let here: BTreeSet<_> = eval.contexts().inspect(|_| eval.spend(1)).collect();
            let here =
                if here.is_empty() { "has no context".into() } else { format!("is in {}", listed(here)) };
            hints.push(format!(
                "{name} holds {quoted} in another context, {}, but the resource {here}",
                listed(contexts_of(eval, role))
            ));
        }
    }
    match lacking.len() {
        0 => {}
        1 => {
            hints.push(format!("it is granted to the role {}, which {name} could be given", listed(lacking)))
        }
        _ => hints.push(format!(
            "it is granted to the roles {}, one of which {name} could be given",
            listed(lacking)
        )),
    }
    hints
}

/// Mistakes in the principal or the resource that are not errors, and so are easily missed.
pub(super) fn principal_hints(eval: &Evaluation<'_, '_>, speller: &mut Speller) -> Vec<String> {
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
    let claimed = principal.roles.iter().chain(principal.contexts.values().flatten());
    // Entries that the check brings may name any role.
    let may_be_named = |role: &str| {
        !role.starts_with("system:") && eval.kind().is_some_and(|kind| index.types[kind].caller_acl)
    };
    for role in claimed.filter(|role| index.defined_role(role).is_none() && !may_be_named(role)).take(5) {
        let why = if role.starts_with("system:") {
            "built-in roles cannot be claimed"
        } else {
            "the policy does not define it"
        };
        let near = speller.suggest(role, index.defined_roles().map(|role| index.roles.name(role)));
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
    hints
}
