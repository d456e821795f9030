//! `rightsd diff`.

use std::collections::BTreeSet;

use rand::Rng;
use serde_json::{Value, json};

use crate::model::generate::{Generator, OBJECTS, RULES, TYPES, USERS};
use crate::model::reference::{closure, is_undecided, lineage};
use crate::properties::scattered;
use crate::support::{Asked, Files, Ran, assert_has, entries, items, json_policy, strings, text};

fn diff(old: &str, new: &str, flags: &str) -> Ran {
    let files = Files::with("old.yaml", old);
    files.write("new.yaml", new);
    files.run(&format!("diff old.yaml new.yaml {flags}"))
}

const SHOP: &str = "
types: {service: {rights: [idel]}}
permissions: [/a/x, /a/y, /b]
roles: {staff: {}, desk: {includes: [staff]}, other: {}}
users: {ann: {roles: [desk]}, bo: {roles: [desk, other]}, cy: {roles: [staff]}}
objects:
  catalogue: {type: service, acl: [{role: staff, allow: [read]}, {role: other, allow: [idel]}]}
  one: {type: service, parent: catalogue, acl: [{role: 'system:owner', allow: [write]}]}
  two: {type: service, parent: catalogue}
rules: {edit: {all: [{rights: read}, {rights: write}]}, outsider: {none: [{rights: manage}]}}
";

#[test]
fn it_says_who_gains_and_who_loses_what() {
    for (before, after, line) in [
        (
            "{role: staff, allow: [read]}",
            "{role: staff, allow: [read]}, {role: desk, allow: [idel]}",
            "role desk gains idel on catalogue and 2 objects below it, and on service resources that callers describe below catalogue; 1 user",
        ),
        ("parent: catalogue}", "parent: catalogue, inherit: false}", "roles desk, staff lose read on two"),
        (
            "parent: catalogue}",
            "parent: catalogue, acl: {role: other, deny: read}}",
            "role other loses read on two, and on service resources that callers describe below two, by a deny; 1 user",
        ),
        (
            "allow: [read]}",
            "allow: [read], when: env.open}",
            "but now has it when env.open; 3 users (depends on a condition)",
        ),
        (
            "allow: [idel]}",
            "allow: [idel]}, {role: other, allow: write, when: env.open}",
            "when env.open; 1 user (depends on a condition)",
        ),
        (
            "allow: [idel]}",
            "allow: [idel]}, {role: other, allow: write, scope: target, targets: desk}",
            "gains write+target on catalogue and 2 objects below it, and on service resources that callers describe below catalogue, for the targets ann, bo",
        ),
        ("one: {", "one: {owners: [cy], ", "user cy gains write+owner on one, as owner"),
        (
            "cy: {roles: [staff]}",
            "cy: {roles: [staff], contexts: {north: [other]}}",
            "user cy gains idel on service resources that callers describe below catalogue, in the context north",
        ),
        ("other: {}", "other: {permissions: [/a]}", "role other gains the path /a; 1 user"),
        (
            "other: {}",
            "other: {content: {story: [Read]}}",
            "role other gains Create, Read on the type story; 1 user",
        ),
        ("other: {}", "other: {system_rights: [idel]}", "role other gains the system right idel; 1 user"),
        ("edit: {all", "edit: {any", "the rule edit: is easier to pass"),
        (
            "other, allow: [idel]",
            "other, allow: [idel, manage]",
            "the rule outsider: has something that changed under a `none`",
        ),
        ("rules:", "routes: {path: /x, public: true}\nrules:", "the route ANY /x: added"),
    ] {
        assert_has(&diff(SHOP, &SHOP.replace(before, after), "").out, line);
    }
}

#[test]
fn a_refactoring_shows_no_change() {
    for (before, after) in [
        ("{role: staff, allow: [read]}", "{role: desk, allow: [read]}, {role: staff, allow: READ}"),
        ("bo: {roles: [desk, other]}", "bo: {roles: [other, staff, desk]}"),
        (
            "parent: catalogue}",
            "parent: catalogue, inherit: false, acl: [{role: other, allow: idel}, {role: staff, allow: read}]}",
        ),
        ("{all: [{rights: read}, {rights: write}]}", "{rights: write;read}"),
    ] {
        let ran = diff(SHOP, &SHOP.replace(before, after), "--fail-on any");
        assert_eq!((ran.code, ran.out.as_str()), (0, "No change in access.\n"), "{after}");
    }
    let spelt_out = SHOP.replace("[idel]}]}", "[create, read, write, delete, manage, idel]}]}");
    assert_eq!(diff(&SHOP.replace("[idel]}]}", "full_control}]}"), &spelt_out, "--fail-on any").code, 0);
    for seed in 0..10 {
        let mut generator = Generator::new(seed, 8);
        let policy = generator.policy();
        let files = Files::with("old.json", policy.to_string());
        scattered(&mut generator, &policy)
            .into_iter()
            .for_each(|(name, content)| files.write(&format!("new/{name}"), content));
        assert_eq!(files.run("diff old.json new").out, "No change in access.\n");
    }
}

#[test]
fn it_serves_ci() {
    let stricter = SHOP.replace(", {role: other, allow: [idel]}", "");
    let codes = |old: &str, new: &str| {
        ["", "--fail-on gain", "--fail-on any"].map(|flags| diff(old, new, flags).code)
    };
    assert_eq!(
        [codes(SHOP, &stricter), codes(&stricter, SHOP), codes(SHOP, "roles: [")],
        [[0, 0, 1], [0, 1, 1], [2, 2, 2]]
    );
    let with_deny = SHOP.replace("parent: catalogue}", "parent: catalogue, acl: {role: staff, deny: read}}");
    assert_eq!(codes(&with_deny, &SHOP.replace("two: {type: service, parent: catalogue}", "")), [0, 1, 1]);
    let banning = "{roles: {ban: {}}, rules: {r: {when: \"!('ban' in principal.roles)\"}}}";
    assert_eq!(
        [codes(banning, &banning.replace("ban: {}", "")), codes(banning, &banning.replace("!(", "! ( "))],
        [[0, 1, 1], [0, 0, 0]]
    );
    let hostile = SHOP.replace("other: {}", "other: {}, \"<b>`@all\\n\": {permissions: /b}");
    assert_has(
        &diff(SHOP, &hostile, "--output markdown").out,
        "### Gains\n\n- role ``<b>`@all\\n`` gains the path `/b`; 0 users\n",
    );
}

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

/// All that a check may touch, in either policy.
struct Footprint {
    principal: String,
    roles: BTreeSet<String>,
    /// Each leaf of the query, as its kind and its text in lower case.
    asked: Vec<(String, String)>,
    has_none: bool,
    lineage: BTreeSet<String>,
    types: BTreeSet<String>,
    is_object: bool,
    has_resource: bool,
}

impl Footprint {
    fn new(policies: [&Value; 2], check: &Value) -> Self {
        let (principal, resource) = (text(&check["principal"]["id"]), &check["resource"]);
        let is_object = policies[0]["objects"].get(text(&resource["id"])).is_some();
        let mut it = Self {
            principal: principal.into(),
            roles: BTreeSet::new(),
            asked: Vec::new(),
            has_none: false,
            lineage: BTreeSet::new(),
            types: BTreeSet::new(),
            is_object,
            has_resource: !resource.is_null(),
        };
        for policy in policies {
            let given = [&policy["users"][principal], &check["principal"]]
                .into_iter()
                .flat_map(|who| entries(&who["contexts"]).map(|(_, roles)| roles).chain([&who["roles"]]));
            it.roles.extend(closure(policy, given.flat_map(strings)).into_iter().map(String::from));
            it.lineage.extend(
                lineage(policy, text(&resource[if is_object { "id" } else { "parent" }]))
                    .into_iter()
                    .map(String::from),
            );
            it.types.extend(
                [&resource["type"], &policy["objects"][text(&resource["id"])]["type"]]
                    .map(|kind| text(kind).to_owned()),
            );
            it.walk(policy, check);
        }
        it
    }

    fn walk(&mut self, policy: &Value, query: &Value) {
        for (key, value) in entries(query) {
            self.has_none |= key == "none";
            match key {
                "all" | "any" | "none" => items(value).iter().for_each(|operand| self.walk(policy, operand)),
                "rule" => self.walk(policy, &policy["rules"][text(value)]),
                _ => {}
            }
            self.asked.push((key.replace("_spec", ""), value.to_string().to_lowercase()));
        }
    }

    fn is_covered_by(&self, change: &Value, is_gain: bool) -> bool {
        let (kind, on, names) = (text(&change["kind"]), &change["on"], strings(&change["names"]));
        let (roles, users) = (strings(&change["roles"]), strings(&change["users"]));
        let is_for_principal = roles.len() + users.len() == 0
            || users.contains(&&*self.principal)
            || roles.iter().any(|role| role.starts_with("system:") || self.roles.contains(*role));
        let asks = |key: &str, name: &str| {
            self.asked.iter().any(|(kind, asked)| {
                kind == key && asked.contains(&name.split(['+', ';']).next().unwrap().to_lowercase())
            })
        };
        let asks_named = |key: &str| names.iter().any(|name| asks(key, name));
        let is_on_object = items(&on["objects"]).iter().any(|top| self.lineage.contains(text(&top["id"])));
        let is_on_type = strings(&on["types"]).iter().any(|kind| self.types.contains(*kind));
        let is_on_described = is_on_type
            && (on["without_parent"] == true
                || strings(&on["parents"]).iter().any(|parent| self.lineage.contains(*parent)));
        let is_about_it = match kind {
            "right" if roles.len() + users.len() == 0 => {
                asks_named("rights") && (is_on_type || strings(&on["types"]).is_empty())
            }
            "right" => asks_named("rights") && if self.is_object { is_on_object } else { is_on_described },
            "system_right" => asks_named("rights") && !self.has_resource,
            "path" => asks("paths", ""),
            "content" => asks_named("content") && is_on_type,
            "view" => asks("content", "read"),
            "rule" => asks_named("rule"),
            "role" => true,
            "type" => names.iter().any(|kind| self.types.contains(*kind)),
            "object" => names.iter().any(|object| self.lineage.contains(*object)),
            "context" => is_on_object,
            "attribute" => !users.is_empty() || is_on_object,
            _ => asks("rights", ";"),
        };
        // A role may carry denies, and `none` turns things round.
        let opposite = if is_gain { "loses" } else { "gains" };
        is_for_principal
            && is_about_it
            && (self.has_none || kind == "role" || change["direction"] != opposite)
    }
}

#[test]
fn every_check_that_is_decided_differently_is_covered_by_a_change() {
    let mut differing = 0;
    for seed in 0..300 {
        let mut generator = Generator::new(seed, 8);
        let old = generator.policy();
        let mut new = if seed % 30 == 0 { generator.policy() } else { old.clone() };
        (0..generator.one(&[1, 1, 1, 2, 4])).for_each(|_| edit(&mut generator, &mut new));
        let (report, compiled) =
            (diff(&old.to_string(), &new.to_string(), "--output json").json(), [&old, &new].map(json_policy));
        for check in (0..300).map(|_| generator.check()) {
            let [before, after] =
                compiled.each_ref().map(|policy| Asked::new(&check).reason(policy) == "GRANTED");
            if before != after {
                differing += 1;
                let was_refused = !is_undecided(Asked::new(&check).reason(&compiled[0]));
                let footprint = Footprint::new([&old, &new], &check);
                assert!(
                    report["may_open_access"] == true || !after || !was_refused || footprint.has_none,
                    "seed {seed}: {check}\n{report:#}"
                );
                let is_covered =
                    items(&report["changes"]).iter().any(|change| footprint.is_covered_by(change, after));
                assert!(
                    is_covered,
                    "seed {seed}: now {after}: {check}\n{:#}",
                    json!(Vec::from_iter(items(&report["changes"]).iter().map(|change| &change["summary"])))
                );
            }
        }
    }
    assert!(differing > 1_000, "only {differing} checks differed");
}
