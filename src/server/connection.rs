//! Accepts connections within their limits, serves each, and closes them when they grow old or at shutdown.

use std::convert::Infallible;
use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Semaphore, mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};
use tonic::body::Body;

use super::authority::AuthorityRewriter;
use super::listener::{Accepted, Listener};
use super::service::Service;
use super::transport::ConnectionIo;
use super::{Settings, forward_auth, grpc, http, probes};
use crate::limits;
use crate::telemetry::{ServerEvent, Transport};

/// At shutdown, a connection with no call and nothing to send for this long is closed, whether or not its peer agrees.
const IDLE_AT_SHUTDOWN: Duration = Duration::from_millis(500);
/// An idle peer is pinged over HTTP/2, or closed over HTTP/1, after this long, so that a vanished one frees its slot.
const KEEP_ALIVE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Grpc,
    Http,
    ForwardAuth,
    Probes,
}

impl Protocol {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Grpc => "grpc",
            Self::Http => "http",
            Self::ForwardAuth => "forward-auth",
            Self::Probes => "metrics",
        }
    }
}

/// Accepts and serves the connections of one listener.
pub(super) struct ConnectionManager {
    service: Arc<Service>,
    protocol: Protocol,
    builder: Builder<TokioExecutor>,
    handshake_timeout: Duration,
    max_connections: u32,
    max_age: Option<Duration>,
    max_age_grace: Option<Duration>,
}

enum ConnectionEvent {
    HandshakeTimeout,
    /// The TLS files have changed, so the peer must connect again and be verified against the new ones.
    TlsRotated,
    MaxAgeReached,
    GraceEnded,
}

/// Every call holds a reference to its connection's state, so the reference count shows whether any is under way.
struct ConnectionState {
    manager: Arc<ConnectionManager>,
    is_tls: bool,
    has_had_request: AtomicBool,
    is_http1: AtomicBool,
    is_past_max_age: AtomicBool,
}

impl ConnectionManager {
    pub(super) fn new(service: Arc<Service>, protocol: Protocol, settings: &Settings) -> Arc<Self> {
        let mut builder = Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new()).header_read_timeout(
            if matches!(protocol, Protocol::Http | Protocol::ForwardAuth) {
                KEEP_ALIVE
            } else {
                settings.handshake_timeout
            },
        );
        builder
            .http2()
            .timer(TokioTimer::new())
            .max_concurrent_streams(settings.max_streams)
            .keep_alive_interval(KEEP_ALIVE);
        // A gateway passes on all its client's headers, which may be more than hyper allows by default.
        if protocol == Protocol::ForwardAuth {
            builder.http1().max_headers(limits::FORWARDED_HEADERS);
            builder.http2().max_header_list_size(limits::FORWARDED_HEADER_BYTES);
        }
        builder.http2().auto_date_header(protocol != Protocol::Grpc);
        let builder = if protocol == Protocol::Grpc { builder.http2_only() } else { builder };
        Arc::new(Self {
            service,
            protocol,
            builder,
            handshake_timeout: settings.handshake_timeout,
            max_connections: settings.max_connections,
            max_age: settings.max_connection_age.filter(|_| protocol != Protocol::Probes),
            max_age_grace: settings.max_connection_age_grace,
        })
    }

    /// Returns when the server is closing and every connection has ended. The metrics listener never returns.
    pub(super) async fn accept(self: Arc<Self>, listener: Listener) {
        let slots = Arc::new(Semaphore::new(self.max_connections as usize));
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                () = self.service.closing(), if self.protocol != Protocol::Probes => break,
            };
            match (accepted, Arc::clone(&slots).try_acquire_owned()) {
                (Ok(accepted), Ok(slot)) => {
                    let manager = Arc::clone(&self);
                    tokio::spawn(async move {
                        if let Err(error) = manager.open(accepted).await {
                            tracing::debug!(error = error.to_string(), "a connection ended badly");
                        }
                        drop(slot);
                    });
                }
                (Ok(_), Err(_)) => {
                    self.service.telemetry.count(ServerEvent::ConnectionOverLimit);
                    tracing::debug!(
                        limit = self.max_connections,
                        "a connection over --max-connections was closed"
                    );
                }
                // Most often the process is out of file descriptors, which passes.
                (Err(error), _) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
        drop(listener);
        let _ = slots.acquire_many(self.max_connections).await;
    }

    async fn open(self: Arc<Self>, accepted: Accepted) -> Result<(), Box<dyn Error + Send + Sync>> {
        let (deadline, rotations) =
            (Instant::now() + self.handshake_timeout, self.service.credentials.tls_rotations());
        match (accepted, self.service.credentials.acceptor(self.protocol)) {
            (Accepted::Unix(stream), _) => {
                let rewriter = (self.protocol == Protocol::Grpc).then(AuthorityRewriter::default);
                self.serve(stream, deadline, rewriter, None).await
            }
            (Accepted::Tcp(stream), None) => self.serve(stream, deadline, None, None).await,
            (Accepted::Tcp(stream), Some(acceptor)) => {
                let secured = tokio::select! {
                    secured = timeout_at(deadline, acceptor.accept(stream)) => secured.unwrap_or_else(|late| Err(late.into())),
                    () = self.service.closing() => return Ok(()),
                };
                let stream =
                    secured.inspect_err(|_| self.service.telemetry.count(ServerEvent::HandshakeFailed))?;
                self.serve(stream, deadline, None, Some(rotations)).await
            }
        }
    }

    async fn serve<S>(
        self: Arc<Self>,
        stream: S,
        deadline: Instant,
        rewriter: Option<AuthorityRewriter>,
        rotations: Option<watch::Receiver<()>>,
    ) -> Result<(), Box<dyn Error + Send + Sync>>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let has_written = Arc::new(AtomicBool::new(false));
        let state = Arc::new(ConnectionState {
            manager: Arc::clone(&self),
            is_tls: rotations.is_some(),
            has_had_request: AtomicBool::new(false),
            is_http1: AtomicBool::new(false),
            is_past_max_age: AtomicBool::new(false),
        });
        // A gRPC channel may connect long before its first call, so the deadline covers only its HTTP/2 handshake.
        // An HTTP client must also have sent a request by then.
        let is_grpc = self.protocol == Protocol::Grpc;
        let stream = TokioIo::new(ConnectionIo::new(
            stream,
            is_grpc.then_some(deadline),
            rewriter,
            Arc::clone(&has_written),
        ));
        let shared = Arc::clone(&state);
        let answer = service_fn(move |request| answer(Arc::clone(&shared), request));
        let mut connection = pin!(self.builder.serve_connection(stream, answer));
        let references_when_idle = Arc::strong_count(&state);
        // The timers run on a task of their own, so that the connection's many wake-ups poll only one cheap channel.
        let (sender, mut events) = mpsc::channel(1);
        tokio::spawn(Arc::clone(&self).send_events(sender, (!is_grpc).then_some(deadline), rotations));
        loop {
            let event = tokio::select! {
                biased;
                ended = &mut connection => return ended,
                event = events.recv() => event,
            };
            match event {
                Some(ConnectionEvent::HandshakeTimeout) if state.has_had_request.load(Ordering::Relaxed) => {}
                Some(ConnectionEvent::HandshakeTimeout) => {
                    return Err("no request came within --handshake-timeout".into());
                }
                // HTTP/1 has no GOAWAY, and closing an idle connection could lose a request that is on its way. So
                // the next response says `Connection: close` instead.
                Some(ConnectionEvent::MaxAgeReached) if state.is_http1.load(Ordering::Relaxed) => {
                    state.is_past_max_age.store(true, Ordering::Relaxed);
                }
                Some(ConnectionEvent::MaxAgeReached | ConnectionEvent::TlsRotated) => {
                    connection.as_mut().graceful_shutdown()
                }
                Some(ConnectionEvent::GraceEnded) => {
                    return Err("it was still open after --max-connection-age-grace".into());
                }
                None => break,
            }
        }
        connection.as_mut().graceful_shutdown();
        loop {
            tokio::select! {
                ended = &mut connection => return ended,
                () = sleep(IDLE_AT_SHUTDOWN) => {}
            }
            if !has_written.swap(false, Ordering::Relaxed)
                && Arc::strong_count(&state) <= references_when_idle
                && !self.service.has_background_call()
            {
                return Ok(());
            }
        }
    }

    /// Sends one connection its events. Returns, which closes the channel, at shutdown or when the connection has ended.
    async fn send_events(
        self: Arc<Self>,
        sender: mpsc::Sender<ConnectionEvent>,
        first_request_by: Option<Instant>,
        rotations: Option<watch::Receiver<()>>,
    ) {
        let handshake = async {
            sleep_until(first_request_by?).await;
            sender.send(ConnectionEvent::HandshakeTimeout).await.ok()
        };
        let rotation = async {
            rotations?.changed().await.ok()?;
            sender.send(ConnectionEvent::TlsRotated).await.ok()
        };
        let age = async {
            // A jitter of 10% each way keeps clients that connected together from all reconnecting together.
            sleep(self.max_age?.mul_f64(0.9 + 0.2 * fastrand::f64())).await;
            sender.send(ConnectionEvent::MaxAgeReached).await.ok()?;
            sleep(self.max_age_grace?).await;
            sender.send(ConnectionEvent::GraceEnded).await.ok()
        };
        tokio::select! {
            _ = async { tokio::join!(handshake, rotation, age, std::future::pending::<()>()) } => {}
            () = sender.closed() => {}
            () = self.service.closing(), if self.protocol != Protocol::Probes => {}
        }
    }
}

async fn answer(
    state: Arc<ConnectionState>,
    request: hyper::Request<Incoming>,
) -> Result<hyper::Response<Body>, Infallible> {
    state.has_had_request.store(true, Ordering::Relaxed);
    let ConnectionManager { service, protocol, .. } = &*state.manager;
    Ok(match protocol {
        Protocol::Grpc => grpc::answer(service, request).await,
        Protocol::Http | Protocol::ForwardAuth => {
            state.is_http1.store(request.version() < hyper::Version::HTTP_2, Ordering::Relaxed);
            let transport = Transport::Http { is_tls: state.is_tls };
            let mut response = if *protocol == Protocol::Http {
                Box::pin(http::answer(service, request, transport)).await
            } else {
                Box::pin(forward_auth::answer(service, request, transport)).await
            };
            if state.is_past_max_age.load(Ordering::Relaxed) {
                response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            response
        }
        Protocol::Probes => probes::answer(service, &request),
    })
}
