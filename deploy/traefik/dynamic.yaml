# Traefik in front of an app: it asks rightsd about each request, and passes on what is allowed.
# Give this file to Traefik's file provider. Start rightsd with the settings in rightsd.yaml, beside this file.
http:
  routers:
    app:
      rule: PathPrefix(`/`)
      # A middleware that rewrites the path must come before this one.
      middlewares: [rightsd]
      service: app
  middlewares:
    rightsd:
      forwardAuth:
        address: http://127.0.0.1:9191
        # With `true`, the X-Forwarded-* headers of a trusted client could describe another request.
        trustForwardHeader: false
        # This replaces the client's header.
        authResponseHeaders: [X-Principal]
        maxResponseBodySize: 1024
  services:
    app:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8080
