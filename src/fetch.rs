//! Fetches documents over HTTP or HTTPS, within a time limit and a size limit.

use std::error::Error;
use std::io::Read;
use std::path::Path;
use std::time::Duration;

use http::HeaderMap;
use reqwest::blocking::{Client, Response};
use reqwest::redirect::Policy;
use reqwest::{Certificate, Url};

use crate::text::grouped;

/// A blocking client, which must be made, used and dropped outside the Tokio runtime.
///
/// It follows no redirect by itself, so a document comes only from the place that the operator named.
pub(crate) struct Fetcher {
    client: Client,
    timeout: Duration,
    max_bytes: u64,
}

/// Reads a PEM file of certificate authorities, to be trusted in place of the system's.
pub(crate) fn read_authorities(path: &Path) -> Result<Vec<Certificate>, String> {
    let pem = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    let all = Certificate::from_pem_bundle(&pem).ok().filter(|all| !all.is_empty());
    all.ok_or_else(|| format!("{} holds no valid PEM certificate", path.display()))
}

/// Returns `None` unless the text is an `http` or `https` URL.
pub(crate) fn web_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
}

/// Whether somebody on the network could alter what is fetched from the URL.
pub(crate) fn is_unprotected(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_loopback = host == "localhost" || host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback());
    url.scheme() == "http" && !is_loopback
}

/// The URL without its user, password and query, any of which may be a secret.
pub(crate) fn shown(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

impl Fetcher {
    /// Makes a client for `url` and other URLs of its scheme. `timeout` covers a whole request, with its body.
    pub(crate) fn new(
        url: &Url,
        authorities: Option<&[Certificate]>,
        timeout: Duration,
        max_bytes: u64,
    ) -> Result<Self, String> {
        let mut builder = Client::builder()
            .redirect(Policy::none())
            .pool_max_idle_per_host(0)
            .user_agent(concat!("rightsd/", env!("CARGO_PKG_VERSION")));
        // Plain HTTP must work in an image that has no system authorities.
        if authorities.is_some() || url.scheme() == "http" {
            builder = builder.tls_certs_only(authorities.unwrap_or_default().iter().cloned());
        }
        // Plain HTTP is accepted on loopback only because it stays on this machine.
        if url.scheme() == "http" && !is_unprotected(url) {
            builder = builder.no_proxy();
        }
        let client =
            builder.build().map_err(|error| format!("cannot make an HTTP client: {}", causes(&error)))?;
        Ok(Self { client, timeout, max_bytes })
    }

    /// Returns the body of a response with the status 200.
    pub(crate) fn get(&self, url: &Url) -> Result<Vec<u8>, String> {
        let body = self.send(url, HeaderMap::new()).and_then(|response| self.body(response));
        body.map_err(|why| format!("cannot fetch {}: {why}", shown(url)))
    }

    /// Returns the response, whatever its status. Like that of `body`, its error does not name the URL.
    pub(crate) fn send(&self, url: &Url, headers: HeaderMap) -> Result<Response, String> {
        let request = self.client.get(url.clone()).headers(headers).timeout(self.timeout);
        request.send().map_err(|error| causes(&error.without_url()))
    }

    pub(crate) fn body(&self, response: Response) -> Result<Vec<u8>, String> {
        let status = response.status();
        if status != http::StatusCode::OK {
            let note = if status.is_redirection() { ", and redirects are not followed" } else { "" };
            return Err(format!("the status is {status}{note}"));
        }
        let (mut body, announced) = (Vec::new(), response.content_length().unwrap_or_default());
        if announced <= self.max_bytes {
            response.take(self.max_bytes + 1).read_to_end(&mut body).map_err(|error| body_error(&error))?;
        }
        if announced.max(body.len() as u64) > self.max_bytes {
            return Err(format!("it is over the limit of {} bytes", grouped(self.max_bytes)));
        }
        Ok(body)
    }
}

/// An HTTP client's own message says little, so the errors beneath it are added.
fn causes(error: &dyn Error) -> String {
    let chain = std::iter::successors(Some(error), |error| (*error).source());
    Vec::from_iter(chain.map(ToString::to_string)).join(": ")
}

/// Gives only the innermost cause, since the client's own message may hold the whole URL.
fn body_error(error: &dyn Error) -> String {
    let innermost = std::iter::successors(Some(error), |error| (*error).source()).last().unwrap_or(error);
    format!("the download was cut off: {innermost}")
}
