# shellcheck shell=bash
STEPS+=(node_client)

step_node_client() {
  need cc build-essential
  need openssl openssl
  need_node_modules
  need_postgres
  run npm ci --prefix sdk/typescript --no-audit --no-fund
  # Packing generates the protobuf code, and compiles it and the source with the type checker.
  rm -rf target/npm && mkdir -p target/npm
  (cd sdk/typescript && run npm pack --silent --pack-destination ../../target/npm)
  run npm run --silent --prefix sdk/typescript lint
  run npm ci --prefix benches/clients/node --no-audit --no-fund
  PATH="$PWD/sdk/typescript/node_modules/.bin:$PATH" run npm run --silent --prefix benches/clients/node check
  need_python_tools
  run shellcheck benches/clients/node/run

  # With the examples, this build has the same features as `cargo test`, and so compiles nothing again.
  run cargo build --locked --bins --examples
  RIGHTSD_BINARY=$PWD/target/debug/rightsd RIGHTSD_TARBALL=$(echo "$PWD"/target/npm/*.tgz) \
    run npm test --silent --prefix sdk/typescript
}
