-- Fills the example service's tables with one tenant. `bench.documents` is the number of documents.
--
-- The folders form a tree of four levels: 10 at the top, and 10 in each of those above the 10,000 at the bottom. Documents
-- are dealt to the bottom folders in turn, so those that a user may read are spread over the whole table.

INSERT INTO tenants VALUES ('acme');

-- A folder's id is a 1 followed by a digit for each level, so its parent's id is a tenth of its own.
INSERT INTO folders (id, tenant, owner, title, inherit)
SELECT id, 'acme', 'user' || id % 1000, 'Folder ' || id, NOT (level = 4 AND id % 101 = 100)
FROM generate_series(1, 4) level, generate_series((10 ^ level)::bigint, (2 * 10 ^ level)::bigint - 1) id;

INSERT INTO folder_paths (folder_id, depth, ancestor_id)
SELECT id, depth, id / (10 ^ depth)::bigint FROM folders, generate_series(0, length(id::text) - 2) depth;

-- 7919 is prime, so each run of 10,000 documents visits every bottom folder once, out of order.
INSERT INTO documents (id, tenant, folder_id, owner, title)
SELECT id, 'acme', 10000 + id * 7919 % 10000, 'user' || id % 997, 'Document ' || id
FROM generate_series(1::bigint, current_setting('bench.documents')::bigint) id;

-- Other people's shares: one on every folder, and one on every tenth document. A third of the latter have an end.
INSERT INTO folder_shares (folder_id, role, level) SELECT id, 'group:team' || id % 500, 'editor' FROM folders;
INSERT INTO document_shares (document_id, user_id, level, until)
SELECT id, 'user' || id % 991, 'viewer', CASE WHEN id % 3 = 0 THEN now() + interval '1 year' END
FROM documents WHERE id % 10 = 0;

-- `few` reads a thousandth of the folders through a group, and `some` reads a tenth. Both also own some documents, have
-- some shared with them until next year, and are blocked from some. Their shares of one more folder have ended.
INSERT INTO folder_shares (folder_id, role, level, until) VALUES
    (1234, 'group:few', 'viewer', NULL),
    (17, 'group:some', 'editor', NULL),
    (1567, 'group:few', 'viewer', now() - interval '1 day'),
    (1567, 'group:some', 'viewer', now() - interval '1 day');
UPDATE documents SET owner = CASE id % 50000 WHEN 1 THEN 'few' ELSE 'some' END WHERE id % 50000 IN (1, 2);
INSERT INTO document_shares (document_id, user_id, level, until)
SELECT id, name, 'viewer', now() + interval '1 year' FROM documents, unnest('{few,some}'::text[]) name WHERE id % 50000 = 3;
INSERT INTO document_shares (document_id, user_id, level)
SELECT id, name, 'blocked' FROM documents, unnest('{few,some}'::text[]) name
WHERE folder_id IN (12345, 17345) AND id / 10000 % 3 = 0 AND id % 50000 <> 3;
