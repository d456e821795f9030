# shellcheck shell=bash
STEPS+=(node_client)

# Debian 12 has Node 18, which is too old for the client. The npm registry has Node's own builds.
need_node_20() {
  need npm nodejs npm
  printf '%s\n' v20.19.0 "$(node --version)" | sort --version-sort --check=quiet && return
  local package
  package=node-linux-$(node --print process.arch)
  run npm install --prefix target/node --no-audit --no-fund "$package@20"
  export PATH="$PWD/target/node/node_modules/$package/bin:$PATH"
  hash -r
}

step_node_client() {
  need openssl openssl
  need_node_20
  need_postgres
  need_node_modules sdk/typescript
  # Packing generates the protobuf code, and compiles it and the source with the type checker.
  rm -rf target/npm && mkdir -p target/npm
  (cd sdk/typescript && run npm pack --silent --pack-destination ../../target/npm)
  run npm run --silent --prefix sdk/typescript lint
  need_node_modules benches/clients/node
  PATH="$PWD/sdk/typescript/node_modules/.bin:$PATH" run npm run --silent --prefix benches/clients/node check
  need_python_tools
  run shellcheck benches/clients/node/run

  need_binary
  RIGHTSD_BINARY=$PWD/target/debug/rightsd RIGHTSD_TARBALL=$(echo "$PWD"/target/npm/*.tgz) \
    run npm test --silent --prefix sdk/typescript
}
