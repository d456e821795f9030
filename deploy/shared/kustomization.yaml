# rightsd as a service for many pods. It needs the Secret `rightsd-tls`, with tls.crt, tls.key and ca.crt.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - scaling.yaml
  - network-policy.yaml
images:
  - name: rightsd
    newTag: 0.1.0
configMapGenerator:
  - name: rightsd-policy
    files:
      - policy.yaml
    options:
      # The name stays the same, so that a policy change is a reload and not a rollout.
      disableNameSuffixHash: true
