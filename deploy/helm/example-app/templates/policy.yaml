# The files in this chart's directory `policy`.
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-policy
data:
  {{- range $path, $_ := .Files.Glob "policy/*" }}
  {{ base $path | quote }}: {{ $.Files.Get $path | quote }}
  {{- end }}
