# shellcheck shell=bash
STEPS+=(image)

# Installs the container tools, and links the debug build once more as a static binary. Only the last crate gets the
# flag, so nothing is compiled twice, and `--emit` leaves target/debug/rightsd as it is.
need_containers() {
  need cc build-essential
  need openssl openssl
  need buildah buildah
  need runc runc
  need ip iproute2
  need_python_tools
  run cargo build --locked --bin rightsd
  mkdir -p target/static
  run cargo rustc --locked --bin rightsd -- -C target-feature=+crt-static --emit link=target/static/rightsd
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
