//! The policy reference, read as plainly as possible: strings, no index, and nothing shared with the product.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::{entries, items, strings, text};

/// The conditions that random policies use. `Evaluation::condition` says what each means.
pub const CONDITIONS: [&str; 9] = [
    "env.flag",
    "!has(env.flag) || env.flag == false",
    "principal.attributes.department == resource.attributes.department",
    "principal.id in resource.owners",
    "size(principal.roles) > 2",
    "resource.contexts.exists(c, c == 'c1') || target == 'u1'",
    "resource.id != 'o1'",
    "'l1' in principal.roles",
    "target == 'u1' || !('l2' in principal.?roles.orValue([]))",
];
const STANDARD: [&str; 5] = ["create", "read", "write", "delete", "manage"];
const SCALE: [&str; 3] = ["low", "mid", "high"];
const CONTENT: [&str; 4] = ["create", "read", "update", "assigntoview"];

type Names<'a> = BTreeSet<&'a str>;
/// The reason. Any but these three is undecided.
type Outcome = &'static str;
const PASSED: Outcome = "GRANTED";
const NO_GRANT: Outcome = "NO_GRANT";
const DENIED: Outcome = "DENIED";

pub fn is_undecided(outcome: &str) -> bool {
    ![PASSED, NO_GRANT, DENIED].contains(&outcome)
}

fn holds(fact: bool) -> Outcome {
    if fact { PASSED } else { NO_GRANT }
}

fn first_undecided(operands: &[Outcome]) -> Option<Outcome> {
    if operands.is_empty() {
        Some("INVALID_CHECK")
    } else {
        operands.iter().copied().find(|outcome| is_undecided(outcome))
    }
}

fn failure(operands: &[Outcome]) -> Option<Outcome> {
    [DENIED, NO_GRANT].into_iter().find(|failure| operands.contains(failure))
}

fn all(operands: &[Outcome]) -> Outcome {
    failure(operands).or(first_undecided(operands)).unwrap_or(PASSED)
}

fn any(operands: &[Outcome]) -> Outcome {
    if operands.contains(&PASSED) { PASSED } else { first_undecided(operands).or(failure(operands)).unwrap() }
}

fn none(operands: &[Outcome]) -> Outcome {
    if operands.contains(&PASSED) { NO_GRANT } else { first_undecided(operands).unwrap_or(PASSED) }
}

fn implies(stronger: &str, weaker: &str) -> bool {
    let rank = |right| SCALE.iter().position(|member| *member == right);
    stronger == weaker || rank(stronger).zip(rank(weaker)).is_some_and(|(a, b)| a > b)
}

fn is_below(leaf: &str, node: &str) -> bool {
    leaf == node || leaf.starts_with(&format!("{}/", if node == "/" { "" } else { node }))
}

pub fn closure<'a>(policy: &'a Value, roles: impl IntoIterator<Item = &'a str>) -> Names<'a> {
    let defined = roles.into_iter().filter(|role| policy["roles"].get(role).is_some());
    defined
        .flat_map(|role| {
            closure(policy, strings(&policy["roles"][role]["includes"])).into_iter().chain([role])
        })
        .collect()
}

/// An object and its ancestors, nearest first.
pub fn lineage<'a>(policy: &'a Value, id: &'a str) -> Vec<&'a str> {
    std::iter::successors(Some(id).filter(|id| policy["objects"].get(id).is_some()), |id| {
        policy["objects"][id]["parent"].as_str()
    })
    .collect()
}

struct Evaluation<'a> {
    policy: &'a Value,
    check: &'a Value,
    id: &'a str,
    user: &'a Value,
    /// Null for a resource that the request describes.
    object: &'a Value,
    resource_id: &'a str,
    kind: &'a str,
    /// The resource if it brings entries, its brought ancestors, and the objects above, nearest first.
    lineage: Vec<&'a Value>,
    owners: Names<'a>,
    contexts: Names<'a>,
    /// The contexts that `Create` tries each named context together with.
    tried_with: Names<'a>,
}

/// The key of the object that a check's resource is, if it is one.
pub fn object_key<'a>(policy: &'a Value, resource: &Value) -> Option<&'a str> {
    let (kind, id) = (text(&resource["type"]), text(&resource["id"]));
    let is_per_type = policy["settings"]["ids"] == "per_type" && !kind.is_empty();
    let find = |wanted: &str| {
        entries(&policy["objects"])
            .find(|(key, object)| *key == wanted && (!is_per_type || object["type"] == kind))
    };
    find(&format!("{kind}:{id}")).filter(|_| is_per_type).or_else(|| find(id)).map(|(key, _)| key)
}

fn is_malformed(policy: &Value, entry: &Value) -> bool {
    entry.get("role").is_some() == entry.get("user").is_some()
        || entry.get("user").is_some() && policy["settings"]["user_entries"] != true
        || entry["role"] == "system:nobody"
        || strings(&entry["deny"]).contains(&"retired")
        || entry["until"] == "soon"
        || entry.get("give").is_some()
            && (entry.get("allow").or(entry.get("deny")).is_some()
                || is_local(policy, text(&entry["role"]))
                || given(entry).iter().any(|role| *role != "retired" && !is_local(policy, role)))
}

pub fn is_local(policy: &Value, role: &str) -> bool {
    policy["roles"][role]["local"] == true
}

/// The roles under an entry's `give`.
pub fn given(entry: &Value) -> Vec<&str> {
    entry["give"].as_str().map_or_else(|| strings(&entry["give"]), |only| vec![only])
}

/// Whether a value has another type than is declared. Random policies declare only text and booleans.
fn is_mistyped(declared: &Value, sent: &Value) -> bool {
    entries(declared).any(|(key, kind)| {
        !sent[key].is_null() && if kind == "bool" { !sent[key].is_boolean() } else { !sent[key].is_string() }
    })
}

/// A declared `null` is absent.
fn attribute<'a>(declared: &Value, values: &'a Value, key: &str) -> Option<&'a Value> {
    values.get(key).filter(|value| !value.is_null() || declared.get(key).is_none())
}

pub fn decide(policy: &Value, check: &Value) -> Outcome {
    prepare(policy, check).map_or_else(|refused| refused, |evaluation| evaluation.query(check))
}

/// The local roles that the check's principal holds on its resource. `None` if the check is refused outright.
pub fn local_roles<'a>(policy: &'a Value, check: &'a Value) -> Option<Vec<&'a str>> {
    let evaluation = prepare(policy, check).ok()?;
    let roles = entries(&policy["roles"]).map(|(role, _)| role);
    Some(roles.filter(|role| is_local(policy, role) && evaluation.role(role, false) == PASSED).collect())
}

fn prepare<'a>(policy: &'a Value, check: &'a Value) -> Result<Evaluation<'a>, Outcome> {
    let (resource, id) = (&check["resource"], text(&check["principal"]["id"]));
    let key = object_key(policy, resource).unwrap_or_default();
    let object = &policy["objects"][key];
    let (stated_type, stated_parent) = (text(&resource["type"]), text(&resource["parent"]));
    if object.is_null()
        && (!text(&resource["id"]).is_empty() && stated_type.is_empty()
            || !stated_parent.is_empty() && policy["objects"][stated_parent].is_null())
    {
        return Err("UNKNOWN_OBJECT");
    }
    if !object.is_null()
        && [("type", stated_type), ("parent", stated_parent)]
            .iter()
            .any(|(key, stated)| !stated.is_empty() && object[key] != *stated)
    {
        return Err("INVALID_CHECK");
    }
    let ancestors = items(&resource["ancestors"]);
    let brings = !items(&resource["acl"]).is_empty() || !ancestors.is_empty() || resource["inherit"] == false;
    let brought = Vec::from_iter([resource].into_iter().chain(ancestors).filter(|_| brings));
    if brings && (!object.is_null() || policy["types"][stated_type]["caller_acl"] != true) {
        return Err("INVALID_CHECK");
    }
    let has_malformed_entry =
        brought.iter().flat_map(|level| items(&level["acl"])).any(|entry| is_malformed(policy, entry));
    let stored = Vec::from_iter(
        lineage(policy, if object.is_null() { stated_parent } else { key })
            .into_iter()
            .map(|id| &policy["objects"][id]),
    );
    let above = ancestors
        .iter()
        .chain(stored.clone())
        .map(|level| strings(&level["contexts"]))
        .filter(|own| !own.is_empty());
    let (mut contexts, accumulates) =
        (Names::from_iter(strings(&resource["contexts"])), policy["settings"]["contexts"] == "accumulate");
    let levels = if accumulates { usize::MAX } else { usize::from(!object.is_null() || contexts.is_empty()) };
    let inherited = Names::from_iter(above.take(levels).flatten());
    if !object.is_null()
        && policy["settings"]["object_contexts"] == "fixed"
        && !contexts.iter().all(|it| it.is_empty() || inherited.contains(it))
    {
        return Err("INVALID_CHECK");
    }
    contexts.extend(&inherited);
    let (lineage, tried_with) =
        ([brought, stored].concat(), if accumulates { inherited } else { Names::new() });
    let resource_id = key.split_once(':').map_or(text(&resource["id"]), |(_, id)| id);
    let owners = [&resource["owners"], &object["owners"]]
        .into_iter()
        .flat_map(strings)
        .filter(|owner| !owner.is_empty())
        .collect();
    let kind = object["type"].as_str().unwrap_or(stated_type);
    let evaluation = Evaluation {
        policy,
        check,
        id,
        user: &policy["users"][id],
        object,
        resource_id,
        kind,
        lineage,
        owners,
        contexts,
        tried_with,
    };
    if check["principal"]["active_role"].as_str().is_some_and(|active| {
        evaluation.each_alone().all(|contexts| !evaluation.held_in(&contexts).contains(active))
    }) {
        return Err("ROLE_NOT_HELD");
    }
    if ancestors.iter().any(|ancestor| policy["objects"].get(text(&ancestor["id"])).is_some())
        || has_malformed_entry
        || is_mistyped(&policy["attributes"]["principal"], &check["principal"]["attributes"])
        || is_mistyped(&policy["attributes"]["env"], &check["env"])
        || is_mistyped(&policy["types"][kind]["attributes"], &resource["attributes"])
    {
        return Err("INVALID_CHECK");
    }
    Ok(evaluation)
}

impl<'a> Evaluation<'a> {
    /// No context, and then each of the principal's own.
    fn each_alone(&self) -> impl Iterator<Item = Names<'a>> {
        let roles = self.held_in(&Names::new()).into_iter().map(|role| &self.policy["roles"][role]);
        let own = [self.user, &self.check["principal"]]
            .into_iter()
            .chain(roles)
            .flat_map(|who| entries(&who["contexts"]));
        [Names::new()].into_iter().chain(own.map(|(context, _)| [context].into()))
    }

    /// The roles with all that they include, and all that they give in the contexts.
    fn expand(&self, roles: Names<'a>, contexts: &Names<'a>) -> Names<'a> {
        let given = roles.iter().flat_map(|role| {
            contexts.iter().flat_map(move |context| strings(&self.policy["roles"][role]["contexts"][context]))
        });
        let grown = closure(self.policy, roles.iter().copied().chain(given));
        if grown == roles { roles } else { self.expand(grown, contexts) }
    }

    /// Whether an entry's role or user is the principal's, apart from the active role and scopes.
    fn is_named(&self, entry: &Value) -> bool {
        let principal = &self.check["principal"];
        let mut claimed =
            self.contexts.iter().map(|context| &principal["contexts"][context]).chain([&principal["roles"]]);
        entry["user"] == self.id || claimed.any(|roles| items(roles).contains(&entry["role"]))
    }

    fn held_in(&self, contexts: &Names<'a>) -> Names<'a> {
        let given = |who: &'a Value| {
            contexts
                .iter()
                .map(move |context| &who["contexts"][context])
                .chain([&who["roles"]])
                .flat_map(strings)
                .filter(|role| !is_local(self.policy, role))
        };
        self.expand(
            closure(self.policy, [self.user, &self.check["principal"]].into_iter().flat_map(given)),
            contexts,
        )
    }

    fn granting_in(&self, contexts: &Names<'a>) -> Names<'a> {
        let held = self.held_in(contexts);
        match self.check["principal"]["active_role"].as_str() {
            Some(active) => self.expand(closure(self.policy, held.get(active).copied()), contexts),
            None => held,
        }
    }

    /// Whether the principal holds a role of the policy on the resource, or with `must_grant`, whether it grants too.
    fn role(&self, role: &str, must_grant: bool) -> Outcome {
        let assigned =
            if must_grant { self.granting_in(&self.contexts) } else { self.held_in(&self.contexts) };
        let mut outcomes = vec![holds(assigned.contains(role))];
        for entry in self.entries_in_force().iter().filter(|_| is_local(self.policy, role)) {
            if closure(self.policy, given(entry)).contains(role) {
                outcomes.push(self.applies(entry, must_grant));
            }
        }
        any(&outcomes)
    }

    /// `None` while one of them is undecided.
    fn roles(&self) -> Option<Names<'a>> {
        let all = entries(&self.policy["roles"]).map(|(role, _)| role);
        let mut roles = self.held_in(&self.contexts);
        for role in all.filter(|role| is_local(self.policy, role)) {
            match self.role(role, false) {
                PASSED => _ = roles.insert(role),
                NO_GRANT => {}
                _ => return None,
            }
        }
        Some(roles)
    }

    fn is_type_known(&self) -> bool {
        self.policy["types"].get(self.kind).is_some()
            || entries(&self.policy["roles"]).any(|(_, role)| role["content"].get(self.kind).is_some())
    }

    fn query(&self, query: &Value) -> Outcome {
        let each = |list: &Value| Vec::from_iter(items(list).iter().map(|operand| self.query(operand)));
        let outcomes = entries(query).filter_map(|(key, value)| match key {
            "rights" => Some(self.expression(text(value))),
            "rights_spec" => Some(all(&Vec::from_iter(
                entries(value).map(|(right, values)| self.specified(right, values)),
            ))),
            "paths" => Some(any(&Vec::from_iter(
                text(value)
                    .lines()
                    .map(str::trim)
                    .filter(|line| !line.is_empty())
                    .map(|line| self.path(line)),
            ))),
            "content" => Some(self.content(&text(value).to_lowercase())),
            "rule" => {
                Some(self.policy["rules"].get(text(value)).map_or("UNKNOWN_RULE", |rule| self.query(rule)))
            }
            "when" => Some(self.condition(value)),
            "all" => Some(all(&each(value))),
            "any" => Some(any(&each(value))),
            "none" => Some(none(&each(value))),
            _ => None,
        });
        outcomes.last().unwrap()
    }

    fn condition(&self, source: &Value) -> Outcome {
        let (declared, target) = (&self.policy["attributes"], text(&self.check["target"]));
        let flag = attribute(&declared["env"], &self.check["env"], "flag");
        let department = |declared: &Value, sent: &'a Value, stored: &'a Value| {
            [sent, stored].into_iter().find_map(|it| attribute(declared, &it["attributes"], "department"))
        };
        let value = match CONDITIONS.iter().position(|known| source == known) {
            None => Some(true),
            Some(0) => flag.and_then(Value::as_bool),
            Some(1) => Some(flag.is_none_or(|flag| flag == false)),
            Some(2) => department(&declared["principal"], &self.check["principal"], self.user)
                .zip(department(
                    &self.policy["types"][self.kind]["attributes"],
                    &self.check["resource"],
                    self.object,
                ))
                .map(|(a, b)| a == b),
            Some(3) => Some(self.owners.contains(self.id)),
            Some(4) => self.roles().map(|roles| roles.len() > 2),
            Some(5) => Some(self.contexts.contains("c1") || target == "u1"),
            Some(6) => Some(self.resource_id != "o1"),
            Some(7) => self.roles().map(|roles| roles.contains("l1")),
            Some(_) if target == "u1" => Some(true),
            Some(_) => self.roles().map(|roles| !roles.contains("l2")),
        };
        value.map_or("CONDITION_ERROR", holds)
    }

    fn entries_in_force(&self) -> Vec<Value> {
        if self.check["resource"].is_null() {
            let of_roles = entries(&self.policy["roles"])
                .map(|(name, role)| json!({"role": name, "allow": role["system_rights"]}));
            let own = self.check["principal"]["active_role"]
                .is_null()
                .then(|| json!({"role": "system:everyone", "allow": self.user["system_rights"]}));
            return of_roles.chain(own).filter(|entry| !entry["allow"].is_null()).collect();
        }
        let (mut found, mut is_cut) = (items(&self.policy["types"][self.kind]["acl"]).to_vec(), false);
        for object in &self.lineage {
            found.extend(
                items(&object["acl"]).iter().filter(|entry| !is_cut || entry["sticky"] == true).cloned(),
            );
            is_cut |= object["inherit"] == false;
        }
        found
    }

    fn scopes(entry: &Value) -> Vec<&str> {
        let of_role = [("system:owner", "owner"), ("system:self", "self"), ("system:manager", "target")]
            .into_iter()
            .find(|(role, _)| entry["role"] == *role);
        of_role.map(|(_, scope)| scope).into_iter().chain(entry["scope"].as_str()).collect()
    }

    fn applies(&self, entry: &Value, must_grant: bool) -> Outcome {
        let (target, is_known) = (text(&self.check["target"]), !self.id.is_empty());
        let held = match text(&entry["role"]) {
            "system:everyone" | "system:owner" | "system:self" => PASSED,
            "system:authenticated" => holds(is_known),
            "system:manager" => holds(is_known && self.policy["users"][target]["manager"] == self.id),
            role if self.policy["roles"].get(role).is_none() => holds(
                self.is_named(entry) && (!must_grant || self.check["principal"]["active_role"].is_null()),
            ),
            role => self.role(role, must_grant),
        };
        let targets = strings(&entry["targets"]);
        let is_in_scope = |scope: &&str| match *scope {
            "owner" => self.owners.contains(self.id),
            "self" => is_known && target == self.id,
            _ => {
                !target.is_empty()
                    && (targets.is_empty()
                        || closure(self.policy, strings(&self.policy["users"][target]["roles"]))
                            .iter()
                            .any(|role| targets.contains(role)))
            }
        };
        let is_for_type = entry["types"].is_null() || strings(&entry["types"]).contains(&self.kind);
        let has_ended = text(&entry["until"]).starts_with("200");
        match held {
            _ if !is_for_type || has_ended || !Self::scopes(entry).iter().all(is_in_scope) => NO_GRANT,
            PASSED => self.condition(&entry["when"]),
            other => other,
        }
    }

    fn grants(entry: &Value, right: &str, modifiers: &[String], asked: &Value) -> bool {
        let is_subset =
            |asked: &Value, granted: &Value| items(asked).iter().all(|item| items(granted).contains(item));
        let covers = |granted: &Value| {
            entries(asked).filter(|(_, value)| !value.is_null()).all(|(name, value)| match name {
                "size" => granted[name].as_i64().is_some_and(|most| value.as_i64().unwrap() <= most),
                "_grantable" => value == false || granted[name] == true,
                "level" => granted[name] == *value,
                "masks" => entries(value).all(|(id, masks)| is_subset(masks, &granted[name][id])),
                _ => name == "pools" && granted[name].is_null() || is_subset(value, &granted[name]),
            })
        };
        let mut named = items(&entry["allow"])
            .iter()
            .map(|code| (text(code), &Value::Null))
            .chain(entries(&entry["allow"]));
        modifiers.iter().all(|modifier| Self::scopes(entry).contains(&modifier.as_str()))
            && (entry["allow"] == "full_control"
                || named.any(|(code, granted)| implies(code, right) && covers(granted)))
    }

    fn unaskable(&self, right: &str) -> Option<Outcome> {
        let is_declared = STANDARD.contains(&right)
            || SCALE.contains(&right)
            || items(&self.policy["rights"]).iter().any(|it| it["name"] == right && it["type"] != "choice");
        match () {
            () if !is_declared => Some("UNKNOWN_RIGHT"),
            () if self.check["resource"].is_null() => None,
            () if !self.is_type_known() => Some("UNKNOWN_TYPE"),
            () => (!STANDARD.contains(&right)
                && !strings(&self.policy["types"][self.kind]["rights"]).contains(&right))
            .then_some("UNKNOWN_RIGHT"),
        }
    }

    fn some_entry(&self, names_it: impl Fn(&Value) -> bool) -> Outcome {
        any(&Vec::from_iter(
            self.entries_in_force()
                .iter()
                .filter(|entry| names_it(entry))
                .map(|entry| self.applies(entry, entry.get("deny").is_none()))
                .chain([NO_GRANT]),
        ))
    }

    fn right(&self, right: &str, modifiers: &[String], asked: &Value) -> Outcome {
        let denied = self.some_entry(|entry| {
            entry["deny"] == "full_control" || strings(&entry["deny"]).iter().any(|code| implies(right, code))
        });
        if denied == PASSED {
            DENIED
        } else {
            all(&[self.some_entry(|entry| Self::grants(entry, right, modifiers, asked)), none(&[denied])])
        }
    }

    fn specified(&self, right: &str, values: &Value) -> Outcome {
        let is_invalid =
            !values.is_object() || values.get("sise").is_some() || values["size"].as_i64() > Some(3);
        self.unaskable(right)
            .unwrap_or_else(|| if is_invalid { "INVALID_CHECK" } else { self.right(right, &[], values) })
    }

    fn expression(&self, expression: &str) -> Outcome {
        let option = |option: &str| {
            let terms = option.split(';').filter(|term| !term.trim().is_empty());
            let terms = Vec::from_iter(
                terms.map(|term| Vec::from_iter(term.split('+').map(|part| part.trim().to_lowercase()))),
            );
            let unknown = |term: &Vec<String>| {
                if term[1..].iter().all(|word| ["owner", "self", "target"].contains(&word.as_str())) {
                    self.unaskable(&term[0])
                } else {
                    Some("UNKNOWN_RIGHT")
                }
            };
            let mut outcomes =
                Vec::from_iter(terms.iter().map(|term| {
                    unknown(term).unwrap_or_else(|| self.right(&term[0], &term[1..], &Value::Null))
                }));
            if self.policy["settings"]["and_groups"] == "single_entry"
                && terms.iter().all(|term| unknown(term).is_none())
            {
                outcomes.push(self.some_entry(|entry| {
                    terms.iter().all(|term| Self::grants(entry, &term[0], &term[1..], &Value::Null))
                }));
            }
            (!terms.is_empty()).then(|| all(&outcomes))
        };
        any(&Vec::from_iter(expression.split('|').filter_map(option)))
    }

    fn path(&self, line: &str) -> Outcome {
        let whole = match self.policy["types"][self.kind]["permission_node"].as_str() {
            _ if line.starts_with('/') => line.to_owned(),
            Some(base) => format!("{}/{line}", base.trim_end_matches('/')),
            None if self.kind.is_empty() || self.is_type_known() => return "UNKNOWN_PERMISSION",
            None => return "UNKNOWN_TYPE",
        };
        let node = whole.strip_suffix('/').unwrap_or(&whole);
        let leaves = Vec::from_iter(
            strings(&self.policy["permissions"]).into_iter().filter(|leaf| is_below(leaf, node)),
        );
        let has = |role: &str, leaf: &str| {
            let is_under =
                |key: &str| strings(&self.policy["roles"][role][key]).iter().any(|node| is_below(leaf, node));
            is_under("permissions") && !is_under("except_permissions")
        };
        if leaves.is_empty() {
            "UNKNOWN_PERMISSION"
        } else {
            holds(
                self.granting_in(&self.contexts).iter().any(|role| leaves.iter().any(|leaf| has(role, leaf))),
            )
        }
    }

    fn content(&self, permission: &str) -> Outcome {
        let (views, view) = (&self.policy["views"], text(&self.check["resource"]["view"]));
        let resolved =
            std::iter::successors(Some(view), |view| views["aliases"][view].as_str()).last().unwrap();
        if !CONTENT.contains(&permission) {
            return "UNKNOWN_PERMISSION";
        }
        if permission == "read"
            && !self.kind.is_empty()
            && strings(&views["public"]).iter().any(|public| [view, resolved].contains(public))
        {
            return PASSED;
        }
        if !self.is_type_known() {
            return "UNKNOWN_TYPE";
        }
        let gives = |granted: &str| {
            granted.eq_ignore_ascii_case(permission)
                || permission == "create"
                    && granted == "Read"
                    && self.policy["settings"]["read_implies_create"] == true
        };
        let has_in = |contexts: &Names<'a>| {
            self.granting_in(contexts)
                .iter()
                .any(|role| strings(&self.policy["roles"][role]["content"][self.kind]).into_iter().any(gives))
        };
        let named = strings(&self.check["resource"]["contexts"]);
        holds(match permission {
            "create" if !named.is_empty() => named
                .into_iter()
                .all(|context| has_in(&self.tried_with.iter().copied().chain([context]).collect())),
            "create" if self.contexts.is_empty() => self.each_alone().any(|contexts| has_in(&contexts)),
            _ => has_in(&self.contexts),
        })
    }
}
