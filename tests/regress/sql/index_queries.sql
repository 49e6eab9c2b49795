\set ECHO none
\i tests/regress/judge.sql
CREATE TABLE t (k int, v int, g text);
INSERT INTO t VALUES (1, 10, 'a'), (2, 30, 'a'), (3, 30, 'b'), (4, 20, 'a'), (5, NULL, 'a'), (NULL, 99, 'a'), (6, 50, NULL);
SELECT create_range_index('t', 'k', 'v');
SELECT create_range_index('t', 'k', 'v', '{select}', 'g', alpha => 0.01, index_name => 'by_g');
SELECT index_name, table_name, order_column, value_column, group_column, statistics, epsilon, alpha, rows,
       pending_changes, bytes > 0, valid FROM range_indexes;

-- Each function; NULL values and NULL keys are in no range.
SELECT range_count('t_v_range_idx', 1, 6), approx_range_median('t_v_range_idx', 1, 6),
       approx_range_mode('t_v_range_idx', 1, 6), approx_range_mode_frequency('t_v_range_idx', 1, 6);
SELECT k, approx_range_select('t_v_range_idx', NULL, NULL, k) FROM generate_series(1, 6) k;
SELECT approx_range_percentile('t_v_range_idx', 1, 6, 0.95), approx_range_percentile('t_v_range_idx', 1, 6, ARRAY[1, 0.5, NULL, 0]),
       approx_range_percentile('t_v_range_idx', 1, 6, '{{0,1},{0.2,0.4}}'::float8[], NULL::int),
       approx_range_percentile('t_v_range_idx', 1, 6, '{}'::float8[]);
SELECT bounds, range_count('t_v_range_idx', 1, 4, bounds => bounds) FROM unnest('{[],[),(],()}'::text[]) bounds;
SELECT range_count('t_v_range_idx', NULL, 2), range_count('t_v_range_idx', 3, NULL), range_count('t_v_range_idx', '2', '3'),
       range_count('t_v_range_idx', 1, 4, NULL, '()');

-- Empty ranges and NULL arguments.
SELECT range_count('t_v_range_idx', 4, 1), approx_range_median('t_v_range_idx', 4, 1), approx_range_mode('t_v_range_idx', 5, 5),
       approx_range_mode_frequency('t_v_range_idx', 7, 9), approx_range_percentile('t_v_range_idx', 7, 9, ARRAY[0.5]);
SELECT range_count(NULL, 1, 2), approx_range_select('t_v_range_idx', 1, 6, NULL), approx_range_percentile('t_v_range_idx', 1, 6, NULL::float8);

-- Groups.
SELECT g, range_count('by_g', 1, 6, g), approx_range_median('by_g', 1, 6, in_group => g) FROM unnest('{a,b,c,NULL}'::text[]) g;
SELECT range_count('by_g', 1, 6, 'a'), range_count('by_g', 1, 6, in_group => NULL), range_count('by_g', 1, 6, 'a  '::char(3));

-- Result types.
CREATE DOMAIN small AS int CHECK (VALUE < 25);
SELECT pg_typeof(approx_range_median('t_v_range_idx', 1, 6)), pg_typeof(approx_range_mode('t_v_range_idx', 1, 6)),
       approx_range_median('t_v_range_idx', 1, 6, NULL::numeric), approx_range_median('t_v_range_idx', 1, 1, NULL::small);
SELECT failure($$SELECT approx_range_median('t_v_range_idx', 1, 6, NULL::small)$$);

-- Names are read as a table's are, and nothing needs a search path.
SELECT range_count('T_V_RANGE_IDX', 1, 6), range_count('"t_v_range_idx"', 1, 6), range_count('test.by_g', 1, 6, 'a');
SET search_path = '';
SELECT public.create_range_index('test.t', 'v', 'k', index_name => 'test."Mixed Case"');
SELECT public.approx_range_median('test."Mixed Case"', 10, 30), public.verify_range_index('test."Mixed Case"');
SET search_path = test, public;

-- A table of many leaves, before and after its changes are folded.
CREATE TABLE big AS SELECT i AS k, (1000 ^ random())::int AS v, i % 3 AS g FROM generate_series(1, 120000) i;
SELECT create_range_index('big', 'k', 'v', alpha => 0.01, index_name => 'whole'),
       create_range_index('big', 'k', 'v', group_column => 'g', index_name => 'thirds');
CREATE VIEW verdict AS
  SELECT bool_and(holds('whole', lo::text, hi::text) AND holds('thirds', lo::text, hi::text, '1', '()'))
  FROM (VALUES (1, 120000), (777, 90001), (50000, 61000), (2040, 2060)) ranges (lo, hi);
TABLE verdict;
BEGIN READ ONLY;
SELECT reads_table($$SELECT approx_range_median('whole', 5, 100000), approx_range_mode('whole', 5.5, 100000)$$);
COMMIT;
DELETE FROM big WHERE v = 1 OR k % 7 = 0;
UPDATE big SET v = 500 WHERE k % 11 = 0;
TABLE verdict;
SELECT compact_range_index('whole'), compact_range_index('thirds');
TABLE verdict;
SELECT index_name, pending_changes, rows = (SELECT count(*) FROM (TABLE big OFFSET 0) unindexed), verify_range_index(index_name)
FROM range_indexes WHERE table_name = 'big'::regclass;
SELECT answers = ARRAY(SELECT unnest(answers) ORDER BY 1)
FROM approx_range_percentile('whole', 100, 110000, ARRAY(SELECT generate_series(0, 2000) / 2000.0)) answers;

-- With more pending than is worth reading, the table answers.
BEGIN;
INSERT INTO big SELECT i % 1000, 7, 1 FROM generate_series(1, 700000) i;
SELECT approx_range_mode('whole', 0, 5000), reads_table($$SELECT approx_range_mode('whole', 0, 5000)$$),
       reads_table($$SELECT approx_range_mode('whole', 2000, 5000)$$);
ROLLBACK;

-- An index needs no cache, and a build can do with little memory.
SET approx_range.index_cache_size = 0;
SET maintenance_work_mem = '1MB';
SELECT rebuild_range_index('whole');
SELECT holds('whole', '300', '100000'), verify_range_index('whole');
