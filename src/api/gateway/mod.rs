//! Decides an HTTP request for any gateway. Envoy and forward auth only translate the request and the answer.
//!
//! ```text
//! request → credential → end user → the policy's routes, or a rule that the gateway names → answer
//! ```

mod claim_name;
mod claims;
mod client_address;
mod identity;
mod requirements;
mod roles;

use std::borrow::Cow;
use std::net::IpAddr;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

pub(crate) use claim_name::ClaimName;
pub(crate) use claims::{ClaimMapping, Membership};
pub(crate) use client_address::TrustedProxies;
pub(super) use client_address::{forwarded_for, parse_address};
pub(crate) use identity::{EnvoyTokens, Identity, Source, Tokens, default_id_prefix};
pub(crate) use requirements::Requirements;

use super::Call;
use crate::engine::route::{self, HttpRequest};
use crate::engine::trace::Silent;
use crate::engine::{Attributes, Check, Decision, Principal};
use crate::index::routes::Route;
use crate::text::{Quoted, listed};
use crate::token::{PendingKeys, Rejection};

/// What a gateway says about the request that it asks about.
pub(super) trait Gateway {
    /// The answer when the gateway does not say what the request is.
    const UNDESCRIBED: Answer;

    /// The request's method, host, path and client, or why they are not known.
    fn request(&self) -> Result<HttpRequest<'_>, Cow<'static, str>>;

    fn headers(&self) -> impl Iterator<Item = (&str, &[u8])>;

    /// The client that the gateway says is behind its peer. The client itself may have written this.
    fn reported_client(&self) -> Option<IpAddr> {
        None
    }

    /// The claims of the tokens that the gateway has verified, or of the one that it keeps under `key`.
    fn verified_claims(&self, _key: Option<&str>) -> Vec<Attributes> {
        Vec::new()
    }

    /// The identity in the certificate of the gateway's client.
    fn peer(&self) -> Option<&str> {
        None
    }

    /// The check that the gateway's own configuration names, which takes the place of the policy's routes.
    fn named_check(&self) -> Result<Option<Check<'_>>, Cow<'static, str>> {
        Ok(None)
    }

    /// Every value of one header.
    fn header(&self, name: &str) -> Result<Vec<&str>, String> {
        let named = self.headers().filter(|(key, _)| key.eq_ignore_ascii_case(name));
        let text = |(_, value)| {
            str::from_utf8(value).map_err(|_| format!("the header {} is not UTF-8", Quoted(name)))
        };
        named.map(text).collect()
    }
}

/// What the gateway is to do. It tells the end user nothing of the policy.
pub(super) enum Answer {
    /// Holds the value for the upstream header, which is empty if there is no such header or no principal.
    Allow(String),
    /// A 401, with the value of its `WWW-Authenticate` header.
    Unauthorized(&'static str),
    Forbidden,
}

/// Why no principal could be read from a request.
struct Refusal {
    cause: String,
    answer: Answer,
    pending_keys: Option<PendingKeys>,
}

impl Refusal {
    /// For a fault that signing in again would not mend.
    fn forbidden(cause: String) -> Self {
        Self { answer: Answer::Forbidden, ..cause.into() }
    }
}

impl<T: Into<Rejection>> From<T> for Refusal {
    fn from(rejection: T) -> Self {
        let Rejection { cause, pending_keys } = rejection.into();
        Self { cause, answer: Answer::Unauthorized(r#"Bearer error="invalid_token""#), pending_keys }
    }
}

/// An id must reach the application as one value, and unchanged by the trimming of spaces.
const ESCAPED_IN_HEADER: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',');

pub(super) fn decide(call: &mut Call<'_>, gateway: &impl Gateway) -> Answer {
    let identity = &call.options.identity;
    let mut gate = Gate { call, gateway, described: None };
    if gate.call.is_logged() {
        let ids = gateway.header("x-request-id").unwrap_or_default();
        gate.call.gateway_request_id = ids.first().map(|id| (*id).to_owned());
        // The query is left out of the log, since it often carries secrets.
        let describe =
            |it: HttpRequest<'_>| format!("{} {}{}", it.method, it.host, route::without_query(it.path));
        gate.described = gateway.request().ok().map(describe);
    }
    gate.answer(identity).unwrap_or_else(|Refusal { cause, answer, pending_keys }| {
        let will_run_again = pending_keys.is_some() && !gate.call.has_waited_for_keys;
        if !will_run_again && identity.warnings.refusal.is_due() {
            tracing::warn!(cause, "a request was denied before the policy was asked");
        }
        gate.call.pending_keys = pending_keys;
        gate.refuse(&Principal::default(), &cause);
        answer
    })
}

struct Gate<'g, 'c, G> {
    call: &'g mut Call<'c>,
    gateway: &'g G,
    /// The request, for the decision log.
    described: Option<String>,
}

impl<G: Gateway> Gate<'_, '_, G> {
    fn answer(&mut self, identity: &Identity) -> Result<Answer, Refusal> {
        let gateway = self.gateway;
        let mut request =
            gateway.request().map_err(|why| Refusal { answer: G::UNDESCRIBED, ..why.into() })?;
        if self.call.index.routes.reads_headers {
            request.headers.extend(gateway.headers());
        }
        let reported_client = self.settle_address(identity, &mut request);
        for name in identity.upstream_header.iter().chain(&identity.token_header) {
            refuse_look_alike(gateway, name.as_str())?;
        }
        let credential = identity.credential(gateway)?;
        let user = identity.end_user(&credential, self.call.index)?;
        let principal = user.principal(true);

        // A doubtful role or address may deny but must not grant, so the request has to pass in each reading.
        let index = self.call.index;
        let doubtful =
            Vec::from_iter(user.doubtful_roles().filter(|name| index.claimable_role(name).is_some()));
        let without_doubtful = (!doubtful.is_empty()).then(|| user.principal(false));
        let mut doubt = None;
        if without_doubtful.as_ref().is_some_and(|principal| !self.passes(&request, principal, false)) {
            let names = listed(doubtful);
            doubt = Some(format!(
                "{names} may be only part of a role's name: send a list, or set --space-separated-roles"
            ));
        } else if let Some(client) = reported_client {
            let from_client = HttpRequest { client_address: Some(client), ..request.clone() };
            if ![&principal]
                .into_iter()
                .chain(&without_doubtful)
                .all(|it| self.passes(&from_client, it, false))
            {
                doubt = Some(format!(
                    "the request does not pass from {client}, which Envoy names as the client: see --trusted-proxies"
                ));
            }
        }
        let is_allowed = match doubt {
            Some(why) if self.passes(&request, &principal, false) => self.refuse(&principal, &why),
            _ => self.passes(&request, &principal, true),
        };
        Ok(match (is_allowed, &identity.upstream_header) {
            (true, Some(_)) => Answer::Allow(utf8_percent_encode(&user.id, ESCAPED_IN_HEADER).to_string()),
            (true, None) => Answer::Allow(String::new()),
            (false, _) if user.id.is_empty() => Answer::Unauthorized("Bearer"),
            (false, _) => Answer::Forbidden,
        })
    }

    /// Replaces a trusted proxy's address with its client's. If no proxy is trusted, returns any other address that
    /// the gateway reports for the client.
    fn settle_address(&self, identity: &Identity, request: &mut HttpRequest<'_>) -> Option<IpAddr> {
        let peer = request.client_address?;
        if !identity.trusted_proxies.is_empty() {
            request.client_address = identity.trusted_proxies.client(peer, self.gateway);
            return None;
        }
        if self.call.index.routes.reads_client_address
            && forwarded_for(self.gateway).iter().any(|hop| *hop != Some(peer))
            && identity.warnings.forwarded_request.is_due()
        {
            tracing::warn!(
                %peer,
                hint = "if that is a load balancer, name it in --trusted-proxies",
                "a condition reads env.client_address, and a request says that it was forwarded by the gateway's peer"
            );
        }
        self.gateway.reported_client().filter(|client| *client != peer)
    }

    fn record(&mut self, principal: &Principal<'_>, check: &Check<'_>, decision: &Decision<'_>) -> bool {
        self.call.record_request(principal, check, self.described.as_deref(), decision);
        decision.is_allowed()
    }

    fn refuse(&mut self, principal: &Principal<'_>, why: &str) -> bool {
        self.record(principal, &Check::default(), &Decision::malformed(why))
    }

    /// Decides the request. Only the decision that `is_final` is recorded.
    fn passes(&mut self, request: &HttpRequest<'_>, principal: &Principal<'_>, is_final: bool) -> bool {
        let (gateway, index, mut evaluator) = (self.gateway, self.call.index, self.call.evaluator(principal));
        let mut conclude = |check: &Check<'_>, decision: &Decision<'_>, route: Option<&Route>| {
            if !is_final {
                self.call.note_step_limit(decision);
                return decision.is_allowed();
            }
            if let Some((described, route)) = self.described.as_mut().zip(route) {
                let location = route.location;
                *described += &format!(" by the route at {}:{}", index.file_name(location), location.line);
            }
            self.record(principal, check, decision)
        };
        let why = match gateway.named_check() {
            Err(why) => why,
            // The gateway chose the rule by matching the raw path, so an odd path is refused here too.
            Ok(Some(named)) => match route::plain_env(request) {
                Ok(env) => {
                    let check = Check { env: Some(Cow::Owned(env)), ..named };
                    return conclude(&check, &evaluator.check(&check), None);
                }
                Err(why) => why.into(),
            },
            Ok(None) => return evaluator.pass_request(request, &mut Silent, conclude),
        };
        conclude(&Check::default(), &Decision::malformed(&why), None)
    }
}

/// CGI, WSGI and PHP read `X_User` as `X-User`, and only the header that is spelt as configured is replaced or verified.
fn refuse_look_alike(gateway: &impl Gateway, trusted: &str) -> Result<(), Refusal> {
    let folded = |byte: u8| if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b'-' };
    let is_look_alike = |name: &&str| {
        name.bytes().map(folded).eq(trusted.bytes().map(folded)) && !name.eq_ignore_ascii_case(trusted)
    };
    match gateway.headers().map(|(name, _)| name).find(is_look_alike) {
        Some(name) => {
            Err(Refusal::forbidden(format!("the header {} could pass for {}", Quoted(name), Quoted(trusted))))
        }
        None => Ok(()),
    }
}
