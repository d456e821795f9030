//! `rightsd diff` on large random policies with several edits: the gate misses no gain, the report describes
//! nearly every flip, and every witness really flips.

use std::collections::BTreeSet;

use rand::Rng;
use serde_json::Value;

use crate::model::generate::{Generator, LOCAL_ROLES, OBJECTS, RULES, TYPES, USERS};
use crate::model::reference::{closure, lineage};
use crate::support::{Asked, Compared, diff_seeds, entries, items, json_policy, strings, text};

/// Replaces one part of the policy with a fresh random one.
fn edit(generator: &mut Generator, policy: &mut Value) {
    let at = generator.random.random_range(0..1_000);
    let (role, fresh) = (generator.roles[at % 6].clone(), generator.policy());
    let (section, name) = match generator.random.random_range(0..12) {
        0..5 => ("objects", format!("o{}", at % OBJECTS)),
        5 | 6 => ("users", USERS[at % USERS.len()].into()),
        8 if policy["roles"].get("l0").is_some() => ("roles", LOCAL_ROLES[at % LOCAL_ROLES.len()].into()),
        7 | 8 => ("roles", role),
        9 => ("types", TYPES[at % TYPES.len()].into()),
        10 if at % 3 == 0 && fresh.get("attributes").is_some() => {
            return policy["attributes"] = fresh["attributes"].clone();
        }
        10 => ("rules", format!("rule{}", at % RULES)),
        _ => return policy[["settings", "views"][at % 2]] = fresh[["settings", "views"][at % 2]].clone(),
    };
    let (old, new) = (&mut policy[section][&name], &fresh[section][&name]);
    let keys = Vec::from_iter(entries(old).chain(entries(new)).map(|(key, _)| key.to_owned()));
    match keys.get(at % keys.len().max(1)) {
        Some(key) if section != "rules" => old[key] = new[key].clone(),
        _ => *old = new.clone(),
    }
    old.as_object_mut().unwrap().retain(|_, value| !value.is_null());
}

/// A check for one right, content permission, path or rule that the two policies decide differently.
struct Flip<'a> {
    policies: [&'a Value; 2],
    check: &'a Value,
    direction: &'static str,
}

impl Flip<'_> {
    /// The roles that the principal is given anywhere, with all that they lead to in either policy.
    fn roles(&self) -> BTreeSet<&str> {
        let of_policy = |policy: &&'_ Value| {
            let holders = [&policy["users"][text(&self.check["principal"]["id"])], &self.check["principal"]];
            let given = |who: &Value| {
                Vec::from_iter(
                    entries(&who["contexts"])
                        .map(|(_, roles)| roles)
                        .chain([&who["roles"]])
                        .flat_map(strings)
                        .map(String::from),
                )
            };
            let mut roles = BTreeSet::from_iter(holders.into_iter().flat_map(given));
            for _ in 0..6 {
                let included = Vec::from_iter(
                    closure(policy, roles.iter().map(String::as_str)).into_iter().map(String::from),
                );
                roles.extend(
                    included.iter().flat_map(|role| given(&policy["roles"][role])).chain(included.clone()),
                );
            }
            roles
        };
        let all = BTreeSet::from_iter(self.policies.iter().flat_map(of_policy));
        entries(&self.policies[0]["roles"]).map(|(role, _)| role).filter(|role| all.contains(*role)).collect()
    }

    fn is_for_principal(&self, change: &Value) -> bool {
        let (roles, users) = (strings(&change["roles"]), strings(&change["users"]));
        roles.len() + users.len() == 0
            || users.contains(&text(&self.check["principal"]["id"]))
            || roles.iter().any(|role| {
                role.starts_with("system:") || LOCAL_ROLES.contains(role) || self.roles().contains(role)
            })
    }

    fn is_object(&self) -> bool {
        self.policies[0]["objects"].get(text(&self.check["resource"]["id"])).is_some()
    }

    /// Whether the resource is at or below the object, in the new policy.
    fn is_below(&self, top: &str) -> bool {
        let start = text(&self.check["resource"][if self.is_object() { "id" } else { "parent" }]);
        lineage(self.policies[1], start).contains(&top)
    }

    fn is_on_type(&self, on: &Value) -> bool {
        let resource = &self.check["resource"];
        let stored = self.policies.map(|policy| &policy["objects"][text(&resource["id"])]["type"]);
        stored.into_iter().chain([&resource["type"]]).any(|kind| items(&on["types"]).contains(kind))
    }

    fn is_on_objects(&self, on: &Value) -> bool {
        items(&on["objects"]).iter().any(|top| self.is_below(text(&top["id"])))
    }

    fn is_on_resource(&self, on: &Value) -> bool {
        if self.is_object() {
            return self.is_on_objects(on);
        }
        self.is_on_type(on)
            && (on["without_parent"] == true || strings(&on["parents"]).iter().any(|top| self.is_below(top)))
    }

    fn asks(&self, key: &str, names: &[&str]) -> bool {
        let codes = |text: &str| {
            Vec::from_iter(
                text.split([';', '|'])
                    .map(|term| term.trim().split(['+', ' ']).next().unwrap().to_lowercase()),
            )
        };
        let mut asked = codes(text(&self.check[key]));
        asked.extend(
            entries(&self.check["rights_spec"]).filter(|_| key == "rights").map(|(code, _)| code.to_owned()),
        );
        names.iter().flat_map(|name| codes(name)).any(|code| asked.contains(&code))
    }

    /// A gain or loss covers a flip only if it is in the same direction, for that principal, right and resource.
    fn is_covered_by(&self, change: &Value) -> bool {
        let (on, names, has_resource) =
            (&change["on"], strings(&change["names"]), !self.check["resource"].is_null());
        let is_about_it = match text(&change["kind"]) {
            "right" => self.asks("rights", &names) && self.is_on_resource(on),
            "system_right" => self.asks("rights", &names) && !has_resource,
            "content" => self.asks("content", &names) && (self.is_on_type(on) || self.is_on_resource(on)),
            "path" => self.check["paths"].is_string(),
            "view" => {
                self.asks("content", &["read"]) && names.contains(&text(&self.check["resource"]["view"]))
            }
            _ => false,
        };
        change["direction"] == self.direction && is_about_it && self.is_for_principal(change)
    }
}

fn has_none(query: &Value) -> bool {
    query["none"].is_array() || ["all", "any"].iter().flat_map(|key| items(&query[key])).any(has_none)
}

#[test]
fn the_gate_misses_no_gain_and_the_report_describes_nearly_every_flip() {
    let (mut plain, mut described, mut witnesses) = (0, 0, 0);
    for seed in 0..diff_seeds(120) {
        let mut generator = Generator::of_any_kind(seed, 8);
        let old = generator.policy();
        let mut new = old.clone();
        for _ in 0..generator.one(&[1, 1, 2, 2, 4]) {
            edit(&mut generator, &mut new);
        }
        let (compared, compiled) = (Compared::new(&old, &new), [&old, &new].map(json_policy));
        let flips = compared
            .changes()
            .iter()
            .filter(|change| ["gains", "loses"].contains(&text(&change["direction"])));
        for change in flips.inspect(|change| assert!(change["witness"].is_object())).step_by(8) {
            compared.run_witness(change);
            witnesses += 1;
        }
        // A caller's own `none` turns any loss into a gain.
        for check in (0..600).map(|_| generator.check()).filter(|check| !has_none(check)) {
            let [before, after] =
                compiled.each_ref().map(|policy| Asked::new(&check).reason(policy) == "GRANTED");
            if before == after {
                continue;
            }
            let is_reported = if after { compared.may_open_access() } else { !compared.changes().is_empty() };
            assert!(is_reported, "seed {seed}: now {after}: {check}\n{}\n{old}\n{new}", compared.summaries());
            let flip = Flip {
                policies: [&old, &new],
                check: &check,
                direction: if after { "gains" } else { "loses" },
            };
            if ["all", "any", "rule"].iter().all(|key| check.get(key).is_none()) {
                plain += 1;
                described += usize::from(compared.changes().iter().any(|change| flip.is_covered_by(change)));
            }
        }
    }
    let figures = format!("{described} of {plain} flips are described; {witnesses} witnesses were run");
    println!("{figures}");
    assert!(plain > 300 && described * 10 > plain * 8 && witnesses > 100, "{figures}");
}
