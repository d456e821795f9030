//! Says what would change the outcome of a right. A hint offers the narrowest change, and never a wider grant where the
//! principal's own entry only fails its condition.

use super::entries::Weighed;
use super::{evidence, roles};
use crate::engine::acl::RequestedRight;
use crate::engine::entries::SkipReason;
use crate::engine::{ActiveRole, Evaluation};
use crate::index::acl::Scopes;
use crate::text::Quoted;

pub(super) fn denial(eval: &Evaluation<'_, '_>, found: &Weighed<'_>) -> String {
    let (at, trustee, deny) = (evidence::cite(eval, found.at), eval.trustee_name(found.at), found.at.entry);
    if let Some(condition) = deny.when {
        let condition = eval.index.conditions[condition].quoted();
        return format!(
            "a deny beats every allow: the entry at {at} denies it for as long as {condition} holds"
        );
    }
    if let Some(giver) = found.giver {
        let (role, given_at) = (Quoted(trustee.name), evidence::cite(eval, giver));
        return format!(
            "a deny beats every allow: it holds for as long as the entry at {given_at} gives {role}"
        );
    }
    let change = format!("a deny beats every allow: narrow or remove the entry at {at}");
    if trustee.is_user || deny.role().is_some_and(|role| role.is_built_in()) {
        return change;
    }
    format!("{change}, or take {} from {}", Quoted(trustee.name), roles::subject(eval))
}

pub(super) fn missing_grant(
    eval: &Evaluation<'_, '_>,
    requested: RequestedRight<'_>,
    found: &[Weighed<'_>],
) -> Vec<String> {
    let index = eval.index;
    let allows = || found.iter().filter(|found| !found.denies);
    // These entries are the principal's own, and were skipped for nothing but their condition.
    let conditions = allows().filter(|found| found.skip_reason.is_none()).filter_map(|found| {
        let (at, condition) =
            (index.cite(found.at.entry.location), index.conditions[found.at.entry.when?].quoted());
        let does = if found.at.entry.gives.is_empty() { "grants it" } else { "gives the role" };
        Some(format!(
            "the entry at {at} {does} only while {condition} holds: check the values that the condition reads"
        ))
    });
    let conditions = Vec::from_iter(conditions.take(3));
    if !conditions.is_empty() {
        return conditions;
    }
    let lacking = allows().filter(|found| found.lacks_only_role(eval, requested));
    let mut hints = roles::hints(eval, lacking.filter_map(|found| found.at.entry.role()));
    if allows()
        .any(|found| found.skip_reason == Some(SkipReason::NotActive) && found.at.entry.role().is_none())
    {
        hints.push("an entry for a user, or for a role that the policy does not define, grants only when no active role is sent".into());
    }
    for skip_reason in allows().filter_map(|found| found.skip_reason) {
        let hint = match skip_reason {
            SkipReason::Cut => "mark the entry that is cut off `sticky: true`, or repeat it below the break",
            SkipReason::Ended => "an entry that has ended applies again only with a later `until`",
            SkipReason::Unscoped(_) => {
                "a modifier is met only by an entry with that scope, even under full control; ask without it, or add such an entry"
            }
            SkipReason::Uncovered(_) => {
                "one entry must cover all the values asked: ask for less, or raise that entry's values"
            }
            SkipReason::Unmet(scopes) if scopes.has(Scopes::OWNER) => {
                "owners are not inherited: list them on the object, or send `resource.owners`"
            }
            SkipReason::Unmet(scopes) if eval.check.target.is_empty() && scopes != Scopes::AUTHENTICATED => {
                "set `target` to the user for whom the action is taken"
            }
            SkipReason::OtherTarget | SkipReason::Unmet(_) if !eval.check.target.is_empty() => {
                "it is granted only for some targets: check that `target` is the right user"
            }
            _ => continue,
        };
        if !hints.iter().any(|known| known == hint) {
            hints.push(hint.into());
        }
    }
    if hints.is_empty()
        && let Some(entry) = allows()
            .map(|found| found.at.entry)
            .find(|entry| entry.when.is_some() && !eval.entry_condition(entry).is_passed())
    {
        let (at, role) = (index.cite(entry.location), Quoted(index.trustee_name(entry.trustee)));
        hints.push(format!(
            "the entry at {at} grants it to {role} under a condition, which does not hold here either"
        ));
    }
    let code = index.rights.code(requested.right);
    if eval.resource.is_none() {
        if eval.who.active != ActiveRole::All
            && index.entries_from([eval.own_system_rights(), None]).any(|at| at.entry.names(requested.right))
        {
            hints
                .push("the user's own `system_rights` have it, but do not count under an active role".into());
        }
        hints.push(format!(
            "the check names no resource, so only `system_rights` count: add {} there, or name a resource",
            Quoted(code)
        ));
    } else if hints.is_empty() && index.settings.has_user_entries && !eval.who.principal.id.is_empty() {
        let entry = format!("{{user: {}, allow: [{code}]}}", eval.who.principal.id);
        hints.push(format!(
            "to grant it to this user alone, add an entry such as {} to the resource",
            Quoted(&entry)
        ));
    } else if hints.is_empty() {
        let role = eval
            .granting
            .iter()
            .find(|role| !role.is_built_in())
            .map_or("ROLE", |role| index.roles.name(role));
        let scope: String =
            requested.modifiers.words().take(1).map(|scope| format!(", scope: {scope}")).collect();
        let entry = format!("{{role: {role}, allow: [{code}]{scope}}}");
        hints.push(format!(
            "to grant it, add an entry such as {} to the object, an ancestor or the type; it would hold for everybody with that role",
            Quoted(&entry)
        ));
    }
    hints
}
