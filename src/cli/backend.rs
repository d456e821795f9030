//! Where a command gets its answers: a local policy or a running server, through the same methods.

use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use clap::Args;
use http::uri::PathAndQuery;
use prost::Message;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use super::Error;
use super::output::{Format, Out};
use super::source::load;
use crate::api::{self, Call, Method, Options};
use crate::engine::Assumptions;
use crate::reload::LoadStatus;
use crate::server::grpc::Raw;
use crate::server::{address, settings};
use crate::{Policy, files, limits};

#[derive(Args)]
#[group(id = "source", required = true, multiple = false)]
pub(super) struct Source {
    /// Ask this policy: a file, a directory, a bundle or the URL of a bundle
    #[arg(long, value_name = "PATH")]
    pub policy: Option<PathBuf>,
    /// Ask the built-in example policy
    #[arg(long)]
    demo: bool,
    /// Ask a running server: HOST:PORT, https://HOST:PORT or unix:PATH
    #[arg(long, value_name = "ADDR")]
    pub server: Option<String>,
}

#[derive(Args)]
pub(super) struct BackendFlags {
    #[command(flatten)]
    source: Source,
    /// The time that conditions of a local policy see, in RFC 3339
    #[arg(long, value_name = "TIME", value_parser = crate::suite::time, conflicts_with = "server")]
    pub now: Option<SystemTime>,
    /// The form of the answer
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    pub output: Format,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Args)]
pub(super) struct Connection {
    /// Send the first token in this file
    #[arg(long, help_heading = "Connection", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust these PEM authorities
    #[arg(long, help_heading = "Connection", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// Present this PEM client certificate
    #[arg(long, help_heading = "Connection", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The client certificate's PEM private key
    #[arg(long, help_heading = "Connection", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The name that the server's certificate must have, if not its host
    #[arg(long, help_heading = "Connection", value_name = "NAME")]
    tls_server_name: Option<String>,
    /// How long to wait for the server
    #[arg(long, help_heading = "Connection", value_name = "TIME", default_value = "30s", value_parser = settings::positive_duration)]
    timeout: Duration,
}

impl BackendFlags {
    pub(super) fn open(&self) -> Result<Backend, Error> {
        let local = |policy| Backend::local(policy, self.now);
        Ok(match (&self.source.policy, &self.source.server) {
            (Some(path), _) => local(load(path)?),
            (_, Some(server)) => Backend::Remote(Box::new(self.connection.open(server)?)),
            (None, None) => local(crate::example::policy()?),
        })
    }

    /// Prints a response as JSON, or has `text` print it.
    pub(super) fn print(
        &self,
        method: &Method,
        response: &impl Message,
        answer: bool,
        text: impl FnOnce(&mut Out) -> std::io::Result<()>,
    ) -> super::Outcome {
        let mut out = Out::new();
        match self.output {
            Format::Json => out.json(&to_json(method, response)?)?,
            Format::Text => text(&mut out)?,
        }
        out.finish(answer)
    }
}

pub(super) fn to_json(method: &Method, response: &impl Message) -> Result<serde_json::Value, Status> {
    api::json::write_response(method, &response.encode_to_vec(), serde_json::value::Serializer)
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

impl Connection {
    pub(super) fn open(&self, server: &str) -> Result<Remote, Error> {
        let unusable = |error: tonic::transport::Error| {
            format!("cannot use the address {server}: {}", error.source().unwrap_or(&error))
        };
        let uses_tls = server.starts_with("https://")
            || self.tls_ca.is_some()
            || self.tls_cert.is_some()
            || self.tls_server_name.is_some();
        let url = match address::socket_path(server) {
            Some(path) => format!("unix://{}", path.display()),
            None => format!(
                "{}://{}",
                if uses_tls { "https" } else { "http" },
                server.split_once("://").map_or(server, |(_, rest)| rest)
            ),
        };
        let mut endpoint = Endpoint::from_shared(url).map_err(unusable)?;
        if uses_tls {
            endpoint = endpoint.tls_config(self.tls()?).map_err(unusable)?;
        }
        let token =
            self.token_file.as_deref().map(|path| files::token_lines(path, read(path)?)).transpose()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let channel = runtime.block_on(async { endpoint.connect_lazy() });
        Ok(Remote {
            runtime: Arc::new(runtime),
            channel,
            server: server.to_owned(),
            timeout: self.timeout,
            token: token.and_then(|lines| lines.into_iter().next()),
        })
    }

    fn tls(&self) -> Result<ClientTlsConfig, String> {
        let mut tls = match &self.tls_ca {
            Some(path) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(path)?)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) {
            tls = tls.identity(Identity::from_pem(read(certificate)?, read(key)?));
        }
        Ok(self.tls_server_name.iter().fold(tls, |tls, name| tls.domain_name(name)))
    }
}

#[derive(Clone)]
pub(super) struct Remote {
    runtime: Arc<tokio::runtime::Runtime>,
    channel: Channel,
    server: String,
    timeout: Duration,
    token: Option<String>,
}

impl Remote {
    pub(super) fn call<R: Message + Default>(
        &self,
        path: &'static str,
        request: &impl Message,
    ) -> Result<R, Error> {
        decode(&self.call_encoded(path, request.encode_to_vec())?)
    }

    pub(super) fn call_encoded(&self, path: &'static str, request: Vec<u8>) -> Result<Bytes, Error> {
        let mut request = Request::new(Bytes::from(request));
        if let Some(value) = self.token.as_ref().and_then(|token| format!("Bearer {token}").parse().ok()) {
            request.metadata_mut().insert("authorization", value);
        }
        let mut client = tonic::client::Grpc::new(self.channel.clone())
            .max_decoding_message_size(2 * limits::RESPONSE_BYTES);
        let call = async {
            client.ready().await.map_err(|error| Status::from_error(error.into()))?;
            client.unary(request, PathAndQuery::from_static(path), Raw).await
        };
        match self.runtime.block_on(async { tokio::time::timeout(self.timeout, call).await }) {
            Ok(Ok(response)) => Ok(response.into_inner()),
            Ok(Err(status)) => {
                Err(match std::iter::successors(status.source(), |cause| (*cause).source()).last() {
                    Some(cause) => format!("cannot reach {}: {cause}", self.server).into(),
                    None => status.into(),
                })
            }
            Err(_) => Err(format!("{} did not answer within {:?}", self.server, self.timeout).into()),
        }
    }
}

fn decode<R: Message + Default>(bytes: &[u8]) -> Result<R, Error> {
    R::decode(bytes).map_err(|error| format!("cannot read the answer: {error}").into())
}

pub(super) struct Local {
    pub policy: Policy,
    pub now: SystemTime,
    pub assumptions: Assumptions,
}

pub(super) enum Backend {
    Local(Box<Local>),
    Remote(Box<Remote>),
}

/// A response that may have a next page.
pub(super) trait Paged: Message + Default {
    fn next_page_token(&mut self) -> &mut String;
}

macro_rules! paged {
    ($($response:ident),+) => {$(
        impl Paged for crate::proto::$response {
            fn next_page_token(&mut self) -> &mut String {
                &mut self.next_page_token
            }
        }
    )+};
}

paged!(
    ListAccessResponse,
    ListObjectsResponse,
    ListPrincipalsResponse,
    GetContentFilterResponse,
    ListRightsResponse
);
paged!(ListRolesResponse, ListPermissionsResponse, ListObjectTreeResponse, GetAclResponse);

impl Backend {
    pub(super) fn call<R: Message + Default>(
        &self,
        method: &'static Method,
        request: &impl Message,
    ) -> Result<R, Error> {
        decode(&self.call_encoded(method, request.encode_to_vec())?)
    }

    pub(super) fn local(policy: Policy, now: Option<SystemTime>) -> Self {
        let now = now.unwrap_or_else(SystemTime::now);
        Self::Local(Box::new(Local { policy, now, assumptions: Assumptions::default() }))
    }

    pub(super) fn call_encoded(&self, method: &'static Method, request: Vec<u8>) -> Result<Bytes, Error> {
        match self {
            Self::Remote(remote) => remote.call_encoded(method.path, request),
            Self::Local(local) => {
                let Local { policy, now, assumptions } = &**local;
                let (status, options) = (LoadStatus::default(), Options::default());
                let mut call = Call::new(&policy.index, &status, &options);
                (call.now, call.time_limit) = (*now, Duration::MAX);
                call.assumptions = Some(assumptions);
                Ok((method.answer)(&mut call, &request)?.into())
            }
        }
    }

    /// Follows the page tokens, and joins the pages. `before_joining` sees the pages so far and the next one.
    pub(super) fn all_pages<Q: Message, R: Paged>(
        &self,
        method: &'static Method,
        request: impl Fn(Option<crate::proto::Page>) -> Q,
        before_joining: impl Fn(&mut R, &mut R),
    ) -> Result<R, Error> {
        let (mut all, mut token) = (R::default(), String::new());
        loop {
            let mut page: R = self.call(
                method,
                &request(Some(crate::proto::Page { size: limits::PAGE_ITEMS as u32, token })),
            )?;
            token = std::mem::take(page.next_page_token());
            before_joining(&mut all, &mut page);
            // Protobuf's merge appends to lists and overwrites the rest.
            all.merge(page.encode_to_vec().as_slice()).map_err(|error| error.to_string())?;
            if token.is_empty() {
                return Ok(all);
            }
        }
    }
}
