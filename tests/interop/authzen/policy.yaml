# The OpenID AuthZEN interop scenarios "todo" and "API gateway", in our own format. The test adds the users.
roles:
  viewer: {}
  editor: {includes: [viewer]}
  admin: {includes: [editor]}
  evil_genius: {includes: [editor]}

types:
  user:
    rights: [can_read_user]
    acl: [{role: viewer, allow: [can_read_user]}]
  todo:
    rights: [can_read_todos, can_create_todo, can_update_todo, can_delete_todo]
    acl:
      - {role: viewer, allow: [can_read_todos]}
      - {role: editor, allow: [can_create_todo]}
      - role: editor
        allow: [can_update_todo, can_delete_todo]
        when: resource.attributes.ownerID == principal.attributes.email
      - {role: evil_genius, allow: [can_update_todo]}
      - {role: admin, allow: [can_delete_todo]}
  route:
    rights: [GET, POST, PUT, DELETE]
    acl:
      - {role: viewer, allow: [GET]}
      - {role: editor, allow: [POST, PUT, DELETE]}
