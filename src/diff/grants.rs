//! Entries, content permissions and permission paths in one form that does not depend on a policy's own ids.
//!
//! Equal grants of the two policies get one id, so that a grant on one side alone is easy to see. Nothing here says
//! whether a grant applies. It only says what a check would need to ask for the grant to matter.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Value, json};

use super::change::Kind;
use super::subjects::Subject;
use super::{Both, Comparison, ConditionKey, Side};
use crate::index::acl::{AclHolder, Entry, Scopes};
use crate::index::content::ContentPermission;
use crate::index::ids::{EntryId, GrantId, IdVec, RightId, TypeId};
use crate::index::parameters::{self, Parameter};
use crate::index::{Fields, Snapshot};

/// More combinations of parameter values than this are not asked for one right.
const VALUE_COMBINATIONS: usize = 64;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Grant<'a> {
    pub kind: Kind,
    pub trustee: Subject<'a>,
    pub denies: bool,
    /// Rights in lower case, content permissions or paths. `None` for full control.
    pub names: Option<BTreeSet<&'a str>>,
    pub requires: Scopes,
    pub targets: BTreeSet<&'a str>,
    pub when: Option<ConditionKey>,
    /// The rights that have parameters, as written, with their values in JSON.
    values: BTreeSet<(&'a str, String)>,
    types: BTreeSet<&'a str>,
}

impl<'a> Grant<'a> {
    pub(super) fn plain(kind: Kind, trustee: Subject<'a>, names: Option<BTreeSet<&'a str>>) -> Self {
        let (requires, targets, values, types) = Default::default();
        Self { kind, trustee, denies: false, names, requires, targets, when: None, values, types }
    }

    fn of_entry(comparison: &Comparison<'a>, side: Side, entry: &'a Entry, holder: AclHolder) -> Self {
        // Whether a sticky entry is in force is asked of the engine for each site.
        let Entry {
            trustee,
            denies,
            full_control,
            requires,
            rights,
            types,
            targets,
            when,
            named,
            sticky: _,
            location: _,
        } = entry;
        let index = comparison.policies[side];
        let values = named.iter().filter(|(_, values)| !values.is_empty());
        Self {
            kind: if matches!(holder, AclHolder::Roles | AclHolder::User(_)) {
                Kind::SystemRight
            } else {
                Kind::Right
            },
            trustee: match (holder, entry.user()) {
                (AclHolder::User(user), _) | (_, Some(user)) => Subject::User(index.users.name(user)),
                _ => Subject::Role(index.trustee_name(*trustee)),
            },
            denies: *denies,
            names: (!full_control).then(|| rights.iter().map(|right| index.rights.all.name(right)).collect()),
            requires: *requires,
            targets: targets.iter().map(|role| index.roles.name(*role)).collect(),
            when: when.map(|id| comparison.condition_keys[side][id]),
            values: values
                .map(|(right, values)| (index.rights.all.name(*right), json!(values).to_string()))
                .collect(),
            types: types.iter().map(|kind| index.types.name(*kind)).collect(),
        }
    }

    pub(super) fn names(&self, name: &str) -> bool {
        self.names.as_ref().is_none_or(|names| names.contains(name))
    }

    /// The strongest values with which the grant may cover a right. If it covers more than before, it covers these.
    pub(super) fn strongest_values(&self, index: &Snapshot, right: RightId) -> Vec<Fields> {
        let description = &index.rights.all[right];
        let implies = |name: &str| {
            index.rights.find(name).is_some_and(|named| index.rights.all[named].implies.contains(right))
        };
        let written = self
            .values
            .iter()
            .filter(|(name, _)| implies(name))
            .filter_map(|(_, json)| serde_json::from_str(json).ok());
        let mut all = Vec::new();
        for granted in written.chain([Fields::new()]).filter(|_| !description.parameters.is_empty()) {
            let mut combinations = vec![description.own_values(&granted)];
            let is_open = |it: &&Parameter| {
                self.names.is_none() || it.unrestricted_when_absent && !granted.contains_key(&it.name)
            };
            for parameter in description.parameters.iter().filter(is_open) {
                let with_each = |values: &Fields| {
                    let (values, name) = (values.clone(), parameter.name.clone());
                    largest_values(parameter)
                        .into_iter()
                        .map(move |value| values.clone().into_iter().chain([(name.clone(), value)]).collect())
                };
                combinations = combinations.iter().flat_map(with_each).take(VALUE_COMBINATIONS).collect();
            }
            all.extend(combinations.into_iter().filter(|values| !values.is_empty()));
        }
        all
    }
}

/// Values that only a grant with no limit on the parameter is likely to cover.
fn largest_values(parameter: &Parameter) -> Vec<Value> {
    const LARGE: i64 = 1 << 52;
    let texts =
        if parameter.choices.is_empty() { vec!["any other".to_owned()] } else { parameter.choices.clone() };
    match parameter.kind {
        parameters::Kind::Integer => vec![json!(parameter.range_to.unwrap_or(LARGE))],
        parameters::Kind::Boolean => vec![json!(true)],
        parameters::Kind::Strings => vec![json!(texts)],
        parameters::Kind::Ids => vec![json!([LARGE])],
        parameters::Kind::Masks => vec![json!({LARGE.to_string(): [LARGE]})],
        parameters::Kind::Text | parameters::Kind::OneString | parameters::Kind::Opaque => {
            texts.into_iter().map(Value::from).collect()
        }
    }
}

#[derive(Default)]
pub(super) struct Grants<'a> {
    pub all: IdVec<GrantId, Grant<'a>>,
    ids: HashMap<Grant<'a>, GrantId, foldhash::fast::RandomState>,
    pub of_entries: Both<IdVec<EntryId, GrantId>>,
    pub of_content: Both<IdVec<TypeId, Vec<GrantId>>>,
    pub of_paths: Both<Vec<GrantId>>,
}

impl<'a> Grants<'a> {
    pub(super) fn new(comparison: &Comparison<'a>) -> Self {
        let (mut grants, policies) = (Self::default(), comparison.policies);
        let of_entries = Both::make(|side| {
            let entries =
                policies[side].acls.iter().flat_map(|acl| acl.entries().map(|entry| (entry, acl.holder)));
            entries
                .map(|(id, holder)| {
                    grants.intern(Grant::of_entry(comparison, side, &policies[side].entries[id], holder))
                })
                .collect()
        });
        let of_content = Both::make(|side| {
            let index = policies[side];
            let mut of_role = |grant: &crate::index::content::ContentGrant| {
                let names = ContentPermission::all()
                    .filter(|permission| grant.gives(*permission))
                    .map(ContentPermission::name);
                grants.intern(Grant::plain(
                    Kind::Content,
                    Subject::Role(index.roles.name(grant.role)),
                    Some(names.collect()),
                ))
            };
            index.types.items.iter().map(|kind| kind.content.iter().map(&mut of_role).collect()).collect()
        });
        let of_paths = Both::make(|side| {
            let index = policies[side];
            let leaves = Vec::from_iter(index.tree.leaves().map(|leaf| index.tree.path(leaf)));
            let granted =
                index.defined_roles().filter(|role| !index.roles[*role].permissions.is_empty()).map(|role| {
                    let names =
                        index.roles[role].leaves.iter().filter_map(|leaf| leaves.get(leaf as usize).copied());
                    grants.intern(Grant::plain(
                        Kind::Path,
                        Subject::Role(index.roles.name(role)),
                        Some(names.collect()),
                    ))
                });
            granted.collect()
        });
        Self { of_entries, of_content, of_paths, ..grants }
    }

    fn intern(&mut self, grant: Grant<'a>) -> GrantId {
        *self.ids.entry(grant).or_insert_with_key(|grant| self.all.add(grant.clone()))
    }
}
