\echo Use "ALTER EXTENSION approx_range UPDATE TO '0.3.0'" to load this file. \quit

COMMENT ON FUNCTION range_index_definitions IS 'the columns of range_indexes that tell which rows each index holds';

CREATE FUNCTION range_index_activity() RETURNS TABLE (index_name text, definition text, scans bigint, last_error text)
  LANGUAGE c STABLE PARALLEL RESTRICTED COST 1000 ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_activity IS 'the columns of range_indexes that tell how each index is doing';

CREATE OR REPLACE VIEW range_indexes AS
  SELECT * FROM range_index_status()
  LEFT JOIN range_index_definitions() USING (index_name)
  LEFT JOIN range_index_activity() USING (index_name);

-- Moving frames. Replacing an aggregate keeps its grants, its comment and the views that use it.

CREATE FUNCTION range_aggregate_remove(internal, "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_remove(internal, "any") IS 'takes out a row that has left a window''s frame';

CREATE FUNCTION range_aggregate_remove(internal, "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_remove(internal, "any", "any") IS 'takes out a row that has left a window''s frame';

CREATE FUNCTION range_aggregate_remove(internal, "any", "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_remove(internal, "any", "any", "any") IS 'takes out a row that has left a window''s frame';

CREATE FUNCTION range_aggregate_remove(internal, "any", "any", "any", "any") RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_remove(internal, "any", "any", "any", "any") IS 'takes out a row that has left a window''s frame';

CREATE OR REPLACE AGGREGATE approx_range_median(value anyelement) (
  SFUNC = range_aggregate_median, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_median, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_median(value anyelement, alpha float8) (
  SFUNC = range_aggregate_median, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_median, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_percentile(value anyelement, fraction float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_percentile, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_percentile(value anyelement, fraction float8, alpha float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_percentile, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_percentile(value anyelement, fractions float8[]) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_percentile, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_values, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_percentile(value anyelement, fractions float8[], alpha float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_percentile, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_values, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_select(value anyelement, k bigint) (
  SFUNC = range_aggregate_select, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_select, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_select(value anyelement, k bigint, alpha float8) (
  SFUNC = range_aggregate_select, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_select, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_mode(value anyelement) (
  SFUNC = range_aggregate_mode, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  MSFUNC = range_aggregate_mode, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_mode(value anyelement, epsilon float8) (
  SFUNC = range_aggregate_mode, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  MSFUNC = range_aggregate_mode, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_rank(value anycompatible, x anycompatible) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_share,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_rank, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_share);

CREATE OR REPLACE AGGREGATE approx_range_rank(value anycompatible, x anycompatible, alpha float8) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_share,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_rank, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_share);

CREATE OR REPLACE AGGREGATE approx_range_rank(value anycompatible, xs anycompatiblearray) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_shares,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_rank, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_shares);

CREATE OR REPLACE AGGREGATE approx_range_rank(value anycompatible, xs anycompatiblearray, alpha float8) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_shares,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_rank, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_shares);

CREATE OR REPLACE AGGREGATE approx_range_top(value anyelement, k int) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  MSFUNC = range_aggregate_top, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_values, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_top(value anyelement, k int, epsilon float8) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  MSFUNC = range_aggregate_top, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_values, MFINALFUNC_EXTRA);

CREATE OR REPLACE AGGREGATE approx_range_top_counts(value anyelement, k int) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_counts,
  MSFUNC = range_aggregate_top, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_counts);

CREATE OR REPLACE AGGREGATE approx_range_top_counts(value anyelement, k int, epsilon float8) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_counts,
  MSFUNC = range_aggregate_top, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_counts);

-- The trimmed mean.

CREATE FUNCTION range_aggregate_trimmed_mean(internal, float8, float8, float8) RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_trimmed_mean(internal, float8, float8, float8) IS 'takes in a row';

CREATE FUNCTION range_aggregate_trimmed_mean(internal, float8, float8, float8, float8) RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_trimmed_mean(internal, float8, float8, float8, float8) IS 'takes in a row';

CREATE FUNCTION range_aggregate_mean(internal) RETURNS float8
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_mean(internal) IS 'gives the answer';

CREATE AGGREGATE approx_range_trimmed_mean(value float8, low float8, high float8) (
  SFUNC = range_aggregate_trimmed_mean, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_mean,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_trimmed_mean, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_mean);
COMMENT ON AGGREGATE approx_range_trimmed_mean(float8, float8, float8)
  IS 'approx_range_trimmed_mean with alpha 0.001';

CREATE AGGREGATE approx_range_trimmed_mean(value float8, low float8, high float8, alpha float8) (
  SFUNC = range_aggregate_trimmed_mean, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_mean,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_trimmed_mean, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_mean);
COMMENT ON AGGREGATE approx_range_trimmed_mean(float8, float8, float8, float8)
  IS 'the mean of the values between two percentiles, each within alpha times the count of its rank';

CREATE PROCEDURE drop_range_index_concurrently(index_name text)
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON PROCEDURE drop_range_index_concurrently IS 'removes a range index and its triggers while its table is in use';

CREATE FUNCTION explain_range_index(query text)
  RETURNS TABLE (table_name regclass, index_name text, used boolean, reason text, suggestion text)
  LANGUAGE c COST 10000 ROWS 1 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION explain_range_index IS 'plans a query, and says of each aggregation why a range index serves it or not';

CREATE FUNCTION range_index_handler(internal) RETURNS index_am_handler
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_handler IS 'the handler of the access method approx_range';

CREATE ACCESS METHOD approx_range TYPE INDEX HANDLER range_index_handler;
COMMENT ON ACCESS METHOD approx_range IS 'range index: answers aggregates over ranges of its first entry';

-- A class has no operators. It only says what the index keeps of an entry.
CREATE OPERATOR CLASS range_stored_ops DEFAULT FOR TYPE anyelement USING approx_range AS STORAGE anyelement;
COMMENT ON OPERATOR CLASS range_stored_ops USING approx_range IS 'keeps totals and extremes';
COMMENT ON OPERATOR FAMILY range_stored_ops USING approx_range IS 'holds only its class';
CREATE OPERATOR CLASS range_select_ops FOR TYPE anyelement USING approx_range AS STORAGE anyelement;
COMMENT ON OPERATOR CLASS range_select_ops USING approx_range IS 'also keeps summaries, for percentiles and ranks';
COMMENT ON OPERATOR FAMILY range_select_ops USING approx_range IS 'holds only its class';
CREATE OPERATOR CLASS range_mode_ops FOR TYPE anyelement USING approx_range AS STORAGE anyelement;
COMMENT ON OPERATOR CLASS range_mode_ops USING approx_range IS 'also keeps witnesses, for the mode and the top values';
COMMENT ON OPERATOR FAMILY range_mode_ops USING approx_range IS 'holds only its class';
CREATE OPERATOR CLASS range_group_ops FOR TYPE anyelement USING approx_range AS STORAGE anyelement;
COMMENT ON OPERATOR CLASS range_group_ops USING approx_range IS 'orders the rows by this entry before the key';
COMMENT ON OPERATOR FAMILY range_group_ops USING approx_range IS 'holds only its class';

CREATE FUNCTION range_index_record() RETURNS trigger
  LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_index_record IS 'keeps the indexes of a table current; CREATE INDEX attaches it';
