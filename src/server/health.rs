//! gRPC's health service, answered from the server's phase.

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tokio::sync::watch;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse, health_server};

use super::service::Phase;

/// `tonic_health`'s own service is not used, because its Watch fails for an unknown name, where the protocol says to
/// send `SERVICE_UNKNOWN` and stay open.
pub(super) struct Health {
    pub services: Vec<&'static str>,
    pub phase: watch::Receiver<Phase>,
}

impl Health {
    /// The empty name stands for the whole server.
    fn knows(&self, request: &Request<HealthCheckRequest>) -> bool {
        let name = request.get_ref().service.as_str();
        name.is_empty() || self.services.contains(&name)
    }
}

fn response(is_serving: bool) -> HealthCheckResponse {
    HealthCheckResponse {
        status: if is_serving { ServingStatus::Serving } else { ServingStatus::NotServing }.into(),
    }
}

#[tonic::async_trait]
impl health_server::Health for Health {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        if !self.knows(&request) {
            return Err(Status::not_found("service not registered"));
        }
        Ok(Response::new(response(*self.phase.borrow() == Phase::Serving)))
    }

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        if !self.knows(&request) {
            let unknown = HealthCheckResponse { status: ServingStatus::ServiceUnknown.into() };
            return Ok(Response::new(stream::iter([Ok(unknown)]).chain(stream::pending()).boxed()));
        }
        let changes = stream::unfold((self.phase.clone(), None), |(mut phase, last_sent)| async move {
            let has_changed = |phase: &Phase| Some(*phase == Phase::Serving) != last_sent;
            let is_serving = *phase.wait_for(has_changed).await.ok()? == Phase::Serving;
            Some((Ok(response(is_serving)), (phase, Some(is_serving))))
        });
        Ok(Response::new(changes.boxed()))
    }
}
