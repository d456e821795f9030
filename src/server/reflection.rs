//! gRPC's reflection service, in its two versions, which lets tools such as `grpcurl` call without proto files.

use futures_util::FutureExt;
use http::{Request, Response};
use hyper::body::Incoming;
use tonic::Status;
use tonic::body::Body;
use tonic::codec::CompressionEncoding::Gzip;
use tonic_reflection::server::Builder;
use tower::ServiceExt;

pub(super) const V1: &str = "grpc.reflection.v1.ServerReflection";
pub(super) const V1_ALPHA: &str = "grpc.reflection.v1alpha.ServerReflection";

/// Describes Envoy's authorization service. The README beside the file says where it comes from.
const ENVOY_DESCRIPTORS: &[u8] = include_bytes!("../../proto/envoy/external_auth.binpb");

/// Serves one reflection stream. The descriptors are decoded for each stream, which is rare, so that a server that
/// nobody inspects does not hold them in memory.
pub(super) async fn answer(version: &str, services: &[&str], request: Request<Incoming>) -> Response<Body> {
    let builder = Builder::configure()
        .register_encoded_file_descriptor_set(crate::proto::DESCRIPTORS)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        .register_encoded_file_descriptor_set(ENVOY_DESCRIPTORS);
    let names = services.iter().copied().chain([super::grpc::HEALTH_SERVICE, version]);
    let builder = names.fold(builder, Builder::with_service_name);
    let response = if version == V1 {
        builder.build_v1().map(|server| server.accept_compressed(Gzip).oneshot(request).left_future())
    } else {
        builder.build_v1alpha().map(|server| server.accept_compressed(Gzip).oneshot(request).right_future())
    };
    match response {
        Ok(response) => response.await.unwrap_or_else(|never| match never {}),
        Err(error) => Status::internal(error.to_string()).into_http(),
    }
}
