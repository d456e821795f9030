//! Builds the OTLP exporters that the standard `OTEL_*` variables ask for. No value of theirs stops the server.
//!
//! In this module, `signal` is `TRACES` or `METRICS`, as in the variables' names.

use std::error::Error;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry_sdk::Resource;
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

use super::variables::{boolean, choice, choices, milliseconds, text};

/// With no endpoint and no exporter named, nothing is sent anywhere.
pub(super) fn is_enabled(signal: &str) -> bool {
    if boolean("OTEL_SDK_DISABLED") == Some(true) {
        return false;
    }
    let variable = format!("OTEL_{signal}_EXPORTER");
    let exporters = choices(&variable, &["otlp", "none", "console", "logging", "prometheus", "zipkin"]);
    for exporter in exporters.iter().filter(|name| !["otlp", "none"].contains(name)) {
        tracing::warn!(variable, value = exporter, "only the `otlp` exporter is supported");
    }
    exporters.contains(&"otlp") || exporters.is_empty() && setting(signal, "ENDPOINT", text).is_some()
}

/// Reads the signal's own variable, or else the one for all signals.
fn setting<T>(signal: &str, name: &str, read: impl Fn(&str) -> Option<T>) -> Option<T> {
    read(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}"))
        .or_else(|| read(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// The exporters read the variables for endpoints, headers and compression themselves, but not those for TLS.
pub(super) enum OtlpClient {
    Grpc(Option<ClientTlsConfig>),
    Http(reqwest::blocking::Client),
}

/// Returns the signal's client, and the time-out of each export.
pub(super) fn client(signal: &str) -> Result<(OtlpClient, Duration), Box<dyn Error + Send + Sync>> {
    let file = |name| {
        setting(signal, name, text)
            .map(|path| std::fs::read(&path).map_err(|error| format!("cannot read {path}: {error}")))
            .transpose()
    };
    let (authorities, identity) =
        (file("CERTIFICATE")?, file("CLIENT_CERTIFICATE")?.zip(file("CLIENT_KEY")?));
    let timeout = match setting(signal, "TIMEOUT", |name| milliseconds(name, 0)) {
        None => Duration::from_secs(10),
        // The specification says that zero means no limit.
        Some(Duration::ZERO) => Duration::from_hours(24),
        Some(timeout) => timeout,
    };
    let endpoint = setting(signal, "ENDPOINT", text).map_or("http://".into(), |url| url.to_ascii_lowercase());
    let is_plain = endpoint.starts_with("http://");
    if setting(signal, "PROTOCOL", |name| choice(name, &["grpc", "http/protobuf"])) == Some("grpc") {
        let tls = match authorities {
            Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        let tls = identity
            .into_iter()
            .fold(tls, |tls, (certificate, key)| tls.identity(Identity::from_pem(certificate, key)));
        let is_insecure = setting(signal, "INSECURE", boolean) == Some(true);
        let is_secure = endpoint.starts_with("https://") || !is_plain && !is_insecure;
        return Ok((OtlpClient::Grpc(is_secure.then_some(tls)), timeout));
    }
    let mut client = reqwest::blocking::Client::builder().timeout(timeout);
    // Plain HTTP must work in an image that has no system authorities.
    if authorities.is_some() || is_plain {
        client =
            client.tls_certs_only(reqwest::Certificate::from_pem_bundle(&authorities.unwrap_or_default())?);
    }
    if let Some((certificate, key)) = identity {
        client = client.identity(reqwest::Identity::from_pem(&[certificate, b"\n".into(), key].concat())?);
    }
    // A blocking client cannot be built inside a Tokio runtime.
    let client =
        std::thread::spawn(|| client.build()).join().map_err(|_| "the HTTP client could not be built")??;
    Ok((OtlpClient::Http(client), timeout))
}

/// Builds the exporter of one signal, or gives `None` if the signal is off or its settings cannot be used. This is a
/// macro because the builders for traces and metrics share no trait.
macro_rules! exporter {
    ($exporter:ident, $signal:literal) => {{
        use opentelemetry_otlp::{Protocol, WithExportConfig, WithHttpConfig, WithTonicConfig, $exporter};
        use $crate::telemetry::otlp::{OtlpClient, client, is_enabled};
        let build = |(client, timeout)| {
            let grpc =
                || $exporter::builder().with_tonic().with_protocol(Protocol::Grpc).with_timeout(timeout);
            let http =
                || $exporter::builder().with_http().with_protocol(Protocol::HttpBinary).with_timeout(timeout);
            Ok(match client {
                OtlpClient::Grpc(None) => grpc().build()?,
                OtlpClient::Grpc(Some(tls)) => grpc().with_tls_config(tls).build()?,
                OtlpClient::Http(client) => http().with_http_client(client).build()?,
            })
        };
        is_enabled($signal).then(|| client($signal).and_then(build)).transpose().unwrap_or_else(|error| {
            tracing::error!(signal = $signal, error = error.to_string(), "this signal is not exported");
            None
        })
    }};
}
pub(super) use exporter;

/// Describes this process. The SDK adds `OTEL_SERVICE_NAME` and `OTEL_RESOURCE_ATTRIBUTES` itself.
pub(super) fn resource() -> Resource {
    let is_named = text("OTEL_SERVICE_NAME").is_some()
        || text("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|all| all.contains("service.name="));
    let resource =
        Resource::builder().with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
    if is_named { resource } else { resource.with_service_name("rightsd") }.build()
}
