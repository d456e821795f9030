//! Entry points for the fuzz targets under `fuzz/`, for parsers that the public API does not reach.
//!
//! Only `--cfg fuzzing` builds this module, so it is no part of the API.

use crate::engine::Evaluator;
use crate::engine::route::{self, HttpRequest};
use crate::{Policy, Principal};

/// Puts a request through the routes, and gives the decoded path of each route that it must pass.
pub fn route(policy: &Policy, method: &str, host: &str, path: &str) -> Vec<String> {
    let request = HttpRequest::new(method, host, path);
    let _ =
        Evaluator::new(&policy.index, &Principal::default(), std::time::UNIX_EPOCH).deciding_route(&request);
    let found = route::find(&policy.index.routes, &request).unwrap_or_default();
    found.iter().filter_map(|matched| Some(matched.check().env?.get("path")?.as_str()?.to_owned())).collect()
}
