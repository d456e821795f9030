# yaml-language-server: $schema=.schemas/policy.json
# One small company, in all four permission models.
version: 1

rights:
  - {name: iupd, label: Update instance}
  - {name: idel, label: Delete instance}
  # Rights with parameters. In a choice, each member implies those before it.
  - name: upload_limit
    parameters:
      - {name: max_bytes, type: integer, required: true, range_from: 0}
  - name: access
    type: choice
    rights: [{name: preview}, {name: download, has_grantable: true}]
  - {name: system.config, label: Change the configuration}

types:
  folder: {}
  service:
    rights: [use, add, view, iupd, idel]
    acl:
      - {role: auditors, allow: [read]}
  asset:
    rights: [preview, download, upload_limit]
  shipment:
    permission_node: /businessObjects/shipment

# The leaves of the permission tree.
permissions:
  - /businessObjects/shipment/read
  - /businessObjects/shipment/delete
  - /businessObjects/shipment/workingState/create
  - /system/fileManager/show

roles:
  staff: {}
  auditors: {}
  contractors: {}
  service-desk:
    includes: [staff]
    system_rights: [system.config]
    permissions: [/businessObjects/shipment]
    except_permissions: [/businessObjects/shipment/delete]
  # Content permissions, by content type.
  editor:
    content:
      article: [Read, Update]

users:
  jamie: {roles: [service-desk]}
  carl: {roles: [service-desk, contractors]}
  dora: {roles: [auditors]}
  wendy:
    roles: [staff]
    contexts: {sports: [editor]}
    manager: jamie

# ACLs. Entries pass down the tree, and a deny beats every allow.
objects:
  catalogue:
    type: folder
    acl:
      - {role: service-desk, allow: full_control}
      - {role: staff, allow: [read, view]}
      - {role: contractors, deny: [idel], sticky: true}
  acrobat:
    type: service
    parent: catalogue
    owners: [wendy]
    acl:
      - {role: system:owner, allow: [iupd, idel]}
      - {role: staff, allow: [use, add], scope: self}
      - {role: system:manager, allow: [add]}
      - {role: staff, deny: [iupd], when: has(env.freeze) && env.freeze}
  payroll:
    type: service
    parent: catalogue
    inherit: false
  logo:
    type: asset
    parent: catalogue
    acl:
      - role: staff
        allow: {download: {}, upload_limit: {max_bytes: 1048576}}

views:
  public: [acePublic]
  aliases: {live: acePublic}

rules:
  unpublish:
    any:
      - rights: iupd+owner
      - paths: /businessObjects/shipment/delete

# What a gateway's HTTP requests must pass.
routes:
  - {method: GET, path: /health, public: true}
  - {method: GET, path: "/services/{id}", resource: "{id}", rights: view}
  - {method: DELETE, path: "/services/{id}", resource: "{id}", rights: idel}
