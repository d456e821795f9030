# Where a document's fields are, for filters. It must name the same fields that store.py sends with a check.
id: documents.id
owner: documents.owner
context: documents.tenant
valid_entries: true
acl:
  from: document_shares s
  key: s.document_id
  of: documents.id
  user: s.user_id
  role: s.role
  give: s.level
  until: s.until
ancestors:
  from: folder_paths p JOIN folders f ON f.id = p.ancestor_id
  key: p.folder_id
  of: documents.folder_id
  depth: p.depth
  inherit: f.inherit
  acl:
    from: folder_shares fs
    key: fs.folder_id
    of: p.ancestor_id
    user: fs.user_id
    role: fs.role
    give: fs.level
    until: fs.until
