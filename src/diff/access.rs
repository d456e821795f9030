//! Asks, at each site, the smallest checks in which a grant applies on one side and perhaps not on the other.

mod scenario;
mod site;

use std::collections::BTreeSet;

use foldhash::HashMap;
use serde_json::json;

use super::change::Kind;
use super::findings::{Finding, FindingId, Findings};
use super::grants::{Grant, Grants};
use super::question::{Asked, Question, ResourceName};
use super::sites::Sites;
use super::subjects::{Holding, Subject, Subjects};
use super::{Comparison, Side};
use crate::index::acl::Scopes;
use scenario::{Scenario, Scenarios};
use site::SiteState;

pub(super) fn compare<'a>(comparison: &Comparison<'a>, subjects: &Subjects<'a>) -> Findings<'a> {
    let grants = Grants::new(comparison);
    let sites = Sites::new(comparison, &grants, subjects);
    let mut findings = Findings::default();
    let mut known: HashMap<u64, Vec<FindingId>> = HashMap::default();
    let hasher = foldhash::quality::RandomState::default();
    for (id, site) in sites.all.pairs().take_while(|_| comparison.spend(0)) {
        let state = SiteState::of(comparison, &grants, site);
        // Sites with the same grants in force give the same answers, so only the first is asked.
        let found = known.entry(std::hash::BuildHasher::hash_one(&hasher, &state)).or_insert_with(|| {
            let scenarios = Scenarios { comparison, subjects, state: &state };
            let mut inquiry = Inquiry {
                comparison,
                grants: &grants,
                scenarios,
                resource: site.resource,
                findings: &mut findings,
                found: BTreeSet::new(),
            };
            Side::BOTH.into_iter().for_each(|side| inquiry.run(side));
            inquiry.found.into_iter().collect()
        });
        comparison.spend(found.len());
        found.iter().for_each(|finding| findings.extend_to(*finding, id, site.resource));
    }
    findings.sites = sites;
    for side in Side::BOTH {
        public_views(comparison, side, &mut findings);
        subjects
            .all_holdings(side)
            .for_each(|holding| held_role(comparison, &grants, side, holding, &mut findings));
    }
    findings
}

/// The questions about one site.
struct Inquiry<'i, 'a> {
    comparison: &'i Comparison<'a>,
    grants: &'i Grants<'a>,
    scenarios: Scenarios<'i, 'a>,
    resource: Option<ResourceName<'a>>,
    findings: &'i mut Findings<'a>,
    found: BTreeSet<FindingId>,
}

impl<'a> Inquiry<'_, 'a> {
    /// Finds what is allowed on `side` alone.
    fn run(&mut self, side: Side) {
        let (grants, state) = (self.grants, self.scenarios.state);
        let of_side = |side: Side| state.grants[side].iter().map(|id| (*id, &grants.all[*id]));
        let allows = Vec::from_iter(of_side(side).map(|(_, grant)| grant).filter(|grant| !grant.denies));
        for (id, allow) in of_side(side).filter(|(_, grant)| !grant.denies) {
            for scenario in self.scenarios.changed(allow, side, state.is_on_one_side(id, allow, side)) {
                state
                    .names(allow, side)
                    .for_each(|name| _ = self.try_allow(side, &scenario, allow, name, false));
                self.try_together(side, &scenario, allow);
            }
        }
        // A deny that has ceased to apply matters only where some allow applies, which a caller may also bring.
        let brought = Grant::plain(Kind::Right, Subject::Role("system:everyone"), None);
        for (id, deny) in of_side(side.other()).filter(|(_, grant)| grant.denies) {
            for scenario in
                self.scenarios.changed(deny, side.other(), state.is_on_one_side(id, deny, side.other()))
            {
                for name in state.names(deny, side) {
                    let mut companions =
                        allows.iter().filter(|allow| allow.kind == deny.kind && allow.names(name));
                    let is_shown = companions.any(|allow| {
                        let joined = self.scenarios.joined(&scenario, allow, side);
                        joined.iter().any(|joined| self.try_allow(side, joined, allow, name, true))
                    });
                    if !is_shown && state.takes_entries[side] {
                        self.try_allow(
                            side,
                            &Scenario { brings_allow: true, ..scenario.clone() },
                            &brought,
                            name,
                            true,
                        );
                    }
                }
            }
        }
    }

    /// Asks for one name of an allow: plainly, then with the allow's modifiers, then with its strongest values.
    fn try_allow(
        &mut self,
        side: Side,
        scenario: &Scenario<'a>,
        allow: &Grant<'a>,
        name: &'a str,
        by_deny: bool,
    ) -> bool {
        let index = self.comparison.policies[side];
        let asked = match allow.kind {
            Kind::Content => vec![(name.to_owned(), Asked::Content(name))],
            Kind::Path => vec![(name.to_owned(), Asked::Path(name))],
            _ => Vec::from_iter(index.rights.find(name).into_iter().flat_map(|right| {
                let code = index.rights.code(right);
                let terms = BTreeSet::from([code.to_owned(), with_modifiers(code, allow.requires)]);
                let specified = allow.strongest_values(index, right).into_iter().map(move |values| {
                    (
                        format!("{code} {}", json!(values)),
                        Asked::Specification([(code.to_owned(), values.into())].into_iter().collect()),
                    )
                });
                terms.into_iter().map(|term| (term.clone(), Asked::Rights(term))).chain(specified)
            })),
        };
        asked
            .into_iter()
            .any(|(shown, asked)| self.try_asking(side, scenario, allow.kind, shown, asked, by_deny))
    }

    /// Where one entry must grant all the terms of an option, rights that passed apart may now pass together.
    fn try_together(&mut self, side: Side, scenario: &Scenario<'a>, allow: &Grant<'a>) {
        let comparison = self.comparison;
        if !comparison.policies[side.other()].settings.single_entry
            || matches!(allow.kind, Kind::Content | Kind::Path)
        {
            return;
        }
        let terms = self.scenarios.state.names(allow, side).map(|name| with_modifiers(name, allow.requires));
        let passes_on_both = |term: &String| {
            let answers =
                comparison.ask(&scenario.question(comparison, self.resource, Asked::Rights(term.clone())));
            answers.allows(Side::Old) && answers.allows(Side::New)
        };
        let terms = Vec::from_iter(terms.filter(passes_on_both));
        if terms.len() > 1 {
            self.try_asking(
                side,
                scenario,
                allow.kind,
                terms.join(";"),
                Asked::Rights(terms.join(";")),
                false,
            );
        }
    }

    fn try_asking(
        &mut self,
        side: Side,
        scenario: &Scenario<'a>,
        kind: Kind,
        name: String,
        asked: Asked<'a>,
        by_deny: bool,
    ) -> bool {
        let comparison = self.comparison;
        let question = scenario.question(comparison, self.resource, asked);
        // An anonymous principal escapes the denies for `system:authenticated`.
        let anonymous = (scenario.user.is_none() && !scenario.requires_id())
            .then(|| Question { principal: "", ..question.clone() });
        let flipped = [question].into_iter().chain(anonymous).take_while(|_| comparison.spend(0)).find_map(
            |question| {
                if scenario.reads_changed_data {
                    // No assumption can make a condition differ between the sides, so it is really evaluated.
                    let real = comparison.with_real_values(&question, &scenario.conditions, side);
                    return real.map(|real| (real, true));
                }
                let answers = comparison.ask(&question);
                answers.allows_only(side).then_some((question, !scenario.conditions.is_empty()))
            },
        );
        let Some((question, conditional)) = flipped else { return false };
        let detail = scenario.detail(comparison, by_deny.then_some(side));
        let finding = Finding { subject: Some(scenario.subject), side, kind, detail, conditional, name };
        self.found.insert(self.findings.add(finding, question));
        true
    }
}

fn with_modifiers(code: &str, scopes: Scopes) -> String {
    scopes.words().fold(code.to_owned(), |term, word| term + "+" + word)
}

fn public_views<'a>(comparison: &Comparison<'a>, side: Side, findings: &mut Findings<'a>) {
    let index = comparison.policies[side];
    let resource = Some(ResourceName {
        kind: index.types.names.iter().next().unwrap_or("any"),
        ..ResourceName::default()
    });
    for view in &index.views.public {
        let question = Question { asked: Asked::Content("Read"), resource, view, ..Question::default() };
        if comparison.ask(&question).allows_only(side) {
            let detail = if side == Side::New { "is now public" } else { "is no longer public" };
            findings.add(
                Finding {
                    subject: None,
                    side,
                    kind: Kind::View,
                    detail: detail.into(),
                    conditional: false,
                    name: view.to_string(),
                },
                question,
            );
        }
    }
}

/// Holding a role matters beyond the policy's entries: it can be the active role, and a brought entry can name it.
fn held_role<'a>(
    comparison: &Comparison<'a>,
    grants: &Grants<'a>,
    side: Side,
    holding: &Holding<'a>,
    findings: &mut Findings<'a>,
) {
    let (index, scenario) = (comparison.policies[side], Scenario::of_holding(holding));
    if holding.subject == Subject::Role(holding.role) {
        return;
    }
    let mut try_asking = |side: Side, question: Question<'a>, detail: String| {
        let finding = Finding {
            subject: Some(holding.subject),
            side,
            kind: Kind::Role,
            detail,
            conditional: false,
            name: holding.role.into(),
        };
        comparison.ask(&question).allows_only(side).then(|| findings.add(finding, question)).is_some()
    };
    let (mut is_shown, detail) = (false, scenario.detail(comparison, None));
    let takes_entries = |kind: &&str| {
        Side::BOTH
            .iter()
            .all(|side| comparison.policies[*side].types.named(kind).is_some_and(|it| it.caller_acl))
    };
    for kind in index.types.names.iter().filter(takes_entries).take(1) {
        let resource = Some(ResourceName { kind, ..ResourceName::default() });
        let question = |brought| Question {
            brought,
            ..scenario.question(comparison, resource, Asked::Rights("read".into()))
        };
        is_shown |= try_asking(side, question(vec![(holding.role, false)]), detail.clone());
        try_asking(
            side.other(),
            question(vec![("system:everyone", false), (holding.role, true)]),
            super::change::BROUGHT_DENIES.into(),
        );
    }
    let mut samples =
        super::search::granted_by(comparison, grants, side, holding.role).take_while(|_| !is_shown);
    samples.any(|(resource, asked, grant)| {
        let scenario = Scenario {
            conditions: grant.when.into_iter().collect(),
            is_owner: grant.requires.has(Scopes::OWNER),
            ..scenario.clone()
        };
        let resource = resource.or((!holding.contexts.is_empty()).then(ResourceName::default));
        try_asking(
            side,
            Question { active_role: holding.role, ..scenario.question(comparison, resource, asked) },
            detail.clone(),
        )
    });
}
