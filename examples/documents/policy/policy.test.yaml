# yaml-language-server: $schema=.schemas/tests.json
now: 2030-06-01T00:00:00Z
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
  - name: a viewer only reads
    principal: *bo
    resource: &shared {type: document, id: "1", contexts: [acme], acl: [{user: bo, give: viewer}]}
    access: {rights: [read], local_roles: [viewer]}
  - name: an editor neither deletes nor shares
    principal: *bo
    resource: {type: document, contexts: [acme], acl: [{user: bo, give: editor}]}
    access: {rights: [read, write, create], local_roles: [viewer, editor]}
  - name: a manager may do anything
    principal: *bo
    resource: {type: document, contexts: [acme], acl: [{user: bo, give: manager}]}
    rights: read;write;delete;share
    expect: allow

  # Folders and groups
  - name: the owner of a folder may do anything with it
    principal: *ann
    resource: &plans {type: folder, id: "1", contexts: [acme], owners: [ann], acl: [{role: "group:sales", give: editor}]}
    rights: read;create;delete;share
    expect: allow
  - {name: an editor of a folder creates in it, principal: *bo, resource: *plans, access: {rights: [read, write, create]}}
  - name: a folder that is shared with a group shares its contents
    principal: *bo
    resource: &filed
      type: document
      contexts: [acme]
      ancestors: [{id: "folder:2"}, &sales {id: "folder:1", acl: [{role: "group:sales", give: viewer}]}]
    rights: read
    expect: allow
  - name: a private folder cuts off the shares above it
    principal: *bo
    resource: {type: document, contexts: [acme], ancestors: [{id: "folder:2", inherit: false}, *sales]}
    rights: read
    expect: deny
    reason: NO_GRANT
  - name: a group that is named like a local role gains nothing
    principal: {id: bo, roles: [manager], contexts: {acme: [member, editor]}}
    resource: *anns
    access: {rights: [], local_roles: []}
  - name: a sharing dialog has the owner and the shares of the folders above
    resource:
      type: document
      contexts: [acme]
      owners: [ann]
      acl: [{user: bo, give: viewer}]
      ancestors: [{id: "folder:1", acl: [{user: cy, give: editor}]}]
    who: {local_roles: {manager: [ann], editor: [ann, cy], viewer: [ann, bo, cy]}}

  # Shares that end
  - name: a share counts before its end
    principal: *bo
    resource: &lent {type: document, contexts: [acme], acl: [{user: bo, give: editor, until: 2030-07-01T00:00:00Z}]}
    rights: write
    expect: allow
  - {name: a share is gone at its end, now: 2030-07-01T00:00:00Z, principal: *bo, resource: *lent, rights: read, expect: deny, reason: NO_GRANT}

  # Blocking
  - name: a block beats the share with the group
    principal: *bo
    resource: &blocked
      type: document
      contexts: [acme]
      acl: [{user: bo, give: blocked, until: 2030-07-01T00:00:00Z}]
      ancestors: [*sales]
    rights: read
    expect: deny
    reason: DENIED
  - {name: a block ends as a share does, now: 2030-07-01T00:00:00Z, principal: *bo, resource: *blocked, rights: read, expect: allow}
  - name: an owner who is blocked loses the content
    principal: *ann
    resource: &locked {type: folder, contexts: [acme], owners: [ann], acl: [{user: ann, give: blocked}]}
    rights: read|write|create|delete
    expect: deny
    reason: DENIED
  - {name: an owner who is blocked can undo it, principal: *ann, resource: *locked, rights: share, expect: allow}

  # Tenants
  - name: an admin may do anything in the tenant
    principal: &cy {id: cy, contexts: {acme: [admin]}}
    resource: *anns
    rights: read;write;delete;share
    expect: allow
  - {name: an admin may do anything with a folder, principal: *cy, resource: *plans, rights: read;create;delete;share, expect: allow}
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
  - {name: an owner who has left the tenant has nothing, principal: ann, resource: *plans, rights: read, expect: deny, reason: DENIED}
  - {name: a member creates at the top of the tenant, principal: *ann, resource: &acme {type: tenant, id: acme, contexts: [acme]}, rights: create, expect: allow}
  - {name: a member does not manage the tenant, principal: *ann, resource: *acme, rights: manage, expect: deny}
  - {name: an admin manages the tenant, principal: *cy, resource: *acme, rights: manage, expect: allow}

  # Suspension
  - name: a suspended user loses even their own documents
    principal: {id: ann, contexts: {acme: [member, suspended]}}
    resource: *anns
    rights: read
    expect: deny
    reason: DENIED
  - name: a suspended user loses what is shared with their group
    principal: {id: bo, contexts: {acme: [member, suspended, "group:sales"]}}
    resource: *plans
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
