//! Says how a role is held, or why it is not.

use std::collections::{BTreeSet, HashMap};

use crate::engine::ways::{Link, Walk, Way};
use crate::engine::{ActiveRole, Evaluation};
use crate::index::acl::Trustee;
use crate::index::ids::RoleId;
use crate::text::{Quoted, listed};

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
    let Some(&Link { role: given, context, .. }) = chain.first() else {
        return if index.roles[role].is_local { format!("{name} is given it here") } else { text };
    };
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
    let in_contexts =
        contexts.iter().flat_map(|context| who.roles_in(context).map(|given| (given, Some(*context))));
    let given = Vec::from_iter(global.chain(in_contexts));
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

fn is_held(eval: &Evaluation<'_, '_>, role: RoleId) -> bool {
    eval.is_trustee(Trustee::Role(role), false)
}

/// Says where the resource is, to follow "the resource".
pub(super) fn whereabouts(eval: &Evaluation<'_, '_>) -> String {
    let here: BTreeSet<_> = eval.contexts().inspect(|_| eval.spend(1)).collect();
    if here.is_empty() { "has no context".into() } else { format!("is in {}", listed(here)) }
}

pub(super) fn other_context_hint(eval: &Evaluation<'_, '_>, role: RoleId) -> String {
    let (name, quoted, there) =
        (subject(eval), Quoted(eval.index.roles.name(role)), listed(contexts_of(eval, role)));
    format!("{name} holds {quoted} in another context, {there}, but the resource {}", whereabouts(eval))
}

pub(super) fn is_held_elsewhere(eval: &Evaluation<'_, '_>, role: RoleId) -> bool {
    !is_held(eval, role) && eval.holds_in_some_context(role)
}

/// Orders roles that do not grant by how near they come to it.
pub(super) fn distance(eval: &Evaluation<'_, '_>, role: RoleId) -> u8 {
    if is_held(eval, role) { 1 } else { 3 - u8::from(is_held_elsewhere(eval, role)) }
}

/// Says why a role does not grant in this check.
pub(super) fn why_not(eval: &Evaluation<'_, '_>, role: RoleId) -> String {
    let name = subject(eval);
    match eval.who.active {
        ActiveRole::Only(active) if is_held(eval, role) && eval.held.contains(active) => {
            format!("it is not under the active role {}", Quoted(eval.index.roles.name(active)))
        }
        ActiveRole::Only(active) if is_held(eval, role) => {
            format!(
                "the active role {} is not held in this resource's contexts",
                Quoted(eval.index.roles.name(active))
            )
        }
        _ if is_held_elsewhere(eval, role) => {
            format!("{name} holds it only in another context: {}", listed(contexts_of(eval, role)))
        }
        _ if eval.index.roles[role].is_local => format!("{name} is not given it here"),
        _ => format!("{name} does not hold it"),
    }
}

/// A hint at how the principal could come to hold one of `roles`, any of which would grant what was asked.
pub(super) fn hints(eval: &Evaluation<'_, '_>, roles: impl Iterator<Item = RoleId>) -> Vec<String> {
    let (index, name) = (eval.index, subject(eval));
    let mut hints = Vec::new();
    let mut lacking = BTreeSet::new();
    let mut lacking_local = Vec::new();
    for role in roles.filter(|role| !role.is_built_in()).collect::<BTreeSet<_>>() {
        let quoted = Quoted(index.roles.name(role));
        if !is_held(eval, role) && !is_held_elsewhere(eval, role) {
            match index.roles[role].is_local {
                true => lacking_local.push(role),
                false => _ = lacking.insert(index.roles.name(role)),
            }
        } else if hints.len() == SHOWN_HINTS {
            continue;
        } else if !is_held(eval, role) {
            hints.push(other_context_hint(eval, role));
        } else if index.roles[role].is_local {
            hints.push(format!("{quoted} would grant it, but {name} does not hold it through the active role: send another, or none"));
        } else {
            hints.push(format!("{quoted} would grant it, but only the active role grants: make it the active role, or send none"));
        }
    }
    // The role that includes the fewest others is taken for the weakest.
    if let Some(weakest) =
        lacking_local.into_iter().min_by_key(|role| index.roles[*role].closure.iter().count())
    {
        let (id, role) = (eval.who.principal.id, index.roles.name(weakest));
        let trustee = if id.is_empty() || !index.settings.has_user_entries {
            "role: ROLE".into()
        } else {
            format!("user: {id}")
        };
        let entry = format!("{{{trustee}, give: {role}}}");
        hints.push(format!(
            "it is granted to the local role {}, which an entry such as {} on the resource would give",
            Quoted(role),
            Quoted(&entry)
        ));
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
