\set ECHO none
\i tests/regress/judge.sql
CREATE TABLE t (k int, v int, g text) PARTITION BY RANGE (k);
CREATE TABLE p0 PARTITION OF t FOR VALUES FROM (0) TO (5000);
CREATE TABLE p1 PARTITION OF t FOR VALUES FROM (5000) TO (10000) PARTITION BY LIST (g);
CREATE TABLE p1a PARTITION OF p1 FOR VALUES IN ('a');
CREATE TABLE p1b PARTITION OF p1 DEFAULT;
INSERT INTO t SELECT i, i % 100 / (1 + i % 3), chr(97 + i % 2) FROM generate_series(0, 9999) i;
SELECT create_range_index('t', 'k', 'v', index_name => 'i'), create_range_index('p0', 'k', 'v', index_name => 'own');
CREATE VIEW state AS
  SELECT rows, pending_changes, holds('i') AND holds('i', '4000', '12000') AND verify_range_index('i'),
         reads_table($$SELECT range_count('i', NULL, NULL)$$)
  FROM range_indexes WHERE index_name = 'i';
TABLE state;

-- Writes to any level, and rows that move.
INSERT INTO p1a VALUES (5001, 1, 'a');
DELETE FROM p1 WHERE k = 5002;
UPDATE t SET k = k + 5000, g = 'b' WHERE k < 10;
TABLE state;
SELECT verify_range_index('own');

-- A partition's own index sees no statement trigger when the parent is written.
CREATE FUNCTION judge() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RAISE NOTICE '% %', holds('own'), holds('i'); RETURN NULL; END$$;
CREATE TRIGGER a_judge AFTER INSERT ON p0 FOR EACH ROW EXECUTE FUNCTION judge();
BEGIN;
INSERT INTO t VALUES (1, 1, 'a'), (2, 2, 'a');
-- Triggers that fire after ours may read and write a partition that is being truncated.
CREATE FUNCTION archive() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN DELETE FROM p0 WHERE k < 100; RETURN NULL; END';
CREATE TRIGGER y_judge BEFORE TRUNCATE ON p0 EXECUTE FUNCTION judge();
CREATE TRIGGER z_archive BEFORE TRUNCATE ON p0 EXECUTE FUNCTION archive();
TRUNCATE p0;
TABLE state;
ROLLBACK;
DROP TRIGGER a_judge ON p0;

-- New partitions, also with another layout and with partitions of their own.
CREATE TABLE p2 PARTITION OF t FOR VALUES FROM (10000) TO (11000);
INSERT INTO p2 VALUES (10000, 5, 'a');
CREATE TABLE p3 (g text, gone int, v int, k int) PARTITION BY HASH (k);
ALTER TABLE p3 DROP gone;
CREATE TABLE p3a PARTITION OF p3 FOR VALUES WITH (MODULUS 1, REMAINDER 0);
INSERT INTO p3 SELECT 'a', 3, i FROM generate_series(11000, 11499) i;
ALTER TABLE t ATTACH PARTITION p3 FOR VALUES FROM (11000) TO (12000);
UPDATE p3a SET v = 4 WHERE k = 11000;
TABLE state;
SELECT compact_range_index('i');

-- Partitions that go cost their own rows, which wait in the log.
TRUNCATE p1a;
TABLE state;
ALTER TABLE t DETACH PARTITION p3;
DELETE FROM p3;
TABLE state;
SELECT count(*) FROM pg_trigger WHERE tgrelid IN ('p3'::regclass, 'p3a'::regclass);
ALTER TABLE t DETACH PARTITION p2 CONCURRENTLY;
TABLE state;
SELECT compact_range_index('i');
BEGIN;
INSERT INTO t VALUES (1, 1, 'a');
DROP TABLE p0;
TABLE state;
COMMIT;
SELECT index_name FROM range_indexes;

-- One that goes with its schema has the index rebuilt.
CREATE SCHEMA archive;
CREATE TABLE archive.p0 PARTITION OF t FOR VALUES FROM (0) TO (5000);
INSERT INTO t VALUES (1, 1, 'a');
DROP SCHEMA archive CASCADE;
TABLE state;

SELECT failure('CREATE UNLOGGED TABLE p4 PARTITION OF t DEFAULT');
ALTER TABLE p1b DISABLE TRIGGER i_row;
SELECT valid FROM range_indexes;
ALTER TABLE t ATTACH PARTITION p2 FOR VALUES FROM (10000) TO (11000);
SELECT rebuild_range_index('i');
TABLE state;
TRUNCATE p2, t;
TABLE state;
SELECT drop_range_index('i');
SELECT count(*) FROM pg_trigger WHERE tgfoid = 'range_index_trigger'::regproc;
SELECT create_range_index('t', 'k', 'v');
DROP TABLE p1a, t;
SELECT count(*) FROM range_indexes;
