{{/*
Templates for a chart that depends on this one. Each takes `.Subcharts.rightsd` as its context, and so does
"rightsd.volumes", which the pod needs too. deploy/helm/example-app uses them all.
*/}}

{{/* Items for a pod's `initContainers`. They start before the application, which waits for the policy, and stop after it. */}}
{{- define "rightsd.sidecar" -}}
{{- if ne (dig "shape" "" (toJson .Values | fromJson)) "sidecar" -}}
{{- fail "the template rightsd.sidecar needs .Subcharts.rightsd as its context, and the value rightsd.shape set to sidecar" -}}
{{- end -}}
{{- include "rightsd.check" . -}}
{{- if .Values.policy.git.repo -}}
{{ include "rightsd.gitSync" . }}
{{ end -}}
{{ include "rightsd.server" . }}
{{- end -}}

{{/* An item for the `volumeMounts` of each container that calls rightsd by its socket. */}}
{{- define "rightsd.socketMount" -}}
- {name: rightsd-socket, mountPath: /run/rightsd}
{{- end -}}

{{/* The gRPC address of the sidecar's socket. */}}
{{- define "rightsd.address" }}unix:/run/rightsd/rightsd.sock{{ end -}}

{{/* The labels by which Prometheus finds a pod: the first for deploy/monitoring/scrape.yaml, the second for the PodMonitor. */}}
{{- define "rightsd.podLabels" -}}
rightsd.metrics: "true"
rightsd.instance: {{ include "rightsd.fullname" . | quote }}
{{- end -}}
