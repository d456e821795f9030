//! The explorer over plain HTTP, and the look-ups that it relies on. `tests/browser` tests it in a browser.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use regex::Regex;
use serde_json::{Value, json};

use crate::support::{Files, Server, assert_has, eventually, items, project, rightsd, strings, text};

struct Explorer {
    address: String,
    process: Server,
}

struct Page {
    status: u16,
    head: String,
    html: String,
}

fn unescaped(html: &str) -> String {
    html.replace("&lt;", "<").replace("&gt;", ">").replace("&quot;", "\"").replace("&amp;", "&")
}

impl Page {
    /// The first group of each match.
    fn all(&self, pattern: &str) -> Vec<String> {
        Regex::new(pattern).unwrap().captures_iter(&self.html).map(|found| unescaped(&found[1])).collect()
    }

    fn text(&self) -> String {
        unescaped(&Regex::new("<[^>]*>").unwrap().replace_all(&self.html, ""))
    }

    fn export(&self, id: &str) -> String {
        self.all(&format!(r#"(?s)<pre id="copy-{id}"[^>]*>(.*?)</pre>"#)).remove(0)
    }
}

impl Explorer {
    fn start(files: &Files, arguments: &str) -> Self {
        let mut command = rightsd();
        command.current_dir(files.path("")).args(["explore", "--listen=127.0.0.1:0"]).stdin(Stdio::null());
        let mut process = Server::spawn(command.args(arguments.split_whitespace()));
        let url = BufReader::new(process.child.stdout.take().unwrap()).lines().next();
        let url = url.unwrap_or_else(|| panic!("the explorer did not start: {}", process.log())).unwrap();
        Self { address: url.strip_prefix("http://").unwrap().trim_end_matches('/').into(), process }
    }

    fn send(&self, request: &str, headers: &str) -> Page {
        let (mut socket, mut answer) = (TcpStream::connect(&self.address).unwrap(), String::new());
        write!(socket, "{request} HTTP/1.1\r\nconnection: close\r\n{headers}\r\n\r\n").unwrap();
        socket.read_to_string(&mut answer).unwrap();
        let (head, html) = answer.split_once("\r\n\r\n").unwrap();
        Page { status: head[9..12].parse().unwrap(), head: head.into(), html: html.into() }
    }

    fn get(&self, path: &str) -> Page {
        self.send(&format!("GET {path}"), &format!("host: {}", self.address))
    }

    fn ask(&self, path: &str, pairs: &[(&str, &str)]) -> Page {
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        self.get(&format!("{path}?{query}"))
    }
}

fn case(name: &str) -> Files {
    Files::with("policy.yaml", std::fs::read(project(&format!("{name}/policy.yaml"))).unwrap())
}

#[test]
fn only_this_machine_and_origin_may_read_and_nobody_may_write() {
    let files = Files::new();
    for address in ["0.0.0.0:0", "[::]:0", "unix:socket"] {
        let ran = files.run(&format!("explore --demo --listen {address}"));
        assert_eq!(ran.code, 2);
        assert_has(&ran.err, "loopback");
    }
    let mut explorer = Explorer::start(&files, "--demo");
    for (headers, status) in [
        ("host: localhost:9", 200),
        ("host: [::1]:9\r\norigin: http://[::1]:9", 200),
        ("host: localhost\r\nsec-fetch-site: cross-site\r\nsec-fetch-dest: document", 200),
        ("host: example.com", 403),
        ("host: localhost.example.com", 403),
        ("host: example.com@localhost", 403),
        ("x-no-host: 1", 403),
        ("host: localhost:9\r\norigin: http://localhost:10", 403),
        ("host: localhost\r\norigin: null", 403),
        ("host: localhost\r\nsec-fetch-site: cross-site\r\nsec-fetch-dest: script", 403),
    ] {
        let page = explorer.send("GET /objects", headers);
        assert_eq!((page.status, page.html.contains("catalogue")), (status, status == 200), "{headers}");
        assert_has(
            &page.head,
            "content-security-policy: default-src 'none'; script-src 'self'; style-src 'self';",
        );
    }
    assert_eq!(explorer.send("POST /ask", "host: localhost").status, 405);
    assert_eq!(explorer.get("/policy.yaml").status, 404);
    // Only the flags of a question reach the parser.
    assert_has(&explorer.get("/ask?rights=read&help=1&policy=x&principal=--help").text(), "NO_GRANT");
    assert_has(&explorer.get("/ask?rights=read&context-role=x").text(), "expected CONTEXT=ROLE");
    assert_has(&files.run(&format!("explore --demo --listen {}", explorer.address)).err, "cannot listen on");
    explorer.process.signal(rustix::process::Signal::TERM);
    assert_eq!(explorer.process.exit_code(), Some(0));
}

#[test]
fn every_link_opens_and_every_cell_agrees_with_its_explanation() {
    for name in ["config/example", "tests/cases/sharing", "tests/cases/tenants"] {
        let files = case(name);
        let explorer = Explorer::start(&files, "--policy policy.yaml");
        let mut seen = BTreeSet::from(["/objects".to_owned()]);
        let (mut waiting, mut cells) = (Vec::from_iter(seen.clone()), 0);
        while let Some(path) = waiting.pop() {
            let page = explorer.get(&path);
            assert_eq!(page.status, 200, "{name}: {path}");
            // A cell of each kind is enough on one page.
            for (class, words) in [("allow", "GRANTED"), ("deny", "DENIED"), ("none", "NO_GRANT")] {
                for link in
                    page.all(&format!(r#"<a class="mark {class}" href="([^"]*)""#)).into_iter().take(2)
                {
                    assert_has(&explorer.get(&link).html, &format!("<code>{words}</code>"));
                    cells += 1;
                }
            }
            let links = page.all(r#"href="(/[^"]+)""#).into_iter().filter(|link| !link.starts_with("/ask?"));
            waiting.extend(links.filter(|link| seen.insert(link.clone())));
        }
        assert!(cells > 10 && seen.len() > 15, "{name}: {cells} cells, {seen:?}");
    }
}

#[test]
fn a_server_gives_the_same_pages_as_its_files() {
    let files = case("config/example");
    files.write("token", "secret\n");
    let server = Server::start(&files, "--policy policy.yaml --token-file token");
    let remote = Explorer::start(&files, &format!("--server {} --token-file token", server.address("grpc")));
    let local = Explorer::start(&files, "--policy policy.yaml");
    for path in ["/objects?id=payroll", "/people/user?id=wendy", "/people/role?name=staff", "/people/content"]
    {
        let [local, remote] = [&local, &remote].map(|explorer| explorer.get(path).all("(?s)(<main.*)"));
        assert_eq!((local.len(), local), (1, remote));
    }
    let answer = remote.get("/ask?principal=carl&resource=acrobat&rights=idel");
    assert_has(&answer.text(), "denies idel to contractors");
    assert!(answer.html.contains("policy.yaml</bdi>:") && !answer.html.contains("class=\"lines\""));
    let stamp = remote.get("/stamp").html;
    files.replace("policy.yaml", "roles: [");
    eventually("the stamp changes", || remote.get("/stamp").html != stamp);
    assert_has(&remote.get("/objects").text(), "last good policy");
    let stranger = Explorer::start(&files, &format!("--server {}", server.address("grpc")));
    assert_has(&stranger.get("/objects").text(), "--token-file");
}

#[test]
fn a_server_that_is_gone_or_has_no_look_ups_gets_a_clear_message() {
    let (server, files) = Server::demo("--no-lookups");
    let explorer = Explorer::start(&files, &format!("--server {}", server.address("grpc")));
    let page = explorer.get("/objects");
    assert_eq!(page.status, 502);
    assert_has(&page.text(), "The server does not answer look-ups");
    eventually("the terminal says so too", || explorer.process.log().contains("--no-lookups"));
    assert_has(&explorer.get("/ask?principal=jamie&rights=system.config").text(), "GRANTED");
    let address = server.address("grpc");
    drop(server);
    assert_has(
        &explorer.get("/people").text(),
        &format!("The server cannot be reachedcannot reach {address}"),
    );
}

#[test]
fn a_copied_command_request_and_test_give_the_same_answer() {
    let example: &[&[(&str, &str)]] = &[
        &[("principal", "carl"), ("resource", "acrobat"), ("rights", "read;idel")],
        &[
            ("principal", "-it's \u{202e}\u{85}"),
            ("role", "staff"),
            ("resource", "acrobat"),
            ("env", "freeze=true"),
            ("rights", "iupd"),
        ],
        &[
            ("principal", "wendy"),
            ("resource", "logo"),
            ("rights-spec", r#"{"upload_limit":{"max_bytes":5}}"#),
        ],
        &[("context-role", "a=editor"), ("type", "article"), ("context", "a"), ("content", "Update")],
        &[("principal", "jamie"), ("type", "shipment"), ("paths", "delete"), ("paths", "read")],
        &[("principal", "jamie"), ("empty-resource", "on"), ("query", "{none: [{rights: system.config}]}")],
        &[
            ("principal", "carl"),
            ("request", "DELETE /services/acrobat"),
            ("header", "X-A: b"),
            ("client-address", "192.0.2.7"),
        ],
    ];
    let sharing: &[&[(&str, &str)]] = &[
        &[
            ("principal", "kim"),
            ("type", "doc"),
            ("ancestor", "{id: f, acl: [{user: kim, allow: full_control}]}"),
            ("rights", "write"),
        ],
        &[
            ("principal", "ada"),
            ("type", "doc"),
            ("parent", "drive:1"),
            ("no-inherit", "on"),
            ("rights", "read"),
        ],
    ];
    for (name, questions) in [("config/example", example), ("tests/cases/sharing", sharing)] {
        let files = case(name);
        let (explorer, server) =
            (Explorer::start(&files, "--policy policy.yaml"), Server::start(&files, "--policy policy.yaml"));
        for question in questions {
            let page = explorer.ask("/ask", question);
            let answer: Value = serde_json::from_str(&page.export("answer")).unwrap();
            let script = format!("rightsd() {{ \"$0\" \"$@\" -o json; }}; {}", page.export("command"));
            let mut shell = std::process::Command::new("bash");
            shell.current_dir(files.path("")).args(["-c", &script, env!("CARGO_BIN_EXE_rightsd")]);
            assert_eq!(crate::support::Ran::of(&mut shell).json(), answer, "{question:?}");
            if question.iter().all(|(name, _)| *name != "request") {
                let served = server
                    .client()
                    .call("Explain", serde_json::from_str(&page.export("request")).unwrap())
                    .unwrap();
                assert_eq!(served["explanations"][0]["decision"], answer["explanations"][0]["decision"]);
            }
            files.write("copied.test.yaml", page.export("test"));
            let ran = files.run("test .");
            assert_eq!(ran.code, 0, "{ran:?}\n{}", page.export("test"));
        }
    }
}

#[test]
fn each_type_of_parameter_goes_from_its_field_to_the_question_and_back() {
    let files = Files::with(
        "policy.yaml",
        "rights:
           - name: edit
             has_grantable: true
             parameters:
               - {name: size, type: integer, range_to: 9}
               - {name: note, type: text}
               - {name: tags, type: string-list, choices: ['1', b]}
               - {name: pools, type: pool-select}
               - {name: masks, type: mask-select}",
    );
    let explorer = Explorer::start(&files, "--policy policy.yaml");
    let fields = [
        ("p.size", "7"),
        ("p.note", "12"),
        ("p.tags", "1"),
        ("p.pools", "3\r\n4"),
        ("p.masks", r#"{"5":["standard"]}"#),
        ("p._grantable", "true"),
    ];
    let form = [&[("kind", "rights-spec"), ("right", "edit"), ("rights", "left over")], &fields[..]].concat();
    let head = explorer.ask("/ask/submit", &form).head;
    let page = explorer.get(&Regex::new(r"location: (\S+)").unwrap().captures(&head).unwrap()[1]);
    let asked = json!({"edit": {"size": 7, "note": "12", "tags": ["1"], "pools": [3, 4], "masks": {"5": ["standard"]}, "_grantable": true}});
    assert_has(&page.export("test"), &format!("rights_spec: {asked}"));
    for part in [
        r#"max="9" value="7""#,
        r#"value="1" checked"#,
        ">3\n4</textarea>",
        r#"value="true" selected"#,
        "NO_GRANT",
    ] {
        assert_has(&page.html, part);
    }
}

#[test]
fn long_lists_are_paged_without_a_gap_and_an_old_token_starts_again() {
    let names = |stem: &str| Vec::from_iter((100..230).map(|number| format!("{stem}{number}")));
    let section =
        |stem, value: Value| Value::from_iter(names(stem).into_iter().map(|name| (name, value.clone())));
    let mut policy = json!({
        "types": {"doc": {"acl": [{"role": "r100", "allow": ["read"]}]}},
        "roles": section("r", json!({})),
        "users": section("u", json!({"roles": ["r100"]})),
        "objects": section("o", json!({"type": "doc", "parent": "top"})),
    });
    policy["objects"]["top"] = json!({"type": "doc"});
    let files = Files::with("policy.json", policy.to_string());
    let explorer = Explorer::start(&files, "--policy policy.json");
    for (first, stem, item, next) in [
        ("/objects?id=top", "o", r#"class="label"><bdi>(o\d+)"#, r#"class="more" rel="next" href="([^"]*)""#),
        (
            "/objects?search=O1",
            "o1",
            r#"class="label"><bdi>(o\d+)"#,
            r#"id="next-results"[^>]* href="([^"]*)""#,
        ),
        ("/objects?id=top", "u", r"<bdi>(u\d+)", r#"id="next-users"[^>]* href="([^"]*)""#),
        ("/people/role?name=r100", "u", r"<bdi>(u\d+)", r#"rel="next" href="([^"]*)""#),
        ("/people/roles", "r", r"</svg><bdi>(r\d+)", r#"rel="next" href="([^"]*)""#),
    ] {
        let pages = Vec::from_iter(std::iter::successors(Some(explorer.get(first)), |page| {
            Some(explorer.get(page.all(next).first()?))
        }));
        let expected = Vec::from_iter(names(&stem[..1]).into_iter().filter(|name| name.starts_with(stem)));
        assert_eq!(Vec::from_iter(pages.iter().flat_map(|page| page.all(item))), expected, "{first}");
        assert!(pages.len() > 2, "{first}");
    }
    assert_has(
        &explorer.get("/objects?id=o217").html,
        r#"href="/objects?id=o217&amp;from=o217" title="inherited only" aria-current"#,
    );
    let second = explorer.get("/people").all(r#"rel="next" href="([^"]*)""#).remove(0);
    policy["users"]["a"] = json!({});
    files.replace("policy.json", policy.to_string());
    eventually("the first page is shown", || explorer.get(&second).html.contains("<bdi>a</bdi>"));
}

#[test]
fn every_witness_of_a_change_flips_between_the_two_sides() {
    let files = case("config/example");
    let edited = std::fs::read_to_string(files.path("policy.yaml"))
        .unwrap()
        .replace(
            "deny: [iupd], when: has(env.freeze) && env.freeze",
            "deny: [idel], when: env.size * 3 == 51",
        )
        .replace("    inherit: false\n", "")
        .replace("rights: view}", "rights: manage}");
    files.write("new.yaml", edited);
    let explorer = Explorer::start(&files, "--policy new.yaml --against policy.yaml");
    assert_has(&explorer.get("/").head, "location: /change");
    eventually("the policies are compared", || {
        explorer.get("/change").html.contains("Edits that open access")
    });
    let links = explorer.get("/change").all(r#"href="(/change/witness[^"]*)""#);
    let report = files.run("diff policy.yaml new.yaml -o json").json();
    let mut witnessed =
        Vec::from_iter(items(&report["changes"]).iter().filter(|change| !change["witness"].is_null()));
    witnessed.sort_by_key(|change| change["edit"].as_u64());
    assert!(
        links.len() == witnessed.len() && links.iter().any(|link| link.contains("request=")),
        "{links:?}"
    );
    for (link, change) in links.iter().zip(witnessed) {
        let reasons = explorer.get(link).all(r"</div><code>([A-Z_]+)</code>");
        assert_eq!(reasons, [text(&change["witness"]["old"]), text(&change["witness"]["new"])], "{link}");
    }
}

#[test]
fn held_roles_are_those_that_the_engine_counts_in_each_context() {
    let policy = "
        types: {doc: {}}
        roles:
          staff: {contexts: {sandbox: [admin]}}
          admin: {includes: [staff, viewer], contexts: {sandbox: [root], acme: [root]}}
          viewer: {}
          root: {}
          desk: {includes: [staff]}
        users: {ann: {roles: [desk], contexts: {acme: [admin], news: [viewer, staff]}}}";
    let files = Files::with("policy.yaml", policy);
    let server = Server::start(&files, "--policy policy.yaml");
    let client = server.client();
    let held = client.call("ListHeldRoles", json!({"user": "ann"})).unwrap();
    for context in ["acme", "news", "sandbox", "other"] {
        let check = json!({"query": {"rights": "read"}, "resource": {"type": "doc", "contexts": [context]}});
        let explained =
            client.call("Explain", json!({"principal": {"id": "ann"}, "checks": [check]})).unwrap();
        let here =
            items(&held["roles"]).iter().filter(|held| ["", context].contains(&text(&held["context"])));
        let mut here = Vec::from_iter(here.map(|held| text(&held["role"])));
        here.sort_unstable();
        assert_eq!(here, strings(&explained["explanations"][0]["roles"]), "in {context}");
    }
    let explorer = Explorer::start(&files, "--policy policy.yaml");
    let admin = explorer.get("/people/role?name=admin");
    assert_has(&admin.text(), "give it in a contextRoleContextsstaffsandbox");
    // The cycle through `sandbox` does not keep `admin` from standing left of what it includes.
    let left = |role: &str| {
        admin.all(&format!(r#"<title>{role}</title><rect x="(\d+)""#))[0].parse::<u32>().unwrap()
    };
    assert!(left("admin") == left("desk") && left("desk") < left("staff") && left("staff") == left("viewer"));
    let page = explorer.get("/people/user?id=ann").text();
    assert_has(
        &page,
        "rootin sandboxgiven there by admin, which is given there by staff, which is included in desk",
    );
    let related = client.call("ListRoles", json!({"related_to": "viewer"})).unwrap();
    let related = Vec::from_iter(items(&related["roles"]).iter().map(|role| text(&role["name"])));
    assert_eq!(related, ["viewer", "admin", "staff", "desk"]);
    let contexts = client.call("ListNames", json!({"kind": "NAME_KIND_CONTEXT", "search": "A"})).unwrap();
    assert_eq!(strings(&contexts["names"]), ["acme", "sandbox"]);
}

#[test]
fn an_object_shows_entries_for_one_user_and_what_a_break_cuts_off() {
    let files = case("tests/cases/sharing");
    let page = Explorer::start(&files, "--policy policy.yaml").get("/objects?id=doc:handbook");
    assert_has(&page.html, r#"href="/people/user?id=beth""#);
    assert_has(&page.html, r#"aria-label="ada, read: denied by an entry""#);
    let page = Explorer::start(&Files::new(), "--demo").get("/objects?id=payroll").text();
    let (in_force, cut_off) = page.split_once("Cut off by a break").unwrap();
    assert_has(in_force, "denycontractorsidel sticky, so not cut off at payroll");
    assert_has(cut_off, "allowservice-deskfull controlcut off at payroll");
    assert!(!in_force.contains("service-desk"));
}

#[test]
fn the_matrix_says_when_people_without_a_row_may_have_a_right() {
    let policy = "
types: {doc: {}}
objects:
  shared: {type: doc, attributes: {viewers: [ann]}, acl: [{role: system:authenticated, allow: [read], when: principal.id in resource.attributes.viewers}]}
  plain: {type: doc}";
    let files = Files::with("policy.yaml", policy);
    let explorer = Explorer::start(&files, "--policy .");
    assert_has(
        &explorer.get("/objects?id=shared").text(),
        "This may be incomplete: users whom the policy does not list",
    );
    assert!(!explorer.get("/objects?id=plain").text().contains("may be incomplete"));
}
