# shellcheck shell=bash
STEPS+=(helm)

step_helm() {
  need_containers
  need minisign minisign
  pytest_as_root tests/deploy/test_chart.py tests/deploy/test_chart_pods.py
}
