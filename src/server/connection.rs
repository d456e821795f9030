//! Accepts connections within their limits, serves each, and lets them go at shutdown.

use std::convert::Infallible;
use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Semaphore, mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};
use tonic::body::Body;

use super::authority::AuthorityRewriter;
use super::inbound::Inbound;
use super::listener::{Accepted, Listener};
use super::service::Service;
use super::{Settings, grpc, http, probes};
use crate::telemetry::Event;

/// At shutdown, a connection with no call and nothing to send for this long is closed, whether or not its peer agrees.
const IDLE_AT_SHUTDOWN: Duration = Duration::from_millis(500);
/// Frees the place of a peer that vanished.
const KEEP_ALIVE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Grpc,
    Http,
    Probes,
}

impl Protocol {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Grpc => "grpc",
            Self::Http => "http",
            Self::Probes => "metrics",
        }
    }
}

/// What the connections of one listener share.
pub(super) struct Door {
    service: Arc<Service>,
    protocol: Protocol,
    builder: Builder<TokioExecutor>,
    handshake_timeout: Duration,
    max_connections: u32,
}

enum Order {
    CloseIfUnused,
    /// The TLS files have changed, and the peer must pass the new ones.
    Reconnect,
}

/// Held by each call, so that its count tells whether any is under way.
struct Calls {
    door: Arc<Door>,
    has_begun: AtomicBool,
}

impl Door {
    pub(super) fn new(service: Arc<Service>, protocol: Protocol, settings: &Settings) -> Arc<Self> {
        let mut builder = Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new()).header_read_timeout(if protocol == Protocol::Http {
            KEEP_ALIVE
        } else {
            settings.handshake_timeout
        });
        builder
            .http2()
            .timer(TokioTimer::new())
            .max_concurrent_streams(settings.max_streams)
            .keep_alive_interval(KEEP_ALIVE);

        builder.http2().auto_date_header(protocol != Protocol::Grpc);
        let builder = if protocol == Protocol::Grpc { builder.http2_only() } else { builder };
        Arc::new(Self {
            service,
            protocol,
            builder,
            handshake_timeout: settings.handshake_timeout,
            max_connections: settings.max_connections,
        })
    }

    /// Returns when the server is closing and every connection has ended. Probes are answered to the very end.
    pub(super) async fn accept(self: Arc<Self>, listener: Listener) {
        let places = Arc::new(Semaphore::new(self.max_connections as usize));
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                () = self.service.closing(), if self.protocol != Protocol::Probes => break,
            };
            match (accepted, Arc::clone(&places).try_acquire_owned()) {
                (Ok(accepted), Ok(place)) => {
                    let door = Arc::clone(&self);
                    tokio::spawn(async move {
                        if let Err(error) = door.open(accepted).await {
                            tracing::debug!(error = error.to_string(), "a connection ended badly");
                        }
                        drop(place);
                    });
                }
                (Ok(_), Err(_)) => {
                    self.service.telemetry.count(Event::ConnectionOverLimit);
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
        let _ = places.acquire_many(self.max_connections).await;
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
                let stream = secured.inspect_err(|_| self.service.telemetry.count(Event::HandshakeFailed))?;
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
        let calls = Arc::new(Calls { door: Arc::clone(&self), has_begun: AtomicBool::new(false) });
        // A gRPC channel may connect long before its first call. An HTTP client connects in order to ask.
        let is_grpc = self.protocol == Protocol::Grpc;
        let stream = TokioIo::new(Inbound::new(
            stream,
            is_grpc.then_some(deadline),
            rewriter,
            Arc::clone(&has_written),
        ));
        let under_way = Arc::downgrade(&calls);
        let answer = service_fn(move |request| answer(Arc::clone(&calls), request));
        let mut connection = pin!(self.builder.serve_connection(stream, answer));
        // On a task of its own, so that the connection's many wake-ups poll one cheap channel and nothing else.
        let (tell, mut told) = mpsc::channel(1);
        tokio::spawn(Arc::clone(&self).oversee(tell, (!is_grpc).then_some(deadline), rotations));
        loop {
            let order = tokio::select! {
                biased;
                ended = &mut connection => return ended,
                order = told.recv() => order,
            };
            match order {
                Some(Order::CloseIfUnused)
                    if under_way.upgrade().is_some_and(|calls| calls.has_begun.load(Ordering::Relaxed)) => {}
                Some(Order::CloseIfUnused) => return Err("no request came within --handshake-timeout".into()),
                Some(Order::Reconnect) => connection.as_mut().graceful_shutdown(),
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
                && under_way.strong_count() <= 1
                && !self.service.has_slow_call()
            {
                return Ok(());
            }
        }
    }

    /// Gives one connection its orders. Ends, and so drops `tell`, when the server is closing or the connection is gone.
    async fn oversee(
        self: Arc<Self>,
        tell: mpsc::Sender<Order>,
        first_request_by: Option<Instant>,
        rotations: Option<watch::Receiver<()>>,
    ) {
        let unused = async {
            sleep_until(first_request_by?).await;
            tell.send(Order::CloseIfUnused).await.ok()
        };
        let rotated = async {
            rotations?.changed().await.ok()?;
            tell.send(Order::Reconnect).await.ok()
        };
        tokio::select! {
            _ = async { tokio::join!(unused, rotated, tell.closed()) } => {}
            () = tell.closed() => {}
            () = self.service.closing(), if self.protocol != Protocol::Probes => {}
        }
    }
}

async fn answer(
    calls: Arc<Calls>,
    request: ::http::Request<Incoming>,
) -> Result<::http::Response<Body>, Infallible> {
    calls.has_begun.store(true, Ordering::Relaxed);
    let Door { service, protocol, .. } = &*calls.door;
    Ok(match protocol {
        Protocol::Grpc => grpc::answer(service, request).await,
        Protocol::Http => Box::pin(http::answer(service, request)).await,
        Protocol::Probes => probes::answer(service, &request),
    })
}
