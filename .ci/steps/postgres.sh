# shellcheck shell=bash
STEPS+=(postgres)

# Starts a PostgreSQL server that lasts until the script ends, and names it in RIGHTSD_TEST_POSTGRES.
need_postgres() {
  [[ -n ${RIGHTSD_TEST_POSTGRES:-} ]] && return
  if ! compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null; then
    # This keeps Debian's package from making and starting a server of its own.
    install_packages postgresql-common
    as_root sed -i 's/^#* *create_main_cluster.*/create_main_cluster = false/' /etc/postgresql-common/createcluster.conf
    install_packages postgresql
  fi
  # The server stops when its input closes, which is when this script ends for whatever reason.
  coproc POSTGRES { tests/postgres; }
  read -r RIGHTSD_TEST_POSTGRES <&"${POSTGRES[0]}"
  export RIGHTSD_TEST_POSTGRES
}

step_postgres() {
  need cc build-essential
  need_postgres
  run cargo test --locked --test it -- --ignored on_postgresql
}
