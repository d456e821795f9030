# shellcheck shell=bash
STEPS+=(image)

# The manual's command without --release. The test of `cargo install` has left the dependencies in target.
link_static_binary() {
  mkdir -p target/static
  run cargo rustc --locked --bin rightsd -- -C target-feature=+crt-static --emit link=target/static/rightsd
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
