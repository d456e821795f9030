{{- define "rightsd.gitMetricsPort" }}9465{{ end -}}

{{/* A native sidecar, whose startup probe passes after the first pull, so that rightsd finds a policy. */}}
{{- define "rightsd.gitSync" -}}
{{- $git := .Values.policy.git -}}
{{- $port := include "rightsd.gitMetricsPort" . -}}
- name: git-sync
  image: {{ quote $git.image }}
  restartPolicy: Always
  args:
    - {{ print "--repo=" $git.repo | quote }}
    - {{ print "--ref=" $git.ref | quote }}
    - --root=/git
    - --link=current
    - --period={{ $git.period }}
    - --max-failures={{ int $git.maxFailures }}
    - --http-bind=:{{ $port }}
    - --http-metrics=true
    {{- if $git.sshSecret }}
    - --ssh-key-file=/etc/git-secret/ssh
    - --ssh-known-hosts-file=/etc/git-secret/known_hosts
    {{- end }}
  {{- with $git.passwordSecret }}
  env:
    - {name: GITSYNC_USERNAME, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: username}}}
    - {name: GITSYNC_PASSWORD, valueFrom: {secretKeyRef: {name: {{ quote . }}, key: password}}}
  {{- end }}
  ports:
    - {name: git-metrics, containerPort: {{ $port }}}
  startupProbe:
    httpGet: {path: /, port: {{ $port }}}
    periodSeconds: 1
    failureThreshold: {{ .Values.startupSeconds }}
  resources: {{- toYaml $git.resources | nindent 4 }}
  {{- /* SSH needs a user who is in /etc/passwd, and git-sync's image lists 65533 there. */}}
  {{- $context := include "rightsd.securityContext" (list . .Values.securityContext) | fromYaml }}
  {{- if $context.runAsUser }}{{ $_ := set $context "runAsUser" 65533 }}{{ end }}
  securityContext: {{- toYaml $context | nindent 4 }}
  volumeMounts:
    - {name: rightsd-policy, mountPath: /git}
    - {name: rightsd-git-home, mountPath: /tmp}
    {{- if $git.sshSecret }}
    - {name: rightsd-git-ssh, mountPath: /etc/git-secret, readOnly: true}
    {{- end }}
{{- end -}}
