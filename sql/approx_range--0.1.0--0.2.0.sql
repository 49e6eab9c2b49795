\echo Use "ALTER EXTENSION approx_range UPDATE" to load this file. \quit

-- A session that still has the old library loaded would not find the storage once it has moved. So we wait
-- for those that are using an index, and give the triggers symbols that the old library lacks.
DO $$
DECLARE
  indexed regclass;
BEGIN
  FOR indexed IN
    SELECT oid FROM pg_class
    WHERE oid IN (SELECT tgrelid FROM pg_trigger WHERE tgfoid = 'range_index_trigger()'::regprocedure)
      AND relpersistence <> 't'
    ORDER BY relispartition, oid
  LOOP
    EXECUTE format('LOCK TABLE %s', indexed);
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION range_index_trigger() RETURNS trigger
  LANGUAGE c AS 'MODULE_PATHNAME', 'range_index_capture';

CREATE OR REPLACE FUNCTION range_index_before_ddl() RETURNS event_trigger
  LANGUAGE c AS 'MODULE_PATHNAME', 'range_index_ddl_start';
COMMENT ON FUNCTION range_index_before_ddl IS 'prepares range indexes for DDL, and guards their storage';

CREATE OR REPLACE FUNCTION range_index_after_ddl() RETURNS event_trigger
  LANGUAGE c AS 'MODULE_PATHNAME', 'range_index_ddl_end';

DROP EVENT TRIGGER range_index_before_ddl;

CREATE FUNCTION range_index_table_rewrite() RETURNS event_trigger
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_table_rewrite IS 'tells range indexes that their table is being rewritten';

CREATE EVENT TRIGGER range_index_before_ddl ON ddl_command_start EXECUTE FUNCTION range_index_before_ddl();
ALTER EVENT TRIGGER range_index_before_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER range_index_before_ddl IS 'lets range indexes see DDL beforehand';

CREATE EVENT TRIGGER range_index_table_rewrite ON table_rewrite EXECUTE FUNCTION range_index_table_rewrite();
ALTER EVENT TRIGGER range_index_table_rewrite ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER range_index_table_rewrite IS 'lets range indexes see rewrites';

-- Storage

-- A schema of its own keeps the storage out of sight of schema tools, and of GRANT ON ALL TABLES. Some
-- of those tools create every schema that they saw before they create extensions.
DROP SCHEMA IF EXISTS approx_range_storage;
CREATE SCHEMA approx_range_storage;
GRANT USAGE ON SCHEMA approx_range_storage TO PUBLIC;
COMMENT ON SCHEMA approx_range_storage IS 'internal: the storage of range indexes';

ALTER MATERIALIZED VIEW range_index_catalog SET SCHEMA approx_range_storage;
ALTER MATERIALIZED VIEW range_index_nodes SET SCHEMA approx_range_storage;
ALTER MATERIALIZED VIEW range_index_log SET SCHEMA approx_range_storage;
ALTER TABLE range_index_unlogged_nodes SET SCHEMA approx_range_storage;
ALTER TABLE range_index_unlogged_log SET SCHEMA approx_range_storage;

DROP INDEX approx_range_storage.range_index_log_idx, approx_range_storage.range_index_unlogged_log_idx;
CREATE INDEX range_index_log_idx ON approx_range_storage.range_index_log (index_id, xid);
CREATE INDEX range_index_unlogged_log_idx ON approx_range_storage.range_index_unlogged_log (index_id, xid);

-- No plan is ever made for the storage, so autovacuum need not analyse it.
ALTER TABLE approx_range_storage.range_index_nodes SET (autovacuum_analyze_threshold = 2147483647);
ALTER TABLE approx_range_storage.range_index_unlogged_nodes SET (autovacuum_analyze_threshold = 2147483647);
ALTER TABLE approx_range_storage.range_index_log SET (autovacuum_analyze_threshold = 2147483647);
ALTER TABLE approx_range_storage.range_index_unlogged_log SET (autovacuum_analyze_threshold = 2147483647);

-- What GRANT ON ALL TABLES gave away by accident.
REVOKE ALL ON ALL TABLES IN SCHEMA approx_range_storage FROM PUBLIC;
DO $$
DECLARE
  granted record;
BEGIN
  FOR granted IN
    SELECT DISTINCT oid::regclass AS relation, grantee::regrole FROM pg_class, aclexplode(relacl)
    WHERE relnamespace = 'approx_range_storage'::regnamespace AND grantee <> relowner
  LOOP
    EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', granted.relation, granted.grantee);
  END LOOP;
END $$;

-- Management

-- No command adds parameters to a function, and a new function would lose the old one's grants and dependents.
UPDATE pg_proc
SET pronargs = 11,
    proargtypes = array_to_string(
      '{regclass,name,name,text[],name,float8,float8,text,name[],text,boolean}'::regtype[]::oid[], ' ')::oidvector,
    proargnames = proargnames || '{group_columns,filter,if_not_exists}',
    pronargdefaults = 0,
    proargdefaults = NULL
WHERE oid = 'create_range_index(regclass, name, name, text[], name, float8, float8, text)'::regprocedure;

CREATE OR REPLACE FUNCTION create_range_index(
  table_name regclass, order_column name, value_column name, statistics text[] DEFAULT '{mode,select}',
  group_column name DEFAULT NULL, epsilon float8 DEFAULT 0.1, alpha float8 DEFAULT 0.001,
  index_name text DEFAULT NULL, group_columns name[] DEFAULT NULL, filter text DEFAULT NULL,
  if_not_exists boolean DEFAULT false) RETURNS text
  LANGUAGE c COST 1000000 AS 'MODULE_PATHNAME';

CREATE PROCEDURE create_range_index_concurrently(
  table_name regclass, order_column name, value_column name, statistics text[] DEFAULT '{mode,select}',
  group_column name DEFAULT NULL, epsilon float8 DEFAULT 0.1, alpha float8 DEFAULT 0.001,
  index_name text DEFAULT NULL, group_columns name[] DEFAULT NULL, filter text DEFAULT NULL,
  if_not_exists boolean DEFAULT false)
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON PROCEDURE create_range_index_concurrently IS 'builds a range index on a table while it is being written';

CREATE FUNCTION rename_range_index(index_name text, new_name text) RETURNS void
  LANGUAGE c COST 100000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION rename_range_index IS 'gives a range index and its triggers another name';

CREATE FUNCTION range_index_sizes(index_name text) RETURNS bigint[]
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_sizes IS 'the counts of one valid index, as a Citus coordinator asks for them';

CREATE FUNCTION range_index_definitions() RETURNS TABLE (index_name text, group_columns name[], filter text)
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_definitions IS 'the last columns of range_indexes';

CREATE OR REPLACE VIEW range_indexes AS
  SELECT * FROM range_index_status() LEFT JOIN range_index_definitions() USING (index_name);

-- Queries

CREATE FUNCTION range_index_support(internal) RETURNS internal
  LANGUAGE c STRICT AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_support IS 'tells the planner that a statement pays once for repeated arguments';

ALTER FUNCTION approx_range_mode(text, anycompatible, anycompatible, anyelement, "any", text)
  SUPPORT range_index_support;
ALTER FUNCTION approx_range_mode_frequency(text, anycompatible, anycompatible, "any", text)
  SUPPORT range_index_support;
ALTER FUNCTION approx_range_median(text, anycompatible, anycompatible, anyelement, "any", text)
  SUPPORT range_index_support;
ALTER FUNCTION approx_range_select(text, anycompatible, anycompatible, bigint, anyelement, "any", text)
  SUPPORT range_index_support;
ALTER FUNCTION approx_range_percentile(text, anycompatible, anycompatible, float8, anyelement, "any", text)
  SUPPORT range_index_support;
ALTER FUNCTION approx_range_percentile(text, anycompatible, anycompatible, float8[], anyelement, "any", text)
  SUPPORT range_index_support;
ALTER FUNCTION range_count
  SUPPORT range_index_support;

-- Aggregates: right on any rows, and answered from a range index where one fits.

-- The support function loads the library while the first query is planned, in time for it to offer a plan.
CREATE FUNCTION range_aggregate_median(internal, "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_median(internal, "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_median(internal, "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_median(internal, "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_percentile(internal, "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_percentile(internal, "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_percentile(internal, "any", "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_percentile(internal, "any", "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_select(internal, "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_select(internal, "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_select(internal, "any", "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_select(internal, "any", "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_mode(internal, "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_mode(internal, "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_mode(internal, "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_mode(internal, "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_rank(internal, "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_rank(internal, "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_rank(internal, "any", "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_rank(internal, "any", "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_top(internal, "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_top(internal, "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_top(internal, "any", "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_top(internal, "any", "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_value(internal, anyelement) RETURNS anyelement
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_value(internal, anyelement) IS 'gives the answer';

CREATE FUNCTION range_aggregate_value(internal, anyelement, "any") RETURNS anyelement
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_value(internal, anyelement, "any") IS 'gives the answer';

CREATE FUNCTION range_aggregate_value(internal, anyelement, "any", "any") RETURNS anyelement
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_value(internal, anyelement, "any", "any") IS 'gives the answer';

CREATE FUNCTION range_aggregate_values(internal, anyelement, "any") RETURNS anyarray
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_values(internal, anyelement, "any") IS 'gives the answers';

CREATE FUNCTION range_aggregate_values(internal, anyelement, "any", "any") RETURNS anyarray
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_values(internal, anyelement, "any", "any") IS 'gives the answers';

CREATE FUNCTION range_aggregate_share(internal) RETURNS float8
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_share(internal) IS 'gives the answer';

CREATE FUNCTION range_aggregate_shares(internal) RETURNS float8[]
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_shares(internal) IS 'gives the answers';

CREATE FUNCTION range_aggregate_counts(internal) RETURNS bigint[]
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_counts(internal) IS 'gives the counts of the top values';

CREATE FUNCTION range_aggregate_combine(internal, internal) RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_combine(internal, internal) IS 'merges two states';

CREATE FUNCTION range_aggregate_serialize(internal) RETURNS bytea
  LANGUAGE c IMMUTABLE PARALLEL SAFE STRICT AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_serialize(internal) IS 'sends a state';

CREATE FUNCTION range_aggregate_deserialize(bytea, internal) RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE STRICT AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_deserialize(bytea, internal) IS 'receives a state';

-- SSPACE is the memory that a group keeps however many share work_mem, so it limits the groups that are hashed
-- at once. Counts of values cannot be thinned for sending, so the mode and the top values are not combined.

CREATE AGGREGATE approx_range_median(value anyelement) (
  SFUNC = range_aggregate_median, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_median(anyelement)
  IS 'approx_range_median with alpha 0.001';

CREATE AGGREGATE approx_range_median(value anyelement, alpha float8) (
  SFUNC = range_aggregate_median, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_median(anyelement, float8)
  IS 'a value whose rank is within alpha times the count of the middle';

CREATE AGGREGATE approx_range_percentile(value anyelement, fraction float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_percentile(anyelement, float8)
  IS 'approx_range_percentile with alpha 0.001';

CREATE AGGREGATE approx_range_percentile(value anyelement, fraction float8, alpha float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_percentile(anyelement, float8, float8)
  IS 'a value whose rank is within alpha times the count of that of percentile_disc';

CREATE AGGREGATE approx_range_percentile(value anyelement, fractions float8[]) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_percentile(anyelement, float8[])
  IS 'approx_range_percentile with alpha 0.001';

CREATE AGGREGATE approx_range_percentile(value anyelement, fractions float8[], alpha float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_percentile(anyelement, float8[], float8)
  IS 'several approximate percentiles at once';

CREATE AGGREGATE approx_range_select(value anyelement, k bigint) (
  SFUNC = range_aggregate_select, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_select(anyelement, bigint)
  IS 'approx_range_select with alpha 0.001';

CREATE AGGREGATE approx_range_select(value anyelement, k bigint, alpha float8) (
  SFUNC = range_aggregate_select, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_select(anyelement, bigint, float8)
  IS 'a value whose rank is within alpha times the count of k';

CREATE AGGREGATE approx_range_mode(value anyelement) (
  SFUNC = range_aggregate_mode, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_mode(anyelement)
  IS 'approx_range_mode with epsilon 0.1';

CREATE AGGREGATE approx_range_mode(value anyelement, epsilon float8) (
  SFUNC = range_aggregate_mode, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_mode(anyelement, float8)
  IS 'a value whose count is within a factor 1 + epsilon of the highest';

CREATE AGGREGATE approx_range_rank(value anycompatible, x anycompatible) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_share,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_rank(anycompatible, anycompatible)
  IS 'approx_range_rank with alpha 0.001';

CREATE AGGREGATE approx_range_rank(value anycompatible, x anycompatible, alpha float8) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_share,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_rank(anycompatible, anycompatible, float8)
  IS 'the share of the values that are at most x, within alpha';

CREATE AGGREGATE approx_range_rank(value anycompatible, xs anycompatiblearray) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_shares,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_rank(anycompatible, anycompatiblearray)
  IS 'approx_range_rank with alpha 0.001';

CREATE AGGREGATE approx_range_rank(value anycompatible, xs anycompatiblearray, alpha float8) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_shares,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize);
COMMENT ON AGGREGATE approx_range_rank(anycompatible, anycompatiblearray, float8)
  IS 'several approximate ranks at once';

CREATE AGGREGATE approx_range_top(value anyelement, k int) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_top(anyelement, int)
  IS 'approx_range_top with epsilon 0.1';

CREATE AGGREGATE approx_range_top(value anyelement, k int, epsilon float8) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_top(anyelement, int, float8)
  IS 'k values, none left out being more than 1 + epsilon times as common as the last';

CREATE AGGREGATE approx_range_top_counts(value anyelement, k int) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_counts);
COMMENT ON AGGREGATE approx_range_top_counts(anyelement, int)
  IS 'approx_range_top_counts with epsilon 0.1';

CREATE AGGREGATE approx_range_top_counts(value anyelement, k int, epsilon float8) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_counts);
COMMENT ON AGGREGATE approx_range_top_counts(anyelement, int, float8)
  IS 'the exact counts of the values that approx_range_top lists';

-- For Citus, which splits an aggregate among shards only if it knows the name.

CREATE FUNCTION range_aggregate_summary(internal, "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_summary(internal, "any", "any") IS 'takes in a row';

CREATE FUNCTION range_aggregate_summaries(internal) RETURNS bytea[]
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_summaries(internal) IS 'gives the summary';

CREATE AGGREGATE approx_range_storage.array_agg(value anyelement, alpha float8) (
  SFUNC = range_aggregate_summary, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_summaries);
COMMENT ON AGGREGATE approx_range_storage.array_agg(anyelement, float8)
  IS 'internal: what a shard sends in place of its rows';

CREATE FUNCTION range_summary_answer(bytea[], int, "any", anyelement, "any") RETURNS anyelement
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_summary_answer IS 'gives the answer from the summaries of all shards';
