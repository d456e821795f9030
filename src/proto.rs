//! The generated messages and clients of the gRPC API, package `rightsd.v1`.
//!
//! Later releases may add fields, so build messages with `..Default::default()`.

#![allow(missing_docs, clippy::all, reason = "generated from the proto files, which carry the comments")]

include!(concat!(env!("OUT_DIR"), "/rightsd.v1.rs"));

pub(crate) const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
