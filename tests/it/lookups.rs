//! LookupService: each list equals what Check says item by item.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tonic::Code;

use crate::model::generate::{CONTENT, CONTEXTS, Generator, LEAVES, OBJECTS, TYPES, USERS};
use crate::model::reference::{self, closure, is_local, is_undecided, lineage};
use crate::support::{
    Client, Files, Server, assert_has, entries, eventually, items, project, strings, text, wire_item,
};

/// Follows the tokens, in pages of `size`, and joins the lists. Gives the count of undecided items too.
fn all_pages(client: &Client, method: &str, mut request: Value, size: usize) -> Result<Value, tonic::Status> {
    let mut all = json!({"undecided": 0});
    request["page"] = json!({"size": size});
    loop {
        let page = client.call(method, request.clone())?;
        assert!(
            entries(&page)
                .filter(|(key, _)| !["warnings", "incomplete", "holdings", "local_roles"].contains(key))
                .map(|(_, list)| items(list).len())
                .sum::<usize>()
                <= size
        );
        all["undecided"] =
            (all["undecided"].as_u64().unwrap() + page["undecided"]["count"].as_u64().unwrap_or(0)).into();
        for (key, value) in entries(&page).filter(|(key, _)| *key != "undecided") {
            all[key] = if value.is_array() {
                [items(&all[key]), items(value)].concat().into()
            } else {
                value.clone()
            };
        }
        if page["next_page_token"] == "" {
            return Ok(all);
        }
        request["page"]["token"] = page["next_page_token"].clone();
    }
}

/// The request that is `check`'s wire form with only these fields.
fn request_of(check: &Value, fields: &[&str]) -> Value {
    entries(&wire_item(check))
        .filter(|(key, _)| fields.contains(key))
        .map(|(key, value)| (key, value.clone()))
        .collect()
}

/// The names that pass when `vary` puts each into the check, and how many are undecided.
fn passing<'n>(
    client: &Client,
    check: &Value,
    names: &[&'n str],
    vary: impl Fn(&mut Value, &str),
) -> (Vec<&'n str>, usize) {
    let checks = Vec::from_iter(names.iter().map(|name| {
        let mut check = check.clone();
        vary(&mut check, name);
        check
    }));
    let reasons = client.reasons(&checks);
    let passed = names.iter().zip(&reasons).filter(|(_, reason)| *reason == "GRANTED").map(|(name, _)| *name);
    (passed.collect(), reasons.iter().filter(|reason| is_undecided(reason)).count())
}

fn each_check(mut test: impl FnMut(&mut Generator, &Value, &Client, Value) -> usize) {
    let mut listed = 0;
    for seed in 0..16 {
        let mut generator = Generator::of_any_kind(seed, 8);
        let policy = generator.policy();
        let files = Files::with("p.json", policy.to_string());
        let server = Server::start(&files, "--policy .");
        let client = server.client();
        for _ in 0..25 {
            let check = generator.check();
            listed += test(&mut generator, &policy, &client, check);
        }
    }
    assert!(listed > 100, "only {listed} items were listed");
}

#[test]
fn objects_equal_checks() {
    each_check(|generator, policy, client, check| {
        let mut request = request_of(&check, &["principal", "query", "target", "env"]);
        let (kind, under) = (
            generator.chance(0.3).then(|| generator.one(&TYPES)),
            generator.chance(0.3).then(|| generator.object_id(OBJECTS / 3)),
        );
        (request["type"], request["under"]) = (json!(kind), json!(under));
        let is_wanted = |id: &&str| {
            kind.is_none_or(|kind| policy["objects"][id]["type"] == kind)
                && under.as_ref().is_none_or(|top| lineage(policy, id).contains(&&**top))
        };
        let mut ids = Vec::from_iter(entries(&policy["objects"]).map(|(id, _)| id).filter(is_wanted));
        ids.sort_by_key(|id| Vec::from_iter(lineage(policy, id).into_iter().rev()));
        let (expected, undecided) = passing(client, &check, &ids, |check, id| check["resource"] = id.into());
        let found = all_pages(client, "ListObjects", request, generator.one(&[1, 3, 100])).unwrap();
        assert_eq!(
            (strings(&found["ids"]), &found["undecided"]),
            (expected.clone(), &json!(undecided)),
            "{check}"
        );
        expected.len()
    });
}

#[test]
fn principals_equal_checks() {
    each_check(|generator, policy, client, check| {
        // An unlisted user is in the list if the resource, the target or an entry on the way up singles it out.
        let (resource, target) = (&check["resource"], &policy["users"][text(&check["target"])]);
        let object = &policy["objects"][text(&resource["id"])];
        let above = lineage(policy, text(&resource[if object.is_null() { "parent" } else { "id" }]));
        let lists = above.iter().map(|id| &policy["objects"][id]["acl"]);
        let of_type = &policy["types"][object["type"].as_str().unwrap_or(text(&resource["type"]))]["acl"];
        let mut singling_out =
            lists.chain([of_type, resource, &object["owners"], &target["manager"], &check["target"]]);
        let is_named = singling_out.any(|part| part.to_string().contains("stranger"));
        let users = Vec::from_iter(is_named.then_some("stranger").into_iter().chain(USERS));
        let (users, _) = passing(client, &check, &users, |check, id| check["principal"] = id.into());
        let roles = Vec::from_iter(
            ["system:everyone", "system:authenticated"]
                .into_iter()
                .chain(entries(&policy["roles"]).map(|(name, _)| name).filter(|name| !is_local(policy, name)))
                .chain(resource.to_string().contains("undefined").then_some("undefined")),
        );
        let (roles, _) = passing(client, &check, &roles, |check, role| {
            check["principal"] =
                json!({"id": if role == "system:everyone" { "" } else { "new" }, "roles": [role]})
        });
        let found = all_pages(
            client,
            "ListPrincipals",
            request_of(&check, &["query", "resource", "target", "env"]),
            generator.one(&[2, 100]),
        )
        .unwrap_or_default();
        assert_eq!((strings(&found["roles"]), strings(&found["users"])), (roles, users.clone()), "{check}");
        users.len()
    });
}

#[test]
fn holders_equal_the_plain_evaluator() {
    each_check(|generator, policy, client, mut check| {
        let mut request = request_of(&check, &["resource", "target", "env"]);
        request["by_local_role"] = true.into();
        let Ok(found) = all_pages(client, "ListPrincipals", request, generator.one(&[2, 100])) else {
            check["principal"] = json!({});
            assert!(
                check["resource"].is_null() || reference::local_roles(policy, &check).is_none(),
                "{check}"
            );
            return 0;
        };
        let holdings = items(&found["holdings"]);
        for holding in holdings {
            let mut all = strings(&holding["includes"]);
            all.push(text(&holding["local_role"]));
            assert_eq!(BTreeSet::from_iter(all), closure(policy, [text(&holding["local_role"])]));
            assert!(
                items(&found["users"]).contains(&holding["user"])
                    || items(&found["roles"]).contains(&holding["role"])
            );
        }
        for user in USERS {
            check["principal"] = json!({"id": user});
            let expected = BTreeSet::from_iter(reference::local_roles(policy, &check).unwrap());
            let of = |is_wanted: &dyn Fn(&Value) -> bool| {
                closure(policy, holdings.iter().filter(|it| is_wanted(it)).map(|it| text(&it["local_role"])))
            };
            let own = of(&|it| it["user"] == user);
            let with_everybodys = &own | &of(&|it| text(&it["role"]).starts_with("system:"));
            assert!(
                own.is_subset(&expected) && expected.is_subset(&with_everybodys),
                "{check}\n{found}\n{policy}"
            );
        }
        holdings.len()
    });
}

#[test]
fn access_equals_checks() {
    each_check(|generator, policy, client, check| {
        let check =
            Value::from_iter(["principal", "resource", "target", "env"].map(|key| (key, check[key].clone())));
        let found = all_pages(
            client,
            "ListAccess",
            request_of(&check, &["principal", "resource", "target", "env"]),
            generator.one(&[3, 100]),
        )
        .unwrap_or_default();
        let passes = |key: &str, names: &[&'static str]| {
            passing(client, &check, names, |check, name| check[key] = name.into()).0
        };
        assert_eq!(
            strings(&found["local_roles"]),
            reference::local_roles(policy, &check).unwrap_or_default()
        );
        assert_eq!(strings(&found["content"]), passes("content", &CONTENT));
        assert_eq!(strings(&found["paths"]), passes("paths", &LEAVES));
        assert_eq!(strings(&found["rules"]), passes("rule", &["rule0", "rule1", "rule2", "rule3"]));
        let described = items(&policy["rights"]).iter().map(|right| text(&right["name"]));
        let mut codes = Vec::from_iter(
            described.chain(["create", "read", "write", "delete", "manage", "low", "mid", "high"]),
        );
        codes.sort_unstable();
        let (expected, _) = passing(client, &check, &codes, |check, code| check["rights"] = code.into());
        assert_eq!(
            Vec::from_iter(items(&found["rights"]).iter().map(|right| text(&right["code"]))),
            expected
        );
        for right in items(&found["rights"]) {
            let code = text(&right["code"]);
            assert_eq!(
                strings(&right["modifiers"]),
                passing(client, &check, &["owner", "self", "target"], |check, word| check["rights"] =
                    format!("{code}+{word}").into())
                .0
            );
            let allows = |values: Value| {
                !passing(client, &check, &[""], |check, _| check["rights_spec"] = json!({code: values}))
                    .0
                    .is_empty()
            };
            assert_eq!(right["grantable"], allows(json!({"_grantable": true})));
            assert!(items(&right["grants"]).iter().all(|values| allows(values.clone())));
            let reaches_two = right["unrestricted"] == true
                || items(&right["grants"]).iter().any(|values| values["size"].as_f64() >= Some(2.0));
            assert!(code != "low" || reaches_two == allows(json!({"size": 2})));
        }
        expected.len()
    });
}

#[test]
fn the_content_filter_equals_checks() {
    each_check(|generator, _, client, check| {
        let (kind, permission) = (generator.one(&TYPES), generator.one(&CONTENT));
        let mut request = request_of(&check, &["principal"]);
        (request["type"], request["permission"]) = (kind.into(), permission.into());
        let filter =
            all_pages(client, "GetContentFilter", request, generator.one(&[1, 100])).unwrap_or_default();
        let check =
            json!({"principal": check["principal"], "content": permission, "resource": {"type": kind}});
        let admitted = |key: &str, names: &[&'static str]| {
            Vec::from_iter(
                names
                    .iter()
                    .copied()
                    .filter(|name| filter["all_contexts"] == true || strings(&filter[key]).contains(name)),
            )
        };
        let (contexts, _) = passing(client, &check, &CONTEXTS, |check, context| {
            check["resource"]["contexts"] = json!([context])
        });
        assert_eq!(admitted("contexts", &CONTEXTS), contexts, "{check}");
        let views = ["acePublic", "current", "draft", "live", "open"];
        assert_eq!(
            admitted("views", &views),
            passing(client, &check, &views, |check, view| check["resource"] =
                json!({"type": kind, "view": view, "contexts": ["other"]}))
            .0
        );
        // More contexts never take a permission away, so all those that the filter lacks are tried together.
        let mut in_others = check.clone();
        in_others["resource"]["contexts"] =
            CONTEXTS.into_iter().filter(|context| !contexts.contains(context)).collect();
        let misses_some = permission != "Create"
            && filter["all_contexts"] != true
            && client.reasons(&[in_others]) == ["GRANTED"];
        assert_eq!(!strings(&filter["incomplete"]).is_empty(), misses_some, "{check}");
        assert_eq!(filter["without_context"] == true, client.reasons(&[check]) == ["GRANTED"]);
        contexts.len()
    });
}

#[test]
fn a_content_filter_says_when_it_cannot_express_several_contexts() {
    let files = Files::with(
        "p.yaml",
        "roles: {member: {contexts: {sports: [editor]}}, editor: {content: {article: [Read]}}}
users: {bo: {contexts: {acme: [member]}}, cy: {contexts: {acme: [member], sports: [editor]}}}",
    );
    let run = |words: &str| files.run(&format!("{words} --policy p.yaml --type article --content Read"));
    assert_eq!(run("check --principal bo --context acme --context sports").code, 0);
    let ran = run("filter --principal bo");
    assert_eq!((ran.code, ran.out.as_str()), (0, "view acePublic\n"));
    assert_has(&ran.err, "a list of contexts cannot express that");
    assert_eq!(run("filter --principal bo --strict").code, 1);
    let ran = run("filter --principal cy --strict");
    assert_eq!((ran.code, ran.out.as_str(), ran.err.as_str()), (0, "context sports\nview acePublic\n", ""));
}

#[test]
fn a_list_of_principals_says_when_others_may_pass() {
    let policy = r#"
settings: {user_entries: true}
roles: {staff: {}}
types:
  doc:
    rights: [view, tag, approve, open, edit, list, own, sign]
    acl:
      - {role: system:authenticated, allow: [view], when: principal.id in resource.attributes.viewers}
      - {role: staff, allow: [tag], when: 'has(principal["attributes"].team)'}
      - {role: staff, allow: [approve, open, edit]}
      - {role: staff, deny: [approve], when: principal.id == "ann"}
      - {role: staff, deny: [open], when: principal.id != "ann"}
      - {role: system:authenticated, allow: [list]}
      - {role: system:owner, allow: [own], when: principal.id == "ann"}
      - {user: bo, allow: [sign], when: has(principal.attributes.mfa)}
rules:
  is-ann: {when: principal.id == "ann"}
  not-ann: {all: [{rights: edit}, {none: [{rule: is-ann}]}]}
  twice: {any: [{rule: not-ann}, {rule: is-ann}]}
objects: {d: {type: doc, attributes: {viewers: [ann]}}}"#;
    let files = Files::with("p.yaml", policy);
    for (query, is_incomplete) in [
        ("--rights view", true),
        ("--rights tag", true),
        ("--rights open", true),
        ("--rights sign", true),
        ("--rule is-ann", true),
        ("--rule twice", true),
        ("--rights approve", false),
        ("--rights edit", false),
        ("--rights own", false),
        ("--rights view|list", false),
        ("--rule not-ann", false),
    ] {
        let ran = files.run(&format!("who --policy p.yaml --resource d --strict {query}"));
        assert_eq!(
            (ran.code == 1, ran.err.contains("the list may be incomplete")),
            (is_incomplete, is_incomplete),
            "{query}: {ran:?}"
        );
    }
    let ran = files.run("who --policy p.yaml --resource d --rights view");
    assert_eq!(ran.code, 0);
    assert_has(&ran.err, "the condition `principal.id in resource.attributes.viewers` reads the principal");
}

#[test]
fn a_filter_that_cannot_be_exact_is_the_callers_error_over_http() {
    let policy = r#"types: {doc: {acl: [{role: system:everyone, allow: [read], when: 'resource.attributes.name.matches("^a")'}]}}"#;
    let files = Files::with("p.yaml", policy);
    let server = Server::start(&files, "--policy . --http-listen 127.0.0.1:0");
    let request = json!({"type": "doc", "query": {"rights": "read"}}).to_string();
    let route = "POST /rightsd.v1.LookupService/GetFilter";
    let answer =
        crate::support::http(&server.address("http"), route, &["content-type: application/json"], &request);
    assert_eq!(answer.status, 400);
    assert_has(&answer.body, "an exact filter cannot express");
}

#[test]
fn a_token_is_bound_to_its_request_and_its_revision() {
    let example = std::fs::read_to_string(project("config/example/policy.yaml")).unwrap();
    let files = Files::with("p.yaml", &example);
    let server = Server::start(&files, "--policy .");
    let client = server.client();
    let list = |user: &str, size: u32, token: &Value| {
        client.call("ListObjects", json!({"principal": {"id": user}, "query": {"rights": "read"}, "page": {"size": size, "token": token}}))
    };
    let token = list("jamie", 1, &json!("")).unwrap()["next_page_token"].clone();
    assert_eq!(list("jamie", 5, &token).unwrap()["ids"], json!(["acrobat", "logo"]));
    for refused in
        [list("wendy", 1, &token), list("jamie", 1, &json!("junk")), list("jamie", 10_001, &json!(""))]
    {
        assert_eq!(refused.unwrap_err().code(), Code::InvalidArgument);
    }
    files.write("p.yaml", example + "# edited\n");
    eventually("the reload", || client.status()["loads"] == 2);
    assert_eq!(list("jamie", 1, &token).unwrap_err().code(), Code::Aborted);
}

#[test]
fn the_catalogue_describes_rights_roles_trees_and_effective_acls() {
    let (server, _files) = Server::demo("");
    let client = server.client();
    let column = |method: &str, request: Value, list: &str, field: &str| {
        Value::from_iter(
            items(&all_pages(&client, method, request, 2).unwrap()[list])
                .iter()
                .map(|row| row[field].clone()),
        )
    };
    assert_eq!(
        column("ListRights", json!({"type": "asset"}), "rights", "code"),
        json!(["create", "delete", "download", "manage", "preview", "read", "upload_limit", "write"])
    );
    assert_eq!(column("ListRights", json!({"type": "asset"}), "rights", "implies")[2], json!(["preview"]));
    assert_eq!(column("ListRights", json!({"type": "asset"}), "rights", "parameters")[6][0]["range_from"], 0);
    assert_eq!(column("ListRoles", json!({}), "roles", "includes"), json!([[], [], [], ["staff"], []]));
    assert_eq!(
        column("ListPermissions", json!({"search": "FILEman"}), "nodes", "path"),
        json!(["/", "/system", "/system/fileManager", "/system/fileManager/show"])
    );
    assert_eq!(
        column(
            "ListPermissions",
            json!({"under": "/businessObjects/shipment/workingState"}),
            "nodes",
            "leaf"
        ),
        json!([false, true])
    );
    assert_eq!(
        column("ListObjectTree", json!({}), "objects", "id"),
        json!(["catalogue", "acrobat", "logo", "payroll"])
    );
    assert_eq!(column("ListObjectTree", json!({"levels": 1}), "objects", "descendants"), json!([3]));
    assert_eq!(
        column("GetAcl", json!({"object": "payroll"}), "entries", "origin_object"),
        json!(["catalogue", ""])
    );
    assert_eq!(
        client.call("GetAcl", json!({"object": "payroll"})).unwrap()["object"]["state"],
        "ACL_STATE_INHERITANCE_BROKEN"
    );
    assert_eq!(client.call("GetAcl", json!({"object": "nope"})).unwrap_err().code(), Code::NotFound);
}

#[test]
fn an_operator_can_switch_look_ups_off() {
    let (server, files) = Server::demo("--no-lookups");
    assert_eq!(server.client().call("ListRoles", json!({})).unwrap_err().code(), Code::Unimplemented);
    assert_has(&files.run(&format!("tree --server {}", server.address("grpc"))).err, "switched off");
    assert_eq!(server.client().status()["loads"], 1);
}
