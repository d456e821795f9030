# Envoy in front of an app: it verifies the JWT, asks rightsd, and passes on what is allowed.
# Change the issuer, the audience and the key file. For the shared Deployment, see docs/guides/envoy.md.
static_resources:
  listeners:
    - name: ingress
      address:
        socket_address: {address: 0.0.0.0, port_value: 8000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                # Without this, Envoy believes the X-Forwarded-For of any client.
                use_remote_address: true
                preserve_external_request_id: true
                # rightsd takes a token of up to 64 KiB.
                max_request_headers_kb: 96
                upgrade_configs: [{upgrade_type: websocket}]
                route_config:
                  virtual_hosts:
                    - name: app
                      domains: ["*"]
                      routes:
                        # Nobody verifies a token in the query, so the app must not get one.
                        - match: {prefix: /, query_parameters: [{name: access_token, present_match: true}]}
                          direct_response: {status: 401}
                        - match: {prefix: /}
                          route: {cluster: app}
                http_filters:
                  - name: envoy.filters.http.jwt_authn
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                      providers:
                        issuer:
                          issuer: https://issuer.example.com
                          audiences: [example-app]
                          local_jwks: {filename: /etc/envoy/jwks.json}
                          payload_in_metadata: jwt_payload
                          # By default Envoy would also take a token from `?access_token=`.
                          from_headers: [{name: Authorization, value_prefix: "Bearer "}]
                      rules:
                        # Whatever the app might read as a token in this header must be one that Envoy has verified.
                        - match:
                            prefix: /
                            headers: [{name: authorization, string_match: {contains: bearer, ignore_case: true}}]
                          requires: {provider_name: issuer}
                        # A request with no token goes on as anonymous.
                        - match: {prefix: /}
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      metadata_context_namespaces: [envoy.filters.http.jwt_authn]
                      grpc_service:
                        timeout: 1s
                        envoy_grpc:
                          cluster_name: rightsd
                        # A check changes nothing, so one that a closing replica turns away is sent again.
                        retry_policy:
                          num_retries: 2
                          retry_back_off: {base_interval: 0.005s}
                          retry_on: connect-failure,refused-stream,reset,unavailable
                          host_selection_retry_max_attempts: 5
                          retry_host_predicate:
                            - name: envoy.retry_host_predicates.previous_hosts
                              typed_config:
                                "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: rightsd
      type: STRICT_DNS
      dns_lookup_family: V4_ONLY
      connect_timeout: 1s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http2_protocol_options: {}}
      # The default of three retries at a time is too few when a replica goes.
      circuit_breakers:
        thresholds: [{max_retries: 1024}]
      # A replica that is shutting down reports not serving, and keeps answering for --shutdown-delay.
      health_checks:
        - grpc_health_check: {}
          timeout: 1s
          interval: 1s
          no_traffic_interval: 1s
          healthy_threshold: 1
          unhealthy_threshold: 1
      load_assignment:
        cluster_name: rightsd
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 50051}
    - name: app
      connect_timeout: 1s
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 8080}
