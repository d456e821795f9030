//! Filters, on real databases: the rows selected are those that Check allows.

use serde_json::{Value, json};
use tonic::Code;

use crate::model::filter_tree;
use crate::model::generate::{Generator, TYPES, with_ids_per_type};
use crate::model::rows::{Parts, declarations, store, table};
use crate::support::{
    Asked, Client, Database, Files, Server, assert_has, entries, items, json_policy, text, wire_item, yaml,
};

pub fn serve(policy: &Value) -> (Client, Server, Files) {
    let files = Files::with("p.json", policy.to_string());
    let server = Server::start(&files, "--policy .");
    (server.client(), server, files)
}

/// The request for the rows of a type that pass a check.
pub fn request(check: &Value, kind: &str) -> Value {
    let mut request = wire_item(check);
    request.as_object_mut().unwrap().remove("resource");
    request["type"] = kind.into();
    request
}

pub fn with_sql(mut request: Value, table: &Value, database: &Database) -> Value {
    (request["table"], request["dialect"]) = (table.clone(), database.dialect().into());
    request
}

pub fn selected(database: &mut Database, filter: &Value) -> Vec<i64> {
    let sql = format!("SELECT d.n FROM documents d WHERE {} ORDER BY d.n", text(&filter["sql"]));
    database.last_column(&sql, items(&filter["parameters"]))
}

fn positions(rows: &[Value], is_wanted: impl Fn(&Value) -> bool) -> Vec<i64> {
    (0..).zip(rows).filter(|(_, row)| is_wanted(row)).map(|(n, _)| n).collect()
}

/// Takes `rights` or `give` out of the table's entries, and the entries that have it out of the rows.
fn leave_out_of_entries(key: &str, table: &mut Value, rows: &mut [Value]) {
    for path in ["/acl", "/ancestors/acl"] {
        table.pointer_mut(path).unwrap().as_object_mut().unwrap().remove(key);
    }
    let effects: &[&str] = if key == "give" { &["give"] } else { &["allow", "deny"] };
    let thin = |level: &mut Value| {
        if let Some(Value::Array(acl)) = level.get_mut("acl") {
            acl.retain(|entry| effects.iter().all(|effect| entry.get(effect).is_none()));
        }
    };
    for row in rows {
        thin(row);
        row.get_mut("ancestors").and_then(Value::as_array_mut).into_iter().flatten().for_each(thin);
    }
}

/// A policy whose conditions are about rows, a table that may lack some fields, and rows for it.
fn application(generator: &mut Generator, seed: u64) -> (Value, Value, Vec<Value>) {
    let mut written = generator.policy();
    written["rules"]["plain"] = json!({"when": ""});
    written["rules"]["negated"] = json!({"none": [{"when": ""}]});
    let declared = (written["roles"].get("l0").is_some() && generator.chance(0.4))
        .then(|| declarations(generator.chance(0.5)));
    for kind in TYPES {
        written["types"][kind]["attributes"] = json!(declared);
    }
    let parts = Parts::for_policy(&written, seed % 4 == 3);
    generator.rewrite_conditions(&mut written, &parts);
    let has_ids_per_type = seed % 3 == 2;
    let key = |id: &str| {
        if has_ids_per_type { format!("{}:{id}", text(&written["objects"][id]["type"])) } else { id.into() }
    };
    let (mut table, mut rows) = (table(), Vec::from_iter((0..60).map(|_| generator.row(key))));
    if written["roles"].get("l0").is_some()
        && let Some(absent) = generator.one(&[None, Some("give"), Some("rights"), Some("rights")])
    {
        leave_out_of_entries(absent, &mut table, &mut rows);
    }
    for absent in generator.some(
        &["id", "parent", "owners", "contexts", "view", "inherit", "acl", "ancestors"],
        0,
        seed as usize % 5,
    ) {
        rows.iter_mut().chain([&mut table]).for_each(|map| _ = map.as_object_mut().unwrap().remove(absent));
    }
    (if has_ids_per_type { with_ids_per_type(&written) } else { written }, table, rows)
}

/// `FILTER_SEEDS=1000` runs it for longer.
fn filters_equal_checks(mut database: Database, first_seed: u64, seeds: u64) {
    let seeds = std::env::var("FILTER_SEEDS").map_or(seeds, |count| count.parse().unwrap());
    let (mut partial, mut inexact, mut too_large) = (0, 0, 0);
    for seed in first_seed..first_seed + seeds {
        let mut generator = if seed % 7 < 2 {
            Generator::with_app_data(seed, 8)
        } else {
            Generator::with_local_roles(seed, 8)
        };
        let (written, table, rows) = application(&mut generator, seed);
        let ((client, _server, _files), policy) = (serve(&written), json_policy(&written));
        store(&mut database, &rows, seed % 5 < 3);
        for round in 0..20 {
            let (mut check, kind) = (generator.check(), generator.one(&["t0", "t0", "t1", "t1", TYPES[2]]));
            if let Some(rule) = ["plain", "negated"].get(round) {
                check = json!({"principal": check["principal"], "env": check["env"], "rule": rule});
            }
            let allowed = positions(&rows, |row| {
                let mut check = check.clone();
                check["resource"] = row.clone();
                check["resource"]["type"] = kind.into();
                Asked::new(&check).reason(&policy) == "GRANTED"
            });
            let mut request = request(&check, kind);
            request["allow_inexact"] = true.into();
            // Without a table, rows are taken to bring entries only if their type allows it.
            generator.maybe(&mut request, "table", if kind == "t2" { 1.0 } else { 0.7 }, |_| table.clone());
            let as_tree = match client.call("GetFilter", request.clone()) {
                Ok(filter) => filter,
                // A row that may bring both kinds of entry needs a test for each local role, at each place.
                Err(status) if status.code() == Code::ResourceExhausted => {
                    too_large += 1;
                    continue;
                }
                Err(status) => {
                    assert!(allowed.is_empty(), "seed {seed}: {status} for {check}");
                    continue;
                }
            };
            let as_sql = client.call("GetFilter", with_sql(request, &table, &database)).unwrap();
            let by_tree = positions(&rows, |row| filter_tree::selects(&as_tree["tree"], row));
            for (filter, found) in [(&as_tree, by_tree), (&as_sql, selected(&mut database, &as_sql))] {
                let is_exact = filter["exact"] == true;
                let is_wrong = |n: &i64| {
                    if allowed.contains(n) { !found.contains(n) } else { is_exact && found.contains(n) }
                };
                if let Some(n) = (0..rows.len() as i64).find(is_wrong) {
                    let (row, is_allowed) = (&rows[n as usize], allowed.contains(&n));
                    panic!(
                        "seed {seed}: allowed is {is_allowed}\nrow {row}\n{kind} {check}\n{written}\n{filter}"
                    );
                }
                assert!(is_exact || seed % 4 == 3, "seed {seed}: {}", filter["inexact_parts"]);
                assert!(filter["rows"] != "ROWS_ALL" || allowed.len() == rows.len());
                assert!(filter["rows"] != "ROWS_NONE" || allowed.is_empty());
                inexact += usize::from(!is_exact);
            }
            partial += usize::from((3..rows.len() - 3).contains(&allowed.len()));
        }
    }
    assert!(
        partial > 3 * seeds as usize && inexact > 0 && too_large < seeds / 2,
        "the filters are too alike: {partial} select some rows, {inexact} are inexact, and {too_large} are too large"
    );
}

#[test]
fn filters_equal_checks_on_sqlite() {
    filters_equal_checks(Database::sqlite(), 0, 24);
}

#[test]
#[ignore = "needs a database server"]
fn filters_equal_checks_on_postgresql() {
    filters_equal_checks(Database::postgres(), 10_000, 12);
}

/// Random policies seldom require a tenant, which is what lets a filter join its tests of an ancestor's entries.
#[test]
fn inherited_shares_for_a_user_and_for_roles_in_a_tenant_each_count() {
    let written = yaml(include_str!("../../examples/documents/policy/policy.yaml"));
    let ((client, _server, _files), policy) = (serve(&written), json_policy(&written));
    let mut acls = vec![json!([])];
    for (kind, name) in [("user", "ann"), ("role", "member"), ("role", "group:x"), ("role", "group:y")] {
        acls.extend(["allow", "deny"].map(|effect| json!([{kind: name, effect: ["read"]}])));
    }
    let mut rows = Vec::new();
    for (near, far) in acls.iter().flat_map(|near| acls.iter().map(move |far| (near, far))) {
        for (tenant, inherit) in [("acme", true), ("acme", false), ("other", true)] {
            let ancestors =
                json!([{"type": "folder", "acl": near, "inherit": inherit}, {"type": "folder", "acl": far}]);
            rows.push(json!({"type": "document", "contexts": [tenant], "ancestors": ancestors}));
        }
    }
    let check =
        json!({"principal": {"id": "ann", "contexts": {"acme": ["member", "group:x"]}}, "rights": "read"});
    let allowed = positions(&rows, |row| {
        let mut check = check.clone();
        check["resource"] = row.clone();
        Asked::new(&check).reason(&policy) == "GRANTED"
    });
    assert!(allowed.len() > 20);

    let (mut database, mut table) = (Database::sqlite(), table());
    store(&mut database, &rows, false);
    table.as_object_mut().unwrap().remove("inherit");
    table["ancestors"].as_object_mut().unwrap().remove("contexts");
    let filter = client.call("GetFilter", with_sql(request(&check, "document"), &table, &database)).unwrap();
    assert_eq!(selected(&mut database, &filter), allowed);
}

/// More folders than either database takes parameters, with names that would end a quoted string.
fn large_sets_of_odd_names_stay_values(mut database: Database) {
    let name = |at: usize| {
        if at.is_multiple_of(1_000) {
            format!("{at}'); DROP TABLE documents; --\"{{,\\$1?")
        } else {
            at.to_string()
        }
    };
    let folder = |at| (name(at), json!({"type": "doc", "parent": if at < 70_000 { "open" } else { "shut" }}));
    let mut objects = Value::from_iter((0..70_010).map(folder));
    objects["open"] = json!({"type": "doc", "acl": [{"role": "system:everyone", "allow": ["read"]}]});
    objects["shut"] = json!({"type": "doc"});
    let (client, _server, _files) =
        serve(&json!({"types": {"doc": {"rights": ["read"]}}, "objects": objects}));
    store(&mut database, &[0, 69_999, 70_000, 80_000].map(|at| json!({"parent": name(at)})), false);
    let request = request(&json!({"principal": "ann", "rights": "read"}), "doc");
    let filter =
        client.call("GetFilter", with_sql(request, &json!({"parent": "d.parent"}), &database)).unwrap();
    assert!(!text(&filter["sql"]).contains("DROP") && items(&filter["parameters"]).len() < 5);
    assert_eq!(selected(&mut database, &filter), [0, 1]);
}

#[test]
fn large_sets_of_odd_names_stay_values_on_sqlite() {
    large_sets_of_odd_names_stay_values(Database::sqlite());
}

#[test]
#[ignore = "needs a database server"]
fn large_sets_of_odd_names_stay_values_on_postgresql() {
    large_sets_of_odd_names_stay_values(Database::postgres());
}

const SMALL: &str = "
roles: {admin: {}, staff: {}}
users: {root: {roles: [admin]}, ann: {roles: [staff]}}
types:
  doc:
    rights: [read, write]
    acl:
      - {role: admin, allow: [read]}
      - {role: staff, allow: [read], when: 'env.open && resource.attributes.size < 5'}
      - {role: staff, allow: [write], when: 'resource.attributes.status.matches(\"^a\")'}
";

#[test]
fn all_and_none_are_plain_to_see_and_the_environment_is_folded_away() {
    let (client, _server, _files) = serve(&yaml(SMALL));
    let filter = |check: &str| client.call("GetFilter", request(&yaml(check), "doc")).unwrap();
    for (check, rows, op) in [
        ("{principal: root, rights: read}", "ROWS_ALL", "OP_TRUE"),
        ("{principal: bo, rights: read}", "ROWS_NONE", "OP_FALSE"),
        ("{principal: ann, rights: read, env: {open: false}}", "ROWS_NONE", "OP_FALSE"),
        ("{principal: ann, rights: read}", "ROWS_NONE", "OP_FALSE"),
        ("{principal: ann, rights: read, env: {open: true}}", "ROWS_SOME", "OP_LESS"),
    ] {
        let filter = filter(check);
        assert_eq!((text(&filter["rows"]), text(&filter["tree"]["op"])), (rows, op), "{check}");
    }
    assert_has(&filter("{principal: root, rights: raed}")["warnings"].to_string(), "raed");
}

#[test]
fn a_table_may_vouch_for_its_entries() {
    let policy = "{settings: {user_entries: true}, types: {doc: {rights: [read], caller_acl: true}}}";
    let ((client, _server, _files), mut database) = (serve(&yaml(policy)), Database::sqlite());
    let rows = "[{acl: [{user: ann, allow: [read]}]}, {acl: [{user: ann, allow: [read]}, {user: bo, deny: [raed]}]}, {}]";
    store(&mut database, items(&yaml(rows)), false);
    for (vouches, expected) in [(false, &[0][..]), (true, &[0, 1])] {
        let mut request =
            with_sql(request(&yaml("{principal: ann, rights: read}"), "doc"), &table(), &database);
        request["table"]["valid_entries"] = vouches.into();
        assert_eq!(selected(&mut database, &client.call("GetFilter", request).unwrap()), expected);
    }
}

/// A program that reads trees may know only the fields that the first release had.
#[test]
fn a_tree_tests_give_and_until_only_if_the_policy_or_the_table_has_them() {
    let has_new_fields = |more: &str, table: Value| {
        let (client, _server, _files) =
            serve(&yaml(&format!("{{types: {{doc: {{caller_acl: true}}}}, {more}}}")));
        let mut request = request(&yaml("{principal: ann, rights: read}"), "doc");
        request["table"] = table;
        let tree = client.call("GetFilter", request).unwrap()["tree"].to_string();
        ["\"give\"", "\"until\""].map(|field| tree.contains(field))
    };
    assert_eq!(has_new_fields("", Value::Null), [false; 2]);
    assert_eq!(has_new_fields("", table()), [true; 2]);
    assert_eq!(has_new_fields("roles: {viewer: {local: true}}", Value::Null), [true; 2]);
}

#[test]
fn shares_that_only_give_cost_nothing_for_each_further_local_role() {
    let sql = |count: usize| {
        let mut policy = yaml("types: {doc: {caller_acl: true, acl: {role: l0, allow: read}}}");
        policy["roles"] = (0..count).map(|at| (format!("l{at}"), json!({"local": true}))).collect();
        let (client, _server, _files) = serve(&policy);
        let table = yaml(
            "{valid_entries: true, acl: {from: shares s, key: s.doc, of: d.id, role: s.team, give: s.level}}",
        );
        let request = request(&yaml("{principal: {roles: [team]}, rights: read}"), "doc");
        client.call("GetFilter", with_sql(request, &table, &Database::sqlite())).unwrap()["sql"].take()
    };
    assert_eq!(sql(1), sql(200));
}

#[test]
fn a_deny_for_an_undecided_role_hides_its_row_though_its_own_condition_is_false() {
    let policy = "{roles: {held: {local: true}}, types: {doc: {acl: [
        {role: 'system:everyone', allow: read},
        {role: 'system:everyone', give: held, when: resource.attributes.locked},
        {role: held, deny: read, when: resource.attributes.size > 5}]}}}";
    let ((client, _server, _files), mut database) = (serve(&yaml(policy)), Database::sqlite());
    let rows =
        ["{size: 1}", "{size: 1, locked: true}", "{size: 9, locked: true}", "{size: 9, locked: false}"];
    store(&mut database, &rows.map(|it| json!({"attributes": yaml(it)})), false);
    let request = with_sql(request(&yaml("{rights: read}"), "doc"), &table(), &database);
    assert_eq!(selected(&mut database, &client.call("GetFilter", request).unwrap()), [1, 3]);
}

#[test]
fn a_deny_whose_end_cannot_be_read_hides_its_row() {
    let policy = "{types: {doc: {caller_acl: true, acl: {role: 'system:everyone', allow: read}}}}";
    let ((client, _server, _files), mut database) = (serve(&yaml(policy)), Database::sqlite());
    let row = |until: &str| json!({"acl": [{"role": "system:everyone", "deny": ["read"], "until": until}]});
    store(&mut database, &["soon", "2001-01-01T00:00:00Z", "2999-01-01T00:00:00Z"].map(row), false);
    for vouches in [false, true] {
        let mut request = with_sql(request(&yaml("{rights: read}"), "doc"), &table(), &database);
        request["table"]["valid_entries"] = vouches.into();
        assert_eq!(selected(&mut database, &client.call("GetFilter", request).unwrap()), [1]);
    }
}

#[test]
fn placeholders_come_in_each_style() {
    let (client, _server, _files) = serve(&yaml(SMALL));
    for (options, placeholder) in [
        ("{dialect: DIALECT_POSTGRES, first_parameter: 4}", "(n % 7) < CAST($4 AS"),
        ("{dialect: DIALECT_SQLITE}", "(n % 7) < ?"),
        ("{dialect: DIALECT_SQLITE, placeholders: PLACEHOLDERS_NAMED}", "(n % 7) < :rightsd_1"),
        ("{dialect: DIALECT_POSTGRES, placeholders: PLACEHOLDERS_PERCENT}", "(n %% 7) < CAST(%s AS"),
    ] {
        let mut request = request(&yaml("{principal: ann, rights: read, env: {open: true}}"), "doc");
        request["table"] = yaml("attributes: {size: {type: int, column: n % 7}}");
        entries(&yaml(options)).for_each(|(key, value)| request[key] = value.clone());
        assert_has(text(&client.call("GetFilter", request).unwrap()["sql"]), placeholder);
    }
}

#[test]
fn a_filter_that_cannot_be_right_is_refused_with_its_cause() {
    let (client, _server, _files) = serve(&yaml(SMALL));
    for (change, code, cause) in [
        ("{query: {rights: write}}", Code::FailedPrecondition, "`matches` on `resource.attributes.status`"),
        ("{dialect: DIALECT_SQLITE}", Code::InvalidArgument, "SQL needs a `table`"),
        ("{table: {onwer: o}}", Code::InvalidArgument, "onwer"),
        ("{table: {acl: {from: shares, rights: r}}}", Code::InvalidArgument, "a join needs"),
        ("{table: {attributes: {size: {column: n}}}}", Code::InvalidArgument, "type"),
        ("{table: {acl: {from: s, key: k, of: o}}}", Code::InvalidArgument, "needs `rights` or `give`"),
        ("{type: dco}", Code::InvalidArgument, "dco"),
    ] {
        let mut request = request(&yaml("{principal: ann, rights: read}"), "doc");
        entries(&yaml(change)).for_each(|(key, value)| request[key] = value.clone());
        let status = client.call("GetFilter", request).expect_err(change);
        assert_eq!(status.code(), code, "{change}: {status}");
        assert_has(status.message(), cause);
    }
}
