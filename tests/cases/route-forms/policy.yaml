roles: {staff: {}, admin: {system_rights: [manage]}}
types: {doc: {acl: [{role: staff, allow: [read]}]}}
objects:
  locked: {type: doc, acl: [{role: staff, deny: [read]}]}
  team/locked: {type: doc, acl: [{role: staff, deny: [read]}]}
routes:
  - {method: OPTIONS, path: "/{*any}", public: true, fallback: true}
  - {method: OPTIONS, host: internal, path: "/{*any}", rights: manage, fallback: false}
  - {method: GET, path: /café, public: true}
  - {method: GET, path: "/docs/{id}", resource: {type: doc, id: "{id}"}, rights: read, allow_encoded_slash: true}
  - {method: GET, path: "/docs/{id}.gz", resource: {type: doc, id: "{id}"}, rights: read}
  - {method: GET, path: "/docs/{id}.tar.gz", rights: manage}
  - {method: GET, path: /docs/index.gz, public: true}
  - {method: GET, path: "/docs/{id}/secrets", rights: manage}
  - {method: GET, path: /office, when: 'cidr("10.0.0.0/8").containsIP(env.client_address)'}
  - {method: GET, path: /tenant, headers: [X-Tenant], when: 'env.headers == {"x-tenant": "north"}'}
