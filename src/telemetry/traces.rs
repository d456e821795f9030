//! A span for each call, continuing the caller's trace, exported over OTLP.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

use http::HeaderMap;
use opentelemetry::Context;
use opentelemetry::propagation::{Extractor, TextMapPropagator};
use opentelemetry::trace::{Span as _, SpanKind, TraceContextExt, Tracer as _, TracerProvider};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{
    BatchSpanProcessor, SdkTracerProvider, Span, SpanData, SpanExporter, SpanProcessor, Tracer,
};

use super::otlp;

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
    pub(super) fn start() -> Result<Option<Self>, String> {
        if !otlp::is_wanted("TRACES")? {
            return Ok(None);
        }
        let inner = otlp::exporter!(SpanExporter, "TRACES")?;
        let queue = Arc::new(Queue::default());
        let capacity =
            otlp::variable("OTEL_BSP_MAX_QUEUE_SIZE").and_then(|size| size.parse().ok()).unwrap_or(2_048);
        let inner =
            BatchSpanProcessor::builder(CountingExporter { inner, queue: Arc::clone(&queue) }).build();
        let processor = CountingProcessor { inner, queue: Arc::clone(&queue), capacity };
        let provider = SdkTracerProvider::builder()
            .with_resource(otlp::resource())
            .with_span_processor(processor)
            .build();
        Ok(Some(Self { tracer: provider.tracer("rightsd"), provider, queue }))
    }

    pub(super) fn span(&self, name: &'static str, headers: &HeaderMap) -> Span {
        self.tracer
            .span_builder(name)
            .with_kind(SpanKind::Server)
            .start_with_context(&self.tracer, &parent(headers))
    }

    pub(super) fn drops(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.queue.dropped)
    }

    pub(super) fn finish(&self) {
        let _ = self.provider.shutdown();
    }
}

struct Headers<'a>(&'a HeaderMap);

impl Extractor for Headers<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(http::HeaderName::as_str).collect()
    }
}

fn parent(headers: &HeaderMap) -> Context {
    TraceContextPropagator::new().extract_with_context(&Context::new(), &Headers(headers))
}

/// That of our span, or the caller's when we export none. Empty if there is neither.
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
