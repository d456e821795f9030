//! Vendors' documents load as they are.

use rightsd::{Policy, SourceFile};
use serde_json::{Value, json};

use crate::support::{Files, Server, assert_has, decide, eventually, explain, yaml};

fn ace_role(permissions: &[&str]) -> Value {
    json!({"system": {"contentType": "aceRoleContent"}, "aspects": {"aceRole": {"name": "desk", "permissions": {"org.example.Story": permissions}}}})
}

fn ace_user() -> Value {
    let aspect = json!({"_type": "aceUserRoles", "username": "ida", "roles": {"local": ["desk", "native"]}});
    json!({"importerMetadata": {"principal": "admin"}, "_type": "content", "system": {"contentType": "aceUserRolesContent", "id": "x"}, "aspects": {"aceUserRoles": aspect}})
}

const IDA_UPDATES: &str =
    "{principal: ida, resource: {type: org.example.Story, contexts: [local]}, content: Update}";

#[test]
fn ace_contents_mix_with_native_files_and_keep_their_positions() {
    let files = Files::with("ace.json", format!("{:#}", json!([ace_role(&["Update"]), ace_user()])));
    files.write("native.yaml", "roles: {native: {}}");
    let policy = Policy::load(files.path("")).unwrap();
    assert_has(&explain(&policy, IDA_UPDATES), "Allows ace.json:7 [desk]");
    assert_eq!(decide(&policy, &IDA_UPDATES.replace("local", "other")), "NO_GRANT");
    files.write("other.json", r#"{"system": {"contentType": "article"}, "aspects": {}, "objects": {}}"#);
    assert_has(&Policy::load(files.path("")).unwrap_err().to_string(), "cannot hold a section of a policy");
    assert_has(
        &Policy::load(files.path("")).unwrap_err().to_string(),
        "neither a policy document nor an ACE role or user",
    );
}

#[test]
fn ace_contents_reload() {
    let files = Files::with("role.json", ace_role(&["Read"]).to_string());
    files.write("user.json", ace_user().to_string());
    files.write("native.yaml", "roles: {native: {}}");
    let server = Server::start(&files, "--policy .");
    let client = server.client();
    assert_eq!(client.reasons(&[yaml(IDA_UPDATES)]), ["NO_GRANT"]);
    files.write("role.json", ace_role(&["Read", "Update"]).to_string());
    eventually("the edit is in force", || client.reasons(&[yaml(IDA_UPDATES)]) == ["GRANTED"]);
}

fn realms() -> Value {
    let choice = json!({"type": "choice", "name": "level", "rights": [{"type": "right", "name": "see"}, {"type": "right", "name": "edit"}]});
    let parameter = |name: &str, kind: &str, required: bool| json!({"name": name, "type": kind, "required": required, "choices": null});
    let pool = [
        parameter("most", "int", true),
        parameter("flag", "bool", true),
        parameter("_masks", "mask_select", false),
        parameter("odd", "colour-select", false),
    ];
    let tag = [
        parameter("most", "integer", true),
        parameter("one", "string-list-one", true),
        parameter("maybe", "string-list-one-or-zero", false),
        parameter("columns", "eas-column-select", false),
    ];
    json!({"pool": [choice, {"name": "send", "parameters": pool}], "tag": [choice, {"name": "send", "parameters": tag}], "user": []})
}

const USER: &str = r#"{"users": {"u": {"_system_rights": {"edit": {}, "send": {"most": 5, "flag": null, "_masks": {"3": [1]}, "odd": [2, 1], "one": "a", "maybe": [], "columns": [4]}}}}}"#;

#[test]
fn an_easydb_answer_loads_in_both_shapes_and_both_places() {
    let wrapped = Value::from_iter(realms().as_object().unwrap().iter().map(|(realm, rights)| {
        (realm, json!({"capabilities": {"x": true}, "rights": rights, "presets": []}))
    }));
    for document in [realms(), wrapped.clone(), json!({"rights": realms()}), json!({"rights": wrapped})] {
        let load = |user: &str| {
            Policy::from_files([
                SourceFile::new("right.json", document.to_string()),
                SourceFile::new("user.json", user),
            ])
        };
        let policy = load(USER).unwrap();
        assert_eq!(
            Vec::from_iter(policy.warnings().iter().map(|warning| &*warning.message)),
            ["unknown parameter type `colour-select`"]
        );
        for (asked, reason) in [
            ("see: {}", "GRANTED"),
            (
                "send: {most: 5, _masks: {'3': [1]}, odd: [2, 1], one: a, maybe: [], columns: [4], flag: false}",
                "GRANTED",
            ),
            ("send: {odd: [1, 2]}", "NO_GRANT"),
            ("send: {one: [b]}", "NO_GRANT"),
            ("send: {flag: true}", "NO_GRANT"),
            ("send: {one: [a, b]}", "INVALID_CHECK"),
        ] {
            assert_eq!(
                decide(&policy, &format!("{{principal: u, rights_spec: {{{asked}}}}}")),
                reason,
                "{asked}"
            );
        }
        assert_has(
            &load(&USER.replace("\"most\": 5, ", "")).unwrap_err().to_string(),
            "needs the parameter `most`",
        );
    }
}
