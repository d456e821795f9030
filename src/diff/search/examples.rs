//! Tries a sample of checks, for an edit whose effect no single grant shows: that of a rule, a route or a name.

use std::collections::BTreeSet;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Asked, Concern, Lead, Question, ResourceName};
use crate::diff::edits::Edit;
use crate::diff::extent::{Extent, Subtree};
use crate::diff::grants::{Holder, Subject};
use crate::diff::report::{Change, Direction, Topic};
use crate::diff::sway::Why;
use crate::diff::{Comparison, Side};
use crate::engine::BroughtEntry;
use crate::engine::brought::FULL_CONTROL;
use crate::index::acl::Scopes;
use crate::index::claims::ANY_VALUE;
use crate::text::{Sentence, say};

/// How many grants, types or rules of each policy are tried.
const SAMPLED: usize = 24;
const EVERYONE: &str = "system:everyone";

/// Spreads a sample evenly over the items.
fn sample<T>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    let items = Vec::from_iter(items);
    let step = items.len().div_ceil(SAMPLED).max(1);
    items.into_iter().step_by(step)
}

/// A few resources on which a grant that is written at the holder is in force.
fn resources_below<'a>(holder: Holder<'a>, types: &[&'a str]) -> Vec<Option<ResourceName<'a>>> {
    match holder {
        Holder::System => vec![None],
        Holder::Type(kind) => vec![Some(ResourceName::of_type(kind))],
        Holder::Object(parent) => {
            let described =
                types.iter().take(4).map(|kind| ResourceName { parent, ..ResourceName::of_type(kind) });
            [ResourceName::object(parent)].into_iter().chain(described).map(Some).collect()
        }
    }
}

impl<'a> Comparison<'a> {
    /// Checks that are likely to pass on some side, and then the same by others who hold no role, or nearly all.
    pub(super) fn samples(&self) -> Vec<Question<'a>> {
        let (policies, grants) = (self.policies, &self.grants);
        let types = Vec::from_iter(sample(policies.union(|index| index.types.names.iter())));
        let mut all = vec![Question::default()];
        for side in Side::BOTH {
            let allows = grants.written(side).map(|(id, holder)| (&grants.all[id], holder));
            for (grant, holder) in
                sample(allows.filter(|(grant, _)| !grant.denies && grant.topic != Topic::Role))
            {
                let name = grant.names.iter().flatten().next().unwrap_or(&"read");
                let start = Question::asking(Asked::of(grant.topic, name));
                for resource in resources_below(holder, &types) {
                    let start = Question { resource, ..start.clone() };
                    let near =
                        grants.written(side).filter(|(_, own)| *own == holder).map(|(id, _)| &grants.all[id]);
                    all.extend(self.suit_each(&start, grant, side, Concern::Nothing, near).pop());
                }
            }
            // An allow for a local role is mostly on a type, and the entry that gives the role on an object.
            let givers = grants.written(side).map(|(id, holder)| (&grants.all[id], holder));
            for (giver, holder) in sample(givers.filter(|(grant, _)| grant.topic == Topic::Role)) {
                let given = giver
                    .given(policies[side])
                    .filter_map(|role| grants.by_trustee.get(&Subject::Role(role)));
                let allow = given.flatten().map(|id| &grants.all[*id]).find(|it| !it.denies);
                let name = allow.and_then(|it| it.names.as_ref()?.first()).unwrap_or(&"read");
                let suited = self.suit(
                    &Question::asking(Asked::of(Topic::Right, name)),
                    giver,
                    side,
                    Concern::Nothing,
                );
                for resource in resources_below(holder, &types) {
                    all.extend(suited.clone().map(|it| Question { resource, ..it }));
                }
            }
        }
        all.extend(policies.new.views.public.first().map(|view| self.reading(view)));
        all.extend(types.into_iter().map(|kind| Question::on(ResourceName::of_type(kind))));
        let denied = BTreeSet::from_iter(grants.all.iter().filter(|it| it.denies).filter_map(|it| it.role()));
        let roles = policies.union(|index| index.claimable_roles().map(|role| index.roles.name(role)));
        let most = BTreeSet::from_iter(roles.difference(&denied).take(1_000).map(|role| (*role, None)));
        let by_others = [BTreeSet::new(), most].into_iter().flat_map(|roles| {
            all.iter().map(move |it| Question { roles: roles.clone(), user: "", ..it.clone() })
        });
        all.extend(Vec::from_iter(by_others));
        all
    }

    /// A check that is allowed on `side` alone, among the first `count` that are tried.
    pub(super) fn example(
        &self,
        edit: &Edit<'a>,
        samples: &[Question<'a>],
        side: Side,
        count: usize,
    ) -> Option<Change> {
        let leads = || edit.leads.iter();
        let bringing =
            leads().flat_map(|lead| self.bringing(lead).into_iter().map(|it| merged(&lead.start, &it)));
        // A sample that flips by itself shows some other edit.
        let neutral =
            samples.iter().filter(|it| edit.about.topic.is_query() || !self.ask(it).allows_only(side));
        let likely = neutral.flat_map(|sample| {
            leads().map(move |lead| match lead.concern {
                Concern::Role(active_role) => Question { active_role, ..merged(&lead.start, sample) },
                _ => merged(&lead.start, sample),
            })
        });
        // Under a `none`, what is lost is gained.
        let is_negated = edit.sway.towards(side) == Some(Why::Negated);
        let rules = sample(self.policies[side].rules.names.iter().filter(|_| is_negated));
        let starts =
            samples.iter().flat_map(|it| leads().map(|lead| merged(&lead.start, it)).chain([it.clone()]));
        let of_rules =
            rules.flat_map(|name| starts.clone().map(move |it| Question { asked: Asked::Rule(name), ..it }));
        let all = bringing.chain(likely).take(count).chain(of_rules.take(count));
        let question = all.take_while(|_| self.spend(0)).find_map(|it| self.vary_conditions(it, side))?;
        Some(Change { follows_from_names: edit.about.follows_from_names, ..self.describe(&question, side) })
    }

    /// Checks that bring an allow, or a deny, which depends on what the lead concerns.
    fn bringing(&self, lead: &Lead<'a>) -> Vec<Question<'a>> {
        let mut entry = BroughtEntry::for_role(EVERYONE);
        let mut code = "read";
        match lead.concern {
            Concern::Role(role) => entry.role = role,
            Concern::Target(role) => (entry.scope, entry.targets) = (vec!["target"], vec![role]),
            Concern::Scope(Scopes::MANAGER) => entry.role = "system:manager",
            Concern::Type(_, Some(right)) => code = right,
            _ => {}
        }
        let types = &self.policies[lead.side].types;
        let Some(kind) = types.ids().find(|kind| types[*kind].caller_acl) else { return Vec::new() };
        let start = Question {
            asked: Asked::Rights(code.into()),
            ..Question::on(ResourceName::of_type(types.name(kind)))
        };
        let denying =
            vec![BroughtEntry::for_role(EVERYONE).allow([code]), entry.clone().deny([FULL_CONTROL])];
        [vec![entry.allow([code])], denying].map(|brought| Question { brought, ..start.clone() }).into()
    }

    /// Asks with the conditions as assumed, then with all that the engine needed as true, and then with each alone.
    fn vary_conditions(&self, question: Question<'a>, side: Side) -> Option<Question<'a>> {
        let keys = Vec::from_iter(self.ask(&question).consulted);
        let choices = [&[][..], &keys].into_iter().chain(keys.chunks(1)).take(1 + 2 * keys.len());
        let assuming = |keys: &[_]| question.assumed.iter().chain(keys).copied().collect();
        choices.map(assuming).find_map(|assumed| self.flip(Question { assumed, ..question.clone() }, side))
    }

    fn describe(&self, question: &Question<'a>, side: Side) -> Change {
        let (topic, name) = match question.asked {
            Asked::Content(_) if !question.view.is_empty() => (Topic::View, question.view.into()),
            Asked::Rights(_) if question.resource.is_none() => (Topic::SystemRight, question.asked.text()),
            _ => (question.asked.topic(), question.asked.text()),
        };
        let ResourceName { id, kind, parent, .. } =
            question.resource.filter(|_| topic != Topic::View).unwrap_or_default();
        let listed = |name: &str| Vec::from_iter((!name.is_empty()).then(|| name.to_owned()));
        let objects = listed(id).into_iter().map(|id| Subtree { id, below: 0, such_as: None }).collect();
        let types = listed(kind);
        let without_parent = id.is_empty() && parent.is_empty() && !kind.is_empty();
        let parents = listed(if id.is_empty() { parent } else { "" });
        let stated = Sentence::list([kind, parent].map(|it| if id.is_empty() { "" } else { it }));
        let remarks = [
            question.circumstances(),
            stated.within("stating {} as its type or parent"),
            say!("for example"),
        ];
        let roles = question.roles.iter().filter(|_| question.user.is_empty());
        Change {
            direction: Direction::of(side),
            users: listed(question.user),
            roles: roles.map(|(role, _)| (*role).into()).collect(),
            detail: Sentence::join(remarks, ", "),
            on: Extent { objects, types, parents, without_parent, within: None },
            conditional: !question.assumed.is_empty(),
            witness: Some(self.witness(question, side)),
            ..Change::about(topic, [name])
        }
    }
}

/// The sample, with whatever the start of a lead fixes.
fn merged<'a>(start: &Question<'a>, sample: &Question<'a>) -> Question<'a> {
    let or = |own: &'a str, other: &'a str| if own.is_empty() { other } else { own };
    let other = sample.resource.unwrap_or_default();
    let mut question = Question { roles: &start.roles | &sample.roles, ..sample.clone() };
    // A route makes its own resource and target, often from an id in the path.
    if let Asked::Request([method, host, path]) = &start.asked {
        let id = utf8_percent_encode(or(other.id, ANY_VALUE), NON_ALPHANUMERIC).to_string();
        let asked = Asked::Request([method.clone(), host.clone(), path.replace(ANY_VALUE, &id)]);
        return Question {
            asked,
            user: sample.user,
            roles: question.roles,
            assumed: question.assumed,
            before: question.before,
            ..Question::default()
        };
    }
    if start.asked != Asked::Nothing {
        question.asked = start.asked.clone();
    }
    if let Some(own) = start.resource.or(start.contexts.first().map(|_| other)) {
        let [id, kind, parent] =
            [or(own.id, other.id), or(own.kind, other.kind), or(own.parent, other.parent)];
        question.resource = Some(ResourceName { id, kind, parent, ..other });
    }
    let [user, view, target] =
        [or(start.user, sample.user), or(start.view, sample.view), or(start.target, sample.target)];
    Question { user, view, target, contexts: start.contexts.clone(), data: start.data.clone(), ..question }
}
