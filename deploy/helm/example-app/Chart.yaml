apiVersion: v2
name: example-app
description: An application's own chart, which adds rightsd to its pods as a sidecar
version: 0.1.0
dependencies:
  - {name: rightsd, version: 0.1.0, repository: "file://../rightsd"}
