\set ECHO none
\i tests/regress/judge.sql
CREATE TABLE t (dropped int, k int PRIMARY KEY, v int, g text, other text);
ALTER TABLE t DROP dropped;
INSERT INTO t SELECT i, i % 7, 'a' FROM generate_series(1, 100) i;
SELECT create_range_index('t', 'k', 'v', group_column => 'g', index_name => 'i');
SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = 't'::regclass ORDER BY tgname;
CREATE PROCEDURE write_and_check(name text DEFAULT 'i') LANGUAGE plpgsql AS $$
DECLARE i range_indexes := r FROM range_indexes r WHERE index_name = name;
BEGIN
  EXECUTE format('UPDATE %s SET %2$I = %2$I + 1 WHERE %3$I %% 9 = 0', i.table_name, i.value_column, i.order_column);
  RAISE NOTICE '%', holds(name, in_group => $q$'a'$q$) AND verify_range_index(name);
END $$;

-- DDL that keeps the index working.
ALTER TABLE t RENAME TO renamed;
ALTER TABLE renamed RENAME v TO "Value";
CALL write_and_check();
VACUUM FULL renamed;
CLUSTER renamed USING t_pkey;
ALTER TABLE renamed ALTER other TYPE int USING 1, ADD fresh float8 DEFAULT random();
ALTER TRIGGER i_row ON renamed RENAME TO anything;
CALL write_and_check();
ALTER TABLE renamed SET UNLOGGED;
CALL write_and_check();
ALTER TABLE renamed SET LOGGED;
CALL write_and_check();
VACUUM FULL approx_range_storage.range_index_nodes, approx_range_storage.range_index_log, approx_range_storage.range_index_catalog;
REINDEX TABLE CONCURRENTLY approx_range_storage.range_index_log;
CALL write_and_check();
CREATE SCHEMA away;
ALTER TABLE renamed SET SCHEMA away;
ALTER SCHEMA away RENAME TO "Far Away";
ALTER EXTENSION approx_range SET SCHEMA "Far Away";
UPDATE "Far Away".renamed SET "Value" = 0 WHERE k = 1;
SELECT "Far Away".verify_range_index('"Far Away".i');
ALTER EXTENSION approx_range SET SCHEMA public;
CALL write_and_check('"Far Away".i');

-- A schema cannot gain a second index of one name.
CREATE TABLE rival (k int, v int);
SELECT create_range_index('rival', 'k', 'v', index_name => 'i');
SELECT failure('ALTER TABLE "Far Away".renamed SET SCHEMA test');
DROP TABLE rival;
ALTER TABLE "Far Away".renamed SET SCHEMA test;
ALTER TABLE renamed RENAME TO t;

-- The table is guarded against inheritance.
SELECT failure('CREATE TABLE heir () INHERITS (t)');

-- Any doubt about the triggers makes the index invalid until it is rebuilt; the table stays writable.
ALTER TABLE t DISABLE TRIGGER anything;
DELETE FROM t WHERE k < 10;
ALTER TABLE t ENABLE TRIGGER ALL;
DELETE FROM t WHERE k < 20;
SELECT valid, rows, verify_range_index('i') FROM range_indexes;
SELECT failure($$SELECT range_count('i', 1, 100, 'a')$$);
SELECT rebuild_range_index('i');
CALL write_and_check();
DROP TRIGGER i_update ON t;
DROP TRIGGER i_row ON t;
ALTER TABLE t ALTER "Value" TYPE numeric;
UPDATE t SET "Value" = 1.5 WHERE k < 50;
SELECT rebuild_range_index('i');
CALL write_and_check();
CREATE TRIGGER twin AFTER INSERT OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION range_index_trigger('i');
SELECT rebuild_range_index('i');
CALL write_and_check();

-- An index goes with its column, its table or its schema, even just after a write.
CREATE VIEW remains AS SELECT count(*) AS indexes,
  (SELECT count(*) FROM pg_trigger WHERE tgfoid = 'range_index_trigger'::regproc) AS triggers FROM range_indexes;
SET client_min_messages = warning;
BEGIN;
DELETE FROM t WHERE k = 50;
ALTER TABLE t DROP g;
TABLE remains;
ROLLBACK;
BEGIN;
DELETE FROM t WHERE k = 50;
SELECT drop_range_index('i');
COMMIT;
TABLE remains;
SELECT create_range_index('t', 'k', 'k');
ALTER TABLE t SET SCHEMA "Far Away";
BEGIN;
DELETE FROM "Far Away".t WHERE k = 51;
DROP SCHEMA "Far Away" CASCADE;
COMMIT;
TABLE remains;

-- Awkward names.
CREATE TABLE "it's a ""table""; --" ("k'ey" int, "val ue\" int);
CREATE TABLE a23456789012345678901234567890123456789012345678901234567890123 (k int, v int);
SELECT create_range_index('"it''s a ""table""; --"', 'k''ey', 'val ue\');
SELECT create_range_index('a23456789012345678901234567890123456789012345678901234567890123', 'k', 'v', index_name => repeat('é', 31) || n)
FROM generate_series(1, 2) n;
INSERT INTO "it's a ""table""; --" VALUES (1, 2);
INSERT INTO a23456789012345678901234567890123456789012345678901234567890123 VALUES (1, 2);
SELECT rows, holds(index_name), verify_range_index(index_name) FROM range_indexes;
BEGIN ISOLATION LEVEL REPEATABLE READ;
SELECT compact_range_index(index_name) FROM range_indexes \g /dev/null
SELECT holds(index_name) FROM range_indexes;
COMMIT;

BEGIN;
INSERT INTO "it's a ""table""; --" VALUES (3, 4);
DROP EXTENSION approx_range CASCADE;
INSERT INTO "it's a ""table""; --" VALUES (5, 6);
CREATE EXTENSION approx_range SCHEMA public;
COMMIT;
SELECT count(*), (SELECT count(*) FROM pg_trigger WHERE tgfoid = 'range_index_trigger'::regproc) FROM range_indexes;
