# The shared Deployment with its policy pulled from Git, for policies over a ConfigMap's 1 MiB.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../shared
patches:
  - path: deployment.yaml
  - target: {kind: Deployment, name: rightsd}
    patch: |-
      - op: test
        path: /spec/template/spec/containers/0/args/1
        value: --policy=/etc/rightsd/policy
      - op: replace
        path: /spec/template/spec/containers/0/args/1
        value: --policy=/etc/rightsd/policy/current/policy
  - target: {kind: NetworkPolicy, name: rightsd}
    patch: |-
      # Prometheus may scrape git-sync too. The port is a number, since a name may not be found in an init container.
      - op: test
        path: /spec/ingress/1/ports/0/port
        value: metrics
      - op: add
        path: /spec/ingress/1/ports/-
        value: {port: 9465}
      - op: add
        path: /spec/egress
        value:
          - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}, {port: 443, protocol: TCP}]
  - patch: |-
      $patch: delete
      apiVersion: v1
      kind: ConfigMap
      metadata:
        name: rightsd-policy
