//! One set of instruments, read by Prometheus and exported over OTLP. No label comes from a request.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, UNIX_EPOCH};

use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, Counter, Histogram, Meter, MeterProvider};
use opentelemetry_sdk::metrics::{PeriodicReader, SdkMeterProvider};
use prometheus::{Registry, TextEncoder};

use super::{otlp, variables};
use crate::bundle::Cause;
use crate::engine::Reason;
use crate::reload::{LivePolicy, PolicyState};

const SECONDS: [f64; 14] =
    [1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.05, 0.25, 1.0, 5.0];
const ITEMS: [f64; 8] = [1.0, 2.0, 5.0, 10.0, 50.0, 100.0, 1_000.0, 10_000.0];

/// An event that is counted and does not belong to a call.
#[derive(Clone, Copy)]
pub(crate) enum ServerEvent {
    ConnectionOverLimit,
    HandshakeFailed,
    CredentialsNotReloaded,
    SigningKeysNotLoaded,
}

pub(super) struct Metrics {
    provider: SdkMeterProvider,
    registry: Registry,
    calls: Counter<u64>,
    duration: Histogram<f64>,
    batch_size: Histogram<u64>,
    decisions: Counter<u64>,
    refused_connections: Counter<u64>,
    credential_failures: Counter<u64>,
    key_failures: Counter<u64>,
}

impl Metrics {
    pub(super) fn start(
        has_prometheus: bool,
        live: &Arc<LivePolicy>,
        drops: Vec<(&'static str, Arc<AtomicU64>)>,
    ) -> Result<Option<Self>, String> {
        let exporter = otlp::exporter!(MetricExporter, "METRICS");
        if !has_prometheus && exporter.is_none() {
            return Ok(None);
        }
        let (registry, mut builder) =
            (Registry::new(), SdkMeterProvider::builder().with_resource(otlp::resource()));
        if has_prometheus {
            let reader = opentelemetry_prometheus::exporter()
                .with_registry(registry.clone())
                .scope_info_enabled(false)
                .build();
            builder = builder.with_reader(reader.map_err(|error| format!("cannot serve metrics: {error}"))?);
        }
        if let Some(exporter) = exporter {
            let interval = variables::milliseconds("OTEL_METRIC_EXPORT_INTERVAL", 100)
                .unwrap_or(Duration::from_secs(60));
            builder = builder.with_reader(PeriodicReader::builder(exporter).with_interval(interval).build());
        }
        let provider = builder.build();
        let meter = provider.meter("rightsd");
        observe_policy(&meter, live);
        let dropped = meter
            .u64_observable_counter("rightsd.telemetry.dropped")
            .with_description("Log lines and spans that were dropped");
        dropped
            .with_callback(move |out| {
                drops.iter().for_each(|(kind, count)| {
                    out.observe(count.load(Ordering::Relaxed), &[KeyValue::new("kind", *kind)])
                })
            })
            .build();

        let counter = |name: &'static str, description: &'static str| {
            meter.u64_counter(name).with_description(description).build()
        };
        let duration = meter
            .f64_histogram("rightsd.call.duration")
            .with_description("Time to answer a call")
            .with_unit("s");
        let batch_size = meter.u64_histogram("rightsd.batch.size").with_description("Checks in a call");
        let metrics = Self {
            calls: counter("rightsd.calls", "Calls, by method and status"),
            duration: duration.with_boundaries(SECONDS.into()).build(),
            batch_size: batch_size.with_boundaries(ITEMS.into()).build(),
            decisions: counter("rightsd.decisions", "Decisions, by reason"),
            refused_connections: counter(
                "rightsd.connections.refused",
                "Connections closed before any call, by cause",
            ),
            credential_failures: counter(
                "rightsd.credentials.reload_failures",
                "Rotated certificates or tokens that could not be loaded",
            ),
            key_failures: counter(
                "rightsd.jwt.key_load_failures",
                "Failed attempts to load an issuer's signing keys",
            ),
            provider,
            registry,
        };
        // A series that starts at zero lets an alert see its first increase.
        metrics.credential_failures.add(0, &[]);
        metrics.key_failures.add(0, &[]);
        Reason::ALL
            .iter()
            .for_each(|reason| metrics.decisions.add(0, &[KeyValue::new("reason", reason.name())]));
        ["limit", "handshake"]
            .iter()
            .for_each(|cause| metrics.refused_connections.add(0, &[KeyValue::new("cause", *cause)]));
        Ok(Some(metrics))
    }

    /// Counts a finished call. `by_reason` holds the number of its decisions for each of `Reason::ALL`.
    pub(super) fn call(&self, method: &'static str, code: &'static str, took: Duration, by_reason: &[u32]) {
        let method = KeyValue::new("method", method);
        self.duration.record(took.as_secs_f64(), std::slice::from_ref(&method));
        self.calls.add(1, &[KeyValue::new("code", code), method]);
        let checks: u32 = by_reason.iter().sum();
        if checks > 0 {
            self.batch_size.record(checks.into(), &[]);
        }
        for (reason, &count) in Reason::ALL.iter().zip(by_reason).filter(|(_, count)| **count > 0) {
            self.decisions.add(count.into(), &[KeyValue::new("reason", reason.name())]);
        }
    }

    pub(super) fn count(&self, event: ServerEvent) {
        match event {
            ServerEvent::ConnectionOverLimit => {
                self.refused_connections.add(1, &[KeyValue::new("cause", "limit")])
            }
            ServerEvent::HandshakeFailed => {
                self.refused_connections.add(1, &[KeyValue::new("cause", "handshake")])
            }
            ServerEvent::CredentialsNotReloaded => self.credential_failures.add(1, &[]),
            ServerEvent::SigningKeysNotLoaded => self.key_failures.add(1, &[]),
        }
    }

    pub(super) fn scrape(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }

    pub(super) fn shut_down(&self) {
        let _ = self.provider.shutdown();
    }
}

fn observe_policy(meter: &Meter, live: &Arc<LivePolicy>) {
    let gauge = |name: &'static str,
                 description: &'static str,
                 unit: &'static str,
                 read: fn(&PolicyState, &dyn AsyncInstrument<f64>)| {
        let live = Arc::clone(live);
        let gauge = meter.f64_observable_gauge(name).with_description(description).with_unit(unit);
        gauge.with_callback(move |out| live.state().iter().for_each(|state| read(state, out))).build();
    };
    gauge("rightsd.policy.info", "The revision being served", "", |state, out| {
        out.observe(1.0, &[KeyValue::new("revision", state.index.revision.clone())])
    });
    gauge(
        "rightsd.policy.reload_error",
        "1 while the policy at the source cannot be loaded",
        "",
        |state, out| {
            out.observe(f64::from(u8::from(!state.status.error.is_empty())), &[]);
        },
    );
    gauge(
        "rightsd.policy.staleness",
        "Seconds for which the policy at the source could not be loaded",
        "s",
        |state, out| {
            out.observe(state.status.staleness.map_or(0.0, |it| it.since.elapsed().as_secs_f64()), &[]);
        },
    );
    gauge(
        "rightsd.policy.loaded_timestamp",
        "When the revision being served was loaded",
        "s",
        |state, out| {
            let since_epoch = state.status.loaded_at.and_then(|at| at.duration_since(UNIX_EPOCH).ok());
            out.observe(since_epoch.unwrap_or_default().as_secs_f64(), &[]);
        },
    );
    gauge(
        "rightsd.policy.stale_cause",
        "1 for the step at which the policy at the source fails",
        "",
        |state, out| {
            for cause in Cause::ALL {
                let is_current = state.status.staleness.is_some_and(|it| it.cause == cause);
                out.observe(f64::from(u8::from(is_current)), &[KeyValue::new("cause", cause.name())]);
            }
        },
    );
    gauge("rightsd.policy.signed_timestamp", "When the policy being served was signed", "s", |state, out| {
        out.observe(state.status.signed.as_ref().map_or(0.0, |signed| signed.seconds as f64), &[]);
    });
    gauge(
        "rightsd.policy.cache_error",
        "1 while the policy being served is not in the cache",
        "",
        |state, out| {
            out.observe(f64::from(u8::from(!state.status.cache_error.is_empty())), &[]);
        },
    );
    let live = Arc::clone(live);
    let reloads = meter
        .u64_observable_counter("rightsd.policy.reloads")
        .with_description("Loads of the policy, the first included, by result");
    let observe = move |out: &dyn AsyncInstrument<u64>| {
        if let Some(state) = live.state().as_ref() {
            out.observe(state.status.loads, &[KeyValue::new("result", "success")]);
            out.observe(state.failures, &[KeyValue::new("result", "failure")]);
        }
    };
    reloads.with_callback(observe).build();
}
