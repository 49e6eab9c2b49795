-- CREATE INDEX ... USING approx_range: what it takes, what it refuses, and what it shows.
\set SHOW_CONTEXT never
SET approx_range.compact_threshold = 0;
CREATE SCHEMA method;
SET search_path = method, public;
CREATE TYPE mood AS ENUM ('sad', 'fine');
CREATE TABLE t (k int, v float8, g text, m mood, doc json, at point, n numeric, a int[], b bool, d date);
INSERT INTO t SELECT i, i % 7, 'g' || i % 2, 'fine', '{}', point(i, 1), i / 4.0, ARRAY[i], true, '2020-01-01'
FROM generate_series(1, 100) i;
INSERT INTO t DEFAULT VALUES;

-- Any type can be stored, and an entry can have two classes.
CREATE INDEX wide ON t USING approx_range
  (k, g range_group_ops, v range_select_ops, v range_mode_ops, (n * 2) range_select_ops, m range_mode_ops, doc, at)
  INCLUDE (a) WITH (alpha = 0.01) WHERE b;
CREATE INDEX narrow ON t USING approx_range ((k + 1), upper(g) COLLATE "C" range_mode_ops);
CREATE INDEX bare ON t USING approx_range (n);
CREATE INDEX stored ON t USING approx_range (k, v);
COMMENT ON INDEX wide IS 'one for all';
DELETE FROM t WHERE k % 10 = 0;
UPDATE t SET d = d + 1;
\x on
SELECT index_name, order_column, value_column, group_columns, statistics, alpha, filter, rows, pending_changes, valid,
       definition, last_error, verify_range_index(index_name)
FROM range_indexes WHERE table_name = 't'::regclass ORDER BY 1;
\x off
SELECT tgisinternal, tgenabled, count(*) FROM pg_trigger WHERE tgrelid = 't'::regclass GROUP BY 1, 2;

-- Calls by name need one value entry.
SELECT approx_range_mode('narrow', 2, 4), range_count('narrow', 2, 12), range_count('stored', 1, 11);
SELECT approx_range_median('stored', 1, 9);
SELECT range_count('wide', 1, 9, in_group => 'g1');
SELECT range_count('bare', 1, 9);

-- What it cannot do.
CREATE UNIQUE INDEX ON t USING approx_range (k, v);
CREATE INDEX ON t USING approx_range (k DESC, v);
CREATE INDEX ON t USING approx_range (k, v) WITH (fillfactor = 50);
CREATE INDEX ON t USING approx_range (k, v) WITH (alpha = 0);
CREATE INDEX ON t USING approx_range (k, v) WITH (epsilon = 'NaN');
ALTER INDEX wide SET (alpha = 2);
CREATE INDEX ON t USING approx_range (at, v);
CREATE INDEX ON t USING approx_range (k, doc range_select_ops);
CREATE INDEX ON t USING approx_range (k, a range_group_ops);
CREATE INDEX ON t USING approx_range (k range_group_ops, v);
CREATE INDEX ON t USING approx_range
  (k, v range_group_ops, g range_group_ops, m range_group_ops, b range_group_ops, d range_group_ops);
CREATE INDEX ON t USING approx_range (k, (t IS NULL));
CREATE INDEX ON t USING approx_range (k, (repeat(g, 40000)));
CLUSTER t USING stored;
DROP INDEX narrow;
ALTER TABLE t ALTER k TYPE point USING point(k, k);
CREATE MATERIALIZED VIEW frozen AS SELECT k, v FROM t;
CREATE INDEX ON frozen USING approx_range (k, v);
CREATE TABLE parted (LIKE t) PARTITION BY RANGE (k);
CREATE INDEX ON parted USING approx_range (at, v);
SELECT drop_range_index('wide');
SELECT rename_range_index('wide', 'other');
CALL drop_range_index_concurrently('wide');
CREATE TRIGGER stray AFTER INSERT ON parted EXECUTE FUNCTION range_index_record();
INSERT INTO parted SELECT * FROM t WHERE false;

-- The two kinds of index share their names.
SELECT create_range_index('t', 'k', 'v', index_name => 'wide');
SELECT create_range_index('t', 'k', 'v', index_name => 'old');
CREATE INDEX old ON t USING approx_range (k, v);
ALTER INDEX wide RENAME TO old;
SELECT definition FROM range_indexes WHERE index_name = 'old';

SET client_min_messages = warning;
DROP SCHEMA method CASCADE;
