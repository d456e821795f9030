//! `check` and `explain`.

use clap::Args;

use super::backend::{Backend, BackendFlags};
use super::question::{Circumstances, PrincipalFlags, QueryFlags, ResourceFlags};
use super::{Error, Outcome, output};
use crate::api::convert;
use crate::engine::route::HttpRequest;
use crate::engine::{AssumedOutcome, Evaluator};
use crate::index::condition::Condition;
use crate::{api, explain, proto};

#[derive(Args)]
pub(super) struct Ask {
    #[command(flatten)]
    query: QueryFlags,
    /// An HTTP request to put through a local policy's routes, such as 'GET api.example.com/docs/7' or 'GET /docs/7'
    #[arg(long, help_heading = "Query", value_name = "REQUEST", group = "asked", conflicts_with_all = ["server", "ResourceFlags", "target", "env"])]
    request: Option<String>,
    /// A header of that request, such as 'X-Tenant: north'. May be repeated
    #[arg(long, help_heading = "Query", value_name = "NAME: VALUE", value_parser = header)]
    header: Vec<(String, String)>,
    /// The IP address of that request's client
    #[arg(long, help_heading = "Query", value_name = "ADDRESS")]
    client_address: Option<std::net::IpAddr>,
    #[command(flatten)]
    principal: PrincipalFlags,
    #[command(flatten)]
    resource: ResourceFlags,
    #[command(flatten)]
    circumstances: Circumstances,
    /// Take a condition of a local policy to be true, false or error, such as 'true:env.on_site'. May be repeated
    #[arg(long, value_name = "OUTCOME:CONDITION", value_parser = assumption, conflicts_with = "server")]
    assume: Vec<(String, AssumedOutcome)>,
    #[command(flatten)]
    pub backend: BackendFlags,
}

/// Gives the condition in its canonical form, so that spacing and quotes do not matter.
fn assumption(text: &str) -> Result<(String, AssumedOutcome), String> {
    let (outcome, source) = match text.split_once(':') {
        Some(("true", source)) => (Some(true), source),
        Some(("false", source)) => (Some(false), source),
        Some(("error", source)) => (None, source),
        _ => return Err("expected true:, false: or error: and then a condition".into()),
    };
    Ok((Condition::compile(source).map_err(|problem| problem.message)?.canonical(), outcome))
}

fn header(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once(':').ok_or("expected a name, a colon and a value")?;
    Ok((name.trim().into(), value.trim().into()))
}

impl Ask {
    fn checks(&self) -> Vec<proto::CheckItem> {
        let (target, env) = (self.circumstances.target.clone(), self.circumstances.env());
        vec![proto::CheckItem {
            query: self.query.message(),
            resource: self.resource.message(),
            target,
            principal: None,
            env,
        }]
    }

    /// Checks the flags that the parser cannot, and gives a local policy the assumptions.
    fn prepare(&self, mut backend: Backend) -> Result<Backend, Error> {
        if self.request.is_none() && (!self.header.is_empty() || self.client_address.is_some()) {
            return Err("--header and --client-address need --request".to_owned().into());
        }
        if let Backend::Local(local) = &mut backend
            && !self.assume.is_empty()
        {
            for (id, condition) in local.policy.index.conditions.items.pairs() {
                let canonical = condition.canonical();
                let outcome = self.assume.iter().find(|(assumed, _)| *assumed == canonical);
                local.assumptions.outcomes.extend(outcome.map(|(_, outcome)| (id, *outcome)));
            }
        }
        Ok(backend)
    }

    fn explain_request(&self, backend: Backend, text: &str) -> Result<proto::ExplainResponse, Error> {
        let Backend::Local(local) = backend else {
            return Err("--request needs a local policy".to_owned().into());
        };
        let (method, address) = text
            .split_once(' ')
            .ok_or_else(|| "--request is a method and a path, such as 'GET /docs/7'".to_owned())?;
        let (host, path) = address.split_at(address.find('/').unwrap_or_default());
        let message = self.principal.message();
        let principal = convert::principal(message.as_ref()).map_err(tonic::Status::from)?;
        let mut evaluator = Evaluator::new(&local.policy.index, &principal, local.now);
        evaluator.who.assumptions = Some(&local.assumptions);
        let explanation = explain::explain_request(
            &mut evaluator,
            &HttpRequest {
                client_address: self.client_address,
                headers: self.header.iter().map(|(name, value)| (name.as_str(), value.as_bytes())).collect(),
                ..HttpRequest::new(method, host, path)
            },
            convert::explanation,
        );
        Ok(proto::ExplainResponse {
            explanations: vec![explanation],
            revision: local.policy.revision().into(),
        })
    }

    pub(super) fn explain_message(&self) -> proto::ExplainRequest {
        proto::ExplainRequest { principal: self.principal.message(), checks: self.checks() }
    }

    pub(super) fn explain_on(&self, backend: Backend) -> Result<proto::ExplainResponse, Error> {
        let backend = self.prepare(backend)?;
        match &self.request {
            Some(text) => self.explain_request(backend, text),
            None => backend.call(&api::EXPLAIN, &self.explain_message()),
        }
    }

    pub(super) fn check(&self) -> Outcome {
        let backend = self.prepare(self.backend.open()?)?;
        let response: proto::CheckResponse = match &self.request {
            Some(text) => {
                let proto::ExplainResponse { explanations, revision } =
                    self.explain_request(backend, text)?;
                proto::CheckResponse {
                    decisions: explanations.into_iter().filter_map(|it| it.decision).collect(),
                    revision,
                }
            }
            None => backend.call(
                &api::CHECK,
                &proto::CheckRequest { principal: self.principal.message(), checks: self.checks() },
            )?,
        };
        let decision = response.decisions.first().ok_or_else(|| "the server gave no decision".to_owned())?;
        self.backend.print(&api::CHECK, &response, decision.allowed, |out| {
            out.raw(output::decision_line(decision, out.has_colour))
        })
    }

    pub(super) fn explain(&self) -> Outcome {
        let response = self.explain_on(self.backend.open()?)?;
        let explanation =
            response.explanations.first().ok_or_else(|| "the server gave no explanation".to_owned())?;
        let is_allowed = explanation.decision.as_ref().is_some_and(|decision| decision.allowed);
        self.backend.print(&api::EXPLAIN, &response, is_allowed, |out| {
            out.raw(output::explanation_lines(explanation, out.has_colour).join("\n"))
        })
    }
}
