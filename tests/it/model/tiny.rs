//! Policies so small that one edit has one effect, every edit that they can have, and every check.

use std::time::{Duration, SystemTime};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rightsd::{Policy, SourceFile};
use serde_json::{Value, json};

use crate::support::{Asked, entries, items, yaml};

const SKELETON: &str = "
rights: [{name: x, parameters: [{name: size, type: integer}]}, {name: g, type: choice, rights: [{name: lo}, {name: hi}]}]
types: {t: {rights: [x, lo, hi]}, s: {}}
permissions: [/m/x, /m/y]
roles: {a: {}, b: {}, k: {local: true}, l: {local: true}}
users: {u: {}, v: {}}
objects: {p: {type: t}, q: {type: t, parent: p}}
views: {public: [pub]}
";

/// Each field of each record, with values for it. It can also be removed. A word in capitals is any such record.
pub const FIELDS: &str = r#"
version: [1]
settings/and_groups: [single_entry]
settings/read_implies_create: [false]
settings/user_ids: [ignore_case]
settings/user_entries: [true]
settings/ids: [per_type]
settings/contexts: [accumulate]
settings/object_contexts: [fixed]
attributes/principal: &declared [{k: int}, {k: double}, {k: string, j: int}]
attributes/env: [{on: bool}]
rights/2: [{name: z}]
rights/0/name: [X]
rights/0/label: [Export]
rights/0/group: [Data]
rights/0/comment: [Rare]
rights/0/has_grantable: [true]
rights/0/parameters/0/name: [m]
rights/0/parameters/0/type: [boolean]
rights/0/parameters/0/comment: [Rows]
rights/0/parameters/0/required: [true]
rights/0/parameters/0/range_from: [2]
rights/0/parameters/0/range_to: [2]
rights/0/parameters/0/when_absent: [unrestricted]
rights/0/parameters/1: [{name: k, type: text, choices: [one]}]
rights/1/rights: [[{name: hi}, {name: lo}], [{name: lo}]]
types/r: [{}]
TYPE/rights: [[x], [x, lo, hi, z]]
TYPE/attributes: *declared
TYPE/caller_acl: [true]
TYPE/permission_node: [/m, /]
TYPE/acl: &lists
  - [{role: a, allow: [read]}]
  - [{role: a, deny: [read]}]
  - [{role: 'system:everyone', allow: full_control}]
  - [{role: a, give: l}]
permissions: [[/m/x], [/m/x, /m/y, /x], [/m/x/z, /m/y]]
roles/c: [{}, {includes: [a]}, {local: true}]
ROLE/local: [true]
ROLE/includes: [[a], [b], [k], [l]]
ROLE/contexts: [{c: [a]}, {c: [b]}, {d: [b]}]
ROLE/system_rights: &system [[read], [z], full_control, {x: {size: 1}}]
ROLE/permissions: [[/m], [/m/x]]
ROLE/except_permissions: [[/m/x]]
ROLE/content: [{t: [Read]}, {t: [Create]}, {r: [Read]}]
users/w: [{}, {roles: [a]}]
USER/roles: [[a], [b], [a, b]]
USER/contexts: [{c: [a]}, {d: [a]}, {c: [b]}]
USER/manager: [u, v]
USER/system_rights: *system
USER/attributes: &attributes [{k: 1}, {k: 2}]
objects/o: [{type: t}, {type: t, parent: p}]
OBJECT/type: [s, t]
OBJECT/parent: [p]
OBJECT/inherit: [false]
OBJECT/owners: [[u], [v]]
OBJECT/contexts: [[c], [d], [c, d]]
OBJECT/attributes: *attributes
OBJECT/acl: *lists
ENTRY/role: [a, b, k, l, 'system:everyone', 'system:authenticated', 'system:owner', 'system:self', 'system:manager']
ENTRY/user: [u, v]
ENTRY/allow: [[read], [write], [read, write], [lo], [hi], full_control, {x: {size: 1}}, {x: {size: 3}}, [x]]
ENTRY/deny: [[read], [write], [lo], [hi], full_control]
ENTRY/give: [k, l, [k, l]]
ENTRY/until: ['2030-01-01T00:00:00Z', '2031-01-01T00:00:00Z']
ENTRY/types: [[t], [s]]
ENTRY/scope: [owner, self, target]
ENTRY/targets: [[a], [b], [a, b]]
ENTRY/sticky: [true]
ENTRY/when: &conditions
  - env.on
  - principal.attributes.k == 1
  - '!has(principal.attributes.k)'
  - resource.attributes.k == 1
  - resource.attributes.?k.orValue(1) == 1
  - "'a' in principal.roles"
  - "!('a' in principal.roles)"
  - "'l' in principal.roles"
  - "!('l' in principal.roles)"
  - size(resource.owners) == 0
  - size(resource.contexts) == 0
  - resource.type == 't'
views/public: [[pub, alt]]
views/aliases: [{alt: pub}]
rules/r: &queries
  - {rights: read}
  - {rights: read;write}
  - {rights: read|write}
  - {rights_spec: {x: {size: 2}}}
  - {paths: x}
  - {content: Create}
  - {all: [{rights: read}, {when: env.on}]}
  - {any: [{rights: write}, {paths: /m}]}
  - {none: [{rights: read}]}
  - {none: [{rights: read;write}]}
  - {none: [{paths: x}]}
  - {none: [{content: Read}]}
  - {none: [{when: "'a' in principal.roles"}]}
  - {when: "'l' in principal.roles"}
  - {none: [{when: "'l' in principal.roles"}]}
rules/other: [{rule: r}, {none: [{rule: r}]}]
"#;

/// Whole records that can be taken away.
const RECORDS: [&str; 7] = ["rights/0", "rights/1", "TYPE", "ROLE", "USER", "OBJECT", "ENTRY"];

/// Each field with each of its values, where `null` removes it.
pub fn edits() -> Vec<(String, Value)> {
    let fields = yaml(FIELDS);
    let each = entries(&fields).flat_map(|(field, values)| {
        items(values).iter().cloned().chain([Value::Null]).map(move |value| (field.to_owned(), value))
    });
    each.chain(RECORDS.map(|record| (record.to_owned(), Value::Null))).collect()
}

pub fn compile(policy: &Value) -> Option<Policy> {
    Policy::from_files([SourceFile::new("policy.json", policy.to_string())]).ok()
}

pub struct World {
    pub policy: Value,
    random: StdRng,
}

impl World {
    /// An allow, perhaps a deny, and a few other facts.
    pub fn new(seed: u64, edits: &[(String, Value)]) -> Self {
        let mut world = Self { policy: yaml(SKELETON), random: StdRng::seed_from_u64(seed) };
        let trustees = ["a", "a", "b", "system:everyone", "system:owner", "system:manager"];
        let has_local_role = world.random.random_bool(0.4);
        let effects = ["allow", "deny"].into_iter().take(world.random.random_range(1..=2));
        for effect in effects.chain(["give"; 2].into_iter().filter(|_| has_local_role)) {
            let holder = ["/objects/p", "/objects/q", "/types/t"].choose(&mut world.random).unwrap();
            let mut entry = json!({"role": trustees.choose(&mut world.random), effect: ["read"]});
            if effect == "give" {
                entry["give"] = json!(["k", "l", "l"].choose(&mut world.random));
            } else if has_local_role && world.random.random_bool(0.6) {
                entry["role"] = "l".into();
            }
            let list = &mut world.policy.pointer_mut(holder).unwrap()["acl"];
            *list = items(list).iter().cloned().chain([entry]).collect();
        }
        // Most edits matter only to somebody who has a role.
        let likely = Vec::from_iter(
            edits.iter().filter(|(field, _)| field.starts_with("USER") || field == "ENTRY/when"),
        );
        for at in 0..world.random.random_range(2..10) {
            let edit = if at < 2 {
                likely.choose(&mut world.random).copied()
            } else {
                edits.choose(&mut world.random)
            };
            world.policy = world.edited(edit.unwrap()).unwrap_or(world.policy);
        }
        world
    }

    /// The policy with the edit made to a random record of its kind. `None` if that is invalid, or no change.
    pub fn edited(&mut self, (field, value): &(String, Value)) -> Option<Value> {
        let records = |section: &str| {
            Vec::from_iter(entries(&self.policy[section]).map(|(name, _)| format!("{section}/{name}")))
        };
        let (kind, rest) = field.split_at(field.find('/').unwrap_or(field.len()));
        let candidates = match kind {
            "TYPE" | "ROLE" | "USER" | "OBJECT" => records(&format!("{}s", kind.to_lowercase())),
            "ENTRY" => {
                let holders = [records("objects"), records("types")].concat().into_iter();
                let count =
                    |holder: &str| items(&self.policy.pointer(&format!("/{holder}")).unwrap()["acl"]).len();
                holders
                    .flat_map(|holder| (0..count(&holder)).map(move |at| format!("{holder}/acl/{at}")))
                    .collect()
            }
            section => vec![section.into()],
        };
        let path = format!("/{}{rest}", candidates.choose(&mut self.random)?);
        let (record, key) = path.rsplit_once('/').unwrap();
        let mut policy = self.policy.clone();
        for section in ["settings", "rules", "attributes"] {
            policy.as_object_mut().unwrap().entry(section).or_insert(json!({}));
        }
        let before = policy.clone();
        match policy.pointer_mut(record)? {
            Value::Array(list) => {
                let at = key.parse::<usize>().unwrap().min(list.len());
                list.splice(at..list.len().min(at + 1), Some(value.clone()).filter(|value| !value.is_null()));
            }
            Value::Object(record) if value.is_null() => _ = record.remove(key),
            Value::Object(record) => {
                // An entry has one key of each of these groups, and `targets` needs its scope.
                let groups: [&[&str]; 2] = [&["role", "user"], &["allow", "deny", "give"]];
                let group = groups
                    .into_iter()
                    .find(|group| kind == "ENTRY" && group.contains(&key))
                    .unwrap_or_default();
                record.retain(|other, _| !group.contains(&other.as_str()));
                record.extend((key == "targets").then(|| ("scope".into(), json!("target"))));
                record.insert(key.into(), value.clone());
            }
            _ => return None,
        }
        if key == "user" && !value.is_null() {
            policy["settings"]["user_entries"] = true.into();
        }
        if key == "ids" {
            policy.as_object_mut().unwrap().remove("objects");
        }
        (policy != before && compile(&policy).is_some()).then_some(policy)
    }
}

/// Every combination of one value for each key.
fn product(keys: &[(&str, Vec<Value>)]) -> Vec<Value> {
    keys.iter().fold(vec![json!({})], |all, (key, values)| {
        let with = |base: &Value, value: &Value| {
            let mut record = base.clone();
            record[*key] = value.clone();
            record
        };
        all.iter().flat_map(|base| values.iter().map(move |value| with(base, value))).collect()
    })
}

/// Every check that two such policies can be asked, apart from queries with a `none` of the caller's own.
///
/// A part of a check is varied only if one of the policies has a word that could make it matter.
pub struct Checks {
    principals: Vec<Value>,
    checks: Vec<Value>,
    times: Vec<SystemTime>,
}

/// The words by which a policy shows that it declares attributes.
const DECLARED: &[&str] = &["\"int\"", "\"double\"", "\"string\""];

impl Checks {
    pub fn new(policies: [&Value; 2]) -> Self {
        let text = format!("{}{}", policies[0], policies[1]);
        let options = |groups: &[(&[&str], &str)]| {
            let is_used = |words: &[&str]| words.is_empty() || words.iter().any(|word| text.contains(word));
            Vec::from_iter(
                groups
                    .iter()
                    .filter(|(words, _)| is_used(words))
                    .flat_map(|(_, list)| items(&yaml(list)).to_vec()),
            )
        };
        let mut principals = product(&[
            ("id", options(&[(&[], "['', u, v, w]"), (&["ignore_case"], "[U]")])),
            (
                "claims",
                options(&[
                    (&[], "[{}, {roles: [a]}, {roles: [b]}, {active_role: a}, {roles: [a], active_role: b}]"),
                    (&["\"c\":{"], "[{roles: [c]}, {roles: [c], active_role: c}]"),
                    (&["\"k\":{}", "\"l\":{}"], "[{roles: [k]}, {roles: [l]}]"),
                    (&["includes\":[\"l"], "[{roles: [a], active_role: l}]"),
                    (
                        DECLARED,
                        "[{attributes: {k: null}}, {attributes: {k: x}}, {attributes: {k: 1.5}}, {attributes: {k: 1, j: x}}]",
                    ),
                    (&["contexts"], "[{contexts: {c: [a]}}, {contexts: {d: [b]}}]"),
                ]),
            ),
        ]);
        for principal in &mut principals {
            let claims = principal["claims"].take();
            principal.as_object_mut().unwrap().extend(claims.as_object().unwrap().clone());
        }
        let names = options(&[
            (
                &[],
                "[{}, {id: p}, {id: q}, {type: t}, {type: t, parent: q}, {type: s, parent: p}, {type: s, parent: q}, {id: q, type: t, parent: p}, {id: q, type: s}]",
            ),
            (&["\"give\""], "[{parent: q}]"),
            (&["\"o\":"], "[{id: o}, {id: o, type: t}, {type: t, parent: o}]"),
            (&["\"r\":{}", "\"r\":["], "[{type: r, parent: p}]"),
        ]);
        let facts = options(&[
            (&[], "[{}]"),
            (&["owner"], "[{owners: [u, w]}]"),
            (&["contexts"], "[{contexts: [c]}, {contexts: [c, d]}]"),
            (
                DECLARED,
                "[{attributes: {k: null}}, {attributes: {k: x}}, {attributes: {k: 1.5}}, {attributes: {k: 1, j: x}}]",
            ),
            (
                &["caller_acl"],
                "
              - {inherit: false}
              - {acl: [{role: a, allow: full_control}]}
              - {acl: [{role: 'system:manager', allow: [read]}, {role: b, allow: [lo]}]}
              - {acl: [{role: 'system:everyone', allow: [read], scope: target, targets: [a]}]}
              - {acl: [{role: 'system:everyone', allow: {read: {}, lo: {size: 1}, z: {size: 1}}}]}
              - {acl: [{user: u, allow: {x: {size: 3}}}]}
              - {acl: [{role: 'system:everyone', allow: [read]}, {role: a, deny: [read]}]}
              - {acl: [{role: 'system:everyone', allow: [hi]}, {role: a, deny: [lo]}]}
              - {acl: [{role: 'system:everyone', allow: [read]}, {role: 'system:manager', deny: [read]}]}
              - {acl: [{role: 'system:everyone', allow: [read]}, {role: c, deny: [z]}]}
              - {acl: [{role: a, give: l}]}
              - {acl: [{role: l, allow: [read]}, {role: a, give: l}]}
              - {acl: [{role: l, allow: [read]}, {role: k, deny: [read]}, {role: b, give: [c, k]}]}
              - {acl: [{role: 'system:everyone', allow: [read]}, {role: l, deny: [read]}, {role: b, give: a}]}
              - {acl: [{role: 'system:everyone', allow: [read]}, {role: l, deny: [read]}]}
              - {ancestors: [{id: q, acl: [{role: 'system:everyone', allow: [read]}]}]}",
            ),
        ]);
        let mut resources = vec![Value::Null];
        for (name, fact) in names.iter().flat_map(|name| facts.iter().map(move |fact| (name, fact))) {
            resources
                .push(entries(name).chain(entries(fact)).map(|(key, value)| (key, value.clone())).collect());
        }
        resources.extend(options(&[(&[], "[{type: t, view: pub}, {type: t, view: alt}]")]));
        let queries = options(&[
            (&[], "[{rights: read}, {rights: write}]"),
            (&["single_entry"], "[{rights: read;write}]"),
            (&["owner"], "[{rights: read+owner}]"),
            (&["self", "target", "system:manager"], "[{rights: read+self|read+target}]"),
            (
                &["full_control", "[\"lo\"]", "[\"hi\"]", "[\"z\"]", "caller_acl"],
                "[{rights: lo}, {any: [{rights: hi}, {rights: z}]}]",
            ),
            (
                &["full_control", "{\"x\":", "allow\":[\"x", "caller_acl"],
                "[{rights: x}, {rights_spec: {x: {size: 1}}}, {rights_spec: {x: {size: 2}}}, {rights_spec: {x: {size: 3}}}]",
            ),
            (
                &["\"/m\"", "permissions\":[\"/m/x\"]", "\"/\""],
                "[{paths: /m/x}, {paths: /m}, {paths: x}, {paths: /m/x/z}]",
            ),
            (&[], "[{content: Read}]"),
            (&["content"], "[{content: Create}]"),
            (&["\"rules\":{\""], "[{rule: r}, {rule: other}]"),
        ]);
        let mut checks = product(&[
            ("resource", resources),
            (
                "target",
                options(&[(&[], "['']"), (&["self", "target", "system:manager", "caller_acl"], "[u, v]")]),
            ),
            (
                "env",
                options(&[
                    (&[], "[null]"),
                    (&["env.on"], "[{on: true}, {on: false}]"),
                    (&["\"bool\""], "[{on: x}]"),
                ]),
            ),
            ("query", queries),
        ]);
        for check in &mut checks {
            let query = check["query"].take();
            check.as_object_mut().unwrap().extend(query.as_object().unwrap().clone());
        }
        // In 2029, 2030 and 2031, around the two times at which entries end.
        let years = if text.contains("until") { 59..62 } else { 59..60 };
        let times = years
            .map(|years| SystemTime::UNIX_EPOCH + Duration::from_secs(years * 31_556_952 + 15_000_000))
            .collect();
        Self {
            times,
            principals: principals.into_iter().map(|it| json!({"principal": it})).collect(),
            checks,
        }
    }

    /// For each policy, a check that only it allows, if there is one. The search ends once it has the `wanted` ones.
    pub fn flips(&self, policies: [&Policy; 2], wanted: [bool; 2]) -> [Option<String>; 2] {
        let checks = Vec::from_iter(self.checks.iter().map(Asked::new));
        let mut found = [None, None];
        for (written, now) in
            self.principals.iter().flat_map(|it| self.times.iter().map(move |now| (it, *now)))
        {
            if (0..2).all(|at| !wanted[at] || found[at].is_some()) {
                break;
            }
            let principal = Asked::new(written).principal;
            let mut batches = policies.map(|policy| policy.batch_at(&principal, now));
            for (asked, check) in checks.iter().zip(&self.checks) {
                let allowed = batches.each_mut().map(|batch| batch.check(&asked.check).is_allowed());
                if allowed[0] != allowed[1] {
                    found[usize::from(allowed[1])]
                        .get_or_insert_with(|| format!("{written} {check} {now:?}"));
                }
            }
        }
        found
    }
}
