//! Asks, at each place, the smallest checks in which a grant applies on one side and perhaps not on the other.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::findings::{Finding, Findings};
use super::{Asked, Concern, Lead, Leads, Question};
use crate::diff::edits::Edits;
use crate::diff::grants::{Grant, Subject};
use crate::diff::places::{InForce, Place, Places};
use crate::diff::report::Topic;
use crate::diff::{Both, Comparison, Side};
use crate::engine::BroughtEntry;
use crate::engine::brought::FULL_CONTROL;
use crate::index::Fields;
use crate::index::acl::Scopes;
use crate::index::ids::{EditId, FindingId};
use crate::index::write_time;
use crate::text::{Sentence, say};

pub(super) fn find<'a>(comparison: &Comparison<'a>, edits: &Edits<'a>, places: &Places<'a>) -> Findings<'a> {
    let leads = Leads::new(edits);
    let mut findings = Findings::default();
    let mut known = HashMap::default();
    for (id, place) in places.all.pairs().take_while(|_| comparison.spend(0)) {
        // Places with the same grants in force give the same answers, unless an edit changes the objects themselves.
        let form = place.resource.map(|it| (it.id.is_empty(), it.parent.is_empty()));
        let key = (place.fingerprint, &place.uncovered, form, place.causes.own.first().map(|_| id));
        let found = known.entry(key).or_insert_with(|| {
            let in_force = &Both::make(|side| InForce::at(comparison, side, place.resource));
            let (findings, found) = (&mut findings, BTreeSet::new());
            let mut inquiry = Inquiry { comparison, edits, place, in_force, findings, found };
            inquiry.run(&leads);
            inquiry.found
        });
        comparison.spend(found.len());
        for finding in found.iter() {
            findings.extend_to(*finding, id);
        }
    }
    findings
}

/// The questions about one place.
struct Inquiry<'i, 'a> {
    comparison: &'i Comparison<'a>,
    edits: &'i Edits<'a>,
    place: &'i Place<'a>,
    in_force: &'i Both<Option<InForce<'a>>>,
    findings: &'i mut Findings<'a>,
    found: BTreeSet<FindingId>,
}

impl<'i, 'a> Inquiry<'i, 'a> {
    fn run(&mut self, leads: &Leads<'_, 'a>) {
        let Self { comparison, edits, place, .. } = *self;
        // Content permissions are the same on all resources of a type, unless their contexts or the objects change.
        let is_of_interest = |grant: &Grant<'a>| grant.topic != Topic::Content || place.group.is_none();
        for it in place.uncovered.iter().filter(|it| is_of_interest(&comparison.grants.all[it.grant])) {
            let lead = Lead::new(it.side, Concern::Nothing, Question::default());
            self.follow(it.edit, &lead, &comparison.grants.all[it.grant], &it.names);
        }
        let is_object = place.resource.is_some_and(|resource| !resource.id.is_empty());
        for (side, in_force) in
            Side::BOTH.into_iter().filter_map(|side| Some((side, self.in_force[side].as_ref()?)))
        {
            for grant in in_force.grants.iter().map(|(id, _)| &comparison.grants.all[*id]) {
                let own =
                    place.causes.own.iter().flat_map(|id| edits[*id].leads.iter().map(|lead| (*id, lead)));
                let own = own.filter(|(_, lead)| match lead.concern {
                    Concern::Scope(scope) => is_object && grant.requires.has(scope),
                    Concern::Data(_) => is_object,
                    Concern::Everything => is_object || self.in_force.lone_side().is_some(),
                    other => other != Concern::Nothing,
                });
                let everywhere = leads.to(grant, in_force.kind).filter(|_| is_of_interest(grant));
                for (edit, lead) in
                    Vec::from_iter(own.chain(everywhere).filter(|(_, lead)| lead.side == side))
                {
                    let mut names = in_force.names(grant);
                    match lead.concern {
                        Concern::Type(_, Some(code)) => names.retain(|name| *name == code),
                        Concern::Data(variable) => names.retain(|_| {
                            grant.when.is_some_and(|key| comparison.conditions[key].0.reads(variable))
                        }),
                        // What a role that came or went has by itself is shown with its entries.
                        Concern::Role(role) if lead.start.roles.contains(&(role, None)) => continue,
                        _ => {}
                    }
                    self.follow(edit, lead, grant, &names);
                }
            }
        }
    }

    /// Finds what changes where the grant applies on the lead's side alone.
    fn follow(&mut self, edit: EditId, lead: &Lead<'a>, grant: &Grant<'a>, names: &BTreeSet<&'a str>) {
        let mut start = Question { resource: self.place.resource, ..lead.start.clone() };
        // Where the resource is in a context already, the check need not name it.
        start.contexts.retain(|context| {
            !self.in_force[lead.side].as_ref().is_some_and(|it| it.contexts.contains(context))
        });
        let (comparison, index) = (self.comparison, self.comparison.policies[lead.side]);
        // The holders of a local role stand for it, since a request cannot bring it.
        let starts = match lead.start.roles.first().and_then(|(role, _)| index.local_role(role)) {
            Some(role) => {
                start.roles.clear();
                comparison.holders_of(role, &start, lead.side, Concern::Nothing, self.near(lead.side))
            }
            None => vec![start],
        };
        let suited = starts
            .iter()
            .flat_map(|it| comparison.suit_each(it, grant, lead.side, lead.concern, self.near(lead.side)));
        for question in Vec::from_iter(suited.filter(|it| it.resource.is_some() || it.contexts.is_empty())) {
            let is_shown = match grant.topic {
                Topic::Role => self.follow_given(edit, lead, grant, &question),
                _ => self.record_flips(edit, lead, (grant, grant), names, question),
            };
            if is_shown {
                break;
            }
        }
    }

    /// The grants in force here.
    fn near(&self, side: Side) -> impl Iterator<Item = &'i Grant<'a>> + use<'i, 'a> {
        let all = &self.comparison.grants.all;
        self.in_force[side].iter().flat_map(|it| &it.grants).map(|(id, _)| &all[*id])
    }

    /// Follows each allow and deny for a role that the question's principal is given.
    fn follow_given(
        &mut self,
        edit: EditId,
        lead: &Lead<'a>,
        giver: &Grant<'a>,
        holder: &Question<'a>,
    ) -> bool {
        let (comparison, side) = (self.comparison, lead.side);
        let Some(in_force) = &self.in_force[side] else { return false };
        let given = BTreeSet::from_iter(giver.given(comparison.policies[side]));
        let mut is_shown = false;
        for grant in self
            .near(side)
            .filter(|it| comparison.spend(1) && it.role().is_some_and(|role| given.contains(role)))
        {
            if let Some(question) =
                comparison.suit_apart_from_trustee(holder.clone(), grant, side, lead.concern)
            {
                is_shown |= self.record_flips(edit, lead, (giver, grant), &in_force.names(grant), question);
            }
        }
        is_shown
    }

    /// Asks for each name of `grant`, and says whether a check flips. `first` is the grant that the lead is about: the
    /// same one, or the one that gives its role.
    fn record_flips(
        &mut self,
        edit: EditId,
        lead: &Lead<'a>,
        (first, grant): (&Grant<'a>, &Grant<'a>),
        names: &BTreeSet<&'a str>,
        question: Question<'a>,
    ) -> bool {
        let comparison = self.comparison;
        let side = if grant.denies { lead.side.other() } else { lead.side };
        if self.edits[edit].sway.towards(side).is_none() || !comparison.spend(0) {
            return false;
        }
        let reads_data = matches!(lead.concern, Concern::Data(_) | Concern::Everything);
        let flip = |question| self.flip(question, side, reads_data);
        let mut flips = Vec::from_iter(names.iter().filter_map(|name| {
            match grant.denies {
                true => self.with_allows(&question, name, side).find_map(flip),
                false => self
                    .ways_to_ask(grant, name, side)
                    .find_map(|asked| flip(Question { asked, ..question.clone() })),
            }
        }));
        // Where one entry must grant all the terms of an option, rights that passed apart may now pass together.
        if flips.is_empty()
            && grant.is_for_rights()
            && comparison.policies[side.other()].settings.single_entry
        {
            let asked = Asked::Rights(Vec::from_iter(names.iter().copied()).join(";"));
            flips.extend(flip(Question { asked, ..question.clone() }));
        }
        let subject = match (lead.start.user, lead.start.roles.first()) {
            ("", None) => first.trustee,
            ("", Some((role, _))) => Subject::Role(role),
            (user, _) => Subject::User(user),
        };
        let keys =
            BTreeSet::from_iter([first, grant].into_iter().filter(|it| !it.denies).filter_map(|it| it.when));
        let when = keys.into_iter().map(|key| &comparison.conditions[key].0.text);
        let end = [first, grant].into_iter().filter_map(|it| it.until).min();
        // Where the other side has the same entry with an earlier end, nothing changes before that.
        let is_alike =
            |it: &&Grant<'a>| it.until.is_some() && **it == Grant { until: it.until, ..first.clone() };
        let other_ends = self.near(lead.side.other()).filter(is_alike).filter_map(|it| it.until);
        let start = other_ends.filter(|other| end.is_none_or(|end| *other < end)).max();
        let remarks = [
            Question {
                target: lead.start.target,
                scopes: grant.requires.and(first.requires),
                brought: Vec::new(),
                ..question
            }
            .circumstances(),
            Sentence::list(when).within("when {}"),
            Sentence::list(start.map(write_time)).within("from {}"),
            Sentence::list(end.map(write_time)).within("until {}"),
            say!(if grant.denies { side.choose("where a deny is lifted", "by a deny") } else { "" }),
        ];
        let (topic, detail) = (grant.topic, Sentence::join(remarks, ", "));
        let is_shown = !flips.is_empty();
        for witness in flips {
            let (name, conditional) = (witness.asked.text(), !witness.assumed.is_empty());
            let finding = Finding { edit, side, topic, detail: detail.clone(), conditional, subject, name };
            self.found.insert(self.findings.add(finding, witness));
        }
        is_shown
    }

    /// The queries for one name of an allow: plain, with the allow's modifiers, and with its strongest values.
    fn ways_to_ask(&self, grant: &Grant<'a>, name: &'a str, side: Side) -> std::vec::IntoIter<Asked<'a>> {
        let right = self.comparison.policies[side].rights.all.named(name).filter(|_| grant.is_for_rights());
        let Some(right) = right else { return vec![Asked::of(grant.topic, name)].into_iter() };
        let modified = grant.requires.words().fold(right.code.clone(), |term, word| term + "+" + word);
        let terms = BTreeSet::from([right.code.clone(), modified]).into_iter().map(Asked::Rights);
        let one = |key: &String, value| Fields::from_iter([(key.clone(), value)]);
        let written = grant.values.get(name).into_iter().flatten().map(|values| right.own_values(values));
        let values = written.chain(right.parameters.iter().map(|it| one(&it.name, it.large_value())));
        let specified = values.map(|values| Asked::Specification(one(&right.code, values.into())));
        Vec::from_iter(terms.chain(specified)).into_iter()
    }

    /// A deny matters only where some allow applies: one that does already, another in force, or one that is brought.
    fn with_allows(
        &self,
        start: &Question<'a>,
        name: &'a str,
        side: Side,
    ) -> impl Iterator<Item = Question<'a>> {
        let comparison = self.comparison;
        let code = comparison.policies[side].rights.all.named(name).map_or(name, |right| &right.code);
        let start = Question { asked: Asked::Rights(code.into()), ..start.clone() };
        let plain = start.clone();
        let mut bringing = start.clone();
        bringing.brought.push(BroughtEntry::for_role("system:everyone").allow([FULL_CONTROL]));
        let allows = self.near(side).filter(move |it| comparison.spend(1) && !it.denies && it.names(name));
        let suited = allows.flat_map(move |allow| {
            comparison.suit_each(&start, allow, side, Concern::Nothing, self.near(side))
        });
        [plain].into_iter().chain(suited).chain([bringing])
    }

    /// The question, if it is allowed on `side` alone.
    fn flip(&self, question: Question<'a>, side: Side, reads_data: bool) -> Option<Question<'a>> {
        let comparison = self.comparison;
        // No assumption can make a condition differ between the sides, so changed data is really read.
        if reads_data {
            return comparison.with_real_values(&question, side);
        }
        // An anonymous principal escapes the denies for `system:authenticated`.
        let needs_id = !question.user.is_empty() || question.scopes.without(Scopes::TARGET) != Scopes::NONE;
        let anonymous = (!needs_id).then(|| Question { is_anonymous: true, ..question.clone() });
        [question].into_iter().chain(anonymous).find_map(|it| comparison.flip(it, side))
    }
}
