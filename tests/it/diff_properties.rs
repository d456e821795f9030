//! `rightsd diff` on random changes: it misses no flip, and every witness really flips.

use std::collections::BTreeSet;

use rand::Rng;
use serde_json::{Value, json};

use crate::model::generate::{Generator, OBJECTS, RULES, TYPES, USERS};
use crate::model::reference::{closure, lineage};
use crate::support::{Asked, Files, entries, items, json_policy, strings, text};

/// Replaces one part of the policy with a fresh random one.
fn edit(generator: &mut Generator, policy: &mut Value) {
    let at = generator.random.random_range(0..1_000);
    let (role, fresh) = (generator.roles[at % 6].clone(), generator.policy());
    let (section, name) = match generator.random.random_range(0..12) {
        0..5 => ("objects", format!("o{}", at % OBJECTS)),
        5 | 6 => ("users", USERS[at % USERS.len()].into()),
        7 | 8 => ("roles", role),
        9 => ("types", TYPES[at % TYPES.len()].into()),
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

struct Compared {
    files: Files,
    report: Value,
}

impl Compared {
    fn new(old: &Value, new: &Value) -> Self {
        let files = Files::with("old.json", old.to_string());
        files.write("new.json", new.to_string());
        let report = files.run("diff old.json new.json --output json").json();
        assert_eq!(report["complete"], true);
        Self { files, report }
    }

    fn changes(&self) -> &[Value] {
        items(&self.report["changes"])
    }

    fn summaries(&self) -> String {
        String::from_iter(
            self.changes().iter().map(|change| format!("{}: {}\n", change["direction"], change["summary"])),
        )
    }

    /// Every gain and loss has a witness. Runs every `step`th, and says how many it ran.
    fn run_witnesses(&self, step: usize) -> usize {
        let flips = Vec::from_iter(
            self.changes().iter().filter(|change| ["gains", "loses"].contains(&text(&change["direction"]))),
        );
        assert!(flips.iter().all(|change| change["witness"].is_object()));
        let run = |change: &&Value| {
            let codes = ["old.json", "new.json"].map(|policy| {
                self.files
                    .run_with(
                        &[vec!["check", "--policy", policy], strings(&change["witness"]["arguments"])]
                            .concat(),
                    )
                    .code
            });
            assert_eq!(codes, if change["direction"] == "gains" { [1, 0] } else { [0, 1] }, "{change}");
        };
        flips.iter().step_by(step).map(run).count()
    }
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
            || roles.iter().any(|role| role.starts_with("system:") || self.roles().contains(role))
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
            "rule" => self.asks("rule", &names),
            // A role by itself covers only a check that names it: as the active role, or in an entry that it brings.
            "role" => names.iter().any(|role| {
                self.check["principal"]["active_role"] == *role
                    || self.check["resource"].to_string().contains(role)
            }),
            _ => false,
        };
        change["direction"] == self.direction && is_about_it && self.is_for_principal(change)
    }

    /// The diff cannot settle a change to a setting, or to what a condition reads. It must say so about this very check.
    fn is_doubted_by(&self, change: &Value) -> bool {
        let is_about_it = match text(&change["kind"]) {
            "setting" => true,
            "role" => true,
            "attribute" | "context" => {
                !items(&change["users"]).is_empty() || self.is_on_objects(&change["on"])
            }
            "rule" => self.asks("rule", &strings(&change["names"])),
            "type" => {
                self.check["paths"].is_string()
                    || self.check["resource"]["acl"].is_array()
                    || self.check["resource"]["ancestors"].is_array()
            }
            "object" => self.check["paths"].is_string() && self.is_on_objects(&change["on"]),
            _ => false,
        };
        let is_unsure = change["direction"] == "changes"
            || change["kind"] == "rule" && change["direction"] == "note" && self.direction == "loses";
        is_unsure && is_about_it && self.is_for_principal(change)
    }
}

/// A condition on the count of roles makes the diff doubt every change of roles, which would hide its misses.
fn without_role_counts(policy: &Value) -> Value {
    serde_json::from_str(&policy.to_string().replace("size(principal.roles) > 2", "env.flag")).unwrap()
}

#[test]
fn every_flip_is_covered_and_every_witness_flips() {
    let (mut covered, mut doubted, mut witnesses) = (0, 0, 0);
    for seed in 0..std::env::var("DIFF_SEEDS").map_or(160, |seeds| seeds.parse().unwrap()) {
        let mut generator =
            if seed % 2 == 0 { Generator::new(seed, 8) } else { Generator::with_app_data(seed, 8) };
        let old = generator.policy();
        let mut new = old.clone();
        (0..generator.one(&[1, 1, 2, 2, 4])).for_each(|_| edit(&mut generator, &mut new));
        let [old, new] =
            [old, new].map(|policy| if seed % 8 == 0 { policy } else { without_role_counts(&policy) });
        let (compared, compiled) = (Compared::new(&old, &new), [&old, &new].map(json_policy));
        witnesses += compared.run_witnesses(5);
        for check in (0..600).map(|_| generator.check()) {
            let [before, after] = compiled.each_ref().map(|policy| Asked::new(&check).reason(policy));
            // A check that states another type or parent than the policy has is outside the diff, as its docs say.
            let contradicts =
                check["resource"]["id"].is_string() && [before, after].contains(&"INVALID_CHECK");
            let is_compound = ["all", "any", "none"].iter().any(|key| check.get(key).is_some());
            if (before == "GRANTED") == (after == "GRANTED") || contradicts || is_compound {
                continue;
            }
            let flip = Flip {
                policies: [&old, &new],
                check: &check,
                direction: if after == "GRANTED" { "gains" } else { "loses" },
            };
            assert!(
                compared.report["may_open_access"] == true || flip.direction == "loses",
                "seed {seed}: {check}\n{}",
                compared.summaries()
            );
            if compared.changes().iter().any(|change| flip.is_covered_by(change)) {
                covered += 1;
            } else if compared.changes().iter().any(|change| flip.is_doubted_by(change)) {
                doubted += 1;
            } else {
                // A rule that has not changed flips with one of its parts, which the other checks hold the diff to.
                let has_flipped_part = compared
                    .changes()
                    .iter()
                    .any(|change| change["direction"] != "note" && flip.is_for_principal(change));
                assert!(
                    check["rule"].is_string() && has_flipped_part,
                    "seed {seed}: {before} to {after}: {check}\n{}\n{old}\n{new}",
                    compared.summaries()
                );
            }
        }
    }
    assert!(
        covered > 400 && doubted * 5 < covered && witnesses > 100,
        "{covered} covered, {doubted} doubted, {witnesses} witnesses"
    );
}

fn route(generator: &mut Generator) -> Value {
    let segments = (0..generator.one(&[1, 2, 2, 3])).map(|at| {
        generator.one(&[
            "/a".into(),
            "/b".into(),
            "/B".into(),
            format!("/{{p{at}}}"),
            format!("/{{p{at}}}:x"),
        ])
    });
    let mut route = json!({"path": String::from_iter(segments) + generator.one(&["", "", "/{*rest}"])});
    generator.maybe(&mut route, "method", 0.6, |it| it.one(&["GET", "POST"]));
    generator.maybe(&mut route, "host", 0.2, |it| it.one(&["a.example.com", "*.example.com"]));
    generator.maybe(&mut route, "fallback", 0.25, |_| true);
    generator.maybe(&mut route, "allow_encoded_slash", 0.3, |_| true);
    generator.maybe(&mut route, "headers", 0.1, |_| "x-tenant");
    let (key, value) =
        generator.one(&[("public", json!(true)), ("rights", json!("read")), ("rights", json!("write"))]);
    route[key] = value;
    route
}

/// Which of the requests the policy allows, by way of a test file that expects each to be denied.
fn allowed(files: &Files, policy: &str) -> Vec<bool> {
    let report = files.run(&format!("test {policy} --tests requests --output json")).json();
    items(&report["tests"]).iter().map(|test| test["passed"] == false).collect()
}

#[test]
fn every_request_that_flips_is_covered_by_a_route() {
    let (mut flips, mut witnesses) = (0, 0);
    for seed in 0..std::env::var("DIFF_SEEDS").map_or(80, |seeds| seeds.parse().unwrap()) {
        let mut generator = Generator::new(seed, 8);
        let mut routes = Vec::from_iter((0..6).map(|_| route(&mut generator)));
        let mut seen = BTreeSet::new();
        routes.retain(|route| seen.insert(format!("{}{}{}", route["path"], route["method"], route["host"])));
        let policy = |routes: &[Value]| json!({"roles": {"reader": {"system_rights": "read"}, "writer": {"system_rights": "write"}}, "routes": routes});
        let (old, mut new) = (policy(&routes[1..]), policy(&routes[..routes.len() - seed as usize % 2]));
        if seed % 3 == 0 {
            new["routes"][1] = entries(&new["routes"][1])
                .filter(|(key, _)| *key != "public")
                .map(|(key, value)| (key, value.clone()))
                .chain([("rights", json!("read|write"))])
                .collect();
        }
        if let Some(switch) = ["fallback", "allow_encoded_slash"].get(seed as usize % 5) {
            new["routes"][2][switch] = (new["routes"][2][switch] != true).into();
        }
        let compared = Compared::new(&old, &new);
        witnesses += compared.run_witnesses(4);
        let tests = Vec::from_iter((0..500).map(|_| {
            let path = String::from_iter((0..generator.one(&[1, 2, 2, 3, 4])).map(|_| generator.one(&["/a", "/a", "/b", "/B", "/A", "/%61", "/z", "/z:x", "/z:X", "/a%2Fb", "/z%2Fz:x"])));
            let request = json!({
                "method": generator.one(&["GET", "POST", "HEAD", "PUT"]),
                "host": generator.one(&["a.example.com", "b.example.com", "other"]),
                "path": path + generator.one(&["", "", "/"]),
            });
            json!({"principal": {"roles": generator.some(&["reader", "writer"], 0, 2)}, "request": request, "expect": "deny"})
        }));
        compared.files.write("requests/all.test.json", json!({"tests": tests}).to_string());
        let outcomes =
            allowed(&compared.files, "old.json").into_iter().zip(allowed(&compared.files, "new.json"));
        for (test, (_, after)) in tests.iter().zip(outcomes).filter(|(_, (before, after))| before != after) {
            flips += 1;
            let path = text(&test["request"]["path"]).replace("%61", "a").to_lowercase();
            let names_request = |name: &str| {
                let (methods, template) =
                    name.trim_end_matches(" with %2F").split_at(name.find('/').unwrap());
                let template = template.to_lowercase();
                let is_alike = |path: &str| {
                    let mut asked = path.split_terminator('/');
                    let fits = |it: &str, part: &str| {
                        part.split_once('}').map_or(it == part, |(_, suffix)| it.ends_with(suffix))
                    };
                    let mut parts = template.split('/').take_while(|part| *part != "{*rest}");
                    parts.all(|part| asked.next().is_some_and(|it| fits(it, part)))
                        && (template.ends_with("{*rest}") || asked.next().is_none())
                };
                (is_alike(&path) || is_alike(&path.replace("%2f", "/")))
                    && (methods.contains("ANY") || methods.contains(text(&test["request"]["method"])))
            };
            let covers = |change: &Value| {
                change["direction"] == if after { "gains" } else { "loses" }
                    && strings(&change["names"]).into_iter().any(names_request)
            };
            assert!(
                compared.changes().iter().any(covers),
                "seed {seed}: now {after}: {test}\n{}\n{old}\n{new}",
                compared.summaries()
            );
        }
    }
    assert!(flips > 500 && witnesses > 50, "{flips} flips, {witnesses} witnesses");
}
