# shellcheck shell=bash
STEPS+=(image)

# Links the debug build's libraries once more, as target/static/rightsd. The manual's `cargo rustc` gives the last crate
# the same flag, but it leaves out the features of the dev-dependencies, and so would compile many crates a second time.
link_static_binary() {
  local built crate externs=()
  built=$(cargo build --locked --bins --examples --message-format=json-render-diagnostics)
  # The build script has a rustix of its own, without the feature `process` that the binary uses.
  built=$(awk '!/librustix-/ || /"process"/' <<<"$built")
  # These are the crates that src/main.rs and src/allocator.rs name.
  for crate in rightsd mimalloc libmimalloc_sys rustix; do
    externs+=(--extern "$crate=$(grep --only-matching "[^\"]*/lib$crate-[0-9a-f]*\.rlib" <<<"$built")")
  done
  mkdir -p target/static
  run rustc src/main.rs --edition 2024 -L dependency=target/debug/deps "${externs[@]}" \
    -C target-feature=+crt-static --emit link=target/static/rightsd
}

need_containers() {
  need cc build-essential
  need openssl openssl
  need buildah buildah
  need runc runc
  need ip iproute2
  need_python_tools
  link_static_binary
}

# Containers and network namespaces need root.
pytest_as_root() {
  as_root env PATH="$PATH:/usr/sbin" PYTHONDONTWRITEBYTECODE=1 pytest -p no:cacheprovider -ra "$@"
}

step_image() {
  need_containers
  need dnsmasq dnsmasq-base
  run hadolint deploy/static/Dockerfile
  pytest_as_root tests/deploy/test_image.py
}
