-- An encoding is built once from an ordered column, holds none of its values, and answers with a
-- position. Here position i is the flight whose id is i.

\echo '== Encodings of the flights =='
\timing on
CREATE TABLE encoded AS
SELECT range_mode_agg(dest ORDER BY id)               AS dest_mode,
       range_select_agg(dep_delay ORDER BY id)        AS delay_ranks,
       range_mode_2d_agg(dest, dep_delay ORDER BY id) AS dest_by_delay
FROM flights;
\timing off

SELECT name AS encoding, kind, rows, error, pg_size_pretty(bytes::bigint) AS size,
       round(8.0 * bytes / rows, 1) AS "bits a row"
FROM encoded, LATERAL (
    SELECT 'dest_mode' AS name, * FROM range_encoding_info(dest_mode)
    UNION ALL SELECT 'delay_ranks', * FROM range_encoding_info(delay_ranks)
    UNION ALL SELECT 'dest_by_delay', * FROM range_encoding_info(dest_by_delay)
) AS info;

\echo 'Flights 50,000 to 250,000. The error above bounds how far an answer can be from the exact one.'
SELECT * FROM compare('most common destination',
    $$ SELECT dest FROM flights
       WHERE id = (SELECT approx_range_mode(dest_mode, 50000, 250000) FROM encoded) $$,
    $$ SELECT mode() WITHIN GROUP (ORDER BY dest) FROM flights WHERE id BETWEEN 50000 AND 250000 $$)
UNION ALL
SELECT * FROM compare('how often it occurs',
    $$ SELECT approx_range_mode_frequency(dest_mode, 50000, 250000) FROM encoded $$,
    $$ SELECT count(*) FROM flights WHERE id BETWEEN 50000 AND 250000
       GROUP BY dest ORDER BY 1 DESC LIMIT 1 $$)
UNION ALL
SELECT * FROM compare('median delay',
    $$ SELECT dep_delay FROM flights
       WHERE id = (SELECT approx_range_median(delay_ranks, 50000, 250000) FROM encoded) $$,
    $$ SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY dep_delay)
       FROM flights WHERE id BETWEEN 50000 AND 250000 $$)
UNION ALL
SELECT * FROM compare('p90 of the delay',
    $$ SELECT dep_delay FROM flights
       WHERE id = (SELECT approx_range_percentile(delay_ranks, 50000, 250000, 0.9) FROM encoded) $$,
    $$ SELECT percentile_disc(0.9) WITHIN GROUP (ORDER BY dep_delay)
       FROM flights WHERE id BETWEEN 50000 AND 250000 $$)
UNION ALL
SELECT * FROM compare('most common, if at most 5 minutes late',
    $$ SELECT dest FROM flights
       WHERE id = (SELECT approx_range_mode_2d(dest_by_delay, 50000, 250000, 5) FROM encoded) $$,
    $$ SELECT mode() WITHIN GROUP (ORDER BY dest)
       FROM flights WHERE id BETWEEN 50000 AND 250000 AND dep_delay <= 5 $$);
