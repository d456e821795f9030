//! Generates the plain tonic server that is the floor.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=../proto");
    let descriptors = protox::compile(["rightsd/v1/policy.proto"], ["../proto"])?;
    Ok(tonic_prost_build::configure()
        .build_client(false)
        .generate_default_stubs(true)
        .compile_fds(descriptors)?)
}
