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

CREATE FUNCTION range_aggregate_trimmed_mean(internal, float8, float8, float8) RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_trimmed_mean(internal, float8, float8, float8) IS 'takes in a row';

CREATE FUNCTION range_aggregate_trimmed_mean(internal, float8, float8, float8, float8) RETURNS internal
  LANGUAGE c IMMUTABLE PARALLEL SAFE COST 4 SUPPORT range_index_support AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION range_aggregate_trimmed_mean(internal, float8, float8, float8, float8) IS 'takes in a row';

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

CREATE FUNCTION range_aggregate_mean(internal) RETURNS float8
  LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME', 'range_aggregate_answer';
COMMENT ON FUNCTION range_aggregate_mean(internal) IS 'gives the answer';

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
-- A moving frame has the same functions and one more. The state sees for itself which kind of frame it is in.

CREATE AGGREGATE approx_range_median(value anyelement) (
  SFUNC = range_aggregate_median, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_median, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_median(anyelement)
  IS 'approx_range_median with alpha 0.001';

CREATE AGGREGATE approx_range_median(value anyelement, alpha float8) (
  SFUNC = range_aggregate_median, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_median, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_median(anyelement, float8)
  IS 'a value whose rank is within alpha times the count of the middle';

CREATE AGGREGATE approx_range_percentile(value anyelement, fraction float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_percentile, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_percentile(anyelement, float8)
  IS 'approx_range_percentile with alpha 0.001';

CREATE AGGREGATE approx_range_percentile(value anyelement, fraction float8, alpha float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_percentile, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_percentile(anyelement, float8, float8)
  IS 'a value whose rank is within alpha times the count of that of percentile_disc';

CREATE AGGREGATE approx_range_percentile(value anyelement, fractions float8[]) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_percentile, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_values, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_percentile(anyelement, float8[])
  IS 'approx_range_percentile with alpha 0.001';

CREATE AGGREGATE approx_range_percentile(value anyelement, fractions float8[], alpha float8) (
  SFUNC = range_aggregate_percentile, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_percentile, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_values, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_percentile(anyelement, float8[], float8)
  IS 'several approximate percentiles at once';

CREATE AGGREGATE approx_range_select(value anyelement, k bigint) (
  SFUNC = range_aggregate_select, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_select, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_select(anyelement, bigint)
  IS 'approx_range_select with alpha 0.001';

CREATE AGGREGATE approx_range_select(value anyelement, k bigint, alpha float8) (
  SFUNC = range_aggregate_select, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_select, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_select(anyelement, bigint, float8)
  IS 'a value whose rank is within alpha times the count of k';

CREATE AGGREGATE approx_range_mode(value anyelement) (
  SFUNC = range_aggregate_mode, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  MSFUNC = range_aggregate_mode, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_mode(anyelement)
  IS 'approx_range_mode with epsilon 0.1';

CREATE AGGREGATE approx_range_mode(value anyelement, epsilon float8) (
  SFUNC = range_aggregate_mode, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_value, FINALFUNC_EXTRA,
  MSFUNC = range_aggregate_mode, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_value, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_mode(anyelement, float8)
  IS 'a value whose count is within a factor 1 + epsilon of the highest';

CREATE AGGREGATE approx_range_rank(value anycompatible, x anycompatible) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_share,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_rank, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_share);
COMMENT ON AGGREGATE approx_range_rank(anycompatible, anycompatible)
  IS 'approx_range_rank with alpha 0.001';

CREATE AGGREGATE approx_range_rank(value anycompatible, x anycompatible, alpha float8) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_share,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_rank, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_share);
COMMENT ON AGGREGATE approx_range_rank(anycompatible, anycompatible, float8)
  IS 'the share of the values that are at most x, within alpha';

CREATE AGGREGATE approx_range_rank(value anycompatible, xs anycompatiblearray) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_shares,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_rank, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_shares);
COMMENT ON AGGREGATE approx_range_rank(anycompatible, anycompatiblearray)
  IS 'approx_range_rank with alpha 0.001';

CREATE AGGREGATE approx_range_rank(value anycompatible, xs anycompatiblearray, alpha float8) (
  SFUNC = range_aggregate_rank, STYPE = internal, SSPACE = 256, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_shares,
  COMBINEFUNC = range_aggregate_combine, SERIALFUNC = range_aggregate_serialize,
  DESERIALFUNC = range_aggregate_deserialize,
  MSFUNC = range_aggregate_rank, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_shares);
COMMENT ON AGGREGATE approx_range_rank(anycompatible, anycompatiblearray, float8)
  IS 'several approximate ranks at once';

CREATE AGGREGATE approx_range_top(value anyelement, k int) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  MSFUNC = range_aggregate_top, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_values, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_top(anyelement, int)
  IS 'approx_range_top with epsilon 0.1';

CREATE AGGREGATE approx_range_top(value anyelement, k int, epsilon float8) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_values, FINALFUNC_EXTRA,
  MSFUNC = range_aggregate_top, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_values, MFINALFUNC_EXTRA);
COMMENT ON AGGREGATE approx_range_top(anyelement, int, float8)
  IS 'k values, none left out being more than 1 + epsilon times as common as the last';

CREATE AGGREGATE approx_range_top_counts(value anyelement, k int) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_counts,
  MSFUNC = range_aggregate_top, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_counts);
COMMENT ON AGGREGATE approx_range_top_counts(anyelement, int)
  IS 'approx_range_top_counts with epsilon 0.1';

CREATE AGGREGATE approx_range_top_counts(value anyelement, k int, epsilon float8) (
  SFUNC = range_aggregate_top, STYPE = internal, SSPACE = 49152, PARALLEL = SAFE,
  FINALFUNC = range_aggregate_counts,
  MSFUNC = range_aggregate_top, MINVFUNC = range_aggregate_remove, MSTYPE = internal,
  MFINALFUNC = range_aggregate_counts);
COMMENT ON AGGREGATE approx_range_top_counts(anyelement, int, float8)
  IS 'the exact counts of the values that approx_range_top lists';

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
