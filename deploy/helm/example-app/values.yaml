# Stands in for your app: it serves nothing.
image: registry.k8s.io/pause:3.10

rightsd:
  shape: sidecar
  policy:
    configMap: "{{ .Release.Name }}-policy"
