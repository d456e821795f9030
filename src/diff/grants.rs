//! What a site allows and denies, in one form for all four models and comparable across policies.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;

use super::sites::{Realm, Site};
use super::subjects::{GLOBAL, Subjects, Who};
use super::{Both, NameSet, Policies, Side};
use crate::index::acl::{AclHolder, Entry, InheritedEntry, Scopes};
use crate::index::content::ContentPermission;
use crate::index::ids::{AclId, EntryId, IdVec, RightId, RoleId};
use crate::index::parameters::given;
use crate::index::rights::Right;
use crate::index::{Fields, Snapshot};
use crate::text::listed;

/// All that narrows an allow or a deny, apart from its role.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Terms<'a> {
    pub denies: bool,
    pub requires: Scopes,
    /// The users who hold one of the entry's `targets`.
    pub targets: Option<Rc<NameSet<'a>>>,
    pub when: Option<&'a str>,
    /// `None` for any values.
    pub values: Option<Fields>,
    /// Under `single_entry`, the rights that one entry grants together.
    pub together: NameSet<'a>,
}

#[derive(Clone)]
pub(super) struct Grant<'a> {
    pub role: RoleId,
    pub role_name: &'a str,
    /// The user whose own system right it is.
    pub user: Option<&'a str>,
    pub terms: Terms<'a>,
}

impl PartialEq for Grant<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.role_name, self.user, &self.terms) == (other.role_name, other.user, &other.terms)
    }
}

/// The name under which rights granted together are listed.
pub(super) const TOGETHER: &str = ";";

/// Grants by right in lower case, path or content permission.
pub(super) type Table<'a> = BTreeMap<&'a str, Vec<Grant<'a>>>;

impl Terms<'_> {
    /// Whether this applies whenever `other` does, with `assumed` taken to hold.
    pub(super) fn applies_with(&self, other: &Self, assumed: Scopes) -> bool {
        other.requires.and(assumed).has(self.requires)
            && (self.when.is_none() || self.when == other.when)
            && self
                .targets
                .as_ref()
                .is_none_or(|own| other.targets.as_ref().is_some_and(|others| others.is_subset(own)))
    }

    /// Whether this allow grants all that `other` does. A scope narrows an allow, but also meets a modifier.
    pub(super) fn covers(&self, other: &Self, assumed: Scopes, right: Option<&Right>) -> bool {
        let covers_values = |own: &Fields, others: &Fields, right: &Right| {
            let is_open = |values: &Fields, name: &str| !values.contains_key(name);
            let mut unrestricted =
                right.parameters.iter().filter(|parameter| parameter.unrestricted_when_absent);
            own == others
                || right.uncovered(own, others).is_none()
                    && unrestricted.all(|it| is_open(own, &it.name) || !is_open(others, &it.name))
        };
        self.applies_with(other, assumed)
            && self.requires.words().eq(other.requires.words())
            && other.together.is_subset(&self.together)
            && match (&self.values, &other.values, right) {
                (Some(own), Some(others), Some(right)) => covers_values(own, others, right),
                (Some(_), None, Some(right)) => right.parameters.iter().all(|it| {
                    it.unrestricted_when_absent
                        && self.values.as_ref().is_some_and(|own| !own.contains_key(&it.name))
                }),
                _ => true,
            }
    }

    /// The words that follow the right in a sentence.
    pub(super) fn qualifiers(&self) -> Vec<String> {
        let scopes =
            self.requires.words().filter(|_| self.denies).map(|scope| format!("in the scope {scope}"));
        let values = self
            .values
            .as_ref()
            .filter(|values| given(values).next().is_some())
            .map(|values| format!("with {}", serde_json::Value::from(values.clone())));
        let targets = self
            .targets
            .as_ref()
            .map(|users| format!("for the targets {}", listed(users.iter().copied()).replace('`', "")));
        let together = (!self.together.is_empty()).then(|| "from one entry".into());
        scopes
            .chain(values)
            .chain(targets)
            .chain(together)
            .chain(self.when.map(|source| format!("when {source}")))
            .collect()
    }
}

/// One policy's entries in comparable form.
pub(super) struct Entries<'a> {
    index: &'a Snapshot,
    terms: IdVec<EntryId, Terms<'a>>,
    /// For each list, hashes of the entries in force and of the sticky ones. Sums, so that order plays no part.
    fingerprints: IdVec<AclId, (u64, u64)>,
    has_single_entry: bool,
}

impl<'a> Entries<'a> {
    pub(super) fn of_both(policies: Policies<'a>, subjects: &Subjects<'a>) -> Both<Self> {
        let (hasher, conditions) = (RandomState::new(), super::condition_texts(policies));
        Both::make(|side| {
            let (index, mut by_targets) = (policies[side], HashMap::new());
            let terms: IdVec<EntryId, _> = index
                .entries
                .iter()
                .map(|entry| {
                    let targets = || {
                        by_targets
                            .entry(&entry.targets)
                            .or_insert_with(|| Rc::new(target_users(policies, subjects, side, entry)))
                            .clone()
                    };
                    Terms {
                        denies: entry.denies,
                        requires: entry.requires.and_if(
                            entry.requires.has(Scopes::OWNER) || entry.requires.has(Scopes::SELF),
                            Scopes::AUTHENTICATED,
                        ),
                        targets: (!entry.targets.is_empty()).then(targets),
                        when: entry.when.map(|condition| conditions[side][condition]),
                        ..Terms::default()
                    }
                })
                .collect();
            let mut fingerprints = IdVec::<AclId, (u64, u64)>::default();
            for acl in index.acls.iter() {
                let (all, sticky) = acl.above.map_or((0, 0), |above| fingerprints[above]);
                let hashed = acl.entries().map(|id| {
                    (fingerprint(&hasher, index, &index.entries[id], &terms[id]), index.entries[id].sticky)
                });
                let add = |(all, sticky): (u64, u64), (hash, is_sticky): (u64, bool)| {
                    (all.wrapping_add(hash), sticky.wrapping_add(if is_sticky { hash } else { 0 }))
                };
                fingerprints.add(hashed.fold((if acl.cuts { sticky } else { all }, sticky), add));
            }
            Self {
                index,
                terms,
                fingerprints,
                has_single_entry: policies.old.settings.single_entry && policies.new.settings.single_entry,
            }
        })
    }

    /// Equal for two sites of resources with the same entries in force and the same rights.
    pub(super) fn fingerprint(&self, site: &Site<'a>, side: Side) -> Option<(u64, &'a str, Vec<&'a str>)> {
        let class = site.class[side]?;
        let kind = &self.index.types[class.kind?];
        let sum = [class.acl, kind.acl]
            .into_iter()
            .flatten()
            .fold(0u64, |sum, acl| sum.wrapping_add(self.fingerprints[acl].0));
        let mut rights: Vec<_> = kind.rights.iter().map(|right| self.index.rights.all.name(right)).collect();
        rights.sort_unstable();
        Some((sum, self.index.types.name(class.kind?), rights))
    }

    pub(super) fn table(&self, site: &Site<'a>, side: Side) -> Table<'a> {
        let (index, mut table) = (self.index, Table::new());
        let mut add_plain = |name, role| {
            table.entry(name).or_default().push(Grant {
                role,
                role_name: index.roles.name(role),
                user: None,
                terms: Terms::default(),
            })
        };
        match (site.realm, site.class[side].and_then(|class| Some((class.acl, class.kind?)))) {
            (Realm::Paths, _) => {
                let leaves: Vec<_> = index.tree.leaves().map(|leaf| index.tree.path(leaf)).collect();
                for role in index.defined_roles() {
                    index.roles[role]
                        .leaves
                        .iter()
                        .filter_map(|leaf| leaves.get(leaf as usize))
                        .for_each(|path| add_plain(path, role));
                }
            }
            (Realm::Content(kind), _) => {
                for grant in index.types.named(kind).iter().flat_map(|kind| &kind.content) {
                    ContentPermission::all()
                        .filter(|permission| grant.gives(*permission))
                        .for_each(|permission| add_plain(permission.name(), grant.role));
                }
            }
            (Realm::System, _) => {
                let lists = index.users.items.iter().map(|user| user.system_acl).chain([index.system_acl]);
                lists
                    .flat_map(|acl| index.entries_from([acl, None]))
                    .for_each(|at| self.add(&mut table, at, index.rights.all.ids()));
            }
            (Realm::Objects | Realm::Described(_), Some((acl, kind))) => {
                let in_force = index
                    .entries_from([acl, index.types[kind].acl])
                    .filter(|at| at.is_in_force() && at.entry.is_for(kind));
                in_force.for_each(|at| self.add(&mut table, at, index.types[kind].rights.iter()));
            }
            (Realm::Objects | Realm::Described(_), None) => {}
        }
        table
    }

    fn add(&self, table: &mut Table<'a>, at: InheritedEntry<'a>, askable: impl Iterator<Item = RightId>) {
        let (index, entry, terms) = (self.index, at.entry, &self.terms[at.id]);
        let user =
            if let AclHolder::User(user) = at.acl.holder { Some(index.users.name(user)) } else { None };
        let mut push = |name, terms| {
            table.entry(name).or_default().push(Grant {
                role: entry.role,
                role_name: index.roles.name(entry.role),
                user,
                terms,
            })
        };
        let mut together = NameSet::new();
        for right in askable.filter(|right| entry.names(*right)) {
            let (name, description) = (index.rights.all.name(right), &index.rights.all[right]);
            if entry.denies || entry.full_control || description.parameters.is_empty() {
                push(name, terms.clone());
            } else {
                index.grants_of(entry, right).for_each(|values| {
                    push(name, Terms { values: Some(description.own_values(values)), ..terms.clone() })
                });
            }
            together.extend(self.has_single_entry.then_some(name));
        }
        if !entry.denies && together.len() > 1 {
            push(TOGETHER, Terms { together, ..terms.clone() });
        }
    }
}

fn target_users<'a>(
    policies: Policies<'a>,
    subjects: &Subjects<'a>,
    side: Side,
    entry: &Entry,
) -> NameSet<'a> {
    let holders = entry
        .targets
        .iter()
        .flat_map(|role| subjects.holders(side, *role).iter().map(move |id| (*role, &subjects.all[*id])));
    let global = holders.filter(|(role, subject)| {
        subject.given(side, GLOBAL).any(|given| policies[side].roles[given].closure.contains(*role))
    });
    global
        .filter_map(|(_, subject)| if let Who::User(name) = subject.who { Some(name) } else { None })
        .collect()
}

fn fingerprint(hasher: &RandomState, index: &Snapshot, entry: &Entry, terms: &Terms<'_>) -> u64 {
    let rights = &index.rights.all;
    let values = |right: RightId| Vec::from_iter(index.grants_of(entry, right).filter(|_| !entry.denies));
    let granted: BTreeMap<_, _> =
        entry.rights.iter().map(|right| (rights.name(right), values(right))).collect();
    let types: NameSet<'_> = entry.types.iter().map(|kind| index.types.name(*kind)).collect();
    hasher.hash_one((
        index.roles.name(entry.role),
        terms.denies,
        terms.requires,
        &terms.targets,
        terms.when,
        entry.full_control,
        granted,
        types,
    ))
}
