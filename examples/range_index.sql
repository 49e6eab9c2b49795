-- A range index answers with a value, and follows the table as it changes.

\echo '== A range index on the flights =='
\timing on
CREATE INDEX flights_summary ON flights USING approx_range (sched_dep, dep_delay range_select_ops, dest range_mode_ops);
\timing off

SELECT pg_size_pretty(pg_relation_size('flights')) AS "table",
       pg_size_pretty(pg_relation_size('flights_summary')) AS "range index",
       pg_size_pretty(pg_relation_size('flights_sched_dep_idx')) AS "B-tree on sched_dep";

CREATE VIEW summer_flights AS
SELECT * FROM flights WHERE sched_dep >= '2013-06-01' AND sched_dep < '2013-09-01';

\echo 'Plain SQL, which the planner answers from the index:'
\timing on
SELECT date_trunc('month', sched_dep)::date AS month, count(*),
       approx_range_percentile(dep_delay, ARRAY[0.5, 0.95]) AS "p50, p95",
       round(100 * approx_range_rank(dep_delay, 15)) AS "% on time", approx_range_top(dest, 3) AS "top 3"
FROM summer_flights GROUP BY 1 ORDER BY 1;
\timing off

CREATE VIEW summer AS
SELECT * FROM compare('median and p95 of the delay',
    'SELECT approx_range_percentile(dep_delay, ARRAY[0.5, 0.95]) FROM summer_flights',
    'SELECT percentile_disc(ARRAY[0.5, 0.95]) WITHIN GROUP (ORDER BY dep_delay) FROM summer_flights')
UNION ALL
SELECT * FROM compare('most common destination',
    'SELECT approx_range_mode(dest) FROM summer_flights',
    'SELECT mode() WITHIN GROUP (ORDER BY dest) FROM summer_flights');

\echo 'June to August. A percentile is within 0.1% of its rank, and the true mode is at most 10% more'
\echo 'common than the destination named.'
TABLE summer;

\echo 'INSERT 10,000 flights to Honolulu in July, each at least five hours late:'
INSERT INTO flights (sched_dep, origin, dest, dep_delay)
SELECT timestamp '2013-07-01' + n * interval '4 minutes', 'JFK', 'HNL', 300 + n % 60
FROM generate_series(1, 10000) AS n;
TABLE summer;

\echo 'DELETE every flight of July that left late:'
BEGIN;
DELETE FROM flights WHERE sched_dep >= '2013-07-01' AND sched_dep < '2013-08-01' AND dep_delay > 0;
TABLE summer;
ROLLBACK;

-- Leave the table as it was loaded.
DELETE FROM flights WHERE carrier IS NULL;
