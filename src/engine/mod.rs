//! The one evaluator: a snapshot and a question give a decision. It cannot fail, and does no I/O.

pub(crate) mod acl;
mod condition;
pub(crate) mod content;
mod evaluation;
mod evaluator;
mod paths;
mod query;
mod question;
pub(crate) mod route;
mod scratch;
pub(crate) mod trace;
mod verdict;

pub(crate) use evaluation::Evaluation;
pub(crate) use evaluator::{ActiveRole, Evaluator, ResolvedPrincipal};
pub(crate) use query::AnyQuery;
pub use question::{Attributes, Check, Principal, Query, Resource};
pub(crate) use verdict::{Cause, Fault, Verdict};
pub use verdict::{Decision, Reason};
