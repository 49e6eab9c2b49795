-- The extension's own aggregates, and calls of an index by its name.

\echo
\echo '== Approximate answers =='
CREATE INDEX routes ON flights USING approx_range (sched_dep, dest range_mode_ops);
CREATE VIEW summer AS SELECT * FROM flights WHERE sched_dep BETWEEN '2013-06-01' AND '2013-09-01';

\echo 'June to August, beside plain SQL with no index. A percentile is within 0.1% of its rank, and the true'
\echo 'mode is at most 10% more common than the destination named.'
SELECT * FROM compare('median and p95 of the delay',
    'SELECT approx_range_percentile(dep_delay, ARRAY[0.5, 0.95]) FROM summer',
    'SELECT percentile_disc(ARRAY[0.5, 0.95]) WITHIN GROUP (ORDER BY dep_delay) FROM summer')
UNION ALL
SELECT * FROM compare('most common destination',
    'SELECT approx_range_mode(dest) FROM summer',
    'SELECT mode() WITHIN GROUP (ORDER BY dest) FROM summer')
UNION ALL
SELECT * FROM compare('the same, calling the index by name',
    $$ SELECT approx_range_mode('routes', '2013-06-01', '2013-09-01') $$,
    'SELECT mode() WITHIN GROUP (ORDER BY dest) FROM summer');
