//! What the standard `OTEL_*` variables ask for.

use std::error::Error;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry_sdk::Resource;
use tonic::transport::{Certificate, ClientTlsConfig, Identity};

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

/// The exporters read the other variables themselves, but not those for TLS.
pub(super) enum Transport {
    Grpc(Option<ClientTlsConfig>),
    Http(reqwest::blocking::Client),
}

pub(super) fn transport(signal: &str) -> Result<Transport, Box<dyn Error + Send + Sync>> {
    let file = |name| {
        setting(signal, name)
            .map(|path| std::fs::read(&path).map_err(|error| format!("cannot read {path}: {error}")))
            .transpose()
    };
    let (authorities, identity) =
        (file("CERTIFICATE")?, file("CLIENT_CERTIFICATE")?.zip(file("CLIENT_KEY")?));
    let is_plain = setting(signal, "ENDPOINT").is_none_or(|url| url.starts_with("http://"));
    if setting(signal, "PROTOCOL").as_deref() == Some("grpc") {
        let is_insecure = setting(signal, "INSECURE").is_some_and(|value| value.eq_ignore_ascii_case("true"));
        let tls = match authorities {
            Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        let tls = identity
            .into_iter()
            .fold(tls, |tls, (certificate, key)| tls.identity(Identity::from_pem(certificate, key)));
        let is_secure = setting(signal, "ENDPOINT").is_some_and(|url| url.starts_with("https://"))
            || !is_plain && !is_insecure;
        return Ok(Transport::Grpc(is_secure.then_some(tls)));
    }
    let timeout = setting(signal, "TIMEOUT").and_then(|text| text.parse().ok()).unwrap_or(10_000);
    let mut client = reqwest::blocking::Client::builder().timeout(Duration::from_millis(timeout));
    // Plain HTTP must work in an image that has no system authorities.
    if authorities.is_some() || is_plain {
        client =
            client.tls_certs_only(reqwest::Certificate::from_pem_bundle(&authorities.unwrap_or_default())?);
    }
    if let Some((certificate, key)) = identity {
        client = client.identity(reqwest::Identity::from_pem(&[certificate, b"\n".into(), key].concat())?);
    }
    // A blocking client cannot be built inside a Tokio runtime.
    Ok(Transport::Http(
        std::thread::spawn(|| client.build()).join().map_err(|_| "the HTTP client could not be built")??,
    ))
}

/// Builds the exporter of one signal. The two kinds of builder share no trait.
macro_rules! exporter {
    ($exporter:ident, $signal:literal) => {{
        use opentelemetry_otlp::{WithHttpConfig, WithTonicConfig, $exporter};
        use $crate::telemetry::otlp::{Transport, transport};
        let built = transport($signal).and_then(|transport| {
            Ok(match transport {
                Transport::Grpc(None) => $exporter::builder().with_tonic().build()?,
                Transport::Grpc(Some(tls)) => {
                    $exporter::builder().with_tonic().with_tls_config(tls).build()?
                }
                Transport::Http(client) => {
                    $exporter::builder().with_http().with_http_client(client).build()?
                }
            })
        });
        built.map_err(|error| format!("cannot export {}: {error}", $signal.to_lowercase()))
    }};
}
pub(super) use exporter;

/// Takes in `OTEL_SERVICE_NAME` and `OTEL_RESOURCE_ATTRIBUTES`.
pub(super) fn resource() -> Resource {
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|all| all.contains("service.name="));
    let resource =
        Resource::builder().with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
    if is_named { resource } else { resource.with_service_name("rightsd") }.build()
}
