# yaml-language-server: $schema=.schemas/tests.json
tests:
  # ACLs and rights expressions
  - {name: the owner may update, principal: wendy, resource: acrobat, rights: iupd+owner, expect: allow}
  - {name: full control is inherited, principal: jamie, resource: acrobat, rights: iupd;idel, expect: allow}
  - {name: a deny beats full control, principal: carl, resource: acrobat, rights: idel, expect: deny, reason: DENIED}
  - {name: inheritance is broken, principal: jamie, resource: payroll, rights: view, expect: deny, reason: NO_GRANT}
  - {name: the type's entries still hold, principal: dora, resource: payroll, rights: read, expect: allow}
  - {name: staff order for themselves, principal: wendy, resource: acrobat, target: wendy, rights: add+self, expect: allow}
  - {name: managers order for their people, principal: jamie, resource: acrobat, target: wendy, rights: add+target, expect: allow}
  - {name: a freeze stops updates, principal: wendy, resource: acrobat, env: {freeze: true}, rights: iupd, expect: deny}

  # Rights with parameters
  - {name: a small upload, principal: wendy, resource: logo, rights_spec: {upload_limit: {max_bytes: 500}}, expect: allow}
  - {name: a large upload, principal: wendy, resource: logo, rights_spec: {upload_limit: {max_bytes: 2000000}}, expect: deny}
  - {name: download implies preview, principal: wendy, resource: logo, rights: preview, expect: allow}
  - {name: a system right, principal: jamie, rights: system.config, expect: allow}

  # Permission paths
  - {name: a relative path, principal: jamie, resource: {type: shipment}, paths: workingState/create, expect: allow}
  - {name: an excepted path, principal: jamie, paths: /businessObjects/shipment/delete, expect: deny}

  # Content types in contexts
  - {name: in her context, principal: wendy, resource: {type: article, contexts: [sports]}, content: Update, expect: allow}
  - {name: in another context, principal: wendy, resource: {type: article, contexts: [news]}, content: Update, expect: deny}
  - {name: a public view, resource: {type: article, view: live}, content: Read, expect: allow}

  # Rules and routes
  - {name: the owner may unpublish, principal: wendy, resource: acrobat, rule: unpublish, expect: allow}
  - {name: a public route, request: {path: /health}, expect: allow}
  - {name: a route to an object, principal: wendy, request: {path: /services/acrobat}, expect: allow}
  - {name: a route meets a deny, principal: carl, request: {method: DELETE, path: /services/acrobat}, expect: deny}
