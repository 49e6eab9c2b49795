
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

CREATE PROCEDURE drop_range_index_concurrently(index_name text)
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON PROCEDURE drop_range_index_concurrently IS 'removes a range index and its triggers while its table is in use';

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

CREATE FUNCTION explain_range_index(query text)
  RETURNS TABLE (table_name regclass, index_name text, used boolean, reason text, suggestion text)
  LANGUAGE c COST 10000 ROWS 1 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION explain_range_index IS 'plans a query, and says of each aggregation why a range index serves it or not';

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
COMMENT ON FUNCTION range_index_definitions IS 'the columns of range_indexes that tell which rows each index holds';

CREATE FUNCTION range_index_activity() RETURNS TABLE (index_name text, definition text, scans bigint, last_error text)
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_activity IS 'the columns of range_indexes that tell how each index is doing';

CREATE VIEW range_indexes AS
  SELECT * FROM range_index_status()
  LEFT JOIN range_index_definitions() USING (index_name)
  LEFT JOIN range_index_activity() USING (index_name);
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
