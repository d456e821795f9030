//! A span for each call, continuing the caller's trace, exported over OTLP.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use http::{HeaderMap, Request};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{Span as _, SpanKind, TraceContextExt, Tracer as _, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_http::HeaderExtractor;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, Sampler, SdkTracerProvider, Span, SpanData, SpanExporter,
    SpanProcessor, Tracer,
};

use super::{Transport, otlp, variables};

/// The SDK allocates its whole queue at start-up, so a much larger one could exhaust the container's memory.
const MAX_QUEUED_SPANS: usize = 100_000;

pub(super) struct Traces {
    provider: SdkTracerProvider,
    tracer: Tracer,
    queue: Arc<Queue>,
}

/// The SDK drops spans without saying how many, so its queue is counted here and never allowed to fill.
#[derive(Debug, Default)]
struct Queue {
    length: AtomicUsize,
    dropped: Arc<AtomicU64>,
}

impl Traces {
    pub(super) fn start() -> Option<Self> {
        let inner = otlp::exporter!(SpanExporter, "TRACES")?;
        // Only `traceparent` is read. The variable is checked so that a request for another format gets a warning.
        variables::choices("OTEL_PROPAGATORS", &["tracecontext", "baggage"]);
        let size = |name| variables::number(name, 1..=MAX_QUEUED_SPANS);
        let capacity = size("OTEL_BSP_MAX_QUEUE_SIZE").unwrap_or(2_048);
        let delay = variables::milliseconds("OTEL_BSP_SCHEDULE_DELAY", 10).unwrap_or(Duration::from_secs(5));
        let batching = BatchConfigBuilder::default()
            .with_max_queue_size(capacity)
            .with_max_export_batch_size(size("OTEL_BSP_MAX_EXPORT_BATCH_SIZE").unwrap_or(512))
            .with_scheduled_delay(delay);
        let queue = Arc::new(Queue::default());
        let inner = BatchSpanProcessor::builder(CountingExporter { inner, queue: Arc::clone(&queue) })
            .with_batch_config(batching.build())
            .build();
        let provider = SdkTracerProvider::builder()
            .with_resource(otlp::resource())
            .with_sampler(sampler())
            .with_span_processor(CountingProcessor { inner, queue: Arc::clone(&queue), capacity })
            .build();
        Some(Self { tracer: provider.tracer("rightsd"), provider, queue })
    }

    /// Starts a call's span, with the name and attributes of OpenTelemetry's conventions for gRPC or for HTTP.
    pub(super) fn span<B>(&self, method: &'static str, request: &Request<B>, transport: Transport) -> Span {
        let builder = self.tracer.span_builder(method).with_kind(SpanKind::Server);
        let mut span = builder.start_with_context(&self.tracer, &parent(request.headers()));
        if !span.is_recording() {
            return span;
        }
        span.set_attribute(KeyValue::new("rpc.method", method));
        if let Transport::Http { is_tls } = transport {
            // Only requests for a known route are observed, and no route has parameters, so the path is the route.
            let (verb, route) = (request.method().to_string(), request.uri().path().to_owned());
            span.update_name(format!("{verb} {route}"));
            span.set_attributes([
                KeyValue::new("http.request.method", verb),
                KeyValue::new("http.route", route.clone()),
                KeyValue::new("url.path", route),
                KeyValue::new("url.scheme", if is_tls { "https" } else { "http" }),
            ]);
        } else {
            span.set_attribute(KeyValue::new("rpc.system.name", "grpc"));
        }
        let host = || request.headers().get(http::header::HOST)?.as_bytes().try_into().ok();
        if let Some(authority) = request.uri().authority().cloned().or_else(host) {
            span.set_attribute(KeyValue::new("server.address", authority.host().to_owned()));
            span.set_attributes(
                authority.port_u16().map(|port| KeyValue::new("server.port", i64::from(port))),
            );
        }
        span
    }

    pub(super) fn drops(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.queue.dropped)
    }

    pub(super) fn shut_down(&self) {
        let _ = self.provider.shutdown();
    }
}

/// Reads `OTEL_TRACES_SAMPLER`. The SDK would too, but it refuses names in upper case and takes any ratio.
fn sampler() -> Sampler {
    let known = [
        "always_on",
        "always_off",
        "traceidratio",
        "parentbased_always_on",
        "parentbased_always_off",
        "parentbased_traceidratio",
    ];
    let name = variables::choice("OTEL_TRACES_SAMPLER", &known).unwrap_or("parentbased_always_on");
    let root = match name.trim_start_matches("parentbased_") {
        "always_on" => Sampler::AlwaysOn,
        "always_off" => Sampler::AlwaysOff,
        _ => {
            Sampler::TraceIdRatioBased(variables::number("OTEL_TRACES_SAMPLER_ARG", 0.0..=1.0).unwrap_or(1.0))
        }
    };
    if name.starts_with("parentbased_") { Sampler::ParentBased(Box::new(root)) } else { root }
}

fn parent(headers: &HeaderMap) -> Context {
    TraceContextPropagator::new().extract_with_context(&Context::new(), &HeaderExtractor(headers))
}

/// Returns the trace id of the call's span, or the caller's when traces are off. It is empty if there is neither.
pub(super) fn trace_id(span: Option<&Span>, headers: &HeaderMap) -> String {
    let context = span
        .map_or_else(|| parent(headers).span().span_context().clone(), |span| span.span_context().clone());
    if context.is_valid() { context.trace_id().to_string() } else { String::new() }
}

#[derive(Debug)]
struct CountingProcessor {
    inner: BatchSpanProcessor,
    queue: Arc<Queue>,
    capacity: usize,
}

impl SpanProcessor for CountingProcessor {
    fn on_start(&self, span: &mut Span, context: &Context) {
        self.inner.on_start(span, context);
    }

    fn on_end(&self, span: SpanData) {
        if !span.span_context.is_sampled() {
            return;
        }
        match self.queue.length.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |length| {
            (length < self.capacity).then_some(length + 1)
        }) {
            Ok(_) => self.inner.on_end(span),
            Err(_) => _ = self.queue.dropped.fetch_add(1, Ordering::Relaxed),
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.inner.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.inner.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.inner.set_resource(resource);
    }
}

#[derive(Debug)]
struct CountingExporter {
    inner: opentelemetry_otlp::SpanExporter,
    queue: Arc<Queue>,
}

impl SpanExporter for CountingExporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let count = batch.len();
        self.queue.length.fetch_sub(count, Ordering::Relaxed);
        self.inner
            .export(batch)
            .await
            .inspect_err(|_| _ = self.queue.dropped.fetch_add(count as u64, Ordering::Relaxed))
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.inner.set_resource(resource);
    }
}
