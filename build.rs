//! Generates the protobuf messages and clients, with no system `protoc`.

#[cfg(not(feature = "proto"))]
fn main() {
    println!("cargo::rerun-if-changed=build.rs");
}

#[cfg(feature = "proto")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use std::path::PathBuf;
    use std::{env, fs};

    use prost::Message;

    println!("cargo::rerun-if-changed=proto");
    let descriptors = protox::compile(["rightsd/v1/policy.proto", "rightsd/v1/lookup.proto"], ["proto"])?;
    fs::write(PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"), descriptors.encode_to_vec())?;
    tonic_prost_build::configure()
        .build_server(false)
        // Sorted maps encode the same way each time, which page tokens rely on.
        .btree_map(".")
        .compile_fds(descriptors)?;
    Ok(())
}
