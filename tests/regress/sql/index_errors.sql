\set ECHO none
\i tests/regress/judge.sql
CREATE TABLE t (k int, v int, g text, doc json, span interval, at timestamp);
CREATE VIEW view AS TABLE t;
CREATE MATERIALIZED VIEW snapshot AS TABLE t;
CREATE FOREIGN DATA WRAPPER nowhere;
CREATE SERVER nowhere FOREIGN DATA WRAPPER nowhere;
CREATE FOREIGN TABLE remote (k int, v int) SERVER nowhere;
SELECT create_range_index('t', 'k', 'v', '{select}', index_name => 'plain'), create_range_index('t', 'at', 'v', '{mode}', 'g', index_name => 'grouped');

SELECT failure('SELECT create_range_index(' || arguments || ')') FROM unnest(ARRAY[
  $$'t', 'nope', 'v'$$, $$'t', 'k', 'ctid'$$, $$'t', 'k', 'v', group_column => 'G'$$,
  $$'view', 'k', 'v'$$, $$'snapshot', 'k', 'v'$$, $$'remote', 'k', 'v'$$, $$0, 'k', 'v'$$,
  $$'t', 'span', 'v'$$, $$'t', 'k', 'doc'$$, $$'t', 'k', 'v', group_column => 'span'$$,
  $$'t', 'k', 'v', '{}'$$, $$'t', 'k', 'v', '{median}'$$, $$'t', 'k', 'v', '{mode,NULL}'$$,
  $$'t', 'k', 'v', epsilon => 0$$, $$'t', 'k', 'v', epsilon => 'NaN'$$, $$'t', 'k', 'v', alpha => 0.5$$,
  $$NULL, 'k', 'v'$$, $$'t', NULL, 'v'$$, $$'t', 'k', 'v', alpha => NULL$$,
  $$'t', 'k', 'v', index_name => 'plain'$$, $$'t', 'k', 'v', index_name => 'public.elsewhere'$$,
  $$'t', 'k', 'v', index_name => 'two words'$$, $$'t', 'k', 'v', index_name => ''$$,
  $$'approx_range_storage.range_index_unlogged_log', 'xid', 'changes'$$]) arguments;
-- None of them left anything behind.
SELECT count(*), (SELECT count(*) FROM pg_trigger WHERE tgrelid = 't'::regclass) FROM range_indexes;

SELECT failure('SELECT ' || call) FROM unnest(ARRAY[
  $$range_count('nope', 1, 2)$$, $$range_count('nope.plain', 1, 2)$$,
  $$range_count('plain', 'one', 'two')$$, $$range_count('plain', now(), now())$$, $$range_count('grouped', 1, 2, 'a')$$,
  $$range_count('plain', 1, 2, bounds => '[[')$$, $$range_count('plain', 1, 2, bounds => NULL)$$,
  $$range_count('plain', 1, 2, in_group => 'a')$$, $$range_count('grouped', NULL, NULL)$$, $$range_count('grouped', NULL, NULL, 5)$$,
  $$approx_range_mode('plain', 1, 2)$$, $$approx_range_median('grouped', NULL, NULL, in_group => 'a')$$,
  $$approx_range_select('plain', 1, 2, 0)$$, $$approx_range_percentile('plain', 1, 2, 95)$$,
  $$approx_range_percentile('plain', 1, 2, ARRAY[0.5, 'NaN'])$$, $$approx_range_median('plain', 1, 2, NULL::date)$$,
  $$drop_range_index('nope')$$, $$rebuild_range_index(NULL)$$, $$compact_range_index('nope')$$, $$verify_range_index('nope')$$,
  $$range_index_trigger()$$, $$range_index_after_ddl()$$]) call;
CREATE TABLE lists (k int, v int[]);
SELECT create_range_index('lists', 'k', 'v'), failure($$SELECT approx_range_percentile('lists_v_range_idx', 1, 2, ARRAY[0.5])$$);
SELECT drop_range_index('nope', if_exists => true);

BEGIN READ ONLY;
SELECT failure($$SELECT create_range_index('t', 'k', 'v')$$), verify_range_index('plain');
SELECT failure($$SELECT compact_range_index('plain')$$);
COMMIT;
SELECT failure('REFRESH MATERIALIZED VIEW approx_range_storage.range_index_nodes');
SET client_min_messages = warning;
DROP FOREIGN DATA WRAPPER nowhere CASCADE;
