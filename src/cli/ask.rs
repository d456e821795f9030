//! `check` and `explain`.

use clap::Args;

use super::backend::BackendFlags;
use super::question::{Circumstances, PrincipalFlags, QueryFlags, ResourceFlags};
use super::{Outcome, output};
use crate::{api, proto};

#[derive(Args)]
pub(super) struct Ask {
    #[command(flatten)]
    query: QueryFlags,
    #[command(flatten)]
    principal: PrincipalFlags,
    #[command(flatten)]
    resource: ResourceFlags,
    #[command(flatten)]
    circumstances: Circumstances,
    #[command(flatten)]
    backend: BackendFlags,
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

    pub(super) fn check(&self) -> Outcome {
        let request = proto::CheckRequest { principal: self.principal.message(), checks: self.checks() };
        let response: proto::CheckResponse = self.backend.open()?.call(&api::CHECK, &request)?;
        let decision = response.decisions.first().ok_or_else(|| "the server gave no decision".to_owned())?;
        self.backend.print(&api::CHECK, &response, decision.allowed, |out| {
            out.raw(output::decision_line(decision, out.has_colour))
        })
    }

    pub(super) fn explain(&self) -> Outcome {
        let request = proto::ExplainRequest { principal: self.principal.message(), checks: self.checks() };
        let response: proto::ExplainResponse = self.backend.open()?.call(&api::EXPLAIN, &request)?;
        let explanation =
            response.explanations.first().ok_or_else(|| "the server gave no explanation".to_owned())?;
        let is_allowed = explanation.decision.as_ref().is_some_and(|decision| decision.allowed);
        self.backend.print(&api::EXPLAIN, &response, is_allowed, |out| {
            out.raw(output::explanation_lines(explanation, out.has_colour).join("\n"))
        })
    }
}
