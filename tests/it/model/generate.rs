//! Seeded random policies and checks, as JSON.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use super::reference::CONDITIONS;
use crate::support::{entries, items, text};

pub const USERS: [&str; 5] = ["u0", "u1", "u2", "u3", "u4"];
pub const TYPES: [&str; 3] = ["t0", "t1", "t2"];
pub const CONTEXTS: [&str; 3] = ["c0", "c1", "c2"];
pub const CONTENT: [&str; 4] = ["Create", "Read", "Update", "AssignToView"];
pub const LEAVES: [&str; 7] = ["/a/x/1", "/a/x/2", "/a/x-y", "/a/y", "/ab/1", "/b/x/1", "/b/y"];
const NODES: [&str; 5] = ["/", "/a", "/a/x", "/ab", "/b"];
const BUILT_IN: [&str; 5] =
    ["system:everyone", "system:authenticated", "system:owner", "system:self", "system:manager"];
pub const LOCAL_ROLES: [&str; 4] = ["l0", "l1", "l2", "l3"];
/// Two times that have passed and two that have not, whenever the tests run.
const ENDS: [&str; 4] = [
    "2001-01-01T00:00:00Z",
    "2002-01-01T00:00:00.5+02:00",
    "2998-01-01T00:00:00Z",
    "2999-01-01T00:00:00-03:00",
];
pub const OBJECTS: usize = 12;
pub const RULES: usize = 4;

pub struct Generator {
    pub random: StdRng,
    /// How many roles, and how many plain rights, a policy declares.
    size: usize,
    /// The few that it uses, so that checks and entries often meet.
    pub roles: Vec<String>,
    pub rights: Vec<String>,
    /// Whether policies and checks use entries for users, roles in contexts, and ACLs that the caller brings.
    has_app_data: bool,
    /// Whether they also use local roles, ends, declared attributes and fixed contexts.
    has_local_roles: bool,
}

impl Generator {
    pub fn new(seed: u64, size: usize) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut few = |prefix: &str, count| {
            Vec::from_iter(
                rand::seq::index::sample(&mut random, size, count)
                    .into_iter()
                    .map(|at| format!("{prefix}{at:03}")),
            )
        };
        let (mut roles, mut rights) = (few("g", 6), few("r", 2));
        roles.sort();
        rights.extend(["read", "write", "low", "mid", "high"].map(String::from));
        Self { random, size, roles, rights, has_app_data: false, has_local_roles: false }
    }

    pub fn with_app_data(seed: u64, size: usize) -> Self {
        Self { has_app_data: true, ..Self::new(seed, size) }
    }

    pub fn with_local_roles(seed: u64, size: usize) -> Self {
        Self { has_local_roles: true, ..Self::with_app_data(seed, size) }
    }

    /// One of the three kinds, by the seed.
    pub fn of_any_kind(seed: u64, size: usize) -> Self {
        [Self::new, Self::with_local_roles, Self::with_app_data, Self::with_local_roles][seed as usize % 4](
            seed, size,
        )
    }

    fn for_local_roles(&self, probability: f64) -> f64 {
        if self.has_local_roles { probability } else { 0.0 }
    }

    /// A probability for something that only applications with their own data use.
    fn for_apps(&self, probability: f64) -> f64 {
        if self.has_app_data { probability } else { 0.0 }
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    pub fn one<T: Clone>(&mut self, of: &[T]) -> T {
        of.choose(&mut self.random).unwrap().clone()
    }

    pub fn some<T: Clone>(&mut self, of: &[T], least: usize, most: usize) -> Vec<T> {
        let count = self.random.random_range(least..=most);
        of.choose_multiple(&mut self.random, count).cloned().collect()
    }

    fn some_roles(&mut self, most: usize) -> Vec<String> {
        self.some(&self.roles.clone(), 0, most)
    }

    pub fn object_id(&mut self, below: usize) -> String {
        format!("o{}", self.random.random_range(0..below))
    }

    /// Sets `key` with some probability.
    pub fn maybe<T: Into<Value>>(
        &mut self,
        map: &mut Value,
        key: &str,
        probability: f64,
        make: impl FnOnce(&mut Self) -> T,
    ) {
        if probability > 0.0 && self.chance(probability) {
            map[key] = make(self).into();
        }
    }

    fn values(&mut self, right: &str) -> Value {
        let mut values = json!({});
        if ["low", "mid"].contains(&right) {
            self.maybe(&mut values, "size", 0.5, |it| it.random.random_range(0..4));
            self.maybe(&mut values, "_grantable", 0.3, |it| it.chance(0.7));
        }
        if right == "low" {
            self.maybe(&mut values, "tags", 0.4, |it| it.some(&["x", "y"], 0, 2));
            self.maybe(&mut values, "pools", 0.3, |it| it.some(&[1, 2], 0, 2));
            self.maybe(&mut values, "level", 0.2, |it| it.one(&["p", "q"]));
            self.maybe(
                &mut values,
                "masks",
                0.2,
                |it| json!({it.one(&["7", "9"]): it.some(&[json!(1), json!("standard")], 0, 2)}),
            );
        }
        values
    }

    fn specification(&mut self) -> Value {
        self.some(&self.rights.clone(), 1, 2)
            .into_iter()
            .map(|right| (right.clone(), self.values(&right)))
            .collect()
    }

    fn grant(&mut self, may_specify: bool) -> Value {
        match self.random.random_range(0..10) {
            0 => json!("full_control"),
            1..4 if may_specify => self.specification(),
            _ => self.some(&self.rights.clone(), 1, if may_specify { 4 } else { 1 }).into(),
        }
    }

    pub fn entry(&mut self, denies: bool) -> Value {
        let role = if self.chance(0.3) { self.one(&BUILT_IN).into() } else { self.one(&self.roles.clone()) };
        let mut entry = json!({"role": role, if denies { "deny" } else { "allow" }: self.grant(!denies)});
        self.maybe(&mut entry, "scope", 0.2, |it| it.one(&["owner", "self", "target"]));
        if entry["scope"] == "target" {
            self.maybe(&mut entry, "targets", 0.6, |it| it.some_roles(2));
        }
        self.maybe(&mut entry, "types", 0.15, |it| it.some(&TYPES, 1, 2));
        self.maybe(&mut entry, "sticky", 0.25, |_| true);
        self.maybe(&mut entry, "when", 0.15, |it| it.one(&CONDITIONS));
        self.maybe(&mut entry, "user", self.for_apps(0.2), |it| it.one(&["u0", "u1", "u3", "stranger"]));
        if entry.get("user").is_some() {
            entry.as_object_mut().unwrap().remove("role");
        } else {
            self.maybe(&mut entry, "role", self.for_local_roles(0.45), |it| it.one(&LOCAL_ROLES));
        }
        self.maybe(&mut entry, "until", self.for_local_roles(0.2), |it| it.one(&ENDS));
        entry
    }

    fn giving_entry(&mut self) -> Value {
        let mut entry = self.entry(false);
        entry.as_object_mut().unwrap().remove("allow");
        entry["give"] = if self.chance(0.7) {
            self.one(&LOCAL_ROLES).into()
        } else {
            self.some(&LOCAL_ROLES, 1, 2).into()
        };
        if LOCAL_ROLES.contains(&text(&entry["role"])) {
            entry["role"] = self.one(&BUILT_IN[..2]).into();
        }
        self.maybe(&mut entry, "when", 0.2, |it| it.one(&CONDITIONS));
        if text(&entry["when"]).contains("roles") {
            entry["when"] = CONDITIONS[0].into();
        }
        entry
    }

    /// Entries as a caller brings them. With `is_valid` they could also stand in a policy.
    pub fn brought_acl(&mut self, is_valid: bool) -> Value {
        let mut acl = self.acl(3);
        for entry in acl.as_array_mut().unwrap() {
            entry.as_object_mut().unwrap().remove("when");
            match self.random.random_range(0..if is_valid { 1 } else { 70 }) {
                1..12 if entry.get("role").is_some() && entry.get("targets").is_none() => {
                    entry["role"] = "undefined".into()
                }
                12..16 if entry["allow"].is_array() => entry["allow"][0] = "retired".into(),
                16 if entry["deny"].is_array() => entry["deny"][0] = "retired".into(),
                17 => entry["role"] = "system:nobody".into(),
                18..22 if entry.get("give").is_some() => {
                    entry["give"] = json!(["retired", self.one(&LOCAL_ROLES)])
                }
                22 if entry.get("give").is_some() => {
                    entry["give"] = self.one(&[&self.roles[0].clone(), "system:owner"]).into()
                }
                23 if entry.get("give").is_some() && entry.get("role").is_some() => {
                    entry["role"] = "l0".into()
                }
                24 if self.has_local_roles && entry.get("give").is_none() && self.chance(0.3) => {
                    entry["give"] = "l0".into()
                }
                25 if self.has_local_roles && self.chance(0.3) => entry["until"] = "soon".into(),
                _ => {}
            }
        }
        acl
    }

    /// Gives a described resource entries, a break and ancestors.
    pub fn bring(&mut self, resource: &mut Value, is_valid: bool) {
        let level = |it: &mut Self, level: &mut Value| {
            it.maybe(level, "acl", 0.6, |it| it.brought_acl(is_valid));
            it.maybe(level, "inherit", 0.2, |it| it.chance(0.2));
        };
        level(self, resource);
        let ancestor = |it: &mut Self, at| {
            let mut ancestor =
                json!({"id": if !is_valid && it.chance(0.02) { "o1".into() } else { format!("folder{at}") }});
            level(it, &mut ancestor);
            it.maybe(&mut ancestor, "contexts", 0.3, |it| it.some(&CONTEXTS, 1, 2));
            ancestor
        };
        resource["ancestors"] = (0..self.random.random_range(0..4)).map(|at| ancestor(self, at)).collect();
    }

    fn acl(&mut self, most: usize) -> Value {
        let entry = |it: &mut Self| {
            let denies = it.chance(0.15);
            if it.has_local_roles && it.chance(0.35) { it.giving_entry() } else { it.entry(denies) }
        };
        (0..self.random.random_range(0..=most)).map(|_| entry(self)).collect()
    }

    fn path(&mut self) -> &'static str {
        if self.chance(0.4) { self.one(&NODES) } else { self.one(&LEAVES) }
    }

    /// Includes only later roles, so that there is no cycle.
    pub fn role(&mut self, at: usize) -> Value {
        let (mut role, later) = (json!({}), self.roles[at + 1..].to_vec());
        self.maybe(&mut role, "includes", 0.4, |it| it.some(&later, 0, 2));
        self.maybe(&mut role, "includes", self.for_local_roles(0.15), |it| vec![it.one(&LOCAL_ROLES)]);
        self.maybe(&mut role, "contexts", self.for_apps(0.35), Self::contexts);
        self.maybe(&mut role, "system_rights", 0.4, |it| it.grant(true));
        self.maybe(&mut role, "permissions", 0.6, |it| vec![it.path(), it.path()]);
        self.maybe(&mut role, "except_permissions", 0.3, |it| vec![it.path()]);
        self.maybe(&mut role, "content", 0.7, |it| {
            Value::from_iter(
                it.some(&["t0", "t1", "news"], 1, 2).into_iter().map(|kind| (kind, it.some(&CONTENT, 0, 2))),
            )
        });
        role
    }

    /// Includes only later local roles.
    pub fn local_role(&mut self, at: usize) -> Value {
        let later = &LOCAL_ROLES[at + 1..];
        json!({"local": true, "includes": self.some(later, 0, later.len().min(2))})
    }

    /// As a check sends it, which may be with a value of another type than is declared.
    fn sent_department(&mut self) -> Value {
        let mut sent = self.department();
        self.maybe(&mut sent, "department", self.for_local_roles(0.4), |it| {
            it.one(&[json!(null), json!(null), json!(7)])
        });
        sent
    }

    fn contexts(&mut self) -> Value {
        self.some(&CONTEXTS, 1, 2).into_iter().map(|context| (context, self.some_roles(2))).collect()
    }

    fn department(&mut self) -> Value {
        json!({"department": self.one(&["red", "blue"])})
    }

    pub fn user(&mut self) -> Value {
        let mut user = json!({"roles": self.some_roles(3)});
        self.maybe(&mut user, "contexts", 0.5, Self::contexts);
        self.maybe(&mut user, "manager", 0.6, |it| it.one(&["u0", "u1", "stranger"]));
        self.maybe(&mut user, "system_rights", 0.3, |it| it.grant(true));
        self.maybe(&mut user, "attributes", 0.7, Self::department);
        user
    }

    pub fn object(&mut self, at: usize) -> Value {
        let mut object = json!({"type": self.one(&TYPES)});
        self.maybe(&mut object, "parent", if at == 0 { 0.0 } else { 0.9 }, |it| it.object_id(at));
        self.maybe(&mut object, "acl", 0.6, |it| it.acl(4));
        self.maybe(&mut object, "inherit", 0.15, |_| false);
        self.maybe(&mut object, "owners", 0.5, |it| it.some(&["u0", "u1", "u2", "stranger"], 0, 2));
        self.maybe(&mut object, "contexts", 0.25, |it| it.some(&CONTEXTS, 0, 2));
        self.maybe(&mut object, "attributes", 0.6, Self::department);
        object
    }

    pub fn kind(&mut self, name: &str) -> Value {
        let mut kind = json!({"rights": self.some(&self.rights.clone(), 5, 7), "acl": self.acl(if self.has_local_roles { 6 } else { 2 })});
        self.maybe(&mut kind, "attributes", self.for_local_roles(0.5), |_| json!({"department": "string"}));
        self.maybe(&mut kind, "caller_acl", self.for_apps(1.0), |_| name != "t2");
        self.maybe(&mut kind, "permission_node", if name == "t0" { 1.0 } else { 0.5 }, |it| {
            if name == "t0" { "/a" } else { it.one(&NODES) }
        });
        kind
    }

    pub fn rule(&mut self, at: usize) -> Value {
        self.query(2, Some(at))
    }

    pub fn policy(&mut self) -> Value {
        let size = json!({"name": "size", "type": "integer", "range_from": 0, "range_to": 3});
        let low = json!({"name": "low", "has_grantable": true, "parameters": [
            size, {"name": "tags", "type": "string-list"}, {"name": "level", "type": "text"}, {"name": "masks", "type": "mask-select"},
            {"name": "pools", "type": "pool-select", "when_absent": "unrestricted"},
        ]});
        let choice = json!({"name": "scale", "type": "choice", "rights": [low, {"name": "mid", "has_grantable": true, "parameters": [size]}, {"name": "high"}]});
        let mut policy = json!({
            "settings": {"and_groups": self.one(&["across_entries", "across_entries", "single_entry"]), "read_implies_create": self.chance(0.7)},
            "rights": Vec::from_iter((0..self.size).map(|at| json!({"name": format!("r{at:03}")})).chain([choice])),
            "permissions": LEAVES,
            "roles": Value::from_iter((0..self.size).map(|at| (format!("g{at:03}"), json!({})))),
            "views": {"public": self.some(&["open", "acePublic"], 0, 2), "aliases": {"live": "current", "current": self.one(&["open", "draft"])}},
        });
        self.maybe(&mut policy["settings"], "user_entries", self.for_apps(1.0), |_| true);
        self.maybe(&mut policy["settings"], "contexts", self.for_apps(0.5), |_| "accumulate");
        self.maybe(&mut policy["settings"], "object_contexts", self.for_local_roles(0.3), |_| "fixed");
        for (map, keys) in [("principal", json!({"department": "string"})), ("env", json!({"flag": "bool"}))]
        {
            if self.has_local_roles && self.chance(0.3) {
                policy["attributes"][map] = keys;
            }
        }
        for at in (0..LOCAL_ROLES.len()).filter(|_| self.has_local_roles).collect::<Vec<_>>() {
            policy["roles"][LOCAL_ROLES[at]] = self.local_role(at);
        }
        TYPES.iter().for_each(|name| policy["types"][name] = self.kind(name));
        (0..self.roles.len()).for_each(|at| policy["roles"][self.roles[at].clone()] = self.role(at));
        USERS.iter().for_each(|name| policy["users"][name] = self.user());
        (0..OBJECTS).for_each(|at| policy["objects"][format!("o{at}")] = self.object(at));
        (0..RULES).for_each(|at| policy["rules"][format!("rule{at}")] = self.rule(at));
        if self.size > 128 && self.chance(0.3) {
            // A list long enough to be searched, and not scanned.
            let filler = (0..self.size).map(|at| json!({"role": format!("g{at:03}"), "allow": ["manage"]}));
            policy["objects"]["o0"]["acl"] = filler.chain(items(&self.acl(6)).to_vec()).collect();
        }
        policy
    }

    pub fn expression(&mut self, is_valid: bool) -> String {
        let term = |it: &mut Self| {
            let code = if !is_valid && it.chance(0.06) {
                it.one(&["nope", "read,write", "scale", ""]).into()
            } else {
                it.one(&it.rights.clone())
            };
            let modifier = if it.chance(0.2) {
                it.one(
                    &["+owner", " + Self", "+target", "+owner+self", "+boss"][..if is_valid { 4 } else { 5 }],
                )
            } else {
                ""
            };
            format!("{}{modifier}", if it.chance(0.1) { format!(" {} ", code.to_uppercase()) } else { code })
        };
        let count = |it: &mut Self| 0..it.one(&[1, 1, 1, 2, 2, 3]);
        let option = |it: &mut Self| Vec::from_iter(count(it).map(|_| term(it))).join(";");
        Vec::from_iter(count(self).map(|_| option(self))).join("|")
    }

    /// A rule's query is valid, and refers only to later rules.
    pub fn query(&mut self, depth: usize, in_rule: Option<usize>) -> Value {
        let is_valid = in_rule.is_some();
        match self.random.random_range(0..if depth == 0 { 10 } else { 13 }) {
            0 => json!({"rights_spec": self.specification()}),
            1 if !is_valid && self.chance(0.2) => {
                json!({"rights_spec": {"low": self.one(&[json!({"size": 9}), json!({"sise": 1}), json!({"size": null}), json!(null)])}})
            }
            1 => json!({"rights_spec": {"low": self.values("low")}}),
            2 => {
                let line = |it: &mut Self| match it.random.random_range(0..6) {
                    0 => it.one(&["x", "x/1", "y/"]),
                    1 if !is_valid => it.one(&["/a/x/", "/nope", "/a//", "", "1"]),
                    _ => it.path(),
                };
                json!({"paths": Vec::from_iter((0..self.one(&[1, 1, 2])).map(|_| line(self))).join("\r\n")})
            }
            3 | 4 => {
                json!({"content": if !is_valid && self.chance(0.1) { self.one(&["Publish", "read"]) } else { self.one(&CONTENT) }})
            }
            5 if in_rule.is_none_or(|at| at + 1 < RULES) => {
                json!({"rule": format!("rule{}", self.random.random_range(in_rule.map_or(0..RULES + 1, |at| at + 1..RULES)))})
            }
            6 if is_valid => json!({"when": self.one(&CONDITIONS)}),
            10.. => {
                json!({self.one(&["all", "any", "none"]): Vec::from_iter((0..self.one(&[usize::from(is_valid), 1, 2, 2, 2, 3])).map(|_| self.query(depth - 1, in_rule)))})
            }
            _ => json!({"rights": self.expression(is_valid)}),
        }
    }

    pub fn principal(&mut self) -> Value {
        let mut principal =
            json!({"id": if self.chance(0.8) { self.one(&USERS) } else { self.one(&["", "stranger"]) }});
        self.maybe(&mut principal, "roles", 0.3, |it| {
            [it.some_roles(2), vec![it.one(&["system:owner", "undefined", "undefined", "l0"]).into()]]
                .concat()
        });
        self.maybe(&mut principal, "contexts", 0.2, Self::contexts);
        if self.has_app_data && self.chance(0.15) {
            principal["contexts"][self.one(&CONTEXTS)] = json!(["undefined", "l1"]);
        }
        self.maybe(&mut principal, "active_role", 0.12, |it| it.one(&it.roles.clone()));
        self.maybe(&mut principal, "active_role", self.for_local_roles(0.02), |it| it.one(&LOCAL_ROLES));
        self.maybe(&mut principal, "attributes", 0.1, Self::sent_department);
        principal
    }

    pub fn resource(&mut self) -> Value {
        let mut resource = json!({});
        if self.chance(0.6) {
            resource["id"] = self.object_id(OBJECTS + 1).into();
            self.maybe(&mut resource, "type", 0.04, |it| it.one(&TYPES));
            self.maybe(&mut resource, "parent", 0.02, |it| it.object_id(3));
        } else {
            self.maybe(&mut resource, "type", 0.97, |it| {
                it.one(&["t0", "t0", "t1", "t1", "t2", "news", "unknown"])
            });
            self.maybe(&mut resource, "parent", 0.6, |it| it.object_id(OBJECTS + 1));
        }
        if self.has_app_data && self.chance(if resource.get("id").is_some() { 0.02 } else { 0.6 }) {
            self.bring(&mut resource, false);
        }
        self.maybe(&mut resource, "owners", 0.2, |it| it.some(&["u0", "u3", ""], 1, 2));
        self.maybe(&mut resource, "contexts", 0.3, |it| it.some(&CONTEXTS, 1, 2));
        self.maybe(&mut resource, "view", 0.15, |it| it.one(&["open", "live", "draft", "acePublic"]));
        self.maybe(&mut resource, "attributes", 0.1, Self::sent_department);
        resource
    }

    /// A check as policy tests write it.
    pub fn check(&mut self) -> Value {
        let mut check = self.query(2, None);
        check["principal"] = self.principal();
        self.maybe(&mut check, "resource", 0.9, Self::resource);
        let own_id = check["principal"]["id"].clone();
        self.maybe(
            &mut check,
            "target",
            0.5,
            |it| if it.chance(0.4) { own_id } else { it.one(&USERS).into() },
        );
        self.maybe(
            &mut check,
            "env",
            0.85,
            |it| json!({"flag": it.one(&[json!(true), json!(true), json!(false), json!("yes")])}),
        );
        self.maybe(&mut check, "env", self.for_local_roles(0.05), |_| json!({"flag": null}));
        check
    }
}

/// The same policy under `ids: per_type`, with each object's type before its id.
pub fn with_ids_per_type(policy: &Value) -> Value {
    let (mut keyed, key) =
        (policy.clone(), |id: &str| format!("{}:{id}", text(&policy["objects"][id]["type"])));
    keyed["settings"]["ids"] = "per_type".into();
    let objects = entries(&policy["objects"]).map(|(id, object)| {
        let mut object = object.clone();
        object.get_mut("parent").into_iter().for_each(|parent| *parent = key(text(parent)).into());
        (key(id), object)
    });
    keyed["objects"] = objects.collect();
    keyed
}
