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
