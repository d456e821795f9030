# yaml-language-server: $schema=.schemas/tests.json
tests:
  # Owners and shares
  - name: an owner may do anything
    principal: &ann {id: ann, contexts: {acme: [member]}}
    resource: &anns {type: document, id: "1", contexts: [acme], owners: [ann]}
    rights: read;write;delete;share
    expect: allow
  - name: a document is private until it is shared
    principal: &bo {id: bo, contexts: {acme: [member, "group:sales"]}}
    resource: *anns
    rights: read
    expect: deny
    reason: NO_GRANT
  - name: a share with one user
    principal: *bo
    resource: &shared {type: document, id: "1", contexts: [acme], acl: [{user: bo, allow: [read]}]}
    rights: read
    expect: allow
  - {name: a reader may neither write nor share, principal: *bo, resource: *shared, rights: write|share, expect: deny}

  # Folders and groups
  - name: a folder that is shared with a group shares its contents
    principal: *bo
    resource: &filed
      type: document
      contexts: [acme]
      ancestors: [{id: "folder:2"}, &sales {id: "folder:1", acl: [{role: "group:sales", allow: [read]}]}]
    rights: read
    expect: allow
  - name: a private folder cuts off the shares above it
    principal: *bo
    resource: {type: document, contexts: [acme], ancestors: [{id: "folder:2", inherit: false}, *sales]}
    rights: read
    expect: deny
    reason: NO_GRANT
  - name: a deny for one user beats the share with the group
    principal: *bo
    resource: {type: document, contexts: [acme], acl: [{user: bo, deny: [read]}], ancestors: [*sales]}
    rights: read
    expect: deny
    reason: DENIED

  # Tenants
  - name: an admin may do anything in the tenant
    principal: {id: cy, contexts: {acme: [admin]}}
    resource: *anns
    rights: read;write;delete;share
    expect: allow
  - name: an admin of another tenant is only a member here
    principal: {id: gil, contexts: {globex: [admin], acme: [member]}}
    resource: *anns
    rights: read
    expect: deny
    reason: NO_GRANT
  - name: another tenant's group of the same name gets nothing
    principal: {id: gil, contexts: {globex: [member, "group:sales"], acme: [member]}}
    resource: *filed
    rights: read
    expect: deny
    reason: NO_GRANT
  - {name: a share does not cross tenants, principal: {id: bo, contexts: {globex: [member]}}, resource: *shared, rights: read, expect: deny, reason: DENIED}
  - {name: an owner who has left the tenant has nothing, principal: ann, resource: *anns, rights: read, expect: deny, reason: DENIED}
  - {name: a member creates at the top of the tenant, principal: *ann, resource: &acme {type: tenant, id: acme, contexts: [acme]}, rights: create, expect: allow}
  - {name: a member does not manage the tenant, principal: *ann, resource: *acme, rights: manage, expect: deny}

  # Suspension
  - name: a suspended user loses even their own documents
    principal: {id: ann, contexts: {acme: [member, suspended]}}
    resource: *anns
    rights: read
    expect: deny
    reason: DENIED
  - name: a suspension in another tenant changes nothing here
    principal: {id: ann, contexts: {acme: [member], globex: [suspended]}}
    resource: *anns
    rights: read
    expect: allow
  - name: a global suspension binds an admin
    principal: {id: cy, roles: [suspended], contexts: {acme: [admin]}}
    resource: *acme
    rights: manage
    expect: deny
    reason: DENIED
