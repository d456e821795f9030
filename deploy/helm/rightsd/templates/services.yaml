{{- if eq .Values.shape "shared" }}
apiVersion: v1
kind: Service
{{ include "rightsd.metadata" (list . "" dict) }}
spec:
  # Headless, so that gRPC clients and Envoy can spread calls over the pods. A cluster IP would pin each to one.
  clusterIP: None
  selector: {{- include "rightsd.selectorLabels" . | nindent 4 }}
  ports:
    {{- /* A mesh reads the protocol from appProtocol, or else from the port's name. It must not parse our own TLS. */}}
    - {name: grpc, port: {{ .Values.ports.grpc }}, targetPort: grpc, appProtocol: {{ if .Values.tls.secret }}tls{{ else }}grpc{{ end }}}
{{- with omit (include "rightsd.decisionPorts" . | fromYaml) "grpc" }}
---
# HTTP clients get a cluster IP, because many of them, such as nginx, look a name up only once.
apiVersion: v1
kind: Service
{{ include "rightsd.metadata" (list $ "-http" dict) }}
spec:
  selector: {{- include "rightsd.selectorLabels" $ | nindent 4 }}
  ports:
    {{- range $name, $port := . }}
    - {name: {{ $name }}, port: {{ $port }}, targetPort: {{ $name }}, appProtocol: {{ if $.Values.tls.secret }}https{{ else }}http{{ end }}}
    {{- end }}
{{- end }}
{{- end }}
