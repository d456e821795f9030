# rightsd as a native sidecar (Kubernetes 1.29 or later) beside an example app.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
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
