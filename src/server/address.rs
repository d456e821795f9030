//! A listener's address: a TCP host and port, or the path of a Unix socket.

use std::fmt::{self, Display};
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone, Debug)]
pub(crate) enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

/// The path of `unix:PATH` or `unix://PATH`, as gRPC clients write them.
pub(crate) fn socket_path(text: &str) -> Option<PathBuf> {
    text.strip_prefix("unix://")
        .or_else(|| text.strip_prefix("unix:"))
        .filter(|path| !path.is_empty())
        .map(PathBuf::from)
}

impl Address {
    /// Whether only this machine, or this pod, can reach the address.
    pub(super) fn is_local(&self) -> bool {
        match self {
            Self::Tcp(address) => address.ip().to_canonical().is_loopback(),
            Self::Unix(_) => true,
        }
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(path) = socket_path(text) {
            return Ok(Self::Unix(path));
        }
        let resolved = text.trim().to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
        resolved.map(Self::Tcp).ok_or("expected HOST:PORT, such as 127.0.0.1:50051, or unix:PATH")
    }
}

impl Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
