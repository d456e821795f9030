//! The settings that say who a gateway's request comes from: issuers of tokens, claims and headers.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use http::HeaderName;
use schemars::JsonSchema;
use serde::Deserialize;

use super::settings::positive_duration;
use crate::api::gateway::{
    ClaimMapping, ClaimName, EnvoyTokens, Identity, Source, Tokens, default_id_prefix,
};
use crate::fetch;
use crate::text::Quoted;
use crate::token::{Issuer, KeySource, KeyStore, Verifier};

#[derive(Args)]
#[command(next_help_heading = "End users")]
pub(crate) struct IdentitySettings {
    /// Verify the bearer tokens of gateways' requests, and accept this `iss`
    #[arg(long, value_name = "URL", value_parser = NonEmptyStringValueParser::new())]
    jwt_issuer: Option<String>,
    /// The audience that a token must name. May be repeated, and then any one will do
    #[arg(long, value_name = "AUDIENCE", value_delimiter = ',', value_parser = NonEmptyStringValueParser::new())]
    jwt_audience: Vec<String>,
    /// The claim with the audience, such as client_id for Cognito [default: aud]
    #[arg(long, value_name = "CLAIM")]
    jwt_audience_claim: Option<String>,
    /// The issuer's JWKS [default: the URL in the issuer's discovery document]
    #[arg(long, value_name = "FILE|URL")]
    jwt_keys: Option<String>,
    /// Trust these PEM authorities, and not the system's, when fetching keys
    #[arg(long, value_name = "FILE")]
    jwt_ca: Option<PathBuf>,
    /// How often to fetch keys again, which bounds how long a withdrawn key is accepted
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = positive_duration)]
    jwt_keys_refresh: Duration,
    /// More issuers: a list of maps in the settings file, or one JSON object for each use of the flag
    #[arg(long, value_name = "ISSUER", value_parser = IssuerSettings::parse)]
    jwt_issuers: Vec<IssuerSettings>,
    /// The claim with the principal's id [default: sub]
    #[arg(long, value_name = "CLAIM")]
    subject_claim: Option<String>,
    /// A claim with its roles: a name, a path with dots, or a JSON pointer. May be repeated [default: roles]
    #[arg(long, value_name = "CLAIM", value_delimiter = ',')]
    roles_claim: Vec<String>,
    /// The claim with its roles by context [default: contexts]
    #[arg(long, value_name = "CLAIM")]
    contexts_claim: Option<String>,
    /// Let each word of a string of roles grant, even when other words are not roles
    #[arg(long)]
    space_separated_roles: bool,
    /// Where the principal may come from, in order [default: jwt with an issuer, and otherwise jwt,header,mtls]
    #[arg(long, value_name = "SOURCE", value_delimiter = ',')]
    principal_from: Vec<Source>,
    /// Trust this header for the principal's id. The gateway must strip it from clients
    #[arg(long, value_name = "HEADER")]
    principal_header: Option<String>,
    /// Trust this header for that principal's roles
    #[arg(long, value_name = "HEADER")]
    roles_header: Option<String>,
    /// Give the gateway the id of an allowed principal in this header, to pass to the application
    #[arg(long, value_name = "HEADER")]
    upstream_principal_header: Option<HeaderName>,

    /// The payload_in_metadata of Envoy's JWT filter [default: the one that has a subject]
    #[arg(long, value_name = "KEY")]
    envoy_jwt_metadata: Option<String>,
    /// The issuer of the policy's users. Ids in Envoy's other tokens become ISSUER#ID. May be repeated
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    envoy_jwt_issuer: Vec<String>,
    /// The same as --principal-from
    #[arg(long, value_name = "SOURCE", value_delimiter = ',')]
    envoy_principal_from: Vec<Source>,
    /// The same as --subject-claim
    #[arg(long, value_name = "CLAIM")]
    envoy_subject_claim: Option<String>,
    /// The same as one --roles-claim
    #[arg(long, value_name = "CLAIM")]
    envoy_roles_claim: Option<String>,
    /// The same as --contexts-claim
    #[arg(long, value_name = "CLAIM")]
    envoy_contexts_claim: Option<String>,
    /// The same as --principal-header
    #[arg(long, value_name = "HEADER")]
    envoy_principal_header: Option<String>,
    /// The same as --roles-header
    #[arg(long, value_name = "HEADER")]
    envoy_roles_header: Option<String>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a string or a list of strings")]
#[schemars(inline)]
enum OneOrMany {
    One(String),
    Many(Vec<String>),
}

impl OneOrMany {
    fn as_slice(&self) -> &[String] {
        match self {
            Self::One(one) => std::slice::from_ref(one),
            Self::Many(many) => many,
        }
    }
}

/// One issuer of tokens. A key that is left out takes the value of the setting for all issuers.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct IssuerSettings {
    /// The value of `iss` in its tokens.
    issuer: String,
    /// The audiences, of which a token must name one.
    audience: Option<OneOrMany>,
    /// The claim with the audience.
    audience_claim: Option<String>,
    /// A JWKS file or URL. By default the URL comes from the issuer's discovery document.
    keys: Option<String>,
    /// A PEM file of authorities to trust when fetching keys.
    ca: Option<PathBuf>,
    /// Goes before the ids of its users. The default is nothing for the first issuer, and `ISSUER#` for the others.
    id_prefix: Option<String>,
    /// The claim with the principal's id.
    subject_claim: Option<String>,
    /// The claims with its roles. With an empty list, the issuer gives no roles.
    roles_claim: Option<OneOrMany>,
    /// The claim with its roles by context.
    contexts_claim: Option<String>,
}

impl IssuerSettings {
    fn parse(json: &str) -> Result<Self, String> {
        let value: serde_json::Value = serde_json::from_str(json).map_err(|error| error.to_string())?;
        serde_path_to_error::deserialize(value).map_err(|error| error.to_string())
    }

    fn key_source(&self) -> Result<KeySource, String> {
        let Some(keys) = &self.keys else {
            let url = format!("{}/.well-known/openid-configuration", self.issuer.trim_end_matches('/'));
            let why = "it is not a URL, so its keys cannot be discovered: give --jwt-keys";
            return fetch::web_url(&url).map(KeySource::Discovery).ok_or_else(|| why.into());
        };
        match fetch::web_url(keys) {
            Some(url) => Ok(KeySource::Url(url)),
            None if keys.contains("://") => Err("its keys must be a file, or an http or https URL".into()),
            None => Ok(KeySource::File(Path::new(keys).into())),
        }
    }
}

/// Returns the value of a setting that may also be spelt with `envoy` before it.
fn either<'s, T: PartialEq>(flag: &str, plain: &'s [T], envoy: &'s [T]) -> Result<&'s [T], String> {
    match (plain, envoy) {
        ([], only) | (only, []) => Ok(only),
        _ if plain == envoy => Ok(plain),
        _ => Err(format!("--{flag} and --envoy-{flag} are one setting: give only one of them")),
    }
}

fn either_text(flag: &str, plain: &Option<String>, envoy: &Option<String>) -> Result<Option<String>, String> {
    Ok(either(flag, plain.as_slice(), envoy.as_slice())?.first().cloned())
}

impl IdentitySettings {
    /// Refuses settings that contradict each other, and reads the files that the settings name.
    pub(super) fn identity(&self) -> Result<Identity, String> {
        let principal_header =
            either_text("principal-header", &self.principal_header, &self.envoy_principal_header)?;
        let roles_header = either_text("roles-header", &self.roles_header, &self.envoy_roles_header)?;
        if roles_header.is_some() && principal_header.is_none() {
            let envoy = if self.envoy_roles_header.is_some() { "envoy-" } else { "" };
            return Err(format!("--{envoy}roles-header needs --{envoy}principal-header"));
        }
        let tokens = self.tokens()?;
        let has_issuer = matches!(tokens, Tokens::Ours(..));
        let sources = match either("principal-from", &self.principal_from, &self.envoy_principal_from)? {
            [] if has_issuer => vec![Source::Jwt],
            [] => vec![Source::Jwt, Source::Header, Source::Mtls],
            listed if has_issuer && !listed.contains(&Source::Jwt) => {
                return Err("an issuer is set, so --principal-from must list jwt".into());
            }
            listed => listed.to_vec(),
        };
        if principal_header.is_some() && !sources.contains(&Source::Header) {
            tracing::warn!("--principal-header is ignored, because --principal-from does not list header");
        }
        Ok(Identity {
            sources,
            tokens: Some(tokens),
            principal_header,
            roles_header,
            has_space_separated_roles: self.space_separated_roles,
            upstream_header: self.upstream_principal_header.clone(),
            warnings: Default::default(),
        })
    }

    fn tokens(&self) -> Result<Tokens, String> {
        let first = (self.jwt_issuer.clone()).map(|issuer| IssuerSettings {
            issuer,
            keys: self.jwt_keys.clone(),
            ..IssuerSettings::default()
        });
        let all = Vec::from_iter(first.iter().chain(&self.jwt_issuers));
        let is_for_issuers =
            !self.jwt_audience.is_empty() || self.jwt_audience_claim.is_some() || self.jwt_ca.is_some();
        if self.jwt_keys.is_some() && first.is_none() || is_for_issuers && all.is_empty() {
            return Err(
                "--jwt-keys, --jwt-audience, --jwt-audience-claim and --jwt-ca need --jwt-issuer".into()
            );
        }
        if all.is_empty() {
            return Ok(Tokens::Envoy(EnvoyTokens {
                mapping: self.mapping(&IssuerSettings::default(), String::new())?,
                payload_key: self.envoy_jwt_metadata.clone(),
                home_issuers: self.envoy_jwt_issuer.clone(),
                first_issuer: OnceLock::new(),
            }));
        }
        if self.envoy_jwt_metadata.is_some() || !self.envoy_jwt_issuer.is_empty() {
            return Err("with an issuer set, Envoy's claims are not read: remove --envoy-jwt-metadata and --envoy-jwt-issuer".into());
        }
        let (mut issuers, mut mappings) = (Vec::<Issuer>::new(), Vec::new());
        for own in all {
            let about_issuer = |why: String| format!("the issuer {}: {why}", Quoted(&own.issuer));
            if issuers.iter().any(|earlier| earlier.name == own.issuer) {
                return Err(about_issuer("it is listed twice".into()));
            }
            let by_default =
                || if issuers.is_empty() { String::new() } else { default_id_prefix(&own.issuer) };
            mappings.push(self.mapping(own, own.id_prefix.clone().unwrap_or_else(by_default))?);
            issuers.push(self.issuer(own).map_err(about_issuer)?);
        }
        Ok(Tokens::Ours(Verifier::new(issuers), mappings))
    }

    fn issuer(&self, own: &IssuerSettings) -> Result<Issuer, String> {
        let audiences = own.audience.as_ref().map_or(self.jwt_audience.as_slice(), OneOrMany::as_slice);
        if audiences.is_empty() {
            return Err(
                "it needs --jwt-audience, or else its tokens for any other application would pass".into()
            );
        }
        let authorities =
            own.ca.as_deref().or(self.jwt_ca.as_deref()).map(fetch::read_authorities).transpose()?;
        let audience_claim = own.audience_claim.as_deref().or(self.jwt_audience_claim.as_deref());
        Ok(Issuer {
            name: own.issuer.clone(),
            audiences: audiences.to_vec(),
            audience_claim: audience_claim.unwrap_or("aud").to_owned(),
            store: Arc::new(KeyStore::new(
                &own.issuer,
                own.key_source()?,
                authorities,
                self.jwt_keys_refresh,
            )?),
        })
    }

    fn mapping(&self, own: &IssuerSettings, id_prefix: String) -> Result<ClaimMapping, String> {
        let subject = either_text("subject-claim", &self.subject_claim, &self.envoy_subject_claim)?;
        let contexts = either_text("contexts-claim", &self.contexts_claim, &self.envoy_contexts_claim)?;
        let shared_roles = either("roles-claim", &self.roles_claim, self.envoy_roles_claim.as_slice())?;
        let roles = own
            .roles_claim
            .as_ref()
            .map(OneOrMany::as_slice)
            .or(Some(shared_roles).filter(|it| !it.is_empty()));
        let claim = |name: Option<&String>, default| {
            name.map_or_else(|| ClaimName::by_default(default), |name| ClaimName::configured(name))
        };
        // An issuer that is not trusted with roles must not give them by context either.
        let has_contexts = own.contexts_claim.is_some() || roles.is_none_or(|names| !names.is_empty());
        Ok(ClaimMapping {
            subject: claim(own.subject_claim.as_ref().or(subject.as_ref()), "sub"),
            roles: match roles {
                Some(names) => names.iter().map(|name| ClaimName::configured(name)).collect(),
                None => vec![ClaimName::by_default("roles")],
            },
            contexts: has_contexts
                .then(|| claim(own.contexts_claim.as_ref().or(contexts.as_ref()), "contexts")),
            id_prefix,
        })
    }
}
