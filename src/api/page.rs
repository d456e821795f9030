//! Page tokens, which are bound to a revision and to the request that they continue.

use prost::Message;
use sha2::{Digest, Sha256};
use tonic::Status;

use super::Call;
use crate::limits;
use crate::lookup::PageRange;
use crate::proto;
use crate::text::{grouped, hex};

pub(super) struct Pager {
    pub window: PageRange,
    revision: String,
    request: String,
}

impl Pager {
    /// `request` is the request without its page, in a form that is the same each time.
    pub(super) fn new(call: &Call<'_>, request: &[u8], size: usize, token: &str) -> Result<Self, Status> {
        if size > limits::PAGE_ITEMS {
            return Err(Status::invalid_argument(format!(
                "the page size is over the limit of {}",
                grouped(limits::PAGE_ITEMS)
            )));
        }
        let (revision, request) = (call.revision(), hex(Sha256::digest(request).split_at(8).0));
        let not_ours = || Status::invalid_argument("the page token is not from this request");
        let start = match token.split('.').collect::<Vec<_>>().as_slice() {
            [""] => 0,
            [_, asked, _] if *asked != request => return Err(not_ours()),
            [made_in, ..] if made_in.len() == revision.len() && *made_in != revision => {
                return Err(Status::aborted(
                    "the policy has changed since this page token was made: start again from the first page",
                ));
            }
            [made_in, _, start] if *made_in == revision => start.parse::<u32>().map_err(|_| not_ours())?,
            _ => return Err(not_ours()),
        };
        let window = PageRange {
            start: start as usize,
            size: if size == 0 { limits::DEFAULT_PAGE_ITEMS } else { size },
        };
        Ok(Self { window, revision, request })
    }

    /// Decodes a request, and takes its page out of it.
    pub(super) fn decode<M: Message + Default>(
        call: &Call<'_>,
        bytes: &[u8],
        page: impl FnOnce(&mut M) -> &mut Option<proto::Page>,
    ) -> Result<(M, Self), Status> {
        let mut request: M = super::decode(bytes)?;
        let proto::Page { size, token } = page(&mut request).take().unwrap_or_default();
        let kind = std::any::type_name::<M>().rsplit(':').next().unwrap_or_default();
        let pager =
            Self::new(call, &[kind.as_bytes(), &request.encode_to_vec()].concat(), size as usize, &token)?;
        Ok((request, pager))
    }

    /// Empty when there is no next page.
    pub(super) fn token(&self, next: Option<usize>) -> String {
        next.map(|start| format!("{}.{}.{start}", self.revision, self.request)).unwrap_or_default()
    }
}
