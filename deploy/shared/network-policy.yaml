apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rightsd
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: rightsd
  # With no egress rule, nothing may leave. Add one for an OTLP collector.
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              rightsd.client: "true"
      ports:
        - port: grpc
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: metrics
