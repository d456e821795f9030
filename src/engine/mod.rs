//! The one evaluator: a snapshot and a question give a decision. It cannot fail, and does no I/O.
//!
//! ```text
//! Principal ──Evaluator::new──▶ Evaluator ──prepare(Check)──▶ Evaluation ──answer(query)──▶ Decision
//!             its global roles              the resource, the               walks the query, and weighs
//!                                           roles held there                the entries for each right
//! ```

pub(crate) mod acl;
mod assumptions;
pub(crate) mod brought;
mod condition;
pub(crate) mod content;
pub(crate) mod entries;
mod evaluation;
mod evaluator;
pub(crate) mod flags;
pub(crate) mod json;
mod local_roles;
mod now;
mod paths;
mod principal;
mod query;
mod query_string;
mod request;
mod resource;
pub(crate) mod route;
mod scratch;
pub(crate) mod trace;
mod verdict;
pub(crate) mod ways;

pub(crate) use assumptions::{AssumedOutcome, Assumptions};
pub(crate) use evaluation::Evaluation;
pub(crate) use evaluator::Evaluator;
pub(crate) use now::Now;
pub(crate) use principal::{ActiveRole, ResolvedPrincipal};
pub(crate) use query::AnyQuery;
pub use request::{Ancestor, Attributes, BroughtEntry, Check, Principal, Query, Resource};
pub(crate) use verdict::{Cause, Fault, Verdict};
pub use verdict::{Decision, Reason};
