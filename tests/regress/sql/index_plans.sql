-- Which queries the planner answers from an index, and what EXPLAIN says of it.
\pset format unaligned
\pset tuples_only on
SET max_parallel_workers_per_gather = 0;
CREATE TABLE requests AS
SELECT timestamp '2020-01-01' + i * interval '1 s' AS ts, i % 5 AS tenant, 'p' || i % 3 AS path,
       200 + i % 2 AS status, i % 977 AS latency
FROM generate_series(1, 30000) i;
SELECT create_range_index('requests', 'ts', 'latency', '{select}', group_columns => '{tenant,path}', index_name => 'latencies');
SELECT create_range_index('requests', 'ts', 'path', '{mode}', group_columns => '{tenant}', index_name => 'paths');
SELECT create_range_index('requests', 'ts', 'latency', '{select}', filter => 'status = 200', index_name => 'successes');
ANALYZE requests;

-- Our node's own lines. The ordinary plan below it differs between versions of PostgreSQL.
CREATE FUNCTION plan(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  line text;
  lines text[];
BEGIN
  FOR line IN EXECUTE 'EXPLAIN (COSTS OFF) ' || query LOOP
    IF line ~ 'RangeIndexAggregate|Range Index:|Index Cond:' THEN
      lines := lines || btrim(line, ' ->');
    END IF;
  END LOOP;
  RETURN coalesce(array_to_string(lines, E'\n'), 'the ordinary plan');
END $$;

SELECT plan($$SELECT approx_range_median(latency) FROM requests$$);
SELECT plan($$SELECT date_trunc('hour', ts), path, count(*), approx_range_percentile(latency, ARRAY[0.5, 0.99])
              FROM requests WHERE ts > localtimestamp - interval '90 years' AND tenant IN (1, 2)
              GROUP BY 1, 2 HAVING max(latency) > 5 ORDER BY 1 LIMIT 3$$);
SELECT plan($$SELECT tenant, approx_range_top(path, 2), percentile_cont(0.5) WITHIN GROUP (ORDER BY latency)
              FROM requests WHERE tenant IS NOT NULL GROUP BY 1$$);
SELECT plan($$SELECT floor(extract(epoch FROM ts) / 7200) * 7200, approx_range_rank(latency, 300)
              FROM requests WHERE status = 200 GROUP BY 1$$);
SELECT plan($$SELECT * FROM generate_series(1, 2) AS wanted,
              LATERAL (SELECT approx_range_mode(path) FROM requests WHERE tenant = wanted) AS own$$);

-- A column that no index has.
SELECT plan($$SELECT approx_range_median(latency) FROM requests WHERE status = 201$$);
-- What summaries cannot answer comes from the columns.
SELECT plan($$SELECT approx_range_median(latency) FROM requests GROUP BY extract(hour FROM ts)$$);
SELECT plan($$SELECT approx_range_median(latency), avg(latency) FROM requests$$);
SELECT plan($$SELECT approx_range_median(latency) FILTER (WHERE tenant = 1) FROM requests$$);

-- So do groups that turn out too small for summaries to pay.
SET approx_range.explain_declined = on;
SELECT count(median) FROM (SELECT approx_range_median(latency) AS median FROM requests GROUP BY ts) AS each_row;
RESET approx_range.explain_declined;

SET approx_range.enable_index = off;
SELECT plan($$SELECT approx_range_median(latency) FROM requests$$);

DROP TABLE requests;
DROP FUNCTION plan;
