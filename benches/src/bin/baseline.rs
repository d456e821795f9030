//! The baseline: a tonic server that decodes our messages and decides nothing. It also swallows OTLP traces.

use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{
    TraceService, TraceServiceServer,
};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
// For its allocator.
use rightsd_bench as _;
use tonic::{Request, Response, Status};

#[allow(dead_code, reason = "generated")]
mod proto {
    tonic::include_proto!("rightsd.v1");
}

struct Nothing;

#[tonic::async_trait]
impl proto::policy_service_server::PolicyService for Nothing {
    async fn check(
        &self,
        request: Request<proto::CheckRequest>,
    ) -> Result<Response<proto::CheckResponse>, Status> {
        let decision =
            proto::Decision { allowed: true, reason: proto::Reason::Granted.into(), message: String::new() };
        Ok(Response::new(proto::CheckResponse {
            decisions: vec![decision; request.get_ref().checks.len()],
            revision: "0".repeat(32),
        }))
    }
}

#[tonic::async_trait]
impl TraceService for Nothing {
    async fn export(
        &self,
        _: Request<ExportTraceServiceRequest>,
    ) -> Result<Response<ExportTraceServiceResponse>, Status> {
        Ok(Response::new(ExportTraceServiceResponse::default()))
    }
}

/// It runs on one core, where the single-threaded runtime is the faster.
#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let port: u16 = std::env::args().nth(1).unwrap_or_default().parse()?;
    let routes = tonic::transport::Server::builder()
        .add_service(proto::policy_service_server::PolicyServiceServer::new(Nothing));
    Ok(routes.add_service(TraceServiceServer::new(Nothing)).serve(([127, 0, 0, 1], port).into()).await?)
}
