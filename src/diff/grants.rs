//! Entries, content permissions and permission paths in one form that does not depend on a policy's own ids.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use foldhash::HashMap;

use super::report::Topic;
use super::{Both, Policies, Side};
use crate::index::acl::{AclHolder, Entry, Scopes};
use crate::index::content::{ContentGrant, ContentPermission};
use crate::index::ids::{ConditionId, ConditionKeyId, EntryId, GrantId, IdVec, TypeId};
use crate::index::{Fields, Snapshot};

/// A role stands for anybody who holds it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Subject<'a> {
    Role(&'a str),
    User(&'a str),
}

/// Where a grant is written. System rights and paths belong to no resource.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Holder<'a> {
    Object(&'a str),
    Type(&'a str),
    System,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Grant<'a> {
    pub topic: Topic,
    pub trustee: Subject<'a>,
    pub denies: bool,
    /// Whether it is for a local role, which may be undecided.
    pub is_for_local_role: bool,
    /// Rights in lower case, content permissions, paths or the local roles that it gives. `None` for full control.
    pub names: Option<BTreeSet<&'a str>>,
    /// The values with which it allows each right that has parameters.
    pub values: BTreeMap<&'a str, Vec<&'a Fields>>,
    pub requires: Scopes,
    pub targets: BTreeSet<&'a str>,
    pub when: Option<ConditionKeyId>,
    pub until: Option<SystemTime>,
    /// The engine says where a grant is in force, so these two only tell grants apart.
    pub types: BTreeSet<&'a str>,
    pub passes_breaks: bool,
}

impl<'a> Grant<'a> {
    fn of_role(topic: Topic, role: &'a str, names: BTreeSet<&'a str>) -> Self {
        let (values, requires, targets, types) = Default::default();
        let (trustee, names) = (Subject::Role(role), Some(names));
        Self {
            topic,
            trustee,
            denies: false,
            is_for_local_role: false,
            names,
            values,
            requires,
            targets,
            when: None,
            until: None,
            types,
            passes_breaks: false,
        }
    }

    fn of_entry(
        index: &'a Snapshot,
        entry: &'a Entry,
        holder: AclHolder,
        keys: &IdVec<ConditionId, ConditionKeyId>,
    ) -> Self {
        // `named` is read through `grants_of`, and `sticky` through `is_in_force`.
        let Entry {
            trustee,
            denies,
            full_control,
            requires,
            rights,
            types,
            targets,
            when,
            gives,
            until,
            named: _,
            sticky: _,
            location: _,
        } = entry;
        let all = &index.rights.all;
        let with_values = rights.iter().filter(|right| !denies && !all[*right].parameters.is_empty());
        Self {
            topic: match holder {
                _ if !gives.is_empty() => Topic::Role,
                AclHolder::Roles | AclHolder::User(_) => Topic::SystemRight,
                AclHolder::Object(_) | AclHolder::Type(_) => Topic::Right,
            },
            trustee: match (holder, entry.user()) {
                (AclHolder::User(user), _) | (_, Some(user)) => Subject::User(index.users.name(user)),
                _ => Subject::Role(index.trustee_name(*trustee)),
            },
            denies: *denies,
            is_for_local_role: index.local_trustee(entry).is_some(),
            names: (!full_control).then(|| {
                let given = gives.iter().map(|role| index.roles.name(*role));
                rights.iter().map(|right| all.name(right)).chain(given).collect()
            }),
            until: *until,
            values: with_values
                .map(|right| (all.name(right), index.grants_of(entry, right).collect()))
                .collect(),
            requires: *requires,
            targets: targets.iter().map(|role| index.roles.name(*role)).collect(),
            when: when.map(|id| keys[id]),
            types: types.iter().map(|kind| index.types.name(*kind)).collect(),
            passes_breaks: entry.is_in_force(true),
        }
    }

    pub(super) fn names(&self, name: &str) -> bool {
        self.names.as_ref().is_none_or(|names| names.contains(name))
    }

    /// The local roles that it gives in `index`, with those that they include.
    pub(super) fn given<'i>(&self, index: &'i Snapshot) -> impl Iterator<Item = &'i str> {
        let written = self.names.iter().filter(|_| self.topic == Topic::Role).flatten();
        let roles = written.filter_map(|name| index.roles.named(name));
        roles.flat_map(|role| role.closure.iter()).map(|role| index.roles.name(role))
    }

    pub(super) fn gives(&self, role: &str, index: &Snapshot) -> bool {
        self.given(index).any(|given| given == role)
    }

    pub(super) fn is_for_rights(&self) -> bool {
        matches!(self.topic, Topic::Right | Topic::SystemRight)
    }

    /// The role that a principal must be given for the grant to apply.
    pub(super) fn role(&self) -> Option<&'a str> {
        match self.trustee {
            Subject::Role(role) if !role.starts_with("system:") => Some(role),
            _ => None,
        }
    }

    /// Whether this grant of `index` decides `name` in every check in which `other` does, if both are in force and
    /// for the principal.
    pub(super) fn covers(&self, other: &Self, name: &str, index: &Snapshot) -> bool {
        let Self {
            topic,
            denies,
            requires,
            targets,
            when,
            until,
            values,
            trustee,
            names: _,
            is_for_local_role: _,
            types: _,
            passes_breaks: _,
        } = self;
        let covers_values = || match (values.get(name), other.values.get(name), index.rights.all.named(name))
        {
            (None, ..) => true,
            (Some(own), Some(others), Some(right)) => {
                others.iter().all(|other| own.iter().any(|own| right.covers_as_much(own, other)))
            }
            (Some(_), ..) => false,
        };
        // Only a principal with an id is an owner, or the user of an entry.
        let has_id = other.requires.has(Scopes::OWNER) || matches!(other.trustee, Subject::User(_));
        (*topic, *denies) == (other.topic, other.denies)
            && if *topic == Topic::Role { self.gives(name, index) } else { self.names(name) }
            && other.requires.and_if(has_id, Scopes::AUTHENTICATED).has(*requires)
            // A term such as `read+owner` needs an allow that has the scope.
            && (*denies || *topic == Topic::Role || requires.words().eq(other.requires.words()))
            && (targets.is_empty() || !other.targets.is_empty() && other.targets.is_subset(targets))
            // An entry for a role that is undecided is undecided too, even where its condition is false.
            && (when.is_none() || *when == other.when && (!other.is_for_local_role || *trustee == other.trustee))
            && until.is_none_or(|end| other.until.is_some_and(|other| other <= end))
            && covers_values()
    }
}

/// A grant in one of the places where it is written.
pub(super) type Written<'a> = (GrantId, Holder<'a>);

/// Equal grants of the two policies have one id.
#[derive(Default)]
pub(super) struct Grants<'a> {
    pub all: IdVec<GrantId, Grant<'a>>,
    pub by_trustee: HashMap<Subject<'a>, Vec<GrantId>>,
    pub of_entries: Both<IdVec<EntryId, Written<'a>>>,
    pub of_content: Both<IdVec<TypeId, Vec<Written<'a>>>>,
    pub of_paths: Both<Vec<Written<'a>>>,
}

impl<'a> Grants<'a> {
    pub(super) fn new(policies: Policies<'a>, keys: &Both<IdVec<ConditionId, ConditionKeyId>>) -> Self {
        let mut grants = Self::default();
        let mut ids = HashMap::default();
        let mut intern = |grant: Grant<'a>| {
            *ids.entry(grant).or_insert_with_key(|grant| {
                let id = grants.all.add(grant.clone());
                grants.by_trustee.entry(grant.trustee).or_default().push(id);
                id
            })
        };
        grants.of_entries = Both::make(|side| {
            let index = policies[side];
            let each =
                index.acls.iter().flat_map(|acl| acl.entries().map(|id| (&index.entries[id], acl.holder)));
            let written = each.map(|(entry, holder)| {
                let place = match holder {
                    AclHolder::Object(object) => Holder::Object(index.objects.all.name(object)),
                    AclHolder::Type(kind) => Holder::Type(index.types.name(kind)),
                    AclHolder::Roles | AclHolder::User(_) => Holder::System,
                };
                (intern(Grant::of_entry(index, entry, holder, &keys[side])), place)
            });
            written.collect()
        });
        grants.of_content = policies.map(|index| {
            let mut of_role = |grant: &ContentGrant, kind| {
                // `effective` is read through `gives`.
                let ContentGrant { role, effective: _, written: _, location: _ } = grant;
                let names =
                    ContentPermission::all().filter(|it| grant.gives(*it)).map(ContentPermission::name);
                let grant = Grant::of_role(Topic::Content, index.roles.name(*role), names.collect());
                (intern(grant), Holder::Type(index.types.name(kind)))
            };
            let each = index.types.items.pairs();
            each.map(|(id, kind)| kind.content.iter().map(|grant| of_role(grant, id)).collect()).collect()
        });
        grants.of_paths = policies.map(|index| {
            let leaves = Vec::from_iter(index.tree.leaves().map(|leaf| index.tree.path(leaf)));
            let each = index.roles.items.pairs().filter_map(|(id, role)| {
                let names =
                    BTreeSet::from_iter(role.leaves.iter().filter_map(|at| leaves.get(at as usize).copied()));
                let grant =
                    (!names.is_empty()).then(|| Grant::of_role(Topic::Path, index.roles.name(id), names));
                Some((intern(grant?), Holder::System))
            });
            each.collect()
        });
        grants
    }

    pub(super) fn written(&self, side: Side) -> impl Iterator<Item = Written<'a>> {
        let content = self.of_content[side].iter().flatten();
        self.of_entries[side].iter().chain(content).chain(&self.of_paths[side]).copied()
    }
}
