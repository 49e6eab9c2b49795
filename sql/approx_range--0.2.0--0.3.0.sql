\echo Use "ALTER EXTENSION approx_range UPDATE TO '0.3.0'" to load this file. \quit

COMMENT ON FUNCTION range_index_definitions IS 'the columns of range_indexes that tell which rows each index holds';

CREATE FUNCTION range_index_activity() RETURNS TABLE (index_name text, last_error text)
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_activity IS 'the columns of range_indexes that tell how each index is doing';

CREATE OR REPLACE VIEW range_indexes AS
  SELECT * FROM range_index_status()
  LEFT JOIN range_index_definitions() USING (index_name)
  LEFT JOIN range_index_activity() USING (index_name);
