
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
