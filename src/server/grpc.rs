//! The gRPC listeners' routes. Messages stay as bytes here, so that large ones are decoded off the serving threads.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::{Buf, BufMut, Bytes};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use http::{HeaderMap, Request, Response};
use hyper::body::Incoming;
use tonic::body::Body;
use tonic::codec::{BufferSettings, Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::server::Grpc;
use tonic::{Status, Streaming};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::service::{Form, Phase, Service};
use crate::api::{self, Method};
use crate::limits;

/// Passes messages through undecoded.
#[derive(Clone, Copy)]
pub(crate) struct Raw;

/// Most messages are under this size, and tonic's default would allocate 8 KiB twice for each call.
const FIRST_BUFFER_BYTES: usize = 512;

impl Codec for Raw {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put_slice(&message);
        Ok(())
    }

    fn buffer_settings(&self) -> BufferSettings {
        BufferSettings::new(FIRST_BUFFER_BYTES, 32 << 10)
    }
}

impl Decoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining())))
    }

    fn buffer_settings(&self) -> BufferSettings {
        BufferSettings::new(FIRST_BUFFER_BYTES, 32 << 10)
    }
}

type Mounted = Box<dyn Fn(Request<Incoming>) -> BoxFuture<'static, Response<Body>> + Send + Sync>;

fn mount<S>(service: S) -> Mounted
where
    S: tonic::codegen::Service<
            Request<Incoming>,
            Response = Response<Body>,
            Error = std::convert::Infallible,
        > + Clone
        + Send
        + Sync
        + 'static,
    S::Future: Send,
{
    Box::new(move |request| {
        let mut service = service.clone();
        async move {
            let Ok(()) = poll_fn(|context| service.poll_ready(context)).await;
            let Ok(response) = service.call(request).await;
            response
        }
        .boxed()
    })
}

/// gRPC's own services: health and reflection.
pub(super) struct Standard {
    reporter: HealthReporter,
    names: Vec<&'static str>,
    health: Mounted,
    reflection: Mounted,
    old_reflection: Mounted,
}

impl Standard {
    pub(super) async fn new(has_lookups: bool) -> Result<Self, String> {
        let ours: Vec<_> =
            [api::POLICY_SERVICE].into_iter().chain(has_lookups.then_some(api::LOOKUP_SERVICE)).collect();
        let reflection = |own_name: &str| {
            let described = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(crate::proto::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            ours.iter()
                .copied()
                .chain(["grpc.health.v1.Health", own_name])
                .fold(described, |builder, name| builder.with_service_name(name))
        };
        let (reporter, health) = tonic_health::server::health_reporter();
        let standard = Self {
            reporter,
            health: mount(health),
            reflection: mount(
                reflection("grpc.reflection.v1.ServerReflection")
                    .build_v1()
                    .map_err(|error| error.to_string())?,
            ),
            old_reflection: mount(
                reflection("grpc.reflection.v1alpha.ServerReflection")
                    .build_v1alpha()
                    .map_err(|error| error.to_string())?,
            ),
            names: [&["", api::ENVOY_SERVICE], ours.as_slice()].concat(),
        };
        standard.report(Phase::Loading).await;
        Ok(standard)
    }

    pub(super) async fn report(&self, phase: Phase) {
        let status = if phase == Phase::Serving { ServingStatus::Serving } else { ServingStatus::NotServing };
        for name in &self.names {
            self.reporter.set_service_status(name, status).await;
        }
    }
}

/// A handler that is used for one call.
struct Once<F>(Option<F>);

impl<F, M, A, R> tonic::codegen::Service<tonic::Request<M>> for Once<F>
where
    F: FnOnce(HeaderMap, M) -> A,
    A: Future<Output = Result<R, Status>>,
{
    type Response = tonic::Response<R>;
    type Error = Status;
    type Future = futures_util::future::Map<
        futures_util::future::OptionFuture<A>,
        fn(Option<A::Output>) -> Result<Self::Response, Status>,
    >;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: tonic::Request<M>) -> Self::Future {
        let (metadata, _, message) = request.into_parts();
        let answer = futures_util::future::OptionFuture::from(
            self.0.take().map(|handler| handler(metadata.into_headers(), message)),
        );
        answer.map(|answer| {
            answer
                .unwrap_or_else(|| Err(Status::internal("the call was answered twice")))
                .map(tonic::Response::new)
        })
    }
}

fn grpc() -> Grpc<Raw> {
    Grpc::new(Raw)
        .accept_compressed(CompressionEncoding::Gzip)
        .max_decoding_message_size(limits::MESSAGE_BYTES)
}

pub(super) async fn answer(service: &Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    let path = request.uri().path();
    if let Some(method) = api::UNARY.into_iter().find(|method| method.path == path) {
        return unary(service, method, request).await;
    }
    if path == api::ENVOY_CHECK.path {
        return Box::pin(envoy(service, request)).await;
    }
    if path == api::CHECK_STREAM.path {
        return Box::pin(check_stream(service, request)).await;
    }
    let mounted = match path.split('/').nth(1).unwrap_or_default() {
        // Probes carry no token, and health reveals nothing.
        "grpc.health.v1.Health" => &service.standard.health,
        _ if !service.credentials.admits(request.headers()) => {
            return Status::unauthenticated("a valid bearer token is required").into_http();
        }
        "grpc.reflection.v1.ServerReflection" => &service.standard.reflection,
        "grpc.reflection.v1alpha.ServerReflection" => &service.standard.old_reflection,
        _ => return Status::unimplemented("rightsd has no such method").into_http(),
    };
    mounted(request).await
}

async fn unary(
    service: &Arc<Service>,
    method: &'static Method,
    request: Request<Incoming>,
) -> Response<Body> {
    if let Err(refusal) = service.admit(method, request.headers()) {
        return refusal.into_http();
    }
    let mut was_run = false;
    let handler = |headers: HeaderMap, message| {
        was_run = true;
        async move { service.run(method, Form::Native, &headers, message).await }
    };
    let response = grpc().unary(Once(Some(handler)), request).await;
    if !was_run {
        let code =
            Status::from_header_map(response.headers()).map_or(tonic::Code::Unknown, |status| status.code());
        service.count_refusal(method, &HeaderMap::new(), code);
    }
    response
}

/// Turns every error into a denial, since `failure_mode_allow` would turn it into an allow.
async fn envoy(service: &Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    let response = unary(service, &api::ENVOY_CHECK, request).await;
    let Some(error) = Status::from_header_map(response.headers()) else { return response };
    tracing::warn!(cause = error.message(), "a check from Envoy was denied unread");
    let one_empty_message = http_body_util::Full::new(Bytes::from_static(&[0; 5]));
    let deny = |_, _| async { Ok(Bytes::from(api::envoy::forbidden())) };
    grpc().unary(Once(Some(deny)), Request::new(one_empty_message)).await
}

/// The next batch is read only when the transport asks for the next answer, which is the back-pressure.
async fn check_stream(service: &Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    if let Err(refusal) = service.admit(&api::CHECK_STREAM, request.headers()) {
        return refusal.into_http();
    }
    let handler = |headers: HeaderMap, batches: Streaming<Bytes>| {
        let closing = Arc::clone(service);
        let stream = OpenStream {
            service: Arc::clone(service),
            headers,
            batches,
            closing: async move { closing.closing().await }.boxed(),
        };
        let answers = stream::try_unfold(Box::new(stream), |mut stream| async {
            Ok(stream.next().await?.map(|answer| (answer, stream)))
        });
        std::future::ready(Ok::<BoxStream<'static, Result<Bytes, Status>>, _>(answers.boxed()))
    };
    grpc().streaming(Once(Some(handler)), request).await
}

struct OpenStream {
    service: Arc<Service>,
    headers: HeaderMap,
    batches: Streaming<Bytes>,
    closing: BoxFuture<'static, ()>,
}

impl OpenStream {
    async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        // A stream that always has a batch ready must still let other callers in.
        tokio::task::consume_budget().await;
        let batch = tokio::select! {
            biased;
            () = &mut self.closing => return Err(Status::unavailable("the server is shutting down")),
            batch = self.batches.message() => batch?,
        };
        let Some(batch) = batch else { return Ok(None) };
        // A token that has been withdrawn ends the streams opened with it.
        self.service.admit(&api::CHECK_STREAM, &self.headers)?;
        self.service.run(&api::CHECK_STREAM, Form::Native, &self.headers, batch).await.map(Some)
    }
}
