{{/* The volumes that the server only reads. Each is named rightsd-KEY and mounted at /etc/rightsd/KEY. */}}
{{- define "rightsd.readOnlyVolumes" -}}
{{- $policy := .Values.policy -}}
{{- if $policy.files }}
policy: {configMap: {name: "{{ include "rightsd.fullname" . }}-policy"}}
{{- else if $policy.configMap }}
policy: {configMap: {name: {{ tpl $policy.configMap . | quote }}}}
{{- else if $policy.git.repo }}
policy: {emptyDir: {sizeLimit: {{ quote $policy.git.sizeLimit }}}}
{{- else }}
{{- with $policy.bundle.tokenSecret }}
policy-token: {secret: {secretName: {{ quote . }}}}
{{- end }}
{{- with $policy.bundle.caConfigMap }}
policy-ca: {configMap: {name: {{ quote . }}}}
{{- end }}
{{- end }}
{{- if $policy.trustedKeys }}
trusted-keys: {configMap: {name: "{{ include "rightsd.fullname" . }}-trusted-keys"}}
{{- end }}
{{- with .Values.authoritiesConfigMap }}
authorities: {configMap: {name: {{ quote . }}}}
{{- end }}
{{- with .Values.tls.secret }}
tls: {secret: {secretName: {{ quote . }}}}
{{- end }}
{{- with .Values.tokenSecret }}
token: {secret: {secretName: {{ quote . }}}}
{{- end }}
{{- end -}}

{{/* Empty unless the server keeps a bundle, or the time of the newest signature, across restarts. */}}
{{- define "rightsd.hasCache" -}}
{{- if or .Values.policy.bundle.url .Values.policy.trustedKeys }}true{{ end -}}
{{- end -}}

{{/* Items for a pod's `volumes`, in either shape. */}}
{{- define "rightsd.volumes" -}}
{{- $volumes := include "rightsd.readOnlyVolumes" . | fromYaml -}}
{{- if include "rightsd.hasCache" . -}}
{{- $_ := set $volumes "cache" (.Values.policy.cacheVolume | default (dict "emptyDir" dict)) -}}
{{- end -}}
{{- if eq .Values.shape "sidecar" -}}
{{- $_ := set $volumes "socket" (dict "emptyDir" (dict "medium" "Memory" "sizeLimit" "1Mi")) -}}
{{- end -}}
{{- if .Values.policy.git.repo -}}
{{- $_ := set $volumes "git-home" (dict "emptyDir" (dict "sizeLimit" "16Mi")) -}}
{{- with .Values.policy.git.sshSecret -}}
{{- $_ := set $volumes "git-ssh" (dict "secret" (dict "secretName" .)) -}}
{{- end -}}
{{- end -}}
{{- $items := list -}}
{{- range $name, $source := $volumes -}}
{{- $items = append $items (merge (dict "name" (print "rightsd-" $name)) $source) -}}
{{- end -}}
{{- concat $items (.Values.volumes | default list) | toYaml -}}
{{- end -}}
