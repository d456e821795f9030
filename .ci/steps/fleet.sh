# shellcheck shell=bash
STEPS+=(fleet)

step_fleet() {
  need git git
  need minisign minisign
  need openssl openssl
  need_unpacked nginx nginx
  need_python_tools
  run shellcheck --external-sources benches/fleet/run
  run ruff check --no-cache benches/fleet tests/fleet
  run ruff format --no-cache --check benches/fleet tests/fleet
  run mypy --strict --cache-dir target/mypy benches/fleet/bench.py tests/fleet/fleet.py
  need_binary
  run pytest -p no:cacheprovider -ra tests/fleet
}
