\echo Use "CREATE EXTENSION approx_range" to load this file. \quit

-- Encodings: values built from an ordered column that answer with a position.

-- Types
--
-- External storage keeps a value uncompressed, so that a query can read a few slices of it.

CREATE TYPE range_mode_encoding;

CREATE FUNCTION range_mode_encoding_in(cstring) RETURNS range_mode_encoding
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_mode_encoding_in(cstring) IS 'I/O';
CREATE FUNCTION range_mode_encoding_out(range_mode_encoding) RETURNS cstring
    AS 'MODULE_PATHNAME', 'range_encoding_out' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_mode_encoding_out(range_mode_encoding) IS 'I/O';
CREATE FUNCTION range_mode_encoding_recv(internal) RETURNS range_mode_encoding
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_mode_encoding_recv(internal) IS 'I/O';
CREATE FUNCTION range_mode_encoding_send(range_mode_encoding) RETURNS bytea
    AS 'MODULE_PATHNAME', 'range_encoding_send' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_mode_encoding_send(range_mode_encoding) IS 'I/O';

CREATE TYPE range_mode_encoding (
    INPUT = range_mode_encoding_in, OUTPUT = range_mode_encoding_out,
    RECEIVE = range_mode_encoding_recv, SEND = range_mode_encoding_send,
    INTERNALLENGTH = VARIABLE, ALIGNMENT = double, STORAGE = external
);
COMMENT ON TYPE range_mode_encoding IS 'answers approximate range mode queries with a position';

CREATE TYPE range_select_encoding;

CREATE FUNCTION range_select_encoding_in(cstring) RETURNS range_select_encoding
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_select_encoding_in(cstring) IS 'I/O';
CREATE FUNCTION range_select_encoding_out(range_select_encoding) RETURNS cstring
    AS 'MODULE_PATHNAME', 'range_encoding_out' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_select_encoding_out(range_select_encoding) IS 'I/O';
CREATE FUNCTION range_select_encoding_recv(internal) RETURNS range_select_encoding
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_select_encoding_recv(internal) IS 'I/O';
CREATE FUNCTION range_select_encoding_send(range_select_encoding) RETURNS bytea
    AS 'MODULE_PATHNAME', 'range_encoding_send' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_select_encoding_send(range_select_encoding) IS 'I/O';

CREATE TYPE range_select_encoding (
    INPUT = range_select_encoding_in, OUTPUT = range_select_encoding_out,
    RECEIVE = range_select_encoding_recv, SEND = range_select_encoding_send,
    INTERNALLENGTH = VARIABLE, ALIGNMENT = double, STORAGE = external
);
COMMENT ON TYPE range_select_encoding
    IS 'answers approximate range median, percentile and selection queries with a position';

CREATE TYPE range_mode_2d_encoding;

CREATE FUNCTION range_mode_2d_encoding_in(cstring) RETURNS range_mode_2d_encoding
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_mode_2d_encoding_in(cstring) IS 'I/O';
CREATE FUNCTION range_mode_2d_encoding_out(range_mode_2d_encoding) RETURNS cstring
    AS 'MODULE_PATHNAME', 'range_encoding_out' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_mode_2d_encoding_out(range_mode_2d_encoding) IS 'I/O';
CREATE FUNCTION range_mode_2d_encoding_recv(internal) RETURNS range_mode_2d_encoding
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_mode_2d_encoding_recv(internal) IS 'I/O';
CREATE FUNCTION range_mode_2d_encoding_send(range_mode_2d_encoding) RETURNS bytea
    AS 'MODULE_PATHNAME', 'range_encoding_send' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION range_mode_2d_encoding_send(range_mode_2d_encoding) IS 'I/O';

CREATE TYPE range_mode_2d_encoding (
    INPUT = range_mode_2d_encoding_in, OUTPUT = range_mode_2d_encoding_out,
    RECEIVE = range_mode_2d_encoding_recv, SEND = range_mode_2d_encoding_send,
    INTERNALLENGTH = VARIABLE, ALIGNMENT = double, STORAGE = external
);
COMMENT ON TYPE range_mode_2d_encoding
    IS 'answers approximate range mode queries under a bound on y with a position';

-- Aggregates
--
-- An aggregate cannot have defaults, so each optional parameter makes another overload. The work is done
-- by the final function, but the planner can only charge it by the row, through the transition function.

CREATE FUNCTION range_mode_final(internal) RETURNS range_mode_encoding
    AS 'MODULE_PATHNAME', 'range_encoding_final' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION range_mode_final(internal) IS 'aggregate final function';

CREATE FUNCTION range_select_final(internal) RETURNS range_select_encoding
    AS 'MODULE_PATHNAME', 'range_encoding_final' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION range_select_final(internal) IS 'aggregate final function';

CREATE FUNCTION range_mode_2d_final(internal) RETURNS range_mode_2d_encoding
    AS 'MODULE_PATHNAME', 'range_encoding_final' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION range_mode_2d_final(internal) IS 'aggregate final function';

CREATE FUNCTION range_mode_transition(internal, anyelement) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_mode_transition(internal, anyelement) IS 'aggregate transition function';
CREATE AGGREGATE range_mode_agg(value anyelement) (
    SFUNC = range_mode_transition, STYPE = internal, FINALFUNC = range_mode_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_mode_agg(anyelement) IS 'encodes the rows for approx_range_mode, with epsilon 0.1';

CREATE FUNCTION range_mode_transition(internal, anyelement, float8) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_mode_transition(internal, anyelement, float8) IS 'aggregate transition function';
CREATE AGGREGATE range_mode_agg(value anyelement, epsilon float8) (
    SFUNC = range_mode_transition, STYPE = internal, FINALFUNC = range_mode_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_mode_agg(anyelement, float8) IS 'encodes the rows for approx_range_mode';

CREATE FUNCTION range_median_transition(internal, anyelement) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_median_transition(internal, anyelement) IS 'aggregate transition function';
CREATE AGGREGATE range_median_agg(value anyelement) (
    SFUNC = range_median_transition, STYPE = internal, FINALFUNC = range_select_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_median_agg(anyelement)
    IS 'encodes the rows for approx_range_median, with alpha 0.01';

CREATE FUNCTION range_median_transition(internal, anyelement, float8) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_median_transition(internal, anyelement, float8) IS 'aggregate transition function';
CREATE AGGREGATE range_median_agg(value anyelement, alpha float8) (
    SFUNC = range_median_transition, STYPE = internal, FINALFUNC = range_select_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_median_agg(anyelement, float8) IS 'encodes the rows for approx_range_median';

CREATE FUNCTION range_percentile_transition(internal, anyelement, float8) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_percentile_transition(internal, anyelement, float8)
    IS 'aggregate transition function';
CREATE AGGREGATE range_percentile_agg(value anyelement, fraction float8) (
    SFUNC = range_percentile_transition, STYPE = internal, FINALFUNC = range_select_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_percentile_agg(anyelement, float8)
    IS 'encodes the rows for approx_range_percentile at one fraction, with alpha 0.01';

CREATE FUNCTION range_percentile_transition(internal, anyelement, float8, float8) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_percentile_transition(internal, anyelement, float8, float8)
    IS 'aggregate transition function';
CREATE AGGREGATE range_percentile_agg(value anyelement, fraction float8, alpha float8) (
    SFUNC = range_percentile_transition, STYPE = internal, FINALFUNC = range_select_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_percentile_agg(anyelement, float8, float8)
    IS 'encodes the rows for approx_range_percentile at one fraction';

CREATE FUNCTION range_select_transition(internal, anyelement) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_select_transition(internal, anyelement) IS 'aggregate transition function';
CREATE AGGREGATE range_select_agg(value anyelement) (
    SFUNC = range_select_transition, STYPE = internal, FINALFUNC = range_select_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_select_agg(anyelement)
    IS 'encodes the rows for any median, percentile or rank, with alpha 0.01';

CREATE FUNCTION range_select_transition(internal, anyelement, float8) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_select_transition(internal, anyelement, float8) IS 'aggregate transition function';
CREATE AGGREGATE range_select_agg(value anyelement, alpha float8) (
    SFUNC = range_select_transition, STYPE = internal, FINALFUNC = range_select_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_select_agg(anyelement, float8)
    IS 'encodes the rows for any median, percentile or rank';

CREATE FUNCTION range_select_transition(internal, anyelement, float8, bigint) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION range_select_transition(internal, anyelement, float8, bigint)
    IS 'aggregate transition function';
CREATE AGGREGATE range_select_agg(value anyelement, alpha float8, k bigint) (
    SFUNC = range_select_transition, STYPE = internal, FINALFUNC = range_select_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_select_agg(anyelement, float8, bigint)
    IS 'encodes the rows for approx_range_select at one rank';

CREATE FUNCTION range_mode_2d_transition(internal, anyelement, float8) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION range_mode_2d_transition(internal, anyelement, float8) IS 'aggregate transition function';
CREATE AGGREGATE range_mode_2d_agg(value anyelement, y float8) (
    SFUNC = range_mode_2d_transition, STYPE = internal, FINALFUNC = range_mode_2d_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_mode_2d_agg(anyelement, float8)
    IS 'encodes the rows for approx_range_mode_2d, with epsilon 0.5';

CREATE FUNCTION range_mode_2d_transition(internal, anyelement, float8, float8) RETURNS internal
    AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION range_mode_2d_transition(internal, anyelement, float8, float8)
    IS 'aggregate transition function';
CREATE AGGREGATE range_mode_2d_agg(value anyelement, y float8, epsilon float8) (
    SFUNC = range_mode_2d_transition, STYPE = internal, FINALFUNC = range_mode_2d_final, PARALLEL = SAFE
);
COMMENT ON AGGREGATE range_mode_2d_agg(anyelement, float8, float8)
    IS 'encodes the rows for approx_range_mode_2d';

-- Queries
--
-- lo and hi are positions. Were they bigint, a call that names a range index and has bigint bounds would
-- resolve to these functions and read the name as an encoding.

CREATE FUNCTION approx_range_mode(encoding range_mode_encoding, lo anycompatible, hi anycompatible)
    RETURNS bigint
    AS 'MODULE_PATHNAME', 'range_encoding_mode' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50;
COMMENT ON FUNCTION approx_range_mode(range_mode_encoding, anycompatible, anycompatible)
    IS 'position of a value that is nearly the most frequent in positions lo to hi';

CREATE FUNCTION approx_range_mode_frequency(encoding range_mode_encoding, lo anycompatible, hi anycompatible)
    RETURNS int8range
    AS 'MODULE_PATHNAME', 'range_encoding_mode_frequency' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50;
COMMENT ON FUNCTION approx_range_mode_frequency(range_mode_encoding, anycompatible, anycompatible)
    IS 'bounds on the counts of the approximate and the true mode in positions lo to hi';

CREATE FUNCTION approx_range_median(encoding range_select_encoding, lo anycompatible, hi anycompatible)
    RETURNS bigint
    AS 'MODULE_PATHNAME', 'range_encoding_median' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 25;
COMMENT ON FUNCTION approx_range_median(range_select_encoding, anycompatible, anycompatible)
    IS 'position of a value near the median of positions lo to hi';

CREATE FUNCTION approx_range_select(
    encoding range_select_encoding, lo anycompatible, hi anycompatible, k bigint
) RETURNS bigint
    AS 'MODULE_PATHNAME', 'range_encoding_select' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 25;
COMMENT ON FUNCTION approx_range_select(range_select_encoding, anycompatible, anycompatible, bigint)
    IS 'position of a value near the k-th smallest in positions lo to hi';

CREATE FUNCTION approx_range_percentile(
    encoding range_select_encoding, lo anycompatible, hi anycompatible, fraction float8
) RETURNS bigint
    AS 'MODULE_PATHNAME', 'range_encoding_percentile' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 25;
COMMENT ON FUNCTION approx_range_percentile(range_select_encoding, anycompatible, anycompatible, float8)
    IS 'position of a value near a percentile of positions lo to hi';

CREATE FUNCTION approx_range_mode_2d(
    encoding range_mode_2d_encoding, lo anycompatible, hi anycompatible, y_max float8
) RETURNS bigint
    AS 'MODULE_PATHNAME', 'range_encoding_mode_2d' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 300;
COMMENT ON FUNCTION approx_range_mode_2d(range_mode_2d_encoding, anycompatible, anycompatible, float8)
    IS 'position of a value that is nearly the most frequent in positions lo to hi where y <= y_max';

CREATE FUNCTION range_encoding_info(
    encoding range_mode_encoding,
    OUT kind text, OUT rows bigint, OUT nulls bigint, OUT error float8, OUT bytes bigint,
    OUT format_version integer
) AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 25;
COMMENT ON FUNCTION range_encoding_info(range_mode_encoding) IS 'kind, accuracy and size of an encoding';

CREATE FUNCTION range_encoding_info(
    encoding range_select_encoding,
    OUT kind text, OUT rows bigint, OUT nulls bigint, OUT error float8, OUT bytes bigint,
    OUT format_version integer
) AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 25;
COMMENT ON FUNCTION range_encoding_info(range_select_encoding) IS 'kind, accuracy and size of an encoding';

CREATE FUNCTION range_encoding_info(
    encoding range_mode_2d_encoding,
    OUT kind text, OUT rows bigint, OUT nulls bigint, OUT error float8, OUT bytes bigint,
    OUT format_version integer
) AS 'MODULE_PATHNAME' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 25;
COMMENT ON FUNCTION range_encoding_info(range_mode_2d_encoding) IS 'kind, accuracy and size of an encoding';

-- Storage, shared by all indexes and read and written by the library alone.

-- A schema of its own keeps the storage out of sight of schema tools, and of GRANT ON ALL TABLES. Some
-- of those tools create every schema that they saw before they create extensions.
DROP SCHEMA IF EXISTS approx_range_storage;
CREATE SCHEMA approx_range_storage;
GRANT USAGE ON SCHEMA approx_range_storage TO PUBLIC;
COMMENT ON SCHEMA approx_range_storage IS 'internal: the storage of range indexes';

-- A materialized view that is never populated has a heap, with MVCC, WAL, vacuum and pg_upgrade, but
-- no role can query or change it, pg_dump skips it, and no publication sends it to a subscriber,
-- whose own indexes it would corrupt.
CREATE MATERIALIZED VIEW approx_range_storage.range_index_catalog (index_id, epoch, data) AS
  SELECT 0::bigint, 0::bigint, ''::bytea WITH NO DATA;
CREATE MATERIALIZED VIEW approx_range_storage.range_index_nodes (index_id, id, data) AS
  SELECT 0::bigint, 0::bigint, ''::bytea WITH NO DATA;
CREATE MATERIALIZED VIEW approx_range_storage.range_index_log
  (index_id, xid, least_key, greatest_key, changes, data) AS
  SELECT 0::bigint, 0::bigint, 0::bigint, 0::bigint, 0::bigint, ''::bytea WITH NO DATA;

-- For unlogged and temporary tables, so that a crash empties an index together with its table.
CREATE UNLOGGED TABLE approx_range_storage.range_index_unlogged_nodes (LIKE approx_range_storage.range_index_nodes);
CREATE UNLOGGED TABLE approx_range_storage.range_index_unlogged_log (LIKE approx_range_storage.range_index_log);
ALTER TABLE approx_range_storage.range_index_unlogged_nodes ENABLE ROW LEVEL SECURITY;
ALTER TABLE approx_range_storage.range_index_unlogged_log ENABLE ROW LEVEL SECURITY;

CREATE INDEX range_index_catalog_idx ON approx_range_storage.range_index_catalog (index_id, epoch);
CREATE INDEX range_index_nodes_idx ON approx_range_storage.range_index_nodes (index_id, id);
CREATE INDEX range_index_unlogged_nodes_idx ON approx_range_storage.range_index_unlogged_nodes (index_id, id);
CREATE INDEX range_index_log_idx ON approx_range_storage.range_index_log (index_id, xid);
CREATE INDEX range_index_unlogged_log_idx ON approx_range_storage.range_index_unlogged_log (index_id, xid);

REVOKE ALL ON ALL TABLES IN SCHEMA approx_range_storage FROM PUBLIC;

-- Statistics would show samples of indexed values in pg_stats.
ALTER TABLE approx_range_storage.range_index_nodes ALTER data SET STATISTICS 0;
ALTER TABLE approx_range_storage.range_index_unlogged_nodes ALTER data SET STATISTICS 0;
ALTER TABLE approx_range_storage.range_index_log
  ALTER data SET STATISTICS 0, ALTER least_key SET STATISTICS 0, ALTER greatest_key SET STATISTICS 0;
ALTER TABLE approx_range_storage.range_index_unlogged_log
  ALTER data SET STATISTICS 0, ALTER least_key SET STATISTICS 0, ALTER greatest_key SET STATISTICS 0;

-- The data is packed already. Vacuum must not truncate a log: that would lock writers out.
ALTER TABLE approx_range_storage.range_index_nodes ALTER data SET STORAGE external,
  SET (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0.05);
ALTER TABLE approx_range_storage.range_index_unlogged_nodes ALTER data SET STORAGE external,
  SET (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0.05);
ALTER TABLE approx_range_storage.range_index_log ALTER data SET STORAGE external, SET (vacuum_truncate = off);
ALTER TABLE approx_range_storage.range_index_unlogged_log ALTER data SET STORAGE external, SET (vacuum_truncate = off);

-- No plan is ever made for the storage, so autovacuum need not analyse it.
ALTER TABLE approx_range_storage.range_index_nodes SET (autovacuum_analyze_threshold = 2147483647);
ALTER TABLE approx_range_storage.range_index_unlogged_nodes SET (autovacuum_analyze_threshold = 2147483647);
ALTER TABLE approx_range_storage.range_index_log SET (autovacuum_analyze_threshold = 2147483647);
ALTER TABLE approx_range_storage.range_index_unlogged_log SET (autovacuum_analyze_threshold = 2147483647);

COMMENT ON MATERIALIZED VIEW approx_range_storage.range_index_catalog IS
  'internal: the definitions of range indexes; see range_indexes';
COMMENT ON MATERIALIZED VIEW approx_range_storage.range_index_nodes IS 'internal: the trees of range indexes';
COMMENT ON MATERIALIZED VIEW approx_range_storage.range_index_log IS 'internal: the pending changes of range indexes';
COMMENT ON TABLE approx_range_storage.range_index_unlogged_nodes IS
  'internal: the trees of range indexes on unlogged and temporary tables';
COMMENT ON TABLE approx_range_storage.range_index_unlogged_log IS
  'internal: the pending changes of range indexes on unlogged and temporary tables';

CREATE FUNCTION range_index_guard_storage() RETURNS trigger
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_guard_storage IS 'keeps SQL from changing the storage of range indexes';
CREATE TRIGGER guard BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE
  ON approx_range_storage.range_index_unlogged_nodes EXECUTE FUNCTION range_index_guard_storage();
CREATE TRIGGER guard BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE
  ON approx_range_storage.range_index_unlogged_log EXECUTE FUNCTION range_index_guard_storage();
ALTER TABLE approx_range_storage.range_index_unlogged_nodes ENABLE ALWAYS TRIGGER guard;
ALTER TABLE approx_range_storage.range_index_unlogged_log ENABLE ALWAYS TRIGGER guard;

-- Range indexes: kept current by triggers, answering with a value.

-- Management

CREATE FUNCTION create_range_index(
  table_name regclass, order_column name, value_column name, statistics text[] DEFAULT '{mode,select}',
  group_column name DEFAULT NULL, epsilon float8 DEFAULT 0.1, alpha float8 DEFAULT 0.001,
  index_name text DEFAULT NULL, group_columns name[] DEFAULT NULL, filter text DEFAULT NULL,
  if_not_exists boolean DEFAULT false) RETURNS text
  LANGUAGE c COST 1000000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION create_range_index IS 'builds a range index on a table, and returns its name';

CREATE PROCEDURE create_range_index_concurrently(
  table_name regclass, order_column name, value_column name, statistics text[] DEFAULT '{mode,select}',
  group_column name DEFAULT NULL, epsilon float8 DEFAULT 0.1, alpha float8 DEFAULT 0.001,
  index_name text DEFAULT NULL, group_columns name[] DEFAULT NULL, filter text DEFAULT NULL,
  if_not_exists boolean DEFAULT false)
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON PROCEDURE create_range_index_concurrently IS 'builds a range index on a table while it is being written';

CREATE FUNCTION drop_range_index(index_name text, if_exists boolean DEFAULT false) RETURNS void
  LANGUAGE c COST 100000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION drop_range_index IS 'removes a range index and its triggers';

CREATE FUNCTION rename_range_index(index_name text, new_name text) RETURNS void
  LANGUAGE c COST 100000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION rename_range_index IS 'gives a range index and its triggers another name';

CREATE FUNCTION rebuild_range_index(index_name text) RETURNS void
  LANGUAGE c COST 1000000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION rebuild_range_index IS 'builds a range index anew from its table, and mends its triggers';

CREATE FUNCTION compact_range_index(index_name text) RETURNS void
  LANGUAGE c COST 100000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION compact_range_index IS 'folds the pending changes of a range index in now';

CREATE FUNCTION verify_range_index(index_name text) RETURNS boolean
  LANGUAGE c COST 1000000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION verify_range_index IS 'compares a range index with its table, and warns of what differs';

CREATE FUNCTION range_index_status()
  RETURNS TABLE (index_name text, table_name regclass, order_column name, value_column name, group_column name,
                 statistics text[], epsilon float8, alpha float8, rows bigint, pending_changes bigint,
                 bytes bigint, valid boolean)
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_status IS 'the rows of range_indexes';

CREATE FUNCTION range_index_sizes(index_name text) RETURNS bigint[]
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_sizes IS 'the counts of one valid index, as a Citus coordinator asks for them';

CREATE FUNCTION range_index_definitions() RETURNS TABLE (index_name text, group_columns name[], filter text)
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_definitions IS 'the last columns of range_indexes';

CREATE VIEW range_indexes AS
  SELECT * FROM range_index_status() LEFT JOIN range_index_definitions() USING (index_name);
GRANT SELECT ON range_indexes TO PUBLIC;
COMMENT ON VIEW range_indexes IS 'the range indexes of this database, with their sizes and pending changes';

-- Queries. They see changes that this session has not written out yet, so no parallel worker runs them.
-- The type void tells an omitted in_group from an explicit NULL.

CREATE FUNCTION range_index_support(internal) RETURNS internal
  LANGUAGE c STRICT AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_support IS 'tells the planner that a statement pays once for repeated arguments';

CREATE FUNCTION approx_range_mode(
  index_name text, lo anycompatible, hi anycompatible, as_type anyelement DEFAULT NULL::text,
  in_group "any" DEFAULT NULL::void, bounds text DEFAULT '[]') RETURNS anyelement
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 2000 SUPPORT range_index_support
  AS 'MODULE_PATHNAME', 'range_index_mode';
COMMENT ON FUNCTION approx_range_mode(text, anycompatible, anycompatible, anyelement, "any", text) IS
  'a value whose count in the range is within a factor 1 + epsilon of the highest';

CREATE FUNCTION approx_range_mode_frequency(
  index_name text, lo anycompatible, hi anycompatible,
  in_group "any" DEFAULT NULL::void, bounds text DEFAULT '[]') RETURNS int8range
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 2000 SUPPORT range_index_support
  AS 'MODULE_PATHNAME', 'range_index_mode_frequency';
COMMENT ON FUNCTION approx_range_mode_frequency(text, anycompatible, anycompatible, "any", text) IS
  'bounds on the count of the approximate mode and of the true mode of the range';

CREATE FUNCTION approx_range_median(
  index_name text, lo anycompatible, hi anycompatible, as_type anyelement DEFAULT NULL::float8,
  in_group "any" DEFAULT NULL::void, bounds text DEFAULT '[]') RETURNS anyelement
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 4000 SUPPORT range_index_support
  AS 'MODULE_PATHNAME', 'range_index_median';
COMMENT ON FUNCTION approx_range_median(text, anycompatible, anycompatible, anyelement, "any", text) IS
  'a value of the range whose rank is within alpha times its size of the middle';

CREATE FUNCTION approx_range_select(
  index_name text, lo anycompatible, hi anycompatible, k bigint, as_type anyelement DEFAULT NULL::float8,
  in_group "any" DEFAULT NULL::void, bounds text DEFAULT '[]') RETURNS anyelement
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 4000 SUPPORT range_index_support
  AS 'MODULE_PATHNAME', 'range_index_select';
COMMENT ON FUNCTION approx_range_select(text, anycompatible, anycompatible, bigint, anyelement, "any", text) IS
  'a value of the range whose rank is within alpha times its size of k';

CREATE FUNCTION approx_range_percentile(
  index_name text, lo anycompatible, hi anycompatible, fraction float8, as_type anyelement DEFAULT NULL::float8,
  in_group "any" DEFAULT NULL::void, bounds text DEFAULT '[]') RETURNS anyelement
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 4000 SUPPORT range_index_support
  AS 'MODULE_PATHNAME', 'range_index_percentile';
COMMENT ON FUNCTION approx_range_percentile(text, anycompatible, anycompatible, float8, anyelement, "any", text) IS
  'a value of the range whose rank is within alpha times its size of that of percentile_disc';

CREATE FUNCTION approx_range_percentile(
  index_name text, lo anycompatible, hi anycompatible, fractions float8[], as_type anyelement DEFAULT NULL::float8,
  in_group "any" DEFAULT NULL::void, bounds text DEFAULT '[]') RETURNS anyarray
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 5000 SUPPORT range_index_support
  AS 'MODULE_PATHNAME', 'range_index_percentiles';
COMMENT ON FUNCTION approx_range_percentile(text, anycompatible, anycompatible, float8[], anyelement, "any", text) IS
  'several approximate percentiles of the range at once';

CREATE FUNCTION range_count(
  index_name text, lo anycompatible, hi anycompatible,
  in_group "any" DEFAULT NULL::void, bounds text DEFAULT '[]') RETURNS bigint
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 SUPPORT range_index_support
  AS 'MODULE_PATHNAME', 'range_index_count';
COMMENT ON FUNCTION range_count IS 'the exact number of non-null values in the range';

-- Triggers

CREATE FUNCTION range_index_trigger() RETURNS trigger
  LANGUAGE c AS 'MODULE_PATHNAME', 'range_index_capture';
COMMENT ON FUNCTION range_index_trigger IS 'keeps a range index current; create_range_index attaches it';

CREATE FUNCTION range_index_before_ddl() RETURNS event_trigger
  LANGUAGE c AS 'MODULE_PATHNAME', 'range_index_ddl_start';
COMMENT ON FUNCTION range_index_before_ddl IS 'prepares range indexes for DDL, and guards their storage';

CREATE FUNCTION range_index_after_ddl() RETURNS event_trigger
  LANGUAGE c AS 'MODULE_PATHNAME', 'range_index_ddl_end';
COMMENT ON FUNCTION range_index_after_ddl IS 'makes range indexes follow DDL, and builds them when a dump is restored';

CREATE FUNCTION range_index_table_rewrite() RETURNS event_trigger
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_table_rewrite IS 'tells range indexes that their table is being rewritten';

CREATE EVENT TRIGGER range_index_before_ddl ON ddl_command_start EXECUTE FUNCTION range_index_before_ddl();
ALTER EVENT TRIGGER range_index_before_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER range_index_before_ddl IS 'lets range indexes see DDL beforehand';

CREATE EVENT TRIGGER range_index_table_rewrite ON table_rewrite EXECUTE FUNCTION range_index_table_rewrite();
ALTER EVENT TRIGGER range_index_table_rewrite ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER range_index_table_rewrite IS 'lets range indexes see rewrites';

CREATE EVENT TRIGGER range_index_after_ddl ON ddl_command_end EXECUTE FUNCTION range_index_after_ddl();
ALTER EVENT TRIGGER range_index_after_ddl ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER range_index_after_ddl IS 'lets range indexes follow DDL';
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
