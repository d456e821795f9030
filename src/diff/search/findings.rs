//! The flips that were found, and their grouping into few lines.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Asked, Question};
use crate::diff::edits::{Edits, by_name};
use crate::diff::grants::Subject;
use crate::diff::places::Places;
use crate::diff::report::{Change, Direction, Topic};
use crate::diff::{Comparison, Side};
use crate::index::acl::Scopes;
use crate::index::ids::{EditId, FindingId, IdVec, PlaceId};
use crate::text::{Sentence, say};

/// The users whom a change to a role affects are counted on at most this many of its places.
const SAMPLED_PLACES: usize = 16;

impl<'a> Asked<'a> {
    pub(super) fn of(topic: Topic, name: &'a str) -> Self {
        match topic {
            Topic::Content => Self::Content(name),
            Topic::Path => Self::Path(name),
            _ => Self::Rights(name.into()),
        }
    }

    pub(super) fn topic(&self) -> Topic {
        match self {
            Self::Nothing | Self::Rights(_) | Self::Specification(_) => Topic::Right,
            Self::Content(_) => Topic::Content,
            Self::Path(_) => Topic::Path,
            Self::Rule(_) => Topic::Rule,
            Self::Request(_) => Topic::Route,
        }
    }

    pub(super) fn text(&self) -> String {
        match self {
            Self::Nothing => String::new(),
            Self::Rights(text) => text.clone(),
            Self::Specification(rights) => {
                rights.iter().map(|(code, values)| format!("{code} {values}")).collect()
            }
            Self::Content(name) | Self::Path(name) | Self::Rule(name) => (*name).into(),
            Self::Request([method, host, path]) => format!("{method} {host}{path}"),
        }
    }
}

impl Question<'_> {
    /// What sets the check apart, in words.
    pub(super) fn circumstances(&self) -> Sentence {
        let remarks = [
            Sentence::titled("in the context", &self.contexts),
            Sentence::titled(
                "where it is held in the context",
                self.roles.iter().filter_map(|(_, context)| *context),
            ),
            say!(if self.scopes.has(Scopes::OWNER) { "as owner" } else { "" }),
            say!(if self.scopes.has(Scopes::SELF) { "for oneself" } else { "" }),
            say!(if self.scopes.has(Scopes::MANAGER) { "as manager" } else { "" }),
            Sentence::from(self.target).within("for the target {}"),
            Sentence::from(self.active_role).within("with the active role {}"),
            say!(if self.brought.is_empty() { "" } else { "through entries that the caller brings" }),
        ];
        Sentence::join(remarks, ", ")
    }
}

/// One thing that one subject may do on one side alone.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Finding<'a> {
    pub edit: EditId,
    pub side: Side,
    pub topic: Topic,
    pub detail: Sentence,
    pub conditional: bool,
    pub subject: Subject<'a>,
    pub name: String,
}

#[derive(Default)]
pub(super) struct Findings<'a> {
    ids: BTreeMap<Finding<'a>, FindingId>,
    /// A check that shows each finding, and the places where it holds.
    support: IdVec<FindingId, (Question<'a>, Vec<PlaceId>)>,
}

impl<'a> Findings<'a> {
    pub(super) fn add(&mut self, finding: Finding<'a>, question: Question<'a>) -> FindingId {
        let id = *self.ids.entry(finding).or_insert_with(|| self.support.add((question.clone(), Vec::new())));
        // A reviewer recognises an object sooner than a described resource.
        let is_on_object = |it: &Question<'_>| it.resource.is_some_and(|resource| !resource.id.is_empty());
        if is_on_object(&question) && !is_on_object(&self.support[id].0) {
            self.support[id].0 = question;
        }
        id
    }

    pub(super) fn extend_to(&mut self, id: FindingId, place: PlaceId) {
        self.support[id].1.push(place);
    }

    /// Joins the names that a subject gains alike, and then the subjects that gain the same.
    pub(super) fn changes(
        &self,
        comparison: &Comparison<'a>,
        edits: &Edits<'a>,
        places: &Places<'a>,
    ) -> IdVec<EditId, Vec<Change>> {
        let mut by_subject = BTreeMap::<_, (Vec<&str>, Vec<FindingId>)>::new();
        for (Finding { edit, side, topic, detail, conditional, subject, name }, id) in &self.ids {
            let line = (*edit, *side, *topic, detail, *conditional, &self.support[*id].1);
            let (names, ids) = by_subject.entry((line, *subject)).or_default();
            names.push(name);
            ids.push(*id);
        }
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for ((line, subject), (names, ids)) in by_subject {
            lines.entry((line, matches!(subject, Subject::User(_)), names)).or_default().push((subject, ids));
        }
        let mut changes: IdVec<_, Vec<_>> = edits.ids().map(|_| Vec::new()).collect();
        let mut extents = HashMap::new();
        let mut holders = None;
        for (((edit, side, topic, detail, conditional, at), _, names), subjects) in lines {
            let about = &edits[edit].about;
            let names =
                if topic == Topic::Path { comparison.policies[side].tree.whole_nodes(&names) } else { names };
            let first = subjects.iter().flat_map(|(_, ids)| ids).next();
            let mut change = Change {
                direction: Direction::of(side),
                detail: detail.clone(),
                on: extents.entry(at).or_insert_with(|| places.extent(comparison, at)).clone(),
                conditional,
                follows_from_names: about.follows_from_names,
                witness: first.map(|id| comparison.witness(&self.support[*id].0, side)),
                ..Change::about(topic, names)
            };
            let mut affected = BTreeSet::new();
            for (subject, ids) in &subjects {
                match subject {
                    // One user answers for all those whom the edit changes alike.
                    Subject::User(id) if about.users.first().is_some_and(|it| it == id) => {
                        change.users.extend_from_slice(&about.users)
                    }
                    Subject::User(id) => change.users.push((*id).into()),
                    Subject::Role(role) => {
                        change.roles.push((*role).into());
                        let holders = holders.get_or_insert_with(|| holders_of_roles(comparison));
                        let key = if role.starts_with("system:") { "" } else { role };
                        for group in holders.get(key).into_iter().flatten() {
                            if !affected.contains(group)
                                && ids.iter().any(|id| self.flips_for(comparison, places, *id, group.0, side))
                            {
                                affected.insert(*group);
                            }
                        }
                    }
                }
            }
            // Who holds a local role differs from resource to resource, so its holders are not counted.
            let is_ordinary = |role: &String| comparison.policies[side].local_role(role).is_none();
            let is_counted = !change.roles.is_empty() && change.roles.iter().all(is_ordinary);
            change.affected_users = is_counted.then(|| affected.iter().map(|(_, count)| count).sum());
            change.affected_user = affected.first().filter(|_| is_counted).map(|(user, _)| (*user).into());
            changes[edit].push(change);
        }
        changes
    }

    /// Whether the finding's check also flips for a listed user who brings no role.
    fn flips_for(
        &self,
        comparison: &Comparison<'a>,
        places: &Places<'a>,
        id: FindingId,
        user: &'a str,
        side: Side,
    ) -> bool {
        let (witness, at) = &self.support[id];
        let others = at.iter().take(SAMPLED_PLACES).map(|place| places.all[*place].resource);
        let mut question = Question { user, roles: BTreeSet::new(), ..witness.clone() };
        [witness.resource].into_iter().chain(others).any(|resource| {
            question.resource = resource;
            comparison.spend(0) && comparison.ask(&question).allows_only(side)
        })
    }
}

/// The listed users who hold each role, and under the empty name all of them. One user stands for all who are given
/// the same roles, and has their number beside it.
fn holders_of_roles<'a>(comparison: &Comparison<'a>) -> HashMap<&'a str, BTreeSet<(&'a str, usize)>> {
    let policies = comparison.policies;
    let mut groups = HashMap::<_, (&str, usize)>::new();
    for id in policies.new.users.ids().map(|user| policies.new.users.name(user)) {
        let given =
            policies.map(|index| by_name(index, index.users.named(id).into_iter().flat_map(|it| it.given())));
        groups.entry(given).or_insert((id, 0)).1 += 1;
    }
    let mut holders = HashMap::<_, BTreeSet<_>>::new();
    for (given, group) in groups {
        let held = Side::BOTH.into_iter().flat_map(|side| comparison.ways(side, &given[side]).into_keys());
        for role in held.chain([""]) {
            holders.entry(role).or_default().insert(group);
        }
    }
    holders
}
