apiVersion: v2
name: rightsd
description: A policy decision point, as a shared service or as a sidecar in your own chart
type: application
version: 0.1.0
appVersion: 0.1.0
# rightsd as a sidecar, and git-sync, are native sidecars.
kubeVersion: ">=1.29.0-0"
keywords: [authorization, acl, grpc, sidecar, authzen]
