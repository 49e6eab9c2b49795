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

CREATE FUNCTION rename_range_index(index_name text, new_name text) RETURNS void
  LANGUAGE c COST 100000 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION rename_range_index IS 'gives a range index and its triggers another name';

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
