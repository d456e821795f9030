# A starting point. `rightsd init DIR` writes a fuller one, with tests.
types:
  document:
    acl:
      - {role: readers, allow: [read]}
      - {role: editors, allow: [write]}
roles:
  readers: {}
  editors: {includes: [readers]}
routes:
  - {method: GET, path: /healthz, public: true}
  - {method: GET, path: "/documents/{id}", resource: {type: document, id: "{id}"}, rights: read}
  - {method: PUT, path: "/documents/{id}", resource: {type: document, id: "{id}"}, rights: write}
