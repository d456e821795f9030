//! A policy decision point for ACLs, rights with parameters, permission paths and content types.
//!
//! Most programs ask a running server through the clients in `proto`. To decide in process, load a [`Policy`]:
//!
//! ```
//! use rightsd::{Check, Policy, Principal, Query, Resource, SourceFile};
//!
//! let text = "
//! types: {folder: {}}
//! roles: {staff: {}}
//! users: {ada: {roles: [staff]}}
//! objects: {plans: {type: folder, acl: [{role: staff, allow: [read]}]}}
//! ";
//! let policy = Policy::from_files([SourceFile::new("policy.yaml", text)])?;
//! let read = Check::new(Query::Rights("read")).on(Resource::object("plans"));
//! assert!(policy.check(&Principal::new("ada"), &read).is_allowed());
//! assert!(!policy.check(&Principal::new("bo"), &read).is_allowed());
//! # Ok::<(), rightsd::LoadError>(())
//! ```
//!
//! # Features
//!
//! With `default-features = false` the crate loads policies, decides and explains, and needs no async runtime.
//!
//! - `proto` adds the module `proto`, with the messages and the gRPC clients.
//! - `cli`, the default, adds `proto` and the `rightsd` command, with the server and the explorer.

#![forbid(unsafe_code)]
#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, unused_imports, reason = "parts of the core serve only the command")
)]

mod bundle;
mod embed;
mod engine;
mod explain;
mod files;
mod index;
mod limits;
mod policy;
mod text;

#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(feature = "proto")]
pub mod proto;

#[cfg(feature = "cli")]
mod api;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod diff;
#[cfg(feature = "cli")]
mod example;
#[cfg(feature = "cli")]
mod explore;
#[cfg(feature = "cli")]
mod fetch;
#[cfg(feature = "cli")]
mod filter;
#[cfg(feature = "cli")]
mod lookup;
#[cfg(feature = "cli")]
mod reload;
#[cfg(feature = "cli")]
mod server;
#[cfg(feature = "cli")]
mod suite;
#[cfg(feature = "cli")]
mod telemetry;
#[cfg(feature = "cli")]
mod token;
#[cfg(feature = "cli")]
mod unique_keys;

#[cfg(feature = "cli")]
pub use cli::run_cli;
pub use embed::{Batch, Policy};
pub use engine::{Ancestor, Attributes, BroughtEntry, Check, Decision, Principal, Query, Reason, Resource};
pub use explain::{Effect, Evidence, Explanation, Outcome, Step};
pub use policy::diagnostic::{Diagnostic, LoadError, Location, Severity};
pub use policy::source::SourceFile;
