//! The flips that were found, and their grouping into few lines.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::change::{Change, Kind};
use super::question::{Question, ResourceName};
use super::sites::Sites;
use super::subjects::{Subject, given_to, held_by_name};
use super::{Both, Comparison, Side};
use crate::index::Snapshot;
pub(super) use crate::index::ids::FindingId;
use crate::index::ids::{IdVec, SiteId};

/// The users whom a change to a role affects are counted on at most this many of its resources.
const SAMPLED_SITES: usize = 16;

/// One thing that one subject may do on one side alone.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Finding<'a> {
    /// `None` if it holds for anybody.
    pub subject: Option<Subject<'a>>,
    pub side: Side,
    pub kind: Kind,
    pub detail: String,
    pub conditional: bool,
    pub name: String,
}

struct Support<'a> {
    /// The first check that showed the finding.
    witness: Question<'a>,
    sites: Vec<SiteId>,
    sample: Vec<Option<ResourceName<'a>>>,
}

#[derive(Default)]
pub(super) struct Findings<'a> {
    ids: BTreeMap<Finding<'a>, FindingId>,
    support: IdVec<FindingId, Support<'a>>,
    pub sites: Sites<'a>,
}

impl<'a> Findings<'a> {
    pub(super) fn add(&mut self, finding: Finding<'a>, question: Question<'a>) -> FindingId {
        let is_on_object =
            |question: &Question<'_>| question.resource.is_some_and(|resource| !resource.id.is_empty());
        let Some(&id) = self.ids.get(&finding) else {
            let id = self.support.add(Support { witness: question, sites: Vec::new(), sample: Vec::new() });
            self.ids.insert(finding, id);
            return id;
        };
        // A reviewer recognises an object sooner than a described resource.
        if is_on_object(&question) && !is_on_object(&self.support[id].witness) {
            self.support[id].witness = question;
        }
        id
    }

    pub(super) fn extend_to(&mut self, id: FindingId, site: SiteId, resource: Option<ResourceName<'a>>) {
        let support = &mut self.support[id];
        support.sites.push(site);
        support.sample.extend((support.sample.len() < SAMPLED_SITES).then_some(resource));
    }

    pub(super) fn witnesses(&self) -> Vec<Question<'a>> {
        self.support.iter().map(|support| support.witness.clone()).collect()
    }

    /// Joins the names that a subject gains alike, and then the subjects that gain the same.
    pub(super) fn into_changes(self, comparison: &Comparison<'a>) -> Vec<Change> {
        let mut by_subject = BTreeMap::<_, (Vec<&str>, Vec<FindingId>)>::new();
        for (finding, id) in &self.ids {
            let (names, ids) = by_subject
                .entry((Finding { name: String::new(), ..finding.clone() }, &self.support[*id].sites))
                .or_default();
            names.push(&finding.name);
            ids.push(*id);
        }
        let mut by_access = BTreeMap::<_, Vec<(Option<Subject<'a>>, Vec<FindingId>)>>::new();
        for ((finding, sites), (names, ids)) in by_subject {
            let is_user = matches!(finding.subject, Some(Subject::User(_)));
            by_access
                .entry((sites, is_user, Finding { subject: None, ..finding }, names))
                .or_default()
                .push((finding.subject, ids));
        }
        let (mut extents, mut holders) = (HashMap::new(), None);
        let lines = by_access.into_iter().map(
            |((sites, _, Finding { side, kind, detail, conditional, .. }, names), subjects)| {
                let (on, is_on_one_side) =
                    extents.entry(sites).or_insert_with(|| self.sites.extent(comparison, sites)).clone();
                let names =
                    if kind == Kind::Path { whole_nodes(comparison.policies[side], &names) } else { names };
                let mut change =
                    Change { on, conditional, ..Change::new(side.direction(), kind, names, detail) };
                let mut affected = BTreeSet::new();
                for (subject, ids) in &subjects {
                    match subject {
                        Some(Subject::User(id)) => change.users.push((*id).into()),
                        Some(Subject::Role(role)) => {
                            change.roles.push((*role).into());
                            let holders = holders.get_or_insert_with(|| Holders::new(comparison));
                            ids.iter().for_each(|id| {
                                holders.add_affected(
                                    comparison,
                                    role,
                                    side,
                                    &self.support[*id],
                                    &mut affected,
                                )
                            });
                        }
                        None => {}
                    }
                }
                let counts = holders
                    .iter()
                    .flat_map(|holders| affected.iter().filter_map(|group| holders.groups.get(*group)));
                change.affected_users =
                    (!change.roles.is_empty()).then(|| counts.map(|(_, count)| count).sum());
                change.follows_from_names = is_on_one_side
                    || subjects
                        .iter()
                        .all(|(subject, _)| is_unknown(comparison.policies[side.other()], *subject, side));
                change.witness = subjects
                    .first()
                    .and_then(|(_, ids)| ids.first())
                    .map(|id| comparison.witness(&self.support[*id].witness, side));
                change
            },
        );
        lines.collect()
    }
}

/// Whether the subject is a name that came or went. A user who goes may still ask, and so escape a deny.
fn is_unknown(index: &Snapshot, subject: Option<Subject<'_>>, side: Side) -> bool {
    match subject {
        Some(Subject::Role(role)) => index.roles.find(role).is_none(),
        Some(Subject::User(id)) => {
            index.find_user(id).is_none() && (side == Side::Old || !index.settings.has_user_entries)
        }
        None => false,
    }
}

/// The listed users, grouped by the roles that they are given, so that one of each group can answer for it.
struct Holders<'a> {
    /// One user of each group, and the size of the group.
    groups: Vec<(&'a str, usize)>,
    by_role: HashMap<&'a str, BTreeSet<usize>>,
}

impl<'a> Holders<'a> {
    fn new(comparison: &Comparison<'a>) -> Self {
        let (policies, mut numbers) = (comparison.policies, HashMap::new());
        let mut holders = Self { groups: Vec::new(), by_role: HashMap::new() };
        for id in policies.new.users.ids().map(|user| policies.new.users.name(user)) {
            let given = Both::make(|side| given_to(policies[side], policies[side].users.named(id)));
            let group = *numbers.entry(given).or_insert_with_key(|given| {
                for side in Side::BOTH.into_iter().filter(|side| *side == Side::New || given.differ()) {
                    let held = held_by_name(comparison, side, &given[side]).into_keys();
                    held.for_each(|role| {
                        _ = holders.by_role.entry(role).or_default().insert(holders.groups.len())
                    });
                }
                holders.groups.push((id, 0));
                holders.groups.len() - 1
            });
            holders.groups.get_mut(group).into_iter().for_each(|(_, count)| *count += 1);
        }
        holders
    }

    /// Adds the groups that hold the role and for which the finding's check flips with no role brought.
    fn add_affected(
        &self,
        comparison: &Comparison<'a>,
        role: &str,
        side: Side,
        support: &Support<'a>,
        affected: &mut BTreeSet<usize>,
    ) {
        let everybody = (0..self.groups.len()).filter(|_| role.starts_with("system:"));
        let mut question = Question { roles: BTreeSet::new(), ..support.witness.clone() };
        let is_own_target = question.target == question.principal && !question.target.is_empty();
        for group in self
            .by_role
            .get(role)
            .into_iter()
            .flatten()
            .copied()
            .chain(everybody)
            .take_while(|_| comparison.spend(0))
        {
            let Some((user, _)) = self.groups.get(group).filter(|_| !affected.contains(&group)) else {
                continue;
            };
            question.principal = user;
            question.target = if is_own_target { user } else { question.target };
            let others = support.sample.iter().filter(|resource| **resource != support.witness.resource);
            let flips = [&support.witness.resource].into_iter().chain(others).any(|resource| {
                question.resource = *resource;
                comparison.ask(&question).allows_only(side)
            });
            affected.extend(flips.then_some(group));
        }
    }
}

/// Writes a node in place of its leaves where all of several are there.
fn whole_nodes<'a>(index: &'a Snapshot, leaves: &[&str]) -> Vec<&'a str> {
    let tree = &index.tree;
    let numbers: BTreeSet<u32> = leaves
        .iter()
        .filter_map(|leaf| tree.absolute(leaf))
        .map(|leaf| tree.nodes[leaf].leaves.start)
        .collect();
    let (mut nodes, mut covered_to) = (Vec::new(), 0);
    for (id, node) in tree.nodes.items.pairs() {
        if node.leaves.start >= covered_to
            && (node.is_leaf || node.leaves.len() > 1)
            && node.leaves.clone().all(|leaf| numbers.contains(&leaf))
        {
            nodes.push(tree.path(id));
            covered_to = node.leaves.end;
        }
    }
    nodes
}
