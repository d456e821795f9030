apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: {{ .Release.Name }}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: {{ .Release.Name }}
        {{- include "rightsd.podLabels" .Subcharts.rightsd | nindent 8 }}
    spec:
      initContainers:
        {{- include "rightsd.sidecar" .Subcharts.rightsd | nindent 8 }}
      containers:
        - name: app
          image: {{ .Values.image }}
          env:
            - {name: AUTHZ_ADDRESS, value: {{ include "rightsd.address" .Subcharts.rightsd | quote }}}
          volumeMounts:
            {{- include "rightsd.socketMount" .Subcharts.rightsd | nindent 12 }}
      volumes:
        {{- include "rightsd.volumes" .Subcharts.rightsd | nindent 8 }}
