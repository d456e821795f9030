{{- if eq .Values.shape "shared" }}
{{- $selector := include "rightsd.selectorLabels" . }}
apiVersion: apps/v1
kind: Deployment
{{ include "rightsd.metadata" (list . "" dict) }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  selector:
    matchLabels: {{- nindent 6 $selector }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {{- merge (fromYaml $selector) (include "rightsd.podLabels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ .Values.terminationGracePeriodSeconds }}
      securityContext: {{- include "rightsd.securityContext" (list . .Values.podSecurityContext) | nindent 8 }}
      {{- range $key := list "imagePullSecrets" "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with index $.Values $key }}
      {{- dict $key . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- nindent 14 $selector }}
        {{- end }}
      {{- if .Values.policy.git.repo }}
      initContainers: {{- include "rightsd.gitSync" . | nindent 8 }}
      {{- end }}
      containers: {{- include "rightsd.server" . | nindent 8 }}
      volumes: {{- include "rightsd.volumes" . | nindent 8 }}
{{- end }}
