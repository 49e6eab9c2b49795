\set ECHO none
\i tests/regress/judge.sql
CREATE TABLE parent (id int PRIMARY KEY);
INSERT INTO parent SELECT generate_series(0, 9);
CREATE TABLE t (k int PRIMARY KEY, v int, doubled int GENERATED ALWAYS AS (v * 2) STORED, note text,
                parent int REFERENCES parent ON DELETE CASCADE ON UPDATE CASCADE);
SELECT create_range_index('t', 'k', 'v', index_name => 'plain'),
       create_range_index('t', 'k', 'doubled', group_column => 'parent', index_name => 'derived');
CREATE VIEW state AS
  SELECT rows, pending_changes, holds('plain') AND holds('derived', in_group => '1')
         AND verify_range_index('plain') AND verify_range_index('derived')
  FROM range_indexes WHERE index_name = 'plain';

-- Every way in.
INSERT INTO t (k, v, parent) SELECT i, i % 10, i % 10 FROM generate_series(1, 100) i;
COPY t (k, v, parent) FROM stdin;
101	5	1
102	\N	1
\.
INSERT INTO t (k, v, parent) VALUES (1, 77, 1), (103, 7, 1) ON CONFLICT (k) DO UPDATE SET v = excluded.v;
INSERT INTO t (k, v) VALUES (2, 88) ON CONFLICT DO NOTHING;
WITH gone AS (DELETE FROM t WHERE k < 5 RETURNING *) INSERT INTO t (k, v, parent) SELECT k + 200, v, parent FROM gone;
TABLE state;
SELECT current_setting('server_version_num')::int >= 150000 AS has_merge \gset
\if :has_merge
MERGE INTO t USING (VALUES (5), (6), (300)) s (k) ON t.k = s.k
  WHEN MATCHED AND t.k = 5 THEN DELETE WHEN MATCHED THEN UPDATE SET v = 1 WHEN NOT MATCHED THEN INSERT (k, v) VALUES (300, 3);
\else
DELETE FROM t WHERE k = 5; UPDATE t SET v = 1 WHERE k = 6; INSERT INTO t (k, v) VALUES (300, 3);
\endif
DELETE FROM parent WHERE id = 2;
UPDATE parent SET id = 11 WHERE id = 1;
UPDATE parent SET id = 1 WHERE id = 3;
TABLE state;
SELECT compact_range_index('plain');

-- An update of other columns records nothing, unless a BEFORE trigger makes it count.
UPDATE t SET note = 'x', v = v;
TABLE state;
CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.v := NEW.v + 1; RETURN NEW; END';
CREATE TRIGGER bump BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION bump();
UPDATE t SET note = 'y' WHERE k BETWEEN 13 AND 15;
TABLE state;
DROP TRIGGER bump ON t;

-- A replica session is recorded too.
SET session_replication_role = replica;
DELETE FROM t WHERE k = 20;
RESET session_replication_role;
TABLE state;

-- Rollbacks leave no trace, whatever was folded or truncated in between.
BEGIN;
INSERT INTO t (k, v) VALUES (400, 1);
SAVEPOINT a;
DELETE FROM t WHERE k IN (400, 30);
SELECT compact_range_index('plain');
TABLE state;
ROLLBACK TO a;
TABLE state;
TRUNCATE t;
TABLE state;
ROLLBACK TO a;
SAVEPOINT b;
SELECT rebuild_range_index('plain');
RELEASE b;
TABLE state;
ROLLBACK TO a;
SAVEPOINT c;
SELECT compact_range_index('plain');
RELEASE c;
COMMIT;
TABLE state;
DO $$
BEGIN
  FOR i IN 500..520 LOOP
    BEGIN
      INSERT INTO t (k, v) VALUES (i, i), (i + 1000, 1 / (i % 3));
    EXCEPTION WHEN division_by_zero THEN NULL;
    END;
  END LOOP;
END $$;
TABLE state;

-- A statement does not see its own writes, nor a cursor those after it was opened.
BEGIN;
INSERT INTO t (k, v) VALUES (600, 1);
DECLARE before CURSOR FOR SELECT range_count('plain', 600, 699) FROM generate_series(1, 3);
FETCH before;
INSERT INTO t (k, v) SELECT i, range_count('plain', 600, 699) FROM generate_series(601, 603) i
  RETURNING v, range_count('plain', 600, 699), reads_table($$SELECT range_count('plain', 600, 699)$$);
FETCH before;
SELECT compact_range_index('plain');
FETCH before;
COMMIT;

-- Triggers and volatile functions see rows whose own triggers have yet to fire.
CREATE FUNCTION judge() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RAISE NOTICE '% % %: % rows, %', TG_WHEN, TG_OP, TG_LEVEL, range_count('plain', 700, 799), holds('plain');
  RETURN NEW;
END $$;
CREATE TRIGGER a_before BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION judge();
CREATE TRIGGER a_after AFTER INSERT OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION judge();
CREATE TRIGGER a_statement AFTER INSERT ON t EXECUTE FUNCTION judge();
INSERT INTO parent VALUES (70);
INSERT INTO t (k, v, parent) VALUES (700, 1, 70), (701, 2, 70);
DELETE FROM parent WHERE id = 70;
DROP TRIGGER a_before ON t;
DROP TRIGGER a_statement ON t;
CREATE OR REPLACE FUNCTION judge() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN PERFORM rebuild_range_index('plain'); RETURN NULL; END$$;
SELECT failure('INSERT INTO t (k, v) VALUES (700, 1)');
DROP TRIGGER a_after ON t;
CREATE FUNCTION so_far() RETURNS bigint LANGUAGE plpgsql AS $$BEGIN RETURN (SELECT range_count('plain', 800, 899)); END$$;
INSERT INTO t (k, v) SELECT i, so_far() FROM generate_series(800, 802) i RETURNING v;

-- Under one snapshot, a transaction's own maintenance changes no answer.
BEGIN ISOLATION LEVEL REPEATABLE READ;
DELETE FROM t WHERE k > 1000;
SELECT compact_range_index('plain');
TABLE state;
COMMIT;

-- A trigger may seed a table that was just truncated.
CREATE FUNCTION seed() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO t (k, v) VALUES (1, 1); RETURN NULL; END';
CREATE TRIGGER a_seed AFTER TRUNCATE ON t EXECUTE FUNCTION seed();
TRUNCATE parent CASCADE;
TABLE state;

-- Temporary tables, also those that are emptied at commit, fold their own logs.
CREATE TEMPORARY TABLE kept (k int, v int);
CREATE TEMPORARY TABLE brief (k int, v int) ON COMMIT DELETE ROWS;
SELECT create_range_index('kept', 'k', 'v'), create_range_index('brief', 'k', 'v');
SET approx_range.compact_threshold = 100;
BEGIN;
INSERT INTO kept SELECT i, i FROM generate_series(1, 500) i;
INSERT INTO brief TABLE kept;
SELECT range_count('brief_v_range_idx', NULL, NULL);
COMMIT;
SELECT index_name, rows, pending_changes, holds(index_name) FROM range_indexes WHERE index_name LIKE '%range_idx';
BEGIN;
INSERT INTO brief VALUES (1, 1);
SELECT range_count('brief_v_range_idx', NULL, NULL), verify_range_index('brief_v_range_idx');
COMMIT;
BEGIN;
INSERT INTO brief VALUES (1, 1);
ROLLBACK;
SELECT range_count('brief_v_range_idx', NULL, NULL), verify_range_index('brief_v_range_idx');
BEGIN ISOLATION LEVEL SERIALIZABLE;
INSERT INTO brief VALUES (1, 1);
SELECT range_count('brief_v_range_idx', NULL, NULL);
DISCARD TEMP;
COMMIT;
