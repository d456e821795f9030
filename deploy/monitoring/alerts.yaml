# Prometheus rules. For the Prometheus Operator, put `groups` under a PrometheusRule's `spec`.
groups:
  - name: rightsd
    rules:
      - alert: RightsdPolicyStale
        expr: rightsd_policy_staleness_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is serving an old policy"
          description: The files on disk are not in force, so a revocation may not be. `rightsd status` says why.
      - alert: RightsdRevisionsDiffer
        expr: count by (job) (count by (job, revision) (rightsd_policy_info)) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The replicas of {{ $labels.job }} serve different policies"
      - alert: RightsdCallsFailing
        expr: sum by (job) (rate(rightsd_calls_total{code!="OK"}[5m])) / sum by (job) (rate(rightsd_calls_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the calls to {{ $labels.job }} fail"
      - alert: RightsdChecksUndecided
        expr: >-
          sum by (job) (rate(rightsd_decisions_total{reason!~"GRANTED|NO_GRANT|DENIED"}[10m]))
          / sum by (job) (rate(rightsd_decisions_total[10m])) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the checks of {{ $labels.job }} are undecided"
          description: Callers name things that the policy lacks, or conditions err. They are being denied.
      - alert: RightsdSlow
        expr: >-
          histogram_quantile(0.99, sum by (job, le)
          (rate(rightsd_call_duration_seconds_bucket{method=~".*/Check"}[5m]))) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The slowest 1% of the checks of {{ $labels.job }} take over 10 ms"
      - alert: RightsdConnectionsRefused
        expr: increase(rightsd_connections_refused_total{cause="limit"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at --max-connections"
      - alert: RightsdCredentialsNotReloaded
        expr: increase(rightsd_credentials_reload_failures_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not load a rotated certificate or token"
      - alert: RightsdDecisionLogDropping
        expr: increase(rightsd_telemetry_dropped_total{kind="decision_log"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is dropping lines of its decision log"
