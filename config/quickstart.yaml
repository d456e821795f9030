types: {service: {rights: [use]}}
roles: {staff: {}, contractors: {}}
users: {carl: {roles: [staff, contractors]}}
objects:
  catalogue: {type: service, acl: [{role: staff, allow: [read, use]}]}
  payroll: {type: service, parent: catalogue, acl: [{role: contractors, deny: [use]}]}
