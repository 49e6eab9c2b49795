-- Bad input gets a SQLSTATE, a message and a hint.
CREATE FUNCTION pg_temp.failure(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE hint text;
BEGIN
  EXECUTE 'SELECT ' || query;
  RETURN NEXT query || ': no error';
EXCEPTION WHEN OTHERS THEN
  GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
  RETURN QUERY VALUES (query), ('  ' || SQLSTATE || ': ' || SQLERRM), ('  ' || hint);
END $$;
\pset format unaligned
\pset tuples_only on

CREATE TEMP TABLE t AS SELECT i FROM generate_series(1, 10) i;
CREATE TEMP TABLE e AS
  SELECT range_mode_agg(i % 3) AS mode, range_median_agg(i) AS median, range_select_agg(i, 0.1, 3) AS third,
         range_select_agg(i) AS any_rank
  FROM t;

-- Building.
SELECT pg_temp.failure(call || ' FROM t') FROM unnest(ARRAY[
  'range_mode_agg(i, 0)', 'range_mode_agg(i, 1.5)', 'range_mode_2d_agg(i, i, ''NaN'')',
  'range_median_agg(i, 0.5)', 'range_percentile_agg(i, -0.1)', 'range_percentile_agg(i, 0.5, ''Infinity'')',
  'range_select_agg(i, 0.1, 0)', 'range_mode_agg(i, 1.0 / i)', 'range_select_agg(i, 0.1, i)',
  'range_median_agg(i, nullif(0.1, i / 10.0))', 'range_mode_agg(point(i, i))'
]) call;
SELECT pg_temp.failure(call || ' FROM generate_series(1, 200000) i') FROM unnest(ARRAY[
  'range_mode_agg(1, 1e-6)', 'range_mode_2d_agg(1, i, 1e-6)'
]) call;

-- Asking.
SELECT pg_temp.failure(call || ' FROM e') FROM unnest(ARRAY[
  'approx_range_select(any_rank, 1, 5, 0)', 'approx_range_percentile(any_rank, 1, 5, 2)',
  'approx_range_select(median, 1, 5, 3)', 'approx_range_percentile(median, 1, 5, 0.9)',
  'approx_range_median(third, 1, 5)', 'approx_range_mode(mode, ''one'', ''two'')',
  'approx_range_mode(mode, current_date, current_date)'
]) call;

-- Reading text.
SELECT pg_temp.failure(input || '::range_mode_encoding FROM e') FROM unnest(ARRAY[
  '''''::text', '''not base64''::text', '''AAAAAAAAAAAA''::text', 'left(mode::text, 20)', 'left(mode::text, -8)',
  'overlay(mode::text PLACING ''zz'' FROM 90)', 'overlay(mode::text PLACING ''Z'' FROM 5)', 'median::text'
]) input;
