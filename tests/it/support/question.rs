//! Checks written as policy tests write them, asked through the embedding API.

use std::borrow::Cow;

use rightsd::{Ancestor, BroughtEntry, Check, Explanation, Policy, Principal, Query, Resource, Step};
use serde_json::Value;

use super::{entries, items, strings, text, yaml};

pub struct Asked<'a> {
    pub principal: Principal<'a>,
    pub check: Check<'a>,
}

fn query(written: &Value) -> Query<'_> {
    let operands = |list| items(list).iter().map(query).collect();
    let kinds = entries(written).filter_map(|(key, value)| match key {
        "rights" => Some(Query::Rights(text(value))),
        "paths" => Some(Query::Paths(text(value))),
        "content" => Some(Query::Content(text(value))),
        "rule" => Some(Query::Rule(text(value))),
        "rights_spec" => Some(Query::RightsSpec(Cow::Borrowed(value.as_object().unwrap()))),
        "all" => Some(Query::All(operands(value))),
        "any" => Some(Query::Any(operands(value))),
        "none" => Some(Query::None(operands(value))),
        _ => None,
    });
    kinds.last().unwrap_or_default()
}

fn acl(written: &Value) -> Vec<BroughtEntry<'_>> {
    fn names(written: &Value) -> Vec<&str> {
        written.as_str().map_or_else(|| strings(written), |only| vec![only])
    }
    let each = items(written).iter().map(|written| {
        let mut entry = BroughtEntry::for_role(text(&written["role"]))
            .allow(names(&written["allow"]))
            .deny(names(&written["deny"]))
            .give(names(&written["give"]));
        entry.until = written["until"].as_str();
        (entry.user, entry.sticky) = (text(&written["user"]), written["sticky"] == true);
        entry.allow_spec = written["allow"].as_object().map(Cow::Borrowed);
        [entry.types, entry.scope, entry.targets] =
            ["types", "scope", "targets"].map(|key| names(&written[key]));
        entry
    });
    each.collect()
}

fn ancestor(written: &Value) -> Ancestor<'_> {
    let mut ancestor = Ancestor::new(text(&written["id"]), acl(&written["acl"]));
    (ancestor.inherit, ancestor.contexts) = (written["inherit"].as_bool(), strings(&written["contexts"]));
    ancestor
}

impl<'a> Asked<'a> {
    pub fn new(test: &'a Value) -> Self {
        let id = |written: &'a Value| written.as_str().unwrap_or(text(&written["id"]));
        let (who, what) = (&test["principal"], &test["resource"]);
        let mut principal = Principal::new(id(who));
        principal.roles = strings(&who["roles"]);
        principal.contexts =
            entries(&who["contexts"]).map(|(context, roles)| (context, strings(roles))).collect();
        principal.active_role = text(&who["active_role"]);
        principal.attributes = who["attributes"].as_object().map(Cow::Borrowed);
        let mut resource = Resource::object(id(what));
        (resource.kind, resource.parent, resource.view) =
            (text(&what["type"]), text(&what["parent"]), text(&what["view"]));
        (resource.owners, resource.contexts) = (strings(&what["owners"]), strings(&what["contexts"]));
        resource.attributes = what["attributes"].as_object().map(Cow::Borrowed);
        (resource.acl, resource.inherit) = (acl(&what["acl"]), what["inherit"].as_bool());
        resource.ancestors = items(&what["ancestors"]).iter().map(ancestor).collect();
        let mut check = Check::new(query(test));
        check.resource = (!what.is_null()).then_some(resource);
        check.target = text(&test["target"]);
        check.env = test["env"].as_object().map(Cow::Borrowed);
        Self { principal, check }
    }

    pub fn reason(&self, policy: &Policy) -> &'static str {
        policy.check(&self.principal, &self.check).reason().name()
    }
}

/// The reason, for a check written in YAML.
pub fn decide(policy: &Policy, test: &str) -> &'static str {
    Asked::new(&yaml(test)).reason(policy)
}

/// The whole explanation as text, for a check written in YAML.
pub fn explain(policy: &Policy, test: &str) -> String {
    fn lines(step: &Step) -> String {
        let evidence = step.evidence.iter().map(|it| {
            format!("{:?} {}:{} [{}] [{}] {}\n", it.effect, it.file, it.line, it.role, it.object, it.summary)
        });
        let hints = step.hints.iter().map(|hint| format!("hint: {hint}\n"));
        format!(
            "{:?} {}\n{}",
            step.outcome,
            step.summary,
            String::from_iter(evidence.chain(hints).chain(step.steps.iter().map(lines)))
        )
    }
    let test = yaml(test);
    let asked = Asked::new(&test);
    let Explanation { decision, roles, trace, .. } = policy.explain(&asked.principal, &asked.check);
    format!("{} {}\nroles {roles:?}\n{}", decision.reason().name(), decision.message(), lines(&trace))
}
