# shellcheck shell=bash
# Fetches the Debian packages that a script needs. Source it from the repository's root.
export PATH="$PWD/target/tools/usr/bin:$PWD/target/tools/usr/sbin:$PATH"

run() {
  printf '+ %s\n' "$*"
  "$@"
}

as_root() {
  if ((EUID == 0)); then run "$@"; else run sudo "$@"; fi
}

apt_get() {
  as_root env DEBIAN_FRONTEND=noninteractive apt-get --quiet --yes --no-install-recommends "$@"
}

install_packages() {
  apt_get update
  apt_get install "$@"
}

# need COMMAND PACKAGE... installs the Debian packages unless the command is there.
need() {
  command -v "$1" >/dev/null || install_packages "${@:2}"
}

# need_unpacked COMMAND PACKAGE unpacks the Debian package under target/, since installing it would start a server.
need_unpacked() {
  command -v "$1" >/dev/null && return
  mkdir -p target/tools
  apt_get update
  (cd target/tools && run apt-get download "$2" && run dpkg --extract "$2"_*.deb . && rm "$2"_*.deb)
}
