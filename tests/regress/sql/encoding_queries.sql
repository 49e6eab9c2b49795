-- What the aggregates build and the query functions answer.
\pset null '(null)'
CREATE TEMP TABLE t AS
  SELECT pos, v, y
  FROM unnest('{30,10,NULL,20,10,50,20,20,NULL,40}'::int[], '{5,1,0,9,2,NaN,NULL,8,0,-Infinity}'::float8[])
       WITH ORDINALITY u (v, y, pos);
CREATE TEMP TABLE e AS
  SELECT array_agg(v ORDER BY pos) AS vs,
         range_mode_agg(v ORDER BY pos) AS mode,
         range_median_agg(v ORDER BY pos) AS median,
         range_percentile_agg(v, 0.9, 0.05 ORDER BY pos) AS p90,
         range_select_agg(v, 0.02, 2 ORDER BY pos) AS second,
         range_select_agg(v ORDER BY pos) AS any_rank,
         range_mode_2d_agg(v, y ORDER BY pos) AS mode_2d
  FROM t;

SELECT i.* FROM e, range_encoding_info(mode) i
UNION ALL SELECT i.* FROM e, unnest(ARRAY[median, p90, second, any_rank]) ranks, range_encoding_info(ranks) i
UNION ALL SELECT i.* FROM e, range_encoding_info(mode_2d) i;

-- Positions are clamped like a slice, and a range without values gives NULL.
SELECT lo, hi, vs[lo:hi], vs[approx_range_mode(mode, lo, hi)] AS mode,
       approx_range_mode_frequency(mode, lo, hi) AS frequency,
       vs[approx_range_median(median, lo, hi)] AS median,
       vs[approx_range_percentile(p90, lo, hi, 0.9)] AS p90,
       vs[approx_range_select(second, lo, hi, 2)] AS second
FROM e, (VALUES (1, 10), (-5, 5), (7, 99), (4, 4), (3, 3), (5, 4), (11, 12), (NULL, 4)) r (lo, hi);

SELECT k, vs[approx_range_select(any_rank, 1, 10, k)] FROM e, unnest('{1,2,3,8,9,NULL}'::bigint[]) k;
SELECT f, vs[approx_range_percentile(any_rank, 1, 10, f)],
       (SELECT percentile_disc(f) WITHIN GROUP (ORDER BY v) FROM t)
FROM e, unnest('{0,0.25,0.26,0.5,1,NULL}'::float8[]) f;
SELECT approx_range_percentile(median, 1, 10, 0.5) = approx_range_median(median, 1, 10) AS same FROM e;

-- NaN is the largest y, and a NULL y matches nothing.
SELECT lo, hi, y_max, vs[approx_range_mode_2d(mode_2d, lo, hi, y_max)]
FROM e, (VALUES (1, 10, '-Infinity'::float8), (1, 10, 5), (4, 8, 9), (1, 9, 0), (6, 7, 'Infinity'),
                (6, 7, 'NaN'), (7, 7, 'NaN'), (1, 10, NULL)) q (lo, hi, y_max);

-- Bounds of any numeric type mean what they would in BETWEEN.
SELECT approx_range_mode(mode, 4::smallint, 4::smallint) AS int2,
       approx_range_mode(mode, 4, 4::bigint) AS int8,
       approx_range_mode(mode, 3.000000000000000000001, 4.999999999999999999999) AS numeric,
       approx_range_mode(mode, 3.5::real, 4.5::real) AS float4,
       approx_range_mode(mode, '-Infinity'::float8, 1.5) AS float8,
       approx_range_mode(mode, 9.5, 'NaN') AS to_nan,
       approx_range_mode(mode, 'NaN', 1e400) AS from_nan,
       approx_range_mode(mode, '4', ' 4 ') AS untyped,
       approx_range_mode(encoding => mode, hi => 4, lo => 4) AS named
FROM e;
PREPARE untyped AS SELECT approx_range_median(median, $1, $2) FROM e;
EXECUTE untyped(6, 6);

-- No rows, a NULL parameter, and only NULLs.
SELECT range_mode_agg(v) FROM t WHERE false;
SELECT range_median_agg(v, NULL) FROM t;
SELECT approx_range_mode(range_mode_agg(v), 1, 2), approx_range_median(range_select_agg(v), 1, 2),
       approx_range_mode_2d(range_mode_2d_agg(v, y), 1, 2, 'NaN')
FROM t WHERE v IS NULL;

-- Groups, grouping sets, and windows that grow and that move.
SELECT pos > 5 AS late, (array_agg(v ORDER BY pos))[approx_range_mode(range_mode_agg(v ORDER BY pos), 1, 10)]
FROM t GROUP BY ROLLUP (1) ORDER BY 1;
SELECT pos, v,
       (array_agg(v) OVER growing)[approx_range_median(range_median_agg(v) OVER growing, 1, 10)] AS so_far,
       (array_agg(v) OVER moving)[approx_range_median(range_median_agg(v::text) OVER moving, 1, 3)] AS of_three
FROM t WINDOW growing AS (ORDER BY pos), moving AS (ORDER BY pos ROWS 2 PRECEDING);

-- Nothing depends on the search path.
SET search_path = '';
SELECT public.approx_range_mode(public.range_mode_agg(v ORDER BY pos), 1, 10) FROM pg_temp.t;
