//! What the standard `OTEL_*` variables ask for.

use opentelemetry::KeyValue;
use opentelemetry_sdk::Resource;

pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.trim().is_empty())
}

/// `signal` is `TRACES` or `METRICS`. With no endpoint and no exporter named, nothing is sent anywhere.
pub(super) fn is_wanted(signal: &str) -> Result<bool, String> {
    if variable("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true")) {
        return Ok(false);
    }
    let name = format!("OTEL_{signal}_EXPORTER");
    match variable(&name).as_deref() {
        None => Ok(setting(signal, "ENDPOINT").is_some()),
        Some(list) if list.split(',').any(|exporter| exporter.trim() == "otlp") => Ok(true),
        Some("none") => Ok(false),
        Some(other) => {
            tracing::warn!(
                variable = name,
                value = other,
                "only the `otlp` exporter is supported, so this signal is not exported"
            );
            Ok(false)
        }
    }
    .and_then(|is_wanted| match setting(signal, "PROTOCOL").as_deref() {
        Some(other) if is_wanted && !["grpc", "http/protobuf"].contains(&other) => {
            Err(format!("the OTLP protocol {other:?} is not supported: use `grpc` or `http/protobuf`"))
        }
        _ => Ok(is_wanted),
    })
}

fn setting(signal: &str, name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// Takes in `OTEL_SERVICE_NAME` and `OTEL_RESOURCE_ATTRIBUTES`.
pub(super) fn resource() -> Resource {
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|all| all.contains("service.name="));
    let resource =
        Resource::builder().with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
    if is_named { resource } else { resource.with_service_name("rightsd") }.build()
}
