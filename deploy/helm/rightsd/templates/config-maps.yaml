{{- include "rightsd.check" . }}
{{- /* The pods carry no hash of these ConfigMaps, so that a new policy or key is a reload and not a rollout. */}}
{{- with .Values.policy.files }}
---
apiVersion: v1
kind: ConfigMap
{{ include "rightsd.metadata" (list $ "-policy" dict) }}
data:
  {{- /* Quoting keeps every byte, which checksums and signatures rely on. A block would not. */}}
  {{- range $name, $text := . }}
  {{ quote $name }}: {{ quote $text }}
  {{- end }}
{{- end }}
{{- with .Values.policy.trustedKeys }}
---
apiVersion: v1
kind: ConfigMap
{{ include "rightsd.metadata" (list $ "-trusted-keys" dict) }}
data:
  keys.pub: |
    {{- range . }}
    {{ . }}
    {{- end }}
{{- end }}
