{{- $monitoring := .Values.monitoring }}
{{- $labels := $monitoring.labels | default dict }}
{{- if $monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
{{ include "rightsd.metadata" (list . "" $labels) }}
spec:
  selector:
    matchLabels: {{- include "rightsd.podLabels" . | nindent 6 }}
  podMetricsEndpoints:
    {{- range $container, $port := dict "rightsd" "metrics" "git-sync" (empty .Values.policy.git.repo | ternary "" "git-metrics") }}
    {{- if $port }}
    - port: {{ $port }}
      {{- with $monitoring.interval }}
      interval: {{ . }}
      {{- end }}
      relabelings:
        # An application in the same pod may have a port of the same name.
        - {action: keep, sourceLabels: [__meta_kubernetes_pod_container_name], regex: {{ $container }}}
        # The alerts look for `rightsd` in the job's name, and compare instances within one job and app.
        - {action: replace, targetLabel: job, replacement: "rightsd/{{ include "rightsd.fullname" $ }}"}
        - {action: replace, sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_name], targetLabel: app_kubernetes_io_name}
    {{- end }}
    {{- end }}
{{- end }}
{{- if $monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
{{ include "rightsd.metadata" (list . "" $labels) }}
spec: {{- .Files.Get "files/alerts.yaml" | fromYaml | toYaml | nindent 2 }}
{{- end }}
{{- if $monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
{{ include "rightsd.metadata" (list . "-dashboard" (merge (dict "grafana_dashboard" "1") $labels)) }}
data:
  rightsd.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
