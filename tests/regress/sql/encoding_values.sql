-- Order and equality are PostgreSQL's own, for any sortable type.
SET jit = off;
CREATE TYPE pg_temp.mood AS ENUM ('sad', 'happy');
ALTER TYPE pg_temp.mood ADD VALUE 'fine' BEFORE 'happy';
CREATE TYPE pg_temp.pair AS (a int, b text);
CREATE DOMAIN pg_temp.small AS int CHECK (VALUE < 100);

-- Short ranges are exact, so each must agree with plain SQL on the mode's count and on every rank.
CREATE FUNCTION pg_temp.agrees(vs anyarray) RETURNS boolean LANGUAGE sql AS $$
  WITH t AS (SELECT vs[pos] AS v, pos FROM generate_subscripts(vs, 1) pos),
       e AS (SELECT range_mode_agg(v ORDER BY pos) AS mode, range_select_agg(v ORDER BY pos) AS ranks FROM t)
  SELECT bool_and(
    (SELECT count(*) FILTER (WHERE v = vs[approx_range_mode(mode, lo, hi)]) FROM t WHERE pos BETWEEN lo AND hi)
      = (SELECT count(*) FROM t WHERE pos BETWEEN lo AND hi GROUP BY v ORDER BY 1 DESC LIMIT 1)
    AND (vs[approx_range_select(ranks, lo, hi, k)]
      = (SELECT v FROM t WHERE pos BETWEEN lo AND hi ORDER BY v OFFSET k - 1 LIMIT 1)) IS TRUE)
  FROM e, generate_subscripts(vs, 1) lo, generate_series(lo, cardinality(vs)) hi, generate_series(1, hi - lo + 1) k
$$;

SELECT * FROM (VALUES
  ('boolean', pg_temp.agrees('{t,f,f,t,t}'::boolean[])),
  ('smallint', pg_temp.agrees('{3,-32768,32767,-1,-1,0}'::smallint[])),
  ('bigint', pg_temp.agrees('{9223372036854775807,-9223372036854775808,0,-1,-1}'::bigint[])),
  ('real', pg_temp.agrees('{NaN,1.5,0,-0,-Infinity,Infinity,NaN,-2}'::real[])),
  ('float8', pg_temp.agrees('{1.5,-0,0,NaN,-NaN,-Infinity,Infinity,-1e-320}'::float8[])),
  ('numeric', pg_temp.agrees('{2,2,1,1.0,1.00,NaN,-7,1e100}'::numeric[])),
  ('date', pg_temp.agrees('{2013-01-01,infinity,1999-12-31,-infinity,1999-12-31}'::date[])),
  ('timestamptz', pg_temp.agrees('{1970-01-01,2013-01-01 12:00+00,2013-01-01 13:00+01}'::timestamptz[])),
  ('interval', pg_temp.agrees('{2 days,1 day,24 hours,-1 month,1 month,30 days}'::interval[])),
  ('text', pg_temp.agrees('{b,A,a,"",B,ab,a}'::text[])),
  ('text in C', pg_temp.agrees('{b,A,a,"",B,ab,a}'::text[] COLLATE "C")),
  ('long text', pg_temp.agrees(ARRAY[repeat('x', 9000), repeat('x', 8999), 'y', repeat('x', 9000)])),
  ('varchar', pg_temp.agrees('{b,a,"a ",a}'::varchar[])),
  ('bpchar', pg_temp.agrees('{b,b,a,"a ","a  "}'::bpchar[])),
  ('name', pg_temp.agrees('{b,a,c,a}'::name[])),
  ('"char"', pg_temp.agrees('{b,a,c,a}'::"char"[])),
  ('bytea', pg_temp.agrees(ARRAY['\x80', '\x', '\x00', '\x7f00', '\x00']::bytea[])),
  ('uuid', pg_temp.agrees(ARRAY[md5('a'), md5('b'), md5('c'), md5('b')]::uuid[])),
  ('inet', pg_temp.agrees('{10.0.0.1,::1,9.0.0.0/8,10.0.0.1}'::inet[])),
  ('jsonb', pg_temp.agrees(ARRAY['[2]', '[1]', '[1.0]', 'null', '{}']::jsonb[])),
  ('enum', pg_temp.agrees('{happy,fine,sad,fine}'::pg_temp.mood[])),
  ('composite', pg_temp.agrees(ARRAY[(2, 'a'), (1, 'b'), (1, 'a'), (1, 'b')]::pg_temp.pair[])),
  ('domain', pg_temp.agrees('{5,-1,99,-1}'::pg_temp.small[]))
) checks (type, agrees);

-- Arrays and anonymous records are values too.
SELECT approx_range_median(range_median_agg(ARRAY[i % 2, -i] ORDER BY i), 1, 5) AS arrays,
       approx_range_median(range_median_agg((i % 2, -i) ORDER BY i), 1, 5) AS records
FROM generate_series(1, 5) i;

-- More distinct values than the sort may hold in memory.
SET maintenance_work_mem = '1MB';
SELECT range_select_agg(i * 7919 % 100003 ORDER BY i)::text
     = range_select_agg((i * 7919 % 100003)::numeric ORDER BY i)::text AS same_as_integers
FROM generate_series(1, 100000) i;
