//! The one evaluator: a snapshot and a question give a decision. It cannot fail, and does no I/O.

pub(crate) mod acl;
mod asker;
mod condition;
pub(crate) mod content;
mod paths;
mod query;
mod question;
pub(crate) mod route;
mod scene;
mod scratch;
pub(crate) mod trace;
mod verdict;

pub(crate) use asker::{Active, Asker, Who};
pub use question::{Attributes, Check, Principal, Query, Resource};
pub(crate) use scene::Scene;
pub(crate) use verdict::{Cause, Fault, Verdict};
pub use verdict::{Decision, Reason};
