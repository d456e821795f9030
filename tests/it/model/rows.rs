//! Random rows of an application's database, and random conditions on them.

use rand::Rng;
use serde_json::{Value, json};

use super::generate::{CONTEXTS, Generator, OBJECTS};
use super::reference::given;
use super::tiny::compile;
use crate::support::{Database, entries, items, text, yaml};

const STATUSES: [&str; 7] = ["open", "Open", "opened", "", "10%_o'k\\", "é", "z"];
const DAYS: [&str; 4] =
    ["2020-01-01T00:00:00Z", "2020-01-01T00:00:00.001Z", "2020-01-01T01:00:00+01:00", "2999-01-01T00:00:00Z"];

/// `@` stands for `resource.attributes`. A filter expresses each of these exactly.
const EXACT: &[&str] = &[
    "@.status == 'open'",
    "@.status != 'open'",
    "'' == @.status",
    "@.status in ['open', 'z', 3, null]",
    "@.status in {'open': 1}",
    "@.status == null",
    "@.status < 'opened'",
    "@.status >= 'z'",
    "@.status.startsWith('open')",
    "@.status.endsWith('pen')",
    "@.status.endsWith('')",
    "@.status.contains('%_')",
    r#"@.status == "10%_o'k\\""#,
    "@.?status.orValue('open') == 'open'",
    "@.?status.hasValue()",
    "has(@.status)",
    "@.status == 3",
    "@.status > 3",
    "@.size.startsWith('1')",
    "@.size == 2",
    "@.size != 2.0",
    "@.size > 1",
    "2 >= @.size",
    "@.size < 1.5",
    "@.size in [1, 3, 'open']",
    "@.size == '2'",
    "@.?size.orValue(0) < 2",
    "@.ratio <= 0.5",
    "@.ratio == 1",
    "@.ratio > 0.8",
    "@.ratio >= 0.7",
    "@.ratio < 0.7",
    "@.ratio in [0.7, 0.8]",
    "@.locked",
    "@.locked == false",
    "@.locked != true",
    "@.?locked.orValue(false)",
    "@.locked in [true, false]",
    "timestamp(@.due) < now",
    "timestamp(@.due) == timestamp('2020-01-01T00:00:00Z')",
    "timestamp(@.due) >= timestamp('2020-01-01T00:00:00.0005Z')",
    "'x' in @.tags",
    "@.tags.exists(t, t == 'x' || t == 'y')",
    "@.tags.all(t, t in ['x', 'y'])",
    "@.tags.all(t, t != env.absent)",
    "@.tags.all(t, t != null)",
    "@.tags.exists(t, t in ['z', null])",
    "sets.intersects(@.tags, ['x', 'Y'])",
    "sets.intersects([null, 'y'], @.labels)",
    "sets.intersects(@.status, ['open'])",
    "sets.intersects(@.tags, env.flag)",
    "sets.intersects(resource.contexts, ['c1', 7, null])",
    "size(@.tags) == 0",
    "@.labels.size() != 0",
    "0 < size(@.?tags.orValue([]))",
    "size(@.status) < 1",
    "size(@.size) >= 1",
    "size(resource.owners) == 0",
    "resource.contexts.size() > 0",
    "has(@.tags)",
    "@.labels.exists(l, l != 'x')",
    "'y' in @.labels",
    "'x' in @.status",
    "@.tags == 'x'",
    "@.absent == 1",
    "@.department == principal.attributes.department",
    "env.flag",
    "principal.id in resource.owners",
    "'c1' in resource.contexts",
    "resource.contexts.all(c, c != 'c0')",
    "resource.id == 'o1'",
    "resource.id.startsWith('d')",
    "resource.type == 't0'",
    "'system:owner' in principal.roles",
    "principal.roles.exists(r, r in ['g001', 'g004', 'g006'])",
    "'l1' in principal.roles",
    "principal.roles.all(r, r != 'l2' && r != 'g003')",
    "size(principal.roles) == 0",
];
const INEXACT: [&str; 5] = [
    "@.size + 1 > 2",
    "'size' in @ || @['status'] == 'z'",
    "@.status.matches('^o')",
    "@.size > @.ratio",
    "size(@.tags) == 1",
];

/// The types of the attributes of every row, for a policy that declares them.
pub fn declarations(with_lists: bool) -> Value {
    let mut all =
        yaml("{status: string, department: string, size: int, ratio: double, locked: bool, due: timestamp}");
    for list in ["tags", "labels"].into_iter().filter(|_| with_lists) {
        all[list] = "list".into();
    }
    all
}

/// The parts that conditions about rows are made of.
#[derive(Clone)]
pub struct Parts {
    exact: Vec<String>,
    inexact: Vec<String>,
}

impl Parts {
    /// Those that load in a policy with the declarations of this one, which are the same for each of its types.
    pub fn for_policy(policy: &Value, may_be_inexact: bool) -> Self {
        let loads = |part: &String| {
            let kind = json!({"attributes": policy["types"]["t0"]["attributes"], "acl": {"role": "system:everyone", "allow": "read", "when": part}});
            compile(&json!({"attributes": policy["attributes"], "types": {"t0": kind}})).is_some()
        };
        let of = |all: &[&str]| {
            all.iter().map(|it| it.replace('@', "resource.attributes")).filter(loads).collect()
        };
        Self { exact: of(EXACT), inexact: of(if may_be_inexact { &INEXACT } else { &[] }) }
    }
}

impl Generator {
    fn condition(&mut self, depth: usize, parts: &Parts) -> String {
        let part = |it: &mut Self| it.condition(depth - 1, parts);
        match self.random.random_range(0..if depth == 0 { 5 } else { 11 }) {
            0 if !parts.inexact.is_empty() => self.one(&parts.inexact),
            0..5 => self.one(&parts.exact),
            5 | 6 => format!("!({})", part(self)),
            10 => format!("({}) ? ({}) : ({})", part(self), part(self), part(self)),
            _ => format!("({}) {} ({})", part(self), self.one(&["&&", "||"]), part(self)),
        }
    }

    /// Replaces every condition of a policy with one about rows.
    pub fn rewrite_conditions(&mut self, value: &mut Value, parts: &Parts) {
        let gives = value.get("give").is_some();
        match value {
            Value::Array(list) => list.iter_mut().for_each(|item| self.rewrite_conditions(item, parts)),
            Value::Object(map) => {
                for (key, value) in map {
                    if key != "when" {
                        self.rewrite_conditions(value, parts);
                        continue;
                    }
                    let mut tried =
                        std::iter::repeat_with(|| self.condition(if gives { 1 } else { 2 }, parts));
                    *value = tried.find(|it| !gives || !it.contains("principal.roles")).into();
                }
            }
            _ => {}
        }
    }

    /// A resource without its type. `key` gives the key of the policy's object with an id.
    pub fn row(&mut self, key: impl Fn(&str) -> String) -> Value {
        let (mut row, mut attributes) = (
            json!({}),
            json!({"labels": self.some(&[Some("x"), Some("y"), Some("Y"), Some(""), None], 0, 2)}),
        );
        self.maybe(&mut attributes, "status", 0.75, |it| it.one(&STATUSES));
        self.maybe(&mut attributes, "department", 0.75, |it| it.one(&["red", "blue"]));
        self.maybe(&mut attributes, "size", 0.75, |it| {
            it.one(&[json!(-1), json!(1), json!(2), json!(2), json!(3), json!(1e18)])
        });
        self.maybe(&mut attributes, "ratio", 0.75, |it| it.one(&[0.25, 0.5, 0.7, 0.8, 1.0, 2.5]));
        self.maybe(&mut attributes, "locked", 0.75, |it| it.chance(0.5));
        self.maybe(&mut attributes, "due", 0.75, |it| it.one(&DAYS));
        self.maybe(&mut attributes, "tags", 0.75, |it| {
            it.some(&[Some("x"), Some("X"), Some("y"), Some("z"), None], 0, 2)
        });
        row["attributes"] = attributes;
        self.maybe(&mut row, "id", 0.95, |it| {
            if it.chance(0.2) { it.object_id(OBJECTS) } else { it.one(&["d1", "e2", "O1", ""]).into() }
        });
        let is_stored = text(&row["id"]).starts_with('o');
        self.maybe(&mut row, "parent", if is_stored { 0.2 } else { 0.7 }, |it| {
            key(&it.object_id(OBJECTS + 1))
        });
        self.maybe(&mut row, "owners", 0.4, |it| {
            it.some(&["u0", "u1", "u3", "U0", "U1", "stranger", ""], 1, 2)
        });
        self.maybe(&mut row, "contexts", 0.4, |it| {
            it.some(&[CONTEXTS.as_slice(), &["other", "C0", "C1", ""]].concat(), 0, 2)
        });
        self.maybe(&mut row, "view", 0.2, |it| it.one(&["open", "live", "draft", "acePublic", ""]));
        if self.chance(if is_stored { 0.05 } else { 0.6 }) {
            self.bring(&mut row, false);
            drop_parameters(&mut row);
        }
        row
    }
}

/// An entry in a table names its rights, and has no parameters.
fn drop_parameters(level: &mut Value) {
    for entry in level.get_mut("acl").and_then(Value::as_array_mut).into_iter().flatten() {
        // PostgreSQL cannot store a time that is none.
        if entry["until"] == "soon" {
            entry.as_object_mut().unwrap().remove("until");
        }
        if entry["allow"].is_object() {
            entry["allow"] = entries(&entry["allow"]).map(|(right, _)| right).collect();
        }
    }
    level.get_mut("ancestors").and_then(Value::as_array_mut).into_iter().flatten().for_each(drop_parameters);
}

pub fn rights_of(entry: &Value) -> Value {
    let rights = entry.get("deny").unwrap_or(&entry["allow"]);
    if rights.is_string() { json!([rights]) } else { rights.clone() }
}

/// Describes the tables that `store` makes, for a query `FROM documents d`.
///
/// Some names have no alias before them, and are also those of a joined table's column or of one of `json_each`.
pub fn table() -> Value {
    let acl = |of: &str| {
        json!({
            "from": "entries e", "key": "e.holder", "of": of, "role": "e.role_name", "user": "e.user_id", "deny": "e.denies", "sticky": "e.sticky",
            "rights": {"array": "e.rights"}, "types": {"array": "e.types"}, "scope": "e.scope", "targets": {"array": "e.targets"},
            "give": {"array": "e.gives"}, "until": "e.ends_at",
        })
    };
    let column = |name: &str, kind: &str| json!({"type": kind, "column": format!("d.{name}")});
    let related = |kind: &str| json!({"from": "related r", "key": "r.document", "of": "n", "where": format!("r.kind = '{kind}'"), "column": "r.name"});
    let mut labels = related("label");
    labels["type"] = "list".into();
    json!({
        "id": "d.id", "parent": "d.parent", "view": "d.view_name", "inherit": "d.inherits", "owners": related("owner"),
        "contexts": {"array": "d.contexts"}, "acl": acl("n"),
        "attributes": {
            "status": column("status", "string"), "department": column("department", "string"), "size": column("size", "int"),
            "ratio": column("ratio", "double"), "locked": column("locked", "bool"), "due": column("due", "timestamp"),
            "tags": {"type": "list", "array": "path"}, "labels": labels,
        },
        "ancestors": {
            "from": "ancestors a", "key": "a.document", "of": "n", "depth": "a.depth", "id": "a.id", "inherit": "a.inherits",
            "contexts": {"array": "a.contexts"}, "acl": acl("a.n"),
        },
    })
}

/// Stores each row under its position `n`. A field that a row lacks is NULL.
pub fn store(database: &mut Database, rows: &[Value], has_odd_types: bool) {
    let (mut documents, mut related, mut ancestors, mut acl) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    let mut store_entries = |holder: usize, level: &Value| {
        acl.extend(items(&level["acl"]).iter().map(|it| {
            json!([
                -1,
                holder,
                it["role"],
                it["user"],
                it.get("deny").map(|_| true),
                it["sticky"],
                rights_of(it),
                it["types"],
                it["scope"],
                it["targets"],
                it.get("give").map(|_| given(it)),
                it["until"]
            ])
        }));
    };
    for (n, row) in rows.iter().enumerate() {
        let of = &row["attributes"];
        documents.push(json!([
            n,
            row["id"],
            row["parent"],
            row["view"],
            row["inherit"],
            row["contexts"],
            of["status"],
            of["department"],
            of["size"],
            of["ratio"],
            of["locked"],
            of["due"],
            of["tags"],
        ]));
        for (kind, names) in [("owner", &row["owners"]), ("label", &of["labels"])] {
            related.extend(items(names).iter().map(|name| json!([-1, n, kind, name])));
        }
        store_entries(n, row);
        for (depth, ancestor) in items(&row["ancestors"]).iter().enumerate() {
            let key = rows.len() + ancestors.len();
            ancestors.push(json!([key, n, depth, ancestor["id"], ancestor["inherit"], ancestor["contexts"]]));
            store_entries(key, ancestor);
        }
    }
    let columns = "n bigint, id text, parent text, view_name text, inherits boolean, contexts text[], status text, department text, \
        size bigint, ratio double precision, locked boolean, due timestamptz, path text[]";
    database.fill("documents", columns, &documents, has_odd_types);
    database.fill("related", "n bigint, document bigint, kind text, name text", &related, has_odd_types);
    database.fill(
        "ancestors",
        "n bigint, document bigint, depth int, id text, inherits boolean, contexts text[]",
        &ancestors,
        has_odd_types,
    );
    let columns = "n bigint, holder bigint, role_name text, user_id text, denies boolean, sticky boolean, rights text[], types text[], scope text, targets text[], gives text[], ends_at timestamptz";
    database.fill("entries", columns, &acl, has_odd_types);
}
