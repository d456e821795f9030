//! Tests on the entries that a row brings. They are rows of the database too, so the engine cannot weigh them one by one.

use std::collections::BTreeMap;

use chrono::DateTime;

use super::entries::Effect;
use super::place::Place;
use super::tree::{Field, Operator, Outcome, Relation, Scalar, Set, Tree, Values, texts};
use crate::engine::acl::RequestedRight;
use crate::engine::brought::{self, FULL_CONTROL};
use crate::engine::{ActiveRole, BroughtEntry};
use crate::index::Snapshot;
use crate::index::acl::{Scopes, Trustee};
use crate::index::entry_rules::Flaw;
use crate::index::ids::{FilterId, RoleId};
use crate::index::people::BUILT_IN_ROLES;

/// The fields of an entry that a filter tests. A new field of `BroughtEntry` stops the build here.
struct EntryFields {
    role: Field,
    user: Field,
    rights: Field,
    deny: Field,
    types: Field,
    scope: Field,
    targets: Field,
    sticky: Field,
    give: Field,
    until: Field,
}

fn entry_fields() -> EntryFields {
    // A filter takes entries to have no parameters, and a row of a table is always readable.
    let BroughtEntry {
        role: _,
        user: _,
        allow: _,
        deny: _,
        types: _,
        scope: _,
        targets: _,
        sticky: _,
        give: _,
        until: _,
        allow_spec: _,
        unreadable: _,
    } = BroughtEntry::default();
    let (role, user, rights, deny) = (Field::Role, Field::User, Field::Rights, Field::Deny);
    EntryFields {
        role,
        user,
        rights,
        deny,
        types: Field::Types,
        scope: Field::Scope,
        targets: Field::Targets,
        sticky: Field::Sticky,
        give: Field::Give,
        until: Field::Until,
    }
}

impl Place<'_, '_, '_> {
    /// Whether the row brings an entry which is in force, is for the principal, and has the effect.
    pub(super) fn some_brought_entry(&mut self, effect: Effect<'_>) -> Outcome {
        let says = self.says(effect);
        if says == Tree::FALSE {
            return Outcome::constant(false);
        }
        // An entry that gives is never for a local role.
        let roles = match effect {
            Effect::Give { .. } => {
                self.shared.ways.roles().filter(|it| !self.eval.index.roles[*it].is_local).collect()
            }
            _ => self.possible_roles(),
        };
        let held =
            Vec::from_iter(roles.into_iter().map(|role| (role, self.holds(role, effect.must_grant()))));
        let surely = self.brings(effect, says, held.iter().map(|(role, holds)| (*role, holds.passes)));
        if held.iter().all(|(_, holds)| self.tree.is_decided(*holds)) {
            return self.tree.decided(surely);
        }
        let possible = Vec::from_iter(held.iter().map(|(role, holds)| (*role, self.tree.not(holds.fails))));
        let possibly = self.brings(effect, says, possible.into_iter());
        Outcome { passes: surely, fails: self.tree.not(possibly) }
    }

    /// The rows that bring an entry which `says` so, given the rows on which each role of the policy counts.
    fn brings(
        &mut self,
        effect: Effect<'_>,
        says: FilterId,
        roles: impl Iterator<Item = (RoleId, FilterId)>,
    ) -> FilterId {
        let as_owner = self.scopes_as_owner();
        let modifiers = match effect {
            Effect::Allow(rights) => rights.iter().fold(Scopes::NONE, |all, it| all.and(it.modifiers)),
            Effect::Deny(_) | Effect::Give { .. } => Scopes::NONE,
        };
        let trustees = self.trustees(effect.must_grant(), roles);
        let mut by_rows = BTreeMap::<FilterId, Vec<FilterId>>::new();
        for scopes in
            [self.eval.scopes].into_iter().chain(Some(as_owner).filter(|it| *it != self.eval.scopes))
        {
            let (is_for_owners, fields) = (scopes != self.eval.scopes, entry_fields());
            let (owns, beyond) = (
                if is_for_owners { self.is_owner() } else { Tree::TRUE },
                self.tree.has_other_text(fields.scope.clone(), scopes.words()),
            );
            let mut parts = vec![says, self.tree.not(beyond)];
            // An entry has a scope if it names it, or if its role is the built-in one that implies it.
            for (word, scope) in Scopes::WORDS
                .into_iter()
                .filter(|(_, it)| modifiers.and_if(is_for_owners, Scopes::OWNER).has(*it))
            {
                let implying =
                    BUILT_IN_ROLES.iter().filter(|(_, requires)| requires.has(scope)).map(|(name, _)| *name);
                let either = [
                    self.tree.has_text(fields.scope.clone(), [word]),
                    self.tree.has_text(fields.role.clone(), implying),
                ];
                parts.push(self.tree.any(either));
            }
            let built_in =
                BUILT_IN_ROLES.iter().filter(|(_, requires)| scopes.has(*requires)).map(|(name, _)| *name);
            let built_in = self.tree.has_text(fields.role, built_in);
            for (rows, trustee) in &trustees {
                let trustee =
                    self.tree.any([*trustee, if *rows == Tree::TRUE { built_in } else { Tree::FALSE }]);
                let entry = self.tree.all(parts.iter().copied().chain([trustee]));
                let in_force = in_force(self.tree, entry);
                by_rows.entry(*rows).or_default().push(self.tree.all([owns, in_force]));
            }
        }
        let mut options = Vec::new();
        for (rows, with_each_scope) in by_rows {
            let brings = self.tree.any(with_each_scope);
            options.push(self.tree.all([rows, brings]));
        }
        self.tree.any(options)
    }

    /// The entries that have the effect for this type and this target, and have not ended.
    fn says(&mut self, effect: Effect<'_>) -> FilterId {
        let (eval, index) = (self.eval, self.eval.index);
        let EntryFields { rights: codes, deny, give, until, types, targets, .. } = entry_fields();
        let denies = matches!(effect, Effect::Deny(_));
        let is_deny = self.tree.is(deny, true);
        let mut parts = vec![if denies { is_deny } else { self.tree.not(is_deny) }];
        let has_ended =
            self.tree.test(until, Operator::LessOrEqual, [Scalar::Time(eval.who.now.get().into())].into());
        parts.push(self.tree.not(has_ended));
        if let Effect::Give { roles, .. } = effect {
            let giving = index
                .local_roles
                .iter()
                .filter(|given| roles.iter().any(|role| index.roles[**given].closure.contains(*role)));
            self.tree.work += (index.local_roles.len() * roles.len()) as u64;
            parts.push(self.tree.has_text(give, giving.map(|given| index.roles.name(*given))));
        }
        for requested in effect.rights() {
            // The engine says which codes have the effect, given what rights imply and the values that are asked.
            let has_effect = |code: &&str| {
                let written = if denies {
                    BroughtEntry::default().deny([*code])
                } else {
                    BroughtEntry::default().allow([*code])
                };
                let entry = brought::build(index, &written, Trustee::Named { is_held: true }, Scopes::NONE);
                let plain = RequestedRight { modifiers: Scopes::NONE, ..*requested };
                entry.names(plain.right)
                    && eval.skip_reason_beside_trustee(&entry, false, eval.scopes, plain).is_none()
            };
            let right = &index.rights.all[requested.right];
            let related =
                right.implies.iter().chain(right.implied_by.iter()).map(|right| index.rights.all.name(right));
            parts.push(self.tree.has_text(codes.clone(), related.chain([FULL_CONTROL]).filter(has_effect)));
        }
        let held_by_target =
            index.defined_roles().filter(|role| eval.target_holds(*role)).map(|role| index.roles.name(role));
        for (field, accepted) in [(types, texts([eval.kind_name()])), (targets, texts(held_by_target))] {
            let either = [self.tree.lacks(field.clone()), self.tree.has(field, Set::Only(accepted))];
            parts.push(self.tree.any(either));
        }
        self.tree.all(parts)
    }

    /// For each set of rows, the entries whose user or role is the principal's on those rows.
    fn trustees(
        &mut self,
        must_grant: bool,
        roles: impl Iterator<Item = (RoleId, FilterId)>,
    ) -> BTreeMap<FilterId, FilterId> {
        let (index, principal, fields) = (self.eval.index, self.eval.who.principal, entry_fields());
        let counts_by_name = !must_grant || self.eval.who.active == ActiveRole::All;
        let mut names = BTreeMap::<FilterId, Vec<&str>>::from([(Tree::TRUE, Vec::new())]);
        for (role, rows) in roles {
            names.entry(rows).or_default().push(index.roles.name(role));
        }
        let is_undefined = |name: &&&str| counts_by_name && index.roles.find(name).is_none();
        names.entry(Tree::TRUE).or_default().extend(principal.roles.iter().filter(is_undefined));
        let mut contexts_of = BTreeMap::<&str, Vec<&str>>::new();
        for (context, roles) in &principal.contexts {
            roles
                .iter()
                .filter(is_undefined)
                .for_each(|role| contexts_of.entry(role).or_default().push(context));
        }
        for (role, contexts) in contexts_of {
            names.entry(self.in_context(&Set::Only(texts(contexts)))).or_default().push(role);
        }
        let own_id = index.user_key(principal.id);
        let each = names.into_iter().filter(|(rows, _)| *rows != Tree::FALSE).map(|(rows, roles)| {
            let user = (rows == Tree::TRUE && counts_by_name).then_some(&*own_id);
            let either = [
                self.tree.has_text(fields.role.clone(), roles),
                self.tree.has_text(fields.user.clone(), user),
            ];
            (rows, self.tree.any(either))
        });
        each.collect()
    }
}

/// The rows on which some entry that passes the test is in force: their own, or an ancestor's that no break cuts off.
fn in_force(tree: &mut Tree, entry: FilterId) -> FilterId {
    let (breaks, sticky) = (tree.is(Field::Inherit, false), tree.is(entry_fields().sticky, true));
    let nearer_breaks = tree.some(Relation::NearerAncestors, breaks);
    let (inherits, none_nearer, sticks) =
        (tree.not(breaks), tree.not(nearer_breaks), tree.all([entry, sticky]));
    let (own, sticky) = (tree.some(Relation::Entries, entry), tree.some(Relation::Entries, sticks));
    let uncut = tree.all([own, none_nearer]);
    let [sticky, uncut] = [sticky, uncut].map(|test| tree.some(Relation::Ancestors, test));
    let inherited = tree.all([inherits, uncut]);
    tree.any([own, sticky, inherited])
}

/// The rows that bring something for which Check would refuse them.
pub(super) fn is_invalid(tree: &mut Tree, index: &Snapshot, has_valid_entries: bool) -> FilterId {
    let flawed = if has_valid_entries { Tree::FALSE } else { is_flawed(tree, index) };
    let own = tree.some(Relation::Entries, flawed);
    let is_object = tree.has_text(Field::Id, index.objects.all.names.iter());
    let of_ancestor = tree.any([own, is_object]);
    let above = tree.some(Relation::Ancestors, of_ancestor);
    tree.any([own, above])
}

/// The entries that Check refuses. It has a test for each `Flaw`, so a new one stops the build here.
fn is_flawed(tree: &mut Tree, index: &Snapshot) -> FilterId {
    let EntryFields { role, user, rights, deny, types, scope, targets, give, until, sticky: _ } =
        entry_fields();
    let [no_role, no_user, no_rights, no_targets, no_give] =
        [&role, &user, &rights, &targets, &give].map(|field| tree.lacks(field.clone()));
    let is_deny = tree.is(deny, true);
    let [has_role, has_user, has_targets, is_allow, has_rights, has_give] =
        [no_role, no_user, no_targets, is_deny, no_rights, no_give].map(|operand| tree.not(operand));
    let giving_target =
        BUILT_IN_ROLES.iter().filter(|(_, requires)| requires.has(Scopes::TARGET)).map(|(name, _)| *name);
    let target_scopes =
        [tree.has_text(scope.clone(), ["target"]), tree.has_text(role.clone(), giving_target)];
    let has_target_scope = tree.any(target_scopes);
    let codes = || index.rights.all.names.iter();
    let needs_parameters = |code: &&str| {
        brought::validate(index, &BroughtEntry::for_role("system:everyone").allow([*code])).is_err()
    };
    let flaws = Flaw::ALL.map(|flaw| {
        match flaw {
            Flaw::Unreadable => vec![Tree::FALSE],
            Flaw::NotOneTrustee => vec![no_role, no_user],
            // With the setting on, this finds the entries that have both a role and a user.
            Flaw::UserEntriesOff => {
                vec![has_user, if index.settings.has_user_entries { has_role } else { Tree::TRUE }]
            }
            Flaw::NotOneEffect => {
                let other_effect = tree.any([has_rights, is_deny]);
                let either = [tree.all([no_rights, no_give]), tree.all([has_give, other_effect])];
                vec![tree.any(either)]
            }
            Flaw::GivesOrdinaryRole => {
                let ordinary = index.roles.ids().filter(|role| !index.roles[*role].is_local);
                vec![tree.has_text(give.clone(), ordinary.map(|role| index.roles.name(role)))]
            }
            Flaw::GivesToLocalRole => {
                vec![
                    has_give,
                    tree.has_text(role.clone(), index.local_roles.iter().map(|it| index.roles.name(*it))),
                ]
            }
            // A time that can be read is either before or after any other.
            Flaw::UnreadableTime => {
                let either = [Operator::LessOrEqual, Operator::Greater].map(|operator| {
                    tree.test(until.clone(), operator, [Scalar::Time(DateTime::UNIX_EPOCH)].into())
                });
                let is_time = tree.any(either);
                vec![tree.test(until.clone(), Operator::Present, Values::new()), tree.not(is_time)]
            }
            Flaw::UnknownBuiltInRole => vec![
                tree.test(role.clone(), Operator::StartsWith, texts(["system:"])),
                tree.has_other_text(role.clone(), BUILT_IN_ROLES.map(|(name, _)| name)),
            ],
            Flaw::FullControlInList => vec![
                tree.has_text(rights.clone(), [FULL_CONTROL]),
                tree.has_other_text(rights.clone(), [FULL_CONTROL]),
            ],
            Flaw::UnknownDeniedRight => {
                vec![is_deny, tree.has_other_text(rights.clone(), codes().chain([FULL_CONTROL]))]
            }
            Flaw::InvalidParameters => {
                vec![is_allow, tree.has_text(rights.clone(), codes().filter(needs_parameters))]
            }
            Flaw::UnknownType => vec![tree.has_other_text(types.clone(), index.types.names.iter())],
            Flaw::UnknownScope => {
                vec![tree.has_other_text(scope.clone(), Scopes::WORDS.map(|(word, _)| word))]
            }
            Flaw::UnknownTargetRole => {
                let defined = index.defined_roles().map(|role| index.roles.name(role));
                vec![tree.has_other_text(targets.clone(), defined)]
            }
            Flaw::TargetsWithoutScope => vec![has_targets, tree.not(has_target_scope)],
        }
    });
    let flaws = flaws.map(|parts| tree.all(parts));
    tree.any(flaws)
}
