# shellcheck shell=bash
STEPS+=(browser)

# Lints and type-checks the explorer's script, and tests the explorer in Chromium.
step_browser() {
  need cc build-essential
  need npm nodejs npm
  need chromium chromium fonts-dejavu-core
  [[ tests/browser/node_modules/.package-lock.json -nt tests/browser/package-lock.json ]] ||
    run npm ci --prefix tests/browser --no-audit --no-fund
  run npm run --silent --prefix tests/browser check
  need_python_tools
  run shellcheck benches/explorer/run
  # The binary is built as `cargo test` builds it, so that no dependency is compiled a second time.
  run cargo test --locked --test it --no-run
  run npm test --silent --prefix tests/browser
}
