{{/* The TCP ports, separated by spaces, on which the pod fetches its policy and the keys of token issuers. */}}
{{- define "rightsd.egressPorts" -}}
{{- $settings := .Values.settings | default dict -}}
{{- $urls := list .Values.policy.bundle.url .Values.policy.git.repo ($settings.jwt_keys | default $settings.jwt_issuer) -}}
{{- range $settings.jwt_issuers }}{{ $urls = append $urls (.keys | default .issuer) }}{{ end -}}
{{- $usual := dict "http" "80" "https" "443" "ssh" "22" "git" "9418" -}}
{{- $ports := list -}}
{{- range $url := compact $urls -}}
{{- if contains "://" $url -}}
{{- $parts := urlParse $url -}}
{{- $ports = append $ports (regexFind `:\d+$` $parts.host | trimPrefix ":" | default (get $usual $parts.scheme)) -}}
{{- else if eq $url $.Values.policy.git.repo -}}
{{- /* Git's short form for SSH, user@host:path. */ -}}
{{- $ports = append $ports "22" -}}
{{- end -}}
{{- end -}}
{{- compact $ports | uniq | join " " -}}
{{- end -}}
