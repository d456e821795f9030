//! Seeded properties of the engine, on small policies and on those with more than 128 roles and rights.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rightsd::{Effect, Outcome, Policy, SourceFile, Step};
use serde_json::{Value, json};

use crate::model::generate::{Generator, OBJECTS, TYPES, with_ids_per_type};
use crate::model::reference::{self, is_undecided};
use crate::support::{Asked, entries, items, json_policy, text};

const SIZE: usize = 200;

fn each_policy(seeds: std::ops::Range<u64>, mut test: impl FnMut(&mut Generator, Value, Policy)) {
    let small = seeds.clone().filter(|seed| seed % 3 == 0).map(|seed| (seed, 8));
    for (seed, size) in seeds.map(|seed| (seed, SIZE)).chain(small) {
        let mut generator = Generator::of_any_kind(seed, size);
        let written = generator.policy();
        let compiled = json_policy(&written);
        test(&mut generator, written, compiled);
    }
}

#[test]
fn the_index_agrees_with_the_plain_evaluator() {
    let mut reasons: BTreeMap<&str, usize> = BTreeMap::new();
    each_policy(0..120, |generator, written, policy| {
        for check in (0..250).map(|_| generator.check()) {
            let reason = Asked::new(&check).reason(&policy);
            assert_eq!(reason, reference::decide(&written, &check), "{check}\n{written}");
            *reasons.entry(reason).or_default() += 1;
        }
    });
    assert!(
        reasons.len() == 11 && reasons.values().all(|count| *count > 50),
        "the checks are too alike: {reasons:?}"
    );
}

#[test]
fn ids_per_type_agree_with_the_plain_evaluator() {
    let mut found = 0;
    each_policy(600..620, |generator, written, _| {
        let keyed = with_ids_per_type(&written);
        let policy = json_policy(&keyed);
        for mut check in (0..200)
            .map(|_| generator.check())
            .filter(|check| check["resource"].is_object())
            .collect::<Vec<_>>()
        {
            let resource = &mut check["resource"];
            for (field, probability) in [("id", 0.5), ("parent", 0.9)] {
                let kind = text(&written["objects"][text(&resource[field])]["type"]);
                if !kind.is_empty() && generator.chance(probability) {
                    resource[field] = format!("{kind}:{}", text(&resource[field])).into();
                }
            }
            generator.maybe(resource, "type", 0.6, |it| it.one(&TYPES));
            found += usize::from(reference::object_key(&keyed, resource).is_some());
            assert_eq!(
                Asked::new(&check).reason(&policy),
                reference::decide(&keyed, &check),
                "{check}\n{keyed}"
            );
        }
    });
    assert!(found > 500, "only {found} checks named an object");
}

#[test]
fn a_subtree_decides_alike_whether_it_is_stored_or_brought() {
    let mut reasons = BTreeMap::<_, usize>::new();
    for seed in 700..760 {
        let mut generator =
            [Generator::with_app_data, Generator::with_local_roles][seed as usize % 2](seed, 8);
        let mut written = generator.policy();
        let mut brought = json!({"id": "leaf", "type": generator.one(&TYPES[..2]), "owners": ["u1"]});
        generator.maybe(&mut brought, "parent", 0.8, |it| it.object_id(OBJECTS));
        generator.bring(&mut brought, true);
        let (policy, mut parent) = (json_policy(&written), brought["parent"].clone());
        for level in items(&brought["ancestors"]).iter().rev().chain([&brought]) {
            let own = entries(level)
                .filter(|(key, _)| !["id", "ancestors"].contains(key))
                .map(|(key, value)| (key, value.clone()));
            written["objects"][text(&level["id"])] =
                [("type", json!("t2"))].into_iter().chain(own).chain([("parent", parent)]).collect();
            parent = level["id"].clone();
        }
        let with_subtree = json_policy(&written);
        for mut check in (0..200).map(|_| generator.check()) {
            check["resource"] = brought.clone();
            let reason = Asked::new(&check).reason(&policy);
            check["resource"] = "leaf".into();
            assert_eq!(reason, Asked::new(&check).reason(&with_subtree), "{check}\n{brought}\n{written}");
            *reasons.entry(reason).or_default() += 1;
        }
    }
    assert!(["GRANTED", "NO_GRANT", "DENIED"].iter().all(|reason| reasons[reason] > 100), "{reasons:?}");
}

/// With this many roles, several share each bit of the filter that lets a check skip a list.
#[test]
fn an_entry_reaches_only_its_own_role_however_large_the_policy() {
    let (roles, rights) = (0..600, ["read", "write", "delete", "create", "manage"]);
    let objects = json!({"o": {"type": "t", "acl": [{"role": "r7", "allow": rights}, {"role": "r300", "deny": rights}]}});
    let policy = json_policy(&json!({
        "types": {"t": {}},
        "roles": Value::from_iter(roles.clone().map(|at| (format!("r{at}"), json!({})))),
        "users": Value::from_iter(roles.clone().map(|at| (format!("u{at}"), json!({"roles": format!("r{at}")})))),
        "objects": objects,
    }));
    for (user, right) in roles.flat_map(|user| rights.map(|right| (user, right))) {
        let check =
            json!({"principal": {"id": format!("u{user}")}, "resource": {"id": "o"}, "rights": right});
        let expected = match user {
            7 => "GRANTED",
            300 => "DENIED",
            _ => "NO_GRANT",
        };
        let asked = Asked::new(&check);
        assert_eq!(policy.check(&asked.principal, &asked.check).reason().name(), expected, "{check}");
    }
}

/// A right that passed shows an allow, and no deny.
fn assert_supported(step: &Step) {
    let has = |effect| step.evidence.iter().any(|evidence| evidence.effect == effect);
    assert!(
        step.evidence.iter().all(|evidence| (evidence.file == "policy.json" && evidence.line > 0)
            == evidence.request_path.is_empty())
    );
    assert_eq!(has(Effect::Denies), step.summary.ends_with("is denied"), "{step:?}");
    assert!(!step.summary.ends_with("is granted") || has(Effect::Allows), "{step:?}");
    assert!(!step.summary.ends_with("is not granted") || !step.hints.is_empty(), "{step:?}");
    // An entry that gives is cited below an allow or a deny for a local role, and has the same effect if it applies.
    for (at, giver) in step.evidence.iter().enumerate().filter(|(_, it)| !it.gives.is_empty()) {
        let named = step.evidence[..at].iter().rfind(|it| it.gives.is_empty()).unwrap();
        assert!(
            named.role.starts_with('l') && [named.effect, Effect::Skipped].contains(&giver.effect),
            "{step:?}"
        );
    }
    step.steps.iter().for_each(assert_supported);
}

#[test]
fn explain_agrees_with_check() {
    each_policy(100..130, |generator, _, policy| {
        for check in (0..200).map(|_| generator.check()) {
            let Asked { principal, check: asked } = Asked::new(&check);
            let (decision, explanation) =
                (policy.check(&principal, &asked), policy.explain(&principal, &asked));
            assert_eq!(explanation.decision, decision, "{check}");
            assert_eq!(explanation.trace.outcome == Outcome::Passed, decision.is_allowed());
            assert_eq!(
                explanation.trace.outcome == Outcome::Undecided,
                is_undecided(decision.reason().name())
            );
            assert_eq!(decision.message().is_empty(), !is_undecided(decision.reason().name()));
            assert!(explanation.roles.is_sorted());
            assert_supported(&explanation.trace);
        }
    });
}

#[test]
fn a_batch_agrees_with_single_checks() {
    each_policy(200..210, |generator, _, policy| {
        let principal = json!({"principal": generator.principal()});
        let principal = Asked::new(&principal).principal;
        let mut batch = policy.batch(&principal);
        for check in (0..200).map(|_| generator.check()) {
            let check = Asked::new(&check).check;
            assert_eq!(batch.check(&check), policy.check(&principal, &check));
        }
    });
}

/// Shuffles every list but a choice's members and a resource's ancestors, and the options and terms of every expression.
fn shuffle(generator: &mut Generator, key: &str, value: &mut Value) {
    match value {
        Value::String(expression) if key == "rights" => {
            let mut options =
                Vec::from_iter(expression.split('|').map(|option| Vec::from_iter(option.split(';'))));
            options.shuffle(&mut generator.random);
            options.iter_mut().for_each(|terms| terms.shuffle(&mut generator.random));
            *expression = Vec::from_iter(options.iter().map(|terms| terms.join(";"))).join("|");
        }
        Value::Array(list) => {
            if key != "ancestors" {
                list.shuffle(&mut generator.random);
            }
            list.iter_mut().for_each(|item| shuffle(generator, "", item));
        }
        Value::Object(map) if !map.contains_key("name") => {
            map.iter_mut().for_each(|(key, inner)| shuffle(generator, key, inner))
        }
        _ => {}
    }
}

/// A file for each definition, in a random order, as JSON or YAML.
pub fn scattered(generator: &mut Generator, policy: &Value) -> Vec<(String, String)> {
    let mut policy = policy.clone();
    shuffle(generator, "", &mut policy);
    let mut documents = Vec::new();
    for (section, content) in entries(&policy) {
        documents.extend(entries(content).map(|(name, definition)| json!({section: {name: definition}})));
        documents.extend(items(content).iter().map(|item| json!({section: [item]})));
    }
    documents.shuffle(&mut generator.random);
    documents
        .iter()
        .enumerate()
        .map(|(at, document)| (format!("{at:04}.{}", generator.one(&["json", "yaml"])), document.to_string()))
        .collect()
}

#[test]
fn the_order_of_files_entries_and_terms_changes_no_decision() {
    each_policy(300..330, |generator, written, policy| {
        let reordered = Policy::from_files(
            scattered(generator, &written).into_iter().map(|(name, text)| SourceFile::new(name, text)),
        )
        .unwrap();
        for _ in 0..200 {
            let mut check = generator.check();
            let before = Asked::new(&check).reason(&policy);
            shuffle(generator, "", &mut check);
            let after = Asked::new(&check).reason(&reordered);
            // Only which undecided operand comes first depends on order.
            assert!(
                before == after || is_undecided(before) && is_undecided(after),
                "{before} became {after}: {check}"
            );
        }
    });
}

#[test]
fn adding_a_deny_never_grants_a_right() {
    let mut taken = 0;
    each_policy(400..440, |generator, mut written, policy| {
        for _ in 0..4 {
            let acl = &mut written["objects"][generator.object_id(OBJECTS / 2)]["acl"];
            *acl = items(acl).iter().cloned().chain([generator.entry(true)]).collect();
        }
        let stricter = json_policy(&written);
        for check in (0..300)
            .map(|_| generator.check())
            .filter(|check| !text(&check["rights"]).is_empty() || check["rights_spec"].is_object())
        {
            let [before, after] =
                [&policy, &stricter].map(|policy| Asked::new(&check).reason(policy) == "GRANTED");
            assert!(before || !after, "{check}");
            taken += usize::from(before && !after);
        }
    });
    assert!(taken > 20, "the denies took only {taken} rights");
}
