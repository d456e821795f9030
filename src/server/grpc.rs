//! The gRPC listeners' routes. Messages stay as bytes here, so that large ones are decoded off the serving threads.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, BufMut, Bytes};
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, TryFutureExt, stream};
use http::{HeaderMap, Request, Response, StatusCode};
use hyper::body::Incoming;
use tonic::body::Body;
use tonic::codec::{BufferSettings, Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::server::Grpc;
use tonic::{Code, Status, Streaming};
use tonic_health::pb::health_server::HealthServer;
use tower::{ServiceExt, service_fn};

use super::reflection;
use super::service::{Encoding, Service};
use crate::api::{self, Method};
use crate::limits;
use crate::telemetry::{Observation, Transport};

pub(super) const HEALTH_SERVICE: &str = "grpc.health.v1.Health";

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

fn grpc() -> Grpc<Raw> {
    Grpc::new(Raw)
        .accept_compressed(CompressionEncoding::Gzip)
        .max_decoding_message_size(limits::MESSAGE_BYTES)
}

pub(super) async fn answer(service: &Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    if !is_grpc(request.headers()) {
        // A gRPC error has HTTP status 200, which any other client would take for success.
        let message = "this listener serves gRPC, so the Content-Type must be application/grpc";
        return super::http::plain(StatusCode::UNSUPPORTED_MEDIA_TYPE, message);
    }
    let path = request.uri().path();
    match api::UNARY.into_iter().find(|method| method.path == path) {
        Some(method) => unary(service, method, request).await,
        // Boxed, so that the future of an ordinary call stays small.
        None => Box::pin(other_method(service, request)).await,
    }
}

fn is_grpc(headers: &HeaderMap) -> bool {
    let content_type = headers.get(http::header::CONTENT_TYPE).map_or(&[][..], |value| value.as_bytes());
    content_type.split_at_checked(b"application/grpc".len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(b"application/grpc")
            && matches!(rest.first(), None | Some(b'+' | b';' | b' '))
    })
}

async fn other_method(service: &Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    let path = request.uri().path();
    if path == api::ENVOY_CHECK.path {
        return envoy(service, request).await;
    }
    if path == api::CHECK_STREAM.path {
        return check_stream(service, request).await;
    }
    let name = path.split('/').nth(1).unwrap_or_default();
    // Health needs no token, since probes carry none and it reveals nothing.
    if name == HEALTH_SERVICE {
        let health =
            HealthServer::from_arc(Arc::clone(&service.health)).accept_compressed(CompressionEncoding::Gzip);
        let Ok(response) = health.oneshot(request).await;
        return response;
    }
    if let Err(refusal) = service.authenticate(request.headers()) {
        return refusal.into_http();
    }
    match [reflection::V1, reflection::V1_ALPHA].into_iter().find(|version| *version == name) {
        Some(version) => reflection::answer(version, &service.health.services, request).await,
        None => Status::unimplemented("rightsd has no such method").into_http(),
    }
}

/// Reads the caller's `grpc-timeout`, which is up to eight digits and a unit. A malformed one is ignored.
fn deadline(headers: &HeaderMap) -> Option<Instant> {
    let (unit, digits) = headers.get("grpc-timeout")?.as_bytes().split_last()?;
    let count = str::from_utf8(digits).ok()?.parse::<u32>().ok()?.into();
    Instant::now().checked_add(match unit {
        b'H' => Duration::from_hours(count),
        b'M' => Duration::from_mins(count),
        b'S' => Duration::from_secs(count),
        b'm' => Duration::from_millis(count),
        b'u' => Duration::from_micros(count),
        b'n' => Duration::from_nanos(count),
        _ => return None,
    })
}

/// Fails if `work` does not finish before the deadline. No timer is started for work that is ready at once.
async fn before<T>(deadline: Option<Instant>, work: Pin<&mut impl Future<Output = T>>) -> Result<T, Status> {
    let Some(deadline) = deadline else { return Ok(work.await) };
    let result = tokio::time::timeout_at(deadline.into(), work).await.ok();
    result
        .filter(|_| Instant::now() < deadline)
        .ok_or_else(|| Status::deadline_exceeded("the call's deadline has passed"))
}

async fn unary(
    service: &Arc<Service>,
    method: &'static Method,
    request: Request<Incoming>,
) -> Response<Body> {
    let deadline = deadline(request.headers());
    let mut observation = service.telemetry.observe(method.path, &request, Transport::Grpc, deadline);
    let response = match service.admit(method, request.headers()) {
        Ok(()) => {
            let mut observation = observation.as_deref_mut();
            let handler = service_fn(move |request: tonic::Request<Bytes>| {
                service
                    .run(method, Encoding::Native, request.into_inner(), observation.take())
                    .map_ok(tonic::Response::new)
            });
            before(deadline, pin!(grpc().unary(handler, request))).await.unwrap_or_else(Status::into_http)
        }
        Err(refusal) => refusal.into_http(),
    };
    if let Some(observation) = &mut observation {
        match Status::from_header_map(response.headers()) {
            None => observation.end(Code::Ok),
            // The observation counts the call as cancelled, which is what happened.
            Some(error) if is_cut_short(&error) => {}
            Some(error) => observation.end(error.code()),
        }
    }
    response
}

/// Whether an error means that the caller reset its stream or lost its connection while a message was being read.
/// tonic gives these several codes, and no handler of ours returns `UNKNOWN`.
fn is_cut_short(error: &Status) -> bool {
    let messages = ["Missing request message", "Unexpected EOF", "h2 protocol error"];
    error.code() == Code::Unknown || messages.iter().any(|start| error.message().starts_with(start))
}

/// Turns every error into a denial, since Envoy's `failure_mode_allow` would turn it into an allow.
async fn envoy(service: &Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    let response = unary(service, &api::ENVOY_CHECK, request).await;
    let Some(error) = Status::from_header_map(response.headers()) else { return response };
    tracing::warn!(cause = error.message(), "a check from Envoy was denied unread");
    let one_empty_message = http_body_util::Full::new(Bytes::from_static(&[0; 5]));
    let deny = service_fn(|_| async { Ok(tonic::Response::new(Bytes::from(api::envoy::forbidden()))) });
    grpc().unary(deny, Request::new(one_empty_message)).await
}

/// The next batch is read only when the transport asks for the next answer, which gives back-pressure.
async fn check_stream(service: &Arc<Service>, request: Request<Incoming>) -> Response<Body> {
    let (head, body) = request.into_parts();
    let context = StreamContext {
        service: Arc::clone(service),
        deadline: deadline(&head.headers),
        head: Request::from_parts(head.clone(), ()),
    };
    if let Err(refusal) = service.admit(&api::CHECK_STREAM, &head.headers) {
        return context.count_failure(refusal).into_http();
    }
    let context = Arc::new(context);
    let handler = service_fn(|request: tonic::Request<Streaming<Bytes>>| {
        let service = Arc::clone(service);
        let closing = async move { service.closing().await }.boxed();
        let stream = OpenStream { context: Arc::clone(&context), batches: request.into_inner(), closing };
        let answers = stream::try_unfold(Box::new(stream), |mut stream| async {
            Ok(stream.next().await?.map(|answer| (answer, stream)))
        });
        std::future::ready(Ok(tonic::Response::new(answers.boxed())))
    });
    grpc().streaming(handler, Request::from_parts(head, body)).await
}

/// What every batch of one CheckStream call shares.
struct StreamContext {
    service: Arc<Service>,
    head: Request<()>,
    deadline: Option<Instant>,
}

impl StreamContext {
    fn observe(&self) -> Option<Box<Observation<'_>>> {
        self.service.telemetry.observe(api::CHECK_STREAM.path, &self.head, Transport::Grpc, self.deadline)
    }

    fn count_failure(&self, error: Status) -> Status {
        self.observe().iter_mut().for_each(|observation| observation.end(error.code()));
        error
    }

    async fn answer(&self, batch: Bytes) -> Result<Bytes, Status> {
        // The token is checked for each batch, so that withdrawing it ends the streams opened with it.
        self.service
            .admit(&api::CHECK_STREAM, self.head.headers())
            .map_err(|error| self.count_failure(error))?;
        let mut observation = self.observe();
        let answer = {
            let work = pin!(self.service.run(
                &api::CHECK_STREAM,
                Encoding::Native,
                batch,
                observation.as_deref_mut()
            ));
            before(self.deadline, work).await.flatten()
        };
        if let Some(observation) = &mut observation {
            observation.end(answer.as_ref().err().map_or(Code::Ok, Status::code));
        }
        answer
    }
}

struct OpenStream {
    context: Arc<StreamContext>,
    batches: Streaming<Bytes>,
    closing: BoxFuture<'static, ()>,
}

impl OpenStream {
    async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        // A stream that always has a batch ready must still let other callers in.
        tokio::task::consume_budget().await;
        let message = pin!(self.batches.message());
        let batch = tokio::select! {
            biased;
            () = &mut self.closing => return Err(Status::unavailable("the server is shutting down")),
            batch = before(self.context.deadline, message) => batch.flatten(),
        };
        match batch {
            Ok(Some(batch)) => self.context.answer(batch).await.map(Some),
            // A caller that leaves between two batches has lost no answer, so that is not a failure.
            Err(error) if !is_cut_short(&error) => Err(self.context.count_failure(error)),
            ended => ended,
        }
    }
}
