\set ECHO none
\i tests/regress/judge.sql
CREATE TABLE t AS SELECT i AS k, i % 10 AS v FROM generate_series(1, 20000) i;
SET approx_range.index_cache_size = 0;
SET search_path = test, public, approx_range_storage;
SELECT create_range_index('t', 'k', 'v', index_name => 'i');

-- Only a change to the system catalog opens the storage to SQL.
CREATE PROCEDURE tamper(statement text) LANGUAGE plpgsql AS $$
DECLARE storage regclass[] := '{range_index_nodes,range_index_log,range_index_catalog}';
BEGIN
  UPDATE pg_class SET relkind = 'r', relispopulated = true, relhasrules = false WHERE oid = ANY (storage);
  EXECUTE statement;
  UPDATE pg_class SET relkind = 'm', relispopulated = false, relhasrules = true WHERE oid = ANY (storage);
END $$;
CREATE VIEW query AS SELECT failure($$SELECT approx_range_median('i', NULL, NULL)$$);

CALL tamper($$UPDATE range_index_nodes SET data = set_byte(data, 9, get_byte(data, 9) # 1) WHERE id > 0$$);
TABLE query;
SELECT verify_range_index('i');
INSERT INTO t VALUES (1, 1);
SELECT failure($$SELECT compact_range_index('i')$$);
SELECT rebuild_range_index('i');
TABLE query;

CALL tamper('DELETE FROM range_index_nodes WHERE id > 0');
TABLE query;
CALL tamper('DELETE FROM range_index_nodes');
TABLE query;
SELECT valid FROM range_indexes;
SELECT rebuild_range_index('i');

INSERT INTO t VALUES (2, 2);
CALL tamper($$UPDATE range_index_log SET data = substr(data, 1, 9)$$);
TABLE query;
CALL tamper('DELETE FROM range_index_log WHERE xid > 0');
SELECT verify_range_index('i');

-- Deleting a row that the index never had shows the damage too.
DELETE FROM t WHERE k = 2;
SELECT failure($$SELECT compact_range_index('i')$$);
SELECT rebuild_range_index('i');
SELECT holds('i'), verify_range_index('i');

-- Dropping the table leaves no row in storage.
INSERT INTO t VALUES (3, 3);
DROP TABLE t;
CALL tamper($$CREATE TABLE left_over AS
  SELECT data FROM range_index_nodes UNION ALL SELECT data FROM range_index_log UNION ALL SELECT data FROM range_index_catalog$$);
SELECT count(*) FROM left_over;
