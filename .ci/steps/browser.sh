# shellcheck shell=bash
STEPS+=(browser)

# Lints and type-checks the explorer's script, and tests the explorer in Chromium.
step_browser() {
  need chromium chromium fonts-dejavu-core
  need_node_modules tests/browser
  run npm run --silent --prefix tests/browser check
  need_python_tools
  run shellcheck benches/explorer/run
  need_binary
  run npm test --silent --prefix tests/browser
}
