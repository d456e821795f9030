# Sends each request on the HTTPRoute `example-app` to the shared rightsd of ../shared, in the same namespace.
# Envoy Gateway asks before it verifies any token, so apply rightsd-patch.yaml to that Deployment.
#
# A route takes only one SecurityPolicy. If yours has one already, Envoy Gateway ignores this one and NOTHING IS CHECKED,
# so copy `extAuth` into that policy instead. docs/guides/envoy.md says how to make sure.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: rightsd
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: HTTPRoute, name: example-app}
  extAuth:
    failOpen: false
    grpc:
      backendRefs:
        - {name: rightsd, port: 50051}
---
# The ConfigMap `rightsd-ca` holds, as ca.crt, the authority that signed rightsd's certificate.
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata:
  name: rightsd
spec:
  targetRefs:
    - {group: "", kind: Service, name: rightsd, sectionName: grpc}
  validation:
    hostname: rightsd
    caCertificateRefs:
      - {group: "", kind: ConfigMap, name: rightsd-ca}
---
# Gives Envoy the client certificate that rightsd requires. Name this in your Gateway's `infrastructure.parametersRef`.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyProxy
metadata:
  name: rightsd-client
spec:
  backendTLS:
    clientCertificateRef: {kind: Secret, name: rightsd-client}
---
# Adds to the NetworkPolicy of ../shared: Envoy may call rightsd, and rightsd may fetch the issuer's keys.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rightsd-gateway
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: rightsd
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: envoy-gateway-system
      ports:
        - port: grpc
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
        - {port: 443, protocol: TCP}
