//! The recipes for identity providers, each with the provider's other kinds of token. Those are model-labelled.

use serde_json::{Value, json};

use crate::support::gateway::{Guarded, token};
use crate::support::{entries, project, text, yaml};

const POLICY: &str = "
types:
  doc:
    acl:
      - {role: 'system:authenticated', allow: [read]}
      - {role: staff, allow: [write]}
      - {role: contractors, deny: [read]}
roles: {staff: {}, /staff: {includes: [staff]}, contractors: {}, /contractors: {includes: [contractors]}}
routes: [{path: '/{context}', method: GET, resource: {type: doc, contexts: ['{context}']}, rights: read},
         {path: '/{context}', method: PUT, resource: {type: doc, contexts: ['{context}']}, rights: write}]
";

/// For each recipe, the tokens that it must refuse, as changes to the claims of the one that it accepts.
const OTHER_TOKENS: &str = r#"
keycloak:
  ID token: {typ: ID, aud: shop.example.com, realm_access: null, resource_access: null}
  logout token: {typ: Logout, azp: null, events: {"http://schemas.openid.net/event/backchannel-logout": {}}}
  bound by DPoP: {typ: DPoP, cnf: {jkt: x}}
  another client's: {azp: wiki.example.com}
keycloak-organizations:
  ID token: {typ: ID}
  without the scope: {organization: null}
  with the realm's groups: {organization: [acme, globex], groups: [/staff]}
  another client's: {azp: wiki.example.com}
entra:
  ID token: {azp: null, scp: null}
  an application's own: {scp: null, idtyp: app, roles: null, groups: null}
  another client's: {azp: OTHER}
  another tenant's: {iss: "https://login.microsoftonline.com/OTHER/v2.0"}
auth0:
  ID token: {aud: APP_CLIENT_ID}
  the client's own: {sub: APP_CLIENT_ID@clients, gty: client-credentials, "https://example.com/roles": null}
  another client's: {azp: OTHER}
okta:
  ID token: {aud: APP_CLIENT_ID, cid: null, uid: null}
  the client's own: {sub: APP_CLIENT_ID, uid: null, groups: null}
  another client's: {cid: OTHER}
cognito:
  ID token: {aud: APP_CLIENT_ID, client_id: null, token_use: id}
  the client's own: {sub: APP_CLIENT_ID, username: null, "cognito:groups": null}
  another client's: {client_id: OTHER, aud: APP_CLIENT_ID}
zitadel:
  ID token: {jti: null, azp: APP_CLIENT_ID}
  logout token: {client_id: null, events: {"http://schemas.openid.net/event/backchannel-logout": {}}}
  another project's client's: {client_id: OTHER, aud: [OTHER, PROJECT_ID]}
clerk:
  from a JWT template: {v: null, sid: null, sts: null}
  of a pending session: {sts: pending}
  a machine's: {sub: mch_1, azp: null, v: null, sts: null}
  another origin's: {azp: "https://other.example.com"}
cloudflare:
  the global session's: {type: org}
  of a login redirect: {type: meta}
  a service's: {sub: "", email: null, common_name: e367.access}
  with its groups trimmed: {custom: null}
  another application's: {aud: [OTHER]}
iap:
  another backend's: {aud: /projects/OTHER/global/backendServices/SERVICE_ID}
  Google's ID token: {iss: "https://accounts.google.com"}
"#;

struct Recipe {
    guarded: Guarded,
    /// The header that carries the token, up to the token itself.
    header: String,
    claims: String,
}

impl Recipe {
    fn start(name: &str, page: &str) -> Self {
        let block = |first_line: String| page.split(&first_line).nth(1).unwrap().split("```").next().unwrap();
        let (settings, files) = (block(format!("# {name}.yaml\n")), Guarded::files());
        files.write("policy.yaml", POLICY);
        files.write("settings.yaml", settings);
        let header = match text(&yaml(settings)["jwt_header"]) {
            "" => "Authorization: Bearer ".into(),
            own => format!("{own}: "),
        };
        let guarded = Guarded::start_in(files, "--config settings.yaml --jwt-keys keys.json");
        Self { guarded, header, claims: block(format!("// {name}-claims.json\n")).into() }
    }

    /// `role` takes the place of `staff` in the recipe's claims.
    fn status(&self, request: &str, role: &str, changes: &Value) -> u16 {
        let mut claims = yaml(&self.claims.replace("staff", role));
        let fields = claims.as_object_mut().unwrap();
        fields.entry("aud").or_insert(Value::Null);
        fields.extend(changes.as_object().unwrap().clone());
        self.guarded.forward(request, &[&format!("{}{}", self.header, token(&claims))]).status
    }
}

#[test]
fn each_recipe_reads_its_token_and_refuses_the_providers_others() {
    let page = std::fs::read_to_string(project("docs/guides/identity-providers.md")).unwrap();
    let (other_tokens, unchanged) = (yaml(OTHER_TOKENS), json!({}));
    assert_eq!(entries(&other_tokens).count(), page.matches("```yaml").count());
    for (name, others) in entries(&other_tokens) {
        let recipe = Recipe::start(name, &page);
        let (context, elsewhere) = match name {
            "keycloak-organizations" => ("acme", 403),
            "clerk" => ("org_2x9", 403),
            _ => ("any", 200),
        };
        assert_eq!(recipe.status(&format!("GET /{context}"), "staff", &unchanged), 200, "{name}");
        if name != "iap" {
            assert_eq!(recipe.status(&format!("GET /{context}"), "contractors", &unchanged), 403, "{name}");
            assert_eq!(recipe.status(&format!("PUT /{context}"), "staff", &unchanged), 200, "{name}");
            assert_eq!(recipe.status("PUT /other", "staff", &unchanged), elsewhere, "{name}");
        }
        for (kind, changes) in entries(others) {
            assert_eq!(recipe.status(&format!("GET /{context}"), "staff", changes), 401, "{name}: {kind}");
        }
    }
}

#[test]
fn zitadels_roles_of_another_project_grant_nothing() {
    let page = std::fs::read_to_string(project("docs/guides/identity-providers.md")).unwrap();
    let changes = json!({"urn:zitadel:iam:org:project:roles": {"staff": {"1": "other.example.com"}}});
    assert_eq!(Recipe::start("zitadel", &page).status("PUT /any", "guest", &changes), 403);
}
