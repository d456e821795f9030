//! Looks for a check on which a changed rule or route flips.
//!
//! A rule may combine anything, so no small set of checks is sure to find a flip. When the search finds none, the change
//! is still reported, as one that may go either way.

use std::collections::BTreeSet;

use super::change::Kind;
use super::grants::{Grant, Grants};
use super::question::{Asked, Question, ResourceName};
use super::subjects::Subject;
use super::{Comparison, ConditionKey, Side};
use crate::index::acl::AclHolder;
use crate::index::ids::TypeId;

/// How many checks are asked for one rule or route.
const QUESTIONS: usize = 20_000;
/// How many roles, users, types or objects of each policy are tried.
const SAMPLED_NAMES: usize = 24;
/// Each outcome of this many conditions is tried. Any further ones are false.
const VARIED_CONDITIONS: usize = 3;

/// Spreads a sample evenly over the names.
pub(super) fn sample<'a>(
    names: impl Iterator<Item = &'a str>,
    count: usize,
) -> impl Iterator<Item = &'a str> {
    names.step_by(count.div_ceil(SAMPLED_NAMES).max(1))
}

/// Checks that a grant for the role, for a role that it includes or for a built-in role is likely to pass.
pub(super) fn granted_by<'g, 'a>(
    comparison: &'g Comparison<'a>,
    grants: &'g Grants<'a>,
    side: Side,
    role: &str,
) -> impl Iterator<Item = (Option<ResourceName<'a>>, Asked<'a>, &'g Grant<'a>)> {
    let (index, role) = (comparison.policies[side], comparison.policies[side].defined_role(role));
    let is_held = move |grant: &Grant<'a>| {
        let trustee = if let Subject::Role(name) = grant.trustee { index.roles.find(name) } else { None };
        !grant.denies
            && trustee
                .zip(role)
                .is_some_and(|(it, role)| it.is_built_in() || index.roles[role].closure.contains(it))
    };
    let of_type =
        move |kind: TypeId| Some(ResourceName { kind: index.types.name(kind), ..ResourceName::default() });
    let paths = grants.of_paths[side].iter().map(|id| (None, id));
    let content = grants.of_content[side]
        .pairs()
        .flat_map(move |(kind, ids)| ids.iter().map(move |id| (of_type(kind), id)));
    let entries = index.acls.iter().flat_map(move |acl| {
        let resource = match acl.holder {
            AclHolder::Object(object) => {
                Some(ResourceName { id: index.objects.all.name(object), ..ResourceName::default() })
            }
            AclHolder::Type(kind) => of_type(kind),
            AclHolder::Roles | AclHolder::User(_) => None,
        };
        acl.entries().map(move |entry| (resource, &grants.of_entries[side][entry]))
    });
    let all = entries.chain(content).chain(paths).take_while(|_| comparison.spend(1));
    all.map(|(resource, id)| (resource, &grants.all[*id]))
        .filter(move |(_, grant)| is_held(grant))
        .take(10 * SAMPLED_NAMES)
        .flat_map(|(resource, grant)| {
            let names = grant
                .names
                .iter()
                .flatten()
                .copied()
                .take(SAMPLED_NAMES)
                .chain(grant.names.is_none().then_some("read"));
            names.map(move |name| match grant.kind {
                Kind::Content => (resource, Asked::Content(name), grant),
                Kind::Path => (resource, Asked::Path(name), grant),
                _ => (resource, Asked::Rights(name.into()), grant),
            })
        })
}

/// The principals and resources to try.
pub(super) struct Search<'s, 'a> {
    comparison: &'s Comparison<'a>,
    /// The witnesses of other changes come first, since a rule often flips because one of its parts did.
    seeds: &'s [Question<'a>],
    principals: Vec<Question<'a>>,
    resources: Vec<Option<ResourceName<'a>>>,
}

impl<'s, 'a> Search<'s, 'a> {
    pub(super) fn new(comparison: &'s Comparison<'a>, seeds: &'s [Question<'a>]) -> Self {
        let (mut roles, mut users, mut denied) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
        let mut resources = vec![None];
        for index in Side::BOTH.map(|side| comparison.policies[side]) {
            roles.extend(index.defined_roles().map(|role| index.roles.name(role)));
            users.extend(sample(index.users.names.iter(), index.users.names.len()));
            denied.extend(
                index
                    .entries
                    .iter()
                    .filter(|entry| entry.denies)
                    .map(|entry| index.trustee_name(entry.trustee)),
            );
            let types = sample(index.types.names.iter(), index.types.len())
                .map(|kind| ResourceName { kind, ..ResourceName::default() });
            let objects = sample(index.objects.all.names.iter(), index.objects.all.len())
                .map(|id| ResourceName { id, ..ResourceName::default() });
            let new = Vec::from_iter(
                objects.chain(types).map(Some).filter(|resource| !resources.contains(resource)),
            );
            resources.extend(new);
        }
        let with_roles = |roles: &mut dyn Iterator<Item = &'a str>| Question {
            principal: &comparison.strangers.user,
            roles: roles.map(|role| (role, None)).collect(),
            ..Question::default()
        };
        let mut principals = vec![Question::default(), with_roles(&mut [].into_iter())];
        principals.extend(
            sample(roles.iter().copied(), roles.len()).map(|role| with_roles(&mut [role].into_iter())),
        );
        principals.extend(users.into_iter().map(|principal| Question { principal, ..Question::default() }));
        principals.push(with_roles(&mut roles.difference(&denied).copied().take(1_000)));
        Self { comparison, seeds, principals, resources }
    }

    /// A check that asks one of `asked`, and is allowed on `side` alone.
    pub(super) fn flip(&self, asked: &[Asked<'a>], side: Side) -> Option<Question<'a>> {
        let is_request = matches!(asked.first(), Some(Asked::Request(_)));
        let resources = if is_request { &[None][..] } else { &self.resources };
        let of_own = [false, true].into_iter().filter(|is_own| !is_request || !is_own).flat_map(|is_own| {
            resources.iter().flat_map(move |resource| {
                self.principals.iter().map(move |it| {
                    let target = if is_own { it.principal } else { "" };
                    Question {
                        resource: *resource,
                        is_owner: is_own && !target.is_empty(),
                        target,
                        ..it.clone()
                    }
                })
            })
        });
        // A route makes its own resource and target.
        let seeds = self.seeds.iter().take(QUESTIONS / 10).map(|seed| match is_request {
            true => Question { principal: seed.principal, roles: seed.roles.clone(), ..Question::default() },
            false => Question { data: Default::default(), ..seed.clone() },
        });
        let all = seeds.chain(of_own).flat_map(|base| {
            asked.iter().map(move |asked| Question { asked: asked.clone(), ..base.clone() })
        });
        let mut left = QUESTIONS;
        all.take_while(|_| self.comparison.spend(0))
            .map_while(|question| (left > 0).then(|| self.vary_conditions(question, side, &mut left)))
            .flatten()
            .next()
    }

    /// Asks with every condition false, and then with each that the engine needed as true and as erring.
    fn vary_conditions(
        &self,
        mut question: Question<'a>,
        side: Side,
        left: &mut usize,
    ) -> Option<Question<'a>> {
        let mut waiting = vec![question.assumed.take().unwrap_or_default()];
        let mut tried = BTreeSet::new();
        while let Some(assumed) = waiting.pop().filter(|_| *left > 0) {
            *left -= 1;
            question.assumed = Some(assumed.clone());
            let answers = self.comparison.ask(&question);
            if answers.allows_only(side) {
                return Some(question);
            }
            let is_free = |key: &&ConditionKey| {
                assumed.len() < VARIED_CONDITIONS && assumed.iter().all(|(known, _)| known != *key)
            };
            for (key, outcome) in
                answers.consulted.iter().filter(is_free).flat_map(|key| [(*key, None), (*key, Some(true))])
            {
                let next =
                    Vec::from_iter(BTreeSet::from_iter(assumed.iter().copied().chain([(key, outcome)])));
                waiting.extend(tried.insert(next.clone()).then_some(next));
            }
        }
        None
    }
}
