//! `explore`.

use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use bytes::Bytes;
use clap::{Args, FromArgMatches};
use tonic::Status;

use super::ask::Ask;
use super::backend::{Backend, Connection, Remote, Source};
use super::output::{self, Out};
use super::{Error, Outcome, source};
use crate::Policy;
use crate::api::Method;
use crate::explore::{self, Answer, Client, Explorer, LocalPolicy, Revision};
use crate::reload::remote;
use crate::server::address::Address;

const DEFAULT_PORT: u16 = 50080;

#[derive(Args)]
pub(super) struct Explore {
    #[command(flatten)]
    source: Source,
    /// Show the change in access from this older policy to the local one
    #[arg(long, value_name = "OLD", conflicts_with = "server")]
    against: Option<PathBuf>,
    /// The loopback address to serve on [default: 127.0.0.1:50080, or a free port if that one is taken]
    #[arg(long, value_name = "ADDR", value_parser = loopback)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    connection: Connection,
}

fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    match text.parse() {
        Ok(Address::Tcp(address)) if address.ip().to_canonical().is_loopback() => Ok(address),
        _ => Err(
            "expected a loopback address such as 127.0.0.1:50080, since the explorer shows the whole policy to whoever reaches it",
        ),
    }
}

impl Explore {
    fn bind(&self) -> Result<TcpListener, String> {
        let bound = match self.listen {
            Some(address) => TcpListener::bind(address),
            None => {
                TcpListener::bind(("127.0.0.1", DEFAULT_PORT)).or_else(|_| TcpListener::bind("127.0.0.1:0"))
            }
        };
        let address = self.listen.map_or("127.0.0.1".into(), |address| address.to_string());
        bound.map_err(|error| format!("cannot listen on {address}: {error}"))
    }

    pub(super) fn run(&self) -> Outcome {
        let listener = self.bind()?;
        let read_once = |location: &Path| Revision::compile(source::read_files(location)?);
        let old = self.against.as_deref().map(|old| read_once(old).map(|it| (source::shown(old), it)));
        let (old, Source { policy, server, .. }) = (old.transpose()?, &self.source);
        let (source, local) = match (policy, server) {
            (_, Some(server)) => (explore::Source::Server(server.clone()), None),
            (Some(location), _) => {
                let can_follow = !source::is_pipe(location) && remote::url_of(location)?.is_none();
                let local = output::with_progress(format!("loading {}", source::shown(location)), || {
                    if can_follow {
                        LocalPolicy::follow(location)
                    } else {
                        read_once(location).map(LocalPolicy::fixed)
                    }
                });
                (explore::Source::Policy(source::shown(location)), Some(local?))
            }
            (None, None) => (explore::Source::Demo, Some(LocalPolicy::fixed(Revision::demo()?))),
        };
        let client =
            Box::new(Commands { remote: server.as_deref().map(|it| self.connection.open(it)).transpose()? });
        let explorer = Explorer { source, local, old, client };
        explorer.problem().iter().for_each(|problem| output::warn(problem));
        let mut out = Out::new();
        out.line(format!("http://{}/", listener.local_addr()?))?;
        out.finish(true)?;
        output::to_stderr("Open that address in a browser. Press Ctrl-C to stop.");
        explore::serve(explorer, listener)?;
        Ok(true)
    }
}

/// Gives the explorer the answers that the other commands get.
struct Commands {
    remote: Option<Remote>,
}

impl Commands {
    fn backend(&self, policy: Option<&Policy>, now: Option<std::time::SystemTime>) -> Result<Backend, Error> {
        let local = policy.map(|policy| Backend::local(policy.clone(), now));
        let remote = || self.remote.clone().map(|remote| Backend::Remote(Box::new(remote)));
        local.or_else(remote).ok_or_else(|| "there is no policy to ask".to_owned().into())
    }
}

fn status(error: Error) -> Status {
    match error {
        Error::Call(status) => status,
        other => Status::unavailable(other.to_string()),
    }
}

/// A connection that the server closed while it was idle fails at once, and the next call opens a new one.
fn with_retry<T>(call: impl Fn() -> Result<T, Error>) -> Result<T, Error> {
    let started = Instant::now();
    match call() {
        Err(Error::Other(_)) if started.elapsed() < Duration::from_millis(100) => call(),
        result => result,
    }
}

impl Client for Commands {
    fn call(
        &self,
        policy: Option<&Policy>,
        method: &'static Method,
        request: &[u8],
    ) -> Result<Bytes, Status> {
        with_retry(|| self.backend(policy, None)?.call_encoded(method, request.to_vec())).map_err(status)
    }

    fn explain(&self, policy: Option<&Policy>, arguments: &[String]) -> Result<Answer, Status> {
        // The source is never opened. It only tells the parser which flags need a local policy.
        let source = if policy.is_some() { "--demo" } else { "--server=ADDR" };
        let words = ["explain", source].into_iter().chain(arguments.iter().map(String::as_str));
        let parsed = Ask::augment_args(clap::Command::new("explain")).try_get_matches_from(words);
        let ask = parsed.and_then(|matches| Ask::from_arg_matches(&matches)).map_err(|error| {
            let text = error.to_string();
            let first_paragraph = text.split("\n\n").next().unwrap_or_default();
            Status::invalid_argument(first_paragraph.trim_start_matches("error: "))
        })?;
        let response = with_retry(|| ask.explain_on(self.backend(policy, ask.backend.now)?));
        let response = response.map_err(|error| match error {
            Error::Other(mistake) if policy.is_some() => Status::invalid_argument(mistake),
            other => status(other),
        })?;
        Ok(Answer { request: ask.explain_message(), response })
    }
}
