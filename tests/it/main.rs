//! Tests of the built binary and the public API, in one program so that it is linked once.

#![allow(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::string_slice,
    clippy::unwrap_used,
    reason = "a panic fails the test"
)]

mod authzen;
mod brought;
mod bundles;
mod calls;
mod cases;
mod cel;
mod claims;
mod cli;
mod client_address;
mod conditions;
mod connection_age;
mod declared;
mod diff;
mod diff_gate;
mod diff_properties;
mod diff_rules;
mod docs;
mod errors;
mod explain;
mod explore;
mod extremes;
mod files;
mod filter_columns;
mod filters;
mod forward_auth;
mod fuzz;
mod grpc;
mod help;
mod layers;
mod life_cycle;
mod limits;
mod list_tests;
mod listeners;
mod local_roles;
mod lookups;
mod model;
mod properties;
mod recipes;
mod release;
mod reload;
mod remote_bundles;
mod routes;
mod signatures;
mod support;
mod telemetry;
mod tokens;
mod traps;
mod vendors;
