//! The web explorer: pages that show a policy, explain its decisions and review a change to it.
//!
//! ```text
//! browser → http (guards, routes) → objects, ask, people, change → view (typed calls) → Client → policy or server
//!                                                                  local (follows the files) ──┘
//! ```
//!
//! The explorer is a read-only client of the API. Every page is a function of its URL and the policy, and is rendered
//! here by `maud`, which escapes all text. The script in `assets` only fetches such pages and swaps them in.

mod ask;
mod change;
mod http;
mod layout;
mod local;
mod objects;
mod people;
mod url;
mod view;
mod widgets;

use bytes::Bytes;
use tonic::Status;

pub(crate) use http::serve;
pub(crate) use local::{LocalPolicy, Revision};

use crate::api::Method;
use crate::{Policy, proto};

/// The client that the other commands use. Each method asks `policy`, or the server if there is none.
pub(crate) trait Client: Send + Sync {
    fn call(&self, policy: Option<&Policy>, method: &'static Method, request: &[u8])
    -> Result<Bytes, Status>;
    /// `arguments` are the flags of `rightsd explain` that make up a question.
    fn explain(&self, policy: Option<&Policy>, arguments: &[String]) -> Result<Answer, Status>;
}

/// A question and its explanation.
pub(crate) struct Answer {
    pub request: proto::ExplainRequest,
    pub response: proto::ExplainResponse,
}

/// Where the answers come from, as the command line named it.
pub(crate) enum Source {
    Demo,
    Policy(String),
    Server(String),
}

pub(crate) struct Explorer {
    pub source: Source,
    /// `None` when a server is asked.
    pub local: Option<LocalPolicy>,
    /// The policy of `--against`, and its location.
    pub old: Option<(String, Revision)>,
    pub client: Box<dyn Client>,
}

impl Explorer {
    /// Says why a server cannot be explored at the moment.
    pub(crate) fn problem(&self) -> Option<String> {
        let view = view::View::new(self, url::Url::new("/"));
        let status = view.names(proto::NameKind::Rule, "", 1).err()?;
        let (title, advice) = layout::describe_failure(&status);
        Some(format!("{title}: {}. {advice}", status.message()))
    }
}
