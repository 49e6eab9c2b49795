-- One panel of a dashboard, before and after one CREATE INDEX.

SELECT $$SELECT date_trunc('month', sched_dep) AS month, avg(dep_delay), count(*) FILTER (WHERE dep_delay > 15) AS late,
       percentile_cont(0.95) WITHIN GROUP (ORDER BY dep_delay) AS p95
FROM flights WHERE dest <> 'ORD' GROUP BY 1 ORDER BY 1;$$ AS panel \gset

\echo '== A slow query =='
\echo :panel
\echo
:panel
SELECT * FROM timed_rows(:'panel') \gset before_
\echo 'It takes' :before_ms 'ms.'

\echo
\echo '== One index =='
\set ECHO queries
\timing on
CREATE INDEX delays ON flights USING approx_range (sched_dep, dep_delay range_select_ops, dest, carrier, origin);
\timing off
\set ECHO none

SELECT pg_size_pretty(pg_relation_size('flights')) AS "table",
       pg_size_pretty(pg_relation_size('delays')) AS "this index",
       pg_size_pretty(pg_relation_size('flights_sched_dep_idx')) AS "B-tree on sched_dep";

\echo '== The same query =='
SELECT :before_ms AS "ms before", ms AS "ms now", round(:before_ms / ms) AS "times as fast",
       answer = :'before_answer' AS "same answer"
FROM timed_rows(:'panel');

\echo '== It stays current =='
\echo 'INSERT 10,000 flights to Honolulu in July, each at least five hours late:'
BEGIN;
INSERT INTO flights (sched_dep, origin, dest, dep_delay)
SELECT timestamp '2013-07-01' + n * interval '4 minutes', 'JFK', 'HNL', 300 + n % 60
FROM generate_series(1, 10000) AS n;
\timing on
:panel
\timing off
ROLLBACK;
