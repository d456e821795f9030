# Sends each request for the app to the rightsd sidecar in the app's own pod, as in ../sidecar.
# Istio asks before it verifies any token, so apply rightsd-patch.yaml to that sidecar.
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata:
  name: rightsd
spec:
  hosts: [rightsd.local]
  endpoints:
    - address: 127.0.0.1
  ports:
    - {name: grpc, number: 50051, protocol: GRPC}
  resolution: STATIC
---
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: rightsd
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: example-app}
  action: CUSTOM
  provider: {name: rightsd}
  rules:
    # Only the app's port is checked, so that rightsd's metrics can still be scraped.
    - to:
        - operation: {ports: ["8080"]}
