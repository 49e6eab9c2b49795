-- Gives a test a schema of its own, and functions that judge a range index by plain SQL.
SET client_min_messages = warning;
DROP SCHEMA IF EXISTS test CASCADE;
CREATE SCHEMA test;
GRANT ALL ON SCHEMA test TO PUBLIC;
RESET client_min_messages;
SET search_path = test, public;
SET approx_range.compact_threshold = 0;
SET jit = off;
SET datestyle = iso;
SET timezone = 'UTC';
SELECT setseed(0.5) \g /dev/null

-- Whether every guarantee holds on one range, in the caller's snapshot. The bounds and the group are
-- SQL expressions; NULL leaves one out.
CREATE FUNCTION holds(name text, lo text DEFAULT NULL, hi text DEFAULT NULL, in_group text DEFAULT NULL,
                      bounds text DEFAULT '[]') RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
  i range_indexes;
  rows text;
  range text := format('%L, %s, %s', name, coalesce(lo, 'NULL'), coalesce(hi, 'NULL'));
  rest text := concat(', in_group => ' || in_group, format(', bounds => %L', bounds));
  as_type text;
  checks text[];
  result boolean;
BEGIN
  SELECT * INTO STRICT i FROM range_indexes WHERE index_name = name;
  SELECT format('NULL::%s', atttypid::regtype) INTO as_type
  FROM pg_attribute WHERE attrelid = i.table_name AND attname = i.value_column;
  rows := concat(
    format('SELECT %I v FROM %s WHERE %I IS NOT NULL', i.value_column, i.table_name, i.order_column),
    format(' AND %I IS DISTINCT FROM NULL', i.value_column),
    format(' AND %I %s ', i.order_column, CASE left(bounds, 1) WHEN '[' THEN '>=' ELSE '>' END) || lo,
    format(' AND %I %s ', i.order_column, CASE right(bounds, 1) WHEN ']' THEN '<=' ELSE '<' END) || hi,
    ' AND ' || quote_ident(i.group_column) || ' = ' || in_group);
  checks := ARRAY[format('range_count(%s%s) = s', range, rest)];
  IF 'select' = ANY (i.statistics) THEN
    checks := checks || format($q$(
      SELECT bool_and(CASE WHEN s = 0 THEN a IS NULL ELSE
        (SELECT bool_or(v = a) AND count(*) FILTER (WHERE v < a) + 1 <= k + %1$s * s
                AND count(*) FILTER (WHERE v <= a) >= k - %1$s * s FROM r) END IS TRUE)
      FROM unnest('{0,0.1,0.5,0.99,1}'::float8[]) f,
           LATERAL (SELECT greatest(1, ceil(f * s)) k, approx_range_percentile(%2$s, f, %3$s%4$s) a OFFSET 0) x)$q$,
      i.alpha, range, as_type, rest);
  END IF;
  IF 'mode' = ANY (i.statistics) THEN
    checks := checks || format($q$(
      SELECT CASE WHEN s = 0 THEN a IS NULL AND b IS NULL ELSE
        b @> (SELECT count(*) FROM r WHERE v = a) AND b @> (SELECT count(*) FROM r GROUP BY v ORDER BY 1 DESC LIMIT 1)
        AND upper(b) - 1 <= (1 + %1$s) * lower(b) END
      FROM (SELECT approx_range_mode(%2$s, %3$s%4$s) a, approx_range_mode_frequency(%2$s%4$s) b OFFSET 0) x)$q$,
      i.epsilon, range, as_type, rest);
  END IF;
  EXECUTE format('WITH r AS MATERIALIZED (%s) SELECT %s FROM (SELECT count(*) s FROM r) size',
                 rows, array_to_string(checks, ' AND ')) INTO result;
  RETURN result IS TRUE;
END $$;

-- The SQLSTATE, message and hint with which a statement fails.
CREATE FUNCTION failure(statement text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE hint text;
BEGIN
  EXECUTE statement;
  RETURN 'no error';
EXCEPTION WHEN OTHERS THEN
  GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
  RETURN concat(SQLSTATE, ': ', SQLERRM, E'\n       ' || nullif(hint, ''));
END $$;

-- Whether a query reads any user table, as the plain SQL behind an index's last resort would.
CREATE FUNCTION reads_table(query text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
  scans constant text := $q$SELECT sum(seq_scan + coalesce(idx_scan, 0)) FROM pg_stat_xact_user_tables WHERE schemaname = 'test'$q$;
  before bigint;
  after bigint;
BEGIN
  EXECUTE scans INTO before;
  EXECUTE query;
  EXECUTE scans INTO after;
  RETURN after > before;
END $$;

\pset format unaligned
\pset tuples_only on
\pset null NULL
\set ECHO all
