# yaml-language-server: $schema=.schemas/policy.json
# A document service with many tenants. This file holds what is reviewed in Git. Tenants, members, groups, folders and
# shares stay in the application's database, and come with each check.
#
# A tenant is a context. The application sends the tenant that it has stored for the resource, and the principal's roles
# and groups under the tenant in which they are held.
version: 1

settings:
  user_entries: true      # a share can name one user
  ids: per_type           # folder 1 and document 1 are different things
  contexts: accumulate    # a context of a folder's own adds to its tenant's
  object_contexts: fixed  # a check cannot put an object that you list here in another tenant

rights:
  - {name: share, label: Give and take away access}

roles:
  member: {}
  admin: {includes: [member]}
  # Held in one tenant, or globally to lock a user out of them all.
  suspended: {}

  # The levels of a share, such as {user: bo, give: editor}. A local role is held where it is given, and below that.
  viewer: {local: true}
  editor: {local: true, includes: [viewer]}
  manager: {local: true, includes: [editor]}
  blocked: {local: true}

types:
  tenant:
    acl:
      - {role: member, allow: [read, create]}
      - {role: admin, allow: full_control}
      - {role: suspended, deny: full_control}

  folder: &shared
    caller_acl: true
    rights: [share]
    acl:
      - {role: viewer, allow: [read]}
      - {role: editor, allow: [write, create]}
      # Whoever may share may give any level. So `share` comes only with full control, and nobody gives more than they have.
      - {role: manager, allow: full_control}
      - {role: admin, allow: full_control}
      - {role: system:owner, give: manager}
      # A deny beats every allow. This one leaves out `share`, or blocking the owner and the admins could never be undone.
      - {role: blocked, deny: [read, write, create, delete]}
      - {role: suspended, deny: full_control}
      # Neither a share nor ownership reaches anybody outside the tenant. Remove this entry to allow guests.
      - {role: system:everyone, deny: full_control, when: "!('member' in principal.roles)"}

  document: *shared
