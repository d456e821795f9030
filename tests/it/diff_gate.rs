//! `--fail-on gain` on tiny policies with one field edited: it passes only if no check of that world is newly allowed.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::model::generate::Generator;
use crate::model::tiny::{Checks, FIELDS, World, compile, edits};
use crate::support::{Compared, Files, diff_seeds, entries, items, yaml};

/// How the gate did, with each pair of policies compared in both directions.
#[derive(Default)]
struct Tally {
    opening: usize,
    shown: usize,
    harmless: usize,
    /// By field.
    false_alarms: BTreeMap<String, usize>,
}

impl Tally {
    /// `flips` gives a check that only the first policy allows, and one that only the second does.
    fn add(&mut self, field: &str, policies: [&Value; 2], flips: impl Fn([bool; 2]) -> [Option<String>; 2]) {
        let reports = [1, 0].map(|old| Compared::new(policies[old], policies[1 - old]));
        let is_shown = reports.each_ref().map(|it| it.run_first_gain());
        // A witness that has been run is a flip, so only the other directions need every check.
        let flips = flips(is_shown.map(|is_shown| !is_shown));
        for new in 0..2 {
            let context = || {
                format!(
                    "{field}\nold: {}\nnew: {}\n{}",
                    policies[1 - new],
                    policies[new],
                    reports[new].summaries()
                )
            };
            let opens = is_shown[new] || flips[new].is_some();
            assert!(
                !opens || reports[new].may_open_access(),
                "the gate passes {:?} for {}",
                flips[new],
                context()
            );
            assert!(
                !opens || !reports[1 - new].changes().is_empty(),
                "no loss is reported for the reverse of {}",
                context()
            );
            self.opening += usize::from(opens);
            self.shown += usize::from(is_shown[new]);
            self.harmless += usize::from(!opens);
            if !opens && reports[new].may_open_access() {
                *self.false_alarms.entry(field.into()).or_default() += 1;
            }
        }
    }

    /// `--nocapture` shows the figures.
    fn assert_useful(&self, most_alarms_in_100: usize) {
        let Self { opening, shown, harmless, false_alarms } = self;
        let alarms: usize = false_alarms.values().sum();
        let figures = format!(
            "{opening} edits open access, {shown} with a witness; {alarms} of {harmless} harmless ones fail the gate: {false_alarms:?}"
        );
        println!("{figures}");
        assert!(
            *opening > 30
                && *harmless > 30
                && shown * 10 > opening * 8
                && alarms * 100 < harmless * most_alarms_in_100,
            "{figures}"
        );
    }
}

fn edit_every_field(half: usize) {
    let (edits, mut tally) = (edits(), Tally::default());
    for round in 0..diff_seeds(1) {
        for (at, edit) in edits.iter().enumerate().filter(|(at, _)| at % 2 == half) {
            let seeds = (0..200).map(|attempt| (round * 1_000 + at as u64) * 200 + attempt);
            let mut worlds = seeds.map(|seed| World::new(seed, &edits));
            let Some((new, old)) = worlds.find_map(|mut world| Some((world.edited(edit)?, world.policy)))
            else {
                // A rare edit may find no world in some round of a long run.
                assert!(edit.1.is_null() || round > 0, "no world takes {edit:?}");
                continue;
            };
            let compiled = [&old, &new].map(|policy| compile(policy).unwrap());
            tally.add(&edit.0, [&old, &new], |wanted| {
                Checks::new([&old, &new]).flips(compiled.each_ref(), wanted)
            });
        }
    }
    tally.assert_useful(40);
}

#[test]
fn no_edit_that_opens_access_passes_the_gate_in_one_half_of_the_fields() {
    edit_every_field(0);
}

#[test]
fn no_edit_that_opens_access_passes_the_gate_in_the_other_half() {
    edit_every_field(1);
}

/// Edits that each open nothing must not do so together. Few random sets of edits pass the gate, so this takes them
/// two at a time, and keeps those that pass.
#[test]
fn no_set_of_edits_that_opens_access_passes_the_gate() {
    let edits = edits();
    let mut passed = 0;
    for seed in 0..diff_seeds(25) {
        let mut world = World::new(seed, &edits);
        let mut generator = Generator::new(seed, 8);
        let old = world.policy.clone();
        for _ in 0..12 {
            let before = world.policy.clone();
            for _ in 0..2 {
                world.policy = world.edited(&generator.one(&edits)).unwrap_or(world.policy);
            }
            if Compared::new(&old, &world.policy).may_open_access() {
                world.policy = before;
            }
        }
        let new = &world.policy;
        let compiled = [&old, new].map(|policy| compile(policy).unwrap());
        let [_, gain] = Checks::new([&old, new]).flips(compiled.each_ref(), [false, true]);
        assert_eq!(gain, None, "seed {seed}\nold: {old}\nnew: {new}");
        passed += usize::from(old != *new);
    }
    assert!(passed > 20, "only {passed} sets of edits passed the gate");
}

/// Each field of a route, with values for it.
const ROUTE_FIELDS: &str = r#"
path: [/a, /b, /A, "/{id}", "/{key}", "/{id}:x", /a/b, "/a/{id}", "/{*id}"]
method: [GET, POST, HEAD, [GET, POST]]
host: [a.example.com, b.example.com, "*.example.com", "{id}.example.com"]
fallback: [true]
allow_encoded_slash: [true]
headers: [x-key]
query_params: [key]
target: [u]
resource: [{type: t}, {id: p}, {id: "{id}"}, {type: t, parent: p}, {type: t, owners: [u]}, {type: t, contexts: [c]}, {type: t, view: acePublic}, {type: t, attributes: {k: 1}}]
query: [{public: true}, {rights: read}, {rights: write}, {rights: read|write}, {content: Read}, {when: "has(env.headers) || has(env.params.id)"}]
"#;

fn with_routes(routes: &[Value]) -> Value {
    let flat = |route: &Value| {
        let fields = entries(route).filter(|(key, value)| *key != "query" && !value.is_null());
        Value::from_iter(fields.chain(entries(&route["query"])).map(|(key, value)| (key, value.clone())))
    };
    json!({
        "roles": {"reader": {"system_rights": "read"}, "writer": {"system_rights": "write"}},
        "types": {"t": {"acl": [{"role": "system:owner", "allow": "read"}, {"role": "system:self", "allow": "write"}]}},
        "objects": {"p": {"type": "t", "acl": [{"role": "reader", "allow": "read"}]}},
        "routes": Value::from_iter(routes.iter().map(flat)),
    })
}

fn every_request(policies: [&Value; 2]) -> Vec<Value> {
    let text = format!("{}{}", policies[0], policies[1]);
    let hosts = if text.contains("host") {
        &["a.example.com", "b.example.com", "a.b.example.com", "other"][..]
    } else {
        &["other"]
    };
    let paths =
        ["/", "/a", "/a/", "/A", "/%61", "/b", "/p", "/p:x", "/a/b", "/a/p", "/a%2Fb", "/a/b%2Fc", "/b/a/b"];
    let query = if text.contains("query_params") { &["", "?key=1&key=2"][..] } else { &[""] };
    let mut tests = Vec::new();
    for (host, path, query) in hosts
        .iter()
        .flat_map(|host| paths.map(|path| (host, path)))
        .flat_map(|(host, path)| query.iter().map(move |query| (host, path, query)))
    {
        for (method, role) in ["GET", "POST", "HEAD", "PUT"]
            .into_iter()
            .flat_map(|method| [(method, "reader"), (method, "writer")])
        {
            let request = json!({"method": method, "host": host, "path": format!("{path}{query}")});
            tests.push(
                json!({"principal": {"id": "u", "roles": [role]}, "request": request, "expect": "deny"}),
            );
        }
    }
    tests
}

/// Each request is a policy test that expects a denial, so those that fail are the ones allowed.
fn route_flips(policies: [&Value; 2]) -> [Option<String>; 2] {
    let tests = every_request(policies);
    let files = Files::with("requests/all.test.json", json!({"tests": tests}).to_string());
    let allowed = policies.map(|policy| {
        files.write("policy.json", policy.to_string());
        let report = files.run("test policy.json --tests requests --output json").json();
        Vec::from_iter(items(&report["tests"]).iter().map(|test| test["passed"] == false))
    });
    assert_eq!(allowed[0].len(), tests.len());
    [0, 1].map(|side| {
        (0..tests.len())
            .find(|at| allowed[side][*at] && !allowed[1 - side][*at])
            .map(|at| tests[at].to_string())
    })
}

#[test]
fn no_edit_of_a_route_that_opens_a_request_passes_the_gate() {
    let (fields, mut tally) = (yaml(ROUTE_FIELDS), Tally::default());
    let values = entries(&fields)
        .flat_map(|(key, values)| items(values).iter().chain([&Value::Null]).map(move |value| (key, value)));
    let edits = Vec::from_iter(values.chain([("route", &Value::Null); 40]));
    for seed in 0..diff_seeds(1) {
        let mut generator = Generator::new(seed, 8);
        for (key, value) in &edits {
            let attempts = (0..50).map(|_| {
                let mut route = || {
                    let chance = |key| match key {
                        "path" | "query" => 1.0,
                        "method" => 0.7,
                        _ => 0.15,
                    };
                    let chosen =
                        Vec::from_iter(entries(&fields).filter(|(key, _)| generator.chance(chance(key))));
                    Value::from_iter(
                        chosen.into_iter().map(|(key, values)| (key, generator.one(items(values)))),
                    )
                };
                let mut old = vec![route(), route(), route()];
                if generator.chance(0.5) {
                    old[1]["path"] = old[0]["path"].clone();
                }
                old.truncate(generator.one(&[2, 2, 3]));
                let mut new = old.clone();
                if *key == "route" {
                    _ = new.remove(0)
                } else {
                    new[0][*key] = (*value).clone()
                }
                [with_routes(&old), with_routes(&new)]
            });
            let is_valid =
                |both: &[Value; 2]| both[0] != both[1] && both.iter().all(|it| compile(it).is_some());
            if let Some([old, new]) = attempts.into_iter().find(is_valid) {
                tally.add(key, [&old, &new], |wanted| {
                    if wanted == [false; 2] { [None, None] } else { route_flips([&old, &new]) }
                });
            }
        }
    }
    // Many random routes can never pass, and adding one of those still fails the gate.
    tally.assert_useful(85);
}

#[test]
fn the_edits_name_every_key_of_a_policy() {
    let schema = Files::new().run("schema policy").json();
    let records = entries(&schema["definitions"]).map(|(_, record)| record).chain([&schema]);
    let keys =
        BTreeSet::from_iter(records.flat_map(|record| entries(&record["properties"])).map(|(key, _)| key));
    let text = format!("{FIELDS}{ROUTE_FIELDS}");
    let edited = BTreeSet::from_iter(text.split(|c: char| !c.is_alphabetic() && c != '_'));
    // `_system_rights` is another spelling of `system_rights`.
    assert_eq!(&keys - &edited, ["_system_rights", "routes"].into());
}
