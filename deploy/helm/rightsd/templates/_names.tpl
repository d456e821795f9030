{{/* The name of the objects. It leaves room for suffixes within the 63 characters of a Service's name. */}}
{{- define "rightsd.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains .Chart.Name .Release.Name) -}}
{{- if gt (len $name) 50 -}}
{{- $name = printf "%s-%s" (trunc 41 $name | trimAll "-.") (sha256sum $name | trunc 8) -}}
{{- end -}}
{{- .Values.fullnameOverride | default ($name | replace "." "-") -}}
{{- end -}}

{{- define "rightsd.selectorLabels" -}}
app.kubernetes.io/name: {{ .Values.nameOverride | default .Chart.Name | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "rightsd.labels" -}}
{{ include "rightsd.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service | quote }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" | quote }}
{{- end -}}

{{/* An object's metadata. It takes a list: the chart's context, a suffix for the name, and more labels. */}}
{{- define "rightsd.metadata" -}}
{{- $chart := index . 0 -}}
metadata:
  name: {{ print (include "rightsd.fullname" $chart) (index . 1) | quote }}
  namespace: {{ $chart.Release.Namespace | quote }}
  labels: {{- merge (include "rightsd.labels" $chart | fromYaml) (index . 2) | toYaml | nindent 4 }}
{{- end -}}
