# Settings for `rightsd serve --config config/rightsd.yaml`.
#
# Each key is a flag. A flag beats its RIGHTSD_* variable, which beats this file.
# Relative file paths start from this file's directory. `rightsd schema settings` prints the schema.
# A key that is commented out shows its default, or an example where it has none.

# A policy file, or a directory that is read recursively.
policy: example
# demo: false
# poll_interval: 500ms
# no_watch: false
# require_checksums: false
# no_lookups: false
# The default follows the container's CPU limit, up to 8.
# workers: 2

# gRPC. A Unix socket is written unix:/run/rightsd/rightsd.sock.
listen: [127.0.0.1:50051]
# AuthZEN and JSON.
# http_listen: [127.0.0.1:8080]
# /metrics, /healthz and /readyz.
# metrics_listen: 127.0.0.1:9464
# socket_mode: "0660"
# max_connections: 1024
# max_streams: 256
# handshake_timeout: 10s
# shutdown_delay: 0s
# shutdown_timeout: 10s

# Beyond loopback, one of tls_client_ca, token_file and allow_unauthenticated is required.
# tls_cert: /etc/rightsd/tls/tls.crt
# tls_key: /etc/rightsd/tls/tls.key
# tls_client_ca: /etc/rightsd/tls/ca.crt
# token_file: /etc/rightsd/token
# allow_unauthenticated: false

# OpenTelemetry is set by the standard OTEL_* variables.
# log_format: text
# log_level: info
# decision_log: "-"
# decision_log_values: false

# authzen_base_url: https://pdp.example.com
# envoy_principal_from: [jwt, header, mtls]
# envoy_jwt_metadata: jwt_payload
# envoy_subject_claim: sub
# envoy_roles_claim: roles
# envoy_contexts_claim: contexts
# envoy_principal_header: x-user
# envoy_roles_header: x-roles
