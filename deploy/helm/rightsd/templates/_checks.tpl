{{/* Refuses values that contradict each other, or with which the server would not start. The schema checks the rest. */}}
{{- define "rightsd.check" -}}
{{- $policy := .Values.policy -}}
{{- $sources := compact (list $policy.files $policy.configMap $policy.git.repo $policy.bundle.url) -}}
{{- if ne (len $sources) 1 -}}
{{- fail "give exactly one of policy.files, policy.configMap, policy.git.repo and policy.bundle.url" -}}
{{- end -}}

{{- $bytes := 0 -}}
{{- range $policy.files }}{{ $bytes = add $bytes (len .) }}{{ end -}}
{{- if gt $bytes 1048576 -}}
{{- fail "policy.files is over a ConfigMap's limit of 1 MiB: use policy.bundle or policy.git" -}}
{{- end -}}
{{- if and $policy.files $policy.trustedKeys (not (and (hasKey $policy.files "SHA256SUMS") (hasKey $policy.files "SHA256SUMS.minisig"))) -}}
{{- fail "with policy.trustedKeys, policy.files must have SHA256SUMS and SHA256SUMS.minisig" -}}
{{- end -}}

{{- $isLoopback := regexMatch `^http://(localhost|127(\.\d+){3}|\[::1\])(:\d+)?/` $policy.bundle.url -}}
{{- if and (hasPrefix "http://" $policy.bundle.url) (not $isLoopback) (not $policy.trustedKeys) -}}
{{- fail "a policy.bundle.url with plain HTTP needs policy.trustedKeys, since anybody on the way could change the policy" -}}
{{- end -}}
{{- if and $policy.git.passwordSecret $policy.git.sshSecret -}}
{{- fail "give only one of policy.git.passwordSecret and policy.git.sshSecret" -}}
{{- end -}}

{{- $ports := without (values .Values.ports | toStrings) "0" -}}
{{- if $policy.git.repo }}{{ $ports = append $ports (include "rightsd.gitMetricsPort" .) }}{{ end -}}
{{- if ne (len $ports) (len (uniq $ports)) -}}
{{- fail "the ports must differ from each other, and from git-sync's 9465" -}}
{{- end -}}

{{- if eq .Values.shape "shared" -}}
{{- if not (or (and .Values.tls.secret .Values.tls.requireClientCertificate) .Values.tokenSecret .Values.allowUnauthenticated) -}}
{{- fail "callers must be authenticated: give tls.secret for mutual TLS, or tokenSecret, or set allowUnauthenticated" -}}
{{- end -}}
{{- if and .Values.autoscaling.enabled (gt (int .Values.autoscaling.minReplicas) (int .Values.autoscaling.maxReplicas)) -}}
{{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas" -}}
{{- end -}}
{{- end -}}
{{- end -}}
