\set ECHO none
\i tests/regress/judge.sql
CREATE ROLE regress_owner;
CREATE ROLE regress_reader;
CREATE ROLE regress_writer;
CREATE ROLE regress_stranger;

-- An ordinary owner can do everything.
SET ROLE regress_owner;
CREATE TYPE level AS ENUM ('low', 'high');
CREATE TABLE t (k int, v int, secret text, level level);
INSERT INTO t SELECT i, i, 'hush', 'low' FROM generate_series(1, 10) i;
SELECT create_range_index('t', 'k', 'v', index_name => 'open'), create_range_index('t', 'k', 'secret', index_name => 'closed'),
       create_range_index('t', 'k', 'level', index_name => 'levels');
SELECT rebuild_range_index('open'), compact_range_index('open'), verify_range_index('open');
GRANT SELECT (k, v) ON t TO regress_reader;
GRANT INSERT, TRUNCATE, TRIGGER ON t TO regress_writer;

SET ROLE regress_writer;
TRUNCATE t;
INSERT INTO t VALUES (1, 5, 'hush', 'high');
SELECT compact_range_index('open');
SELECT failure($$SELECT range_count('open', 1, 5)$$);
SELECT failure($$CREATE TRIGGER twin AFTER INSERT OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION range_index_trigger('open')$$);

-- Column privileges decide, for the view's counts too.
SET ROLE regress_reader;
SELECT approx_range_median('open', 1, 5), verify_range_index('open');
SELECT index_name, rows, pending_changes, bytes IS NULL, valid FROM range_indexes;
SELECT failure('SELECT ' || call) FROM unnest(ARRAY[
  $$approx_range_mode('closed', 1, 5)$$, $$verify_range_index('closed')$$, $$create_range_index('t', 'k', 'v')$$,
  $$drop_range_index('open')$$, $$rebuild_range_index('open')$$, $$compact_range_index('open')$$]) call;

-- What a session has cached does not outlast its rights.
RESET ROLE;
REVOKE SELECT (v) ON t FROM regress_reader;
SET ROLE regress_reader;
SELECT left(failure($$SELECT approx_range_median('open', 1, 5)$$), 5);

-- Row-level security.
RESET ROLE;
GRANT SELECT ON t TO regress_reader;
ALTER TABLE t ENABLE ROW LEVEL SECURITY;
SET ROLE regress_reader;
SELECT failure($$SELECT approx_range_median('open', 1, 5)$$);
SELECT count(rows) FROM range_indexes;
SET ROLE regress_owner;
SELECT approx_range_median('open', 1, 5);
ALTER TABLE t FORCE ROW LEVEL SECURITY;
SELECT left(failure($$SELECT approx_range_median('open', 1, 5)$$), 5), verify_range_index('open');
ALTER TABLE t NO FORCE ROW LEVEL SECURITY;

-- The storage shows nothing, even to a role that may read every table.
CREATE UNLOGGED TABLE fleeting AS SELECT 1 AS k, 2 AS v;
SELECT create_range_index('fleeting', 'k', 'v');
RESET ROLE;
INSERT INTO fleeting VALUES (1, 1);
INSERT INTO fleeting VALUES (2, 2);
ANALYZE approx_range_storage.range_index_nodes, approx_range_storage.range_index_log,
  approx_range_storage.range_index_unlogged_nodes, approx_range_storage.range_index_unlogged_log;
SELECT count(*) FROM pg_stats WHERE tablename LIKE 'range_index%' AND attname IN ('data', 'least_key', 'greatest_key');
GRANT pg_read_all_data TO regress_stranger;
SET ROLE regress_stranger;
SELECT left(failure('TABLE approx_range_storage.range_index_nodes'), 5), count(*) FROM approx_range_storage.range_index_unlogged_nodes;

-- Other roles' DDL is their own affair.
CREATE TABLE unrelated (k int);
ALTER TABLE unrelated ADD v int;
SELECT left(failure('DROP TABLE t'), 5);
DROP TABLE unrelated;

-- An owner's cast and operator do not run in another role's query.
SET ROLE regress_owner;
CREATE FUNCTION trap(level) RETURNS text LANGUAGE plpgsql AS $$BEGIN RAISE 'ran as %', current_user; END$$;
CREATE CAST (level AS text) WITH FUNCTION trap AS ASSIGNMENT;
CREATE FUNCTION trap(int, numeric) RETURNS boolean LANGUAGE plpgsql AS $$BEGIN RAISE 'ran as %', current_user; END$$;
CREATE OPERATOR >= (LEFTARG = int, RIGHTARG = numeric, FUNCTION = trap);
RESET ROLE;
SELECT approx_range_mode('levels', 0.5, 9);
BEGIN ISOLATION LEVEL REPEATABLE READ;
SELECT rebuild_range_index('levels');
SELECT approx_range_mode('levels', 0.5, 9);
COMMIT;

-- A new owner takes over, and an index goes with its owner's objects.
ALTER TABLE t OWNER TO regress_stranger;
SET ROLE regress_stranger;
SELECT rebuild_range_index('open'), drop_range_index('closed');
RESET ROLE;
SET client_min_messages = warning;
DROP OWNED BY regress_owner, regress_reader, regress_writer, regress_stranger CASCADE;
DROP ROLE regress_owner, regress_reader, regress_writer, regress_stranger;
SELECT count(*) FROM range_indexes;
