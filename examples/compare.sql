-- compare() runs an approximate query and its exact counterpart, and shows both answers with the
-- median time of five runs inside the server, planning included.

CREATE FUNCTION timed(query text, OUT answer text, OUT ms numeric) LANGUAGE plpgsql AS $$
DECLARE
    started timestamptz;
    times   numeric[];
BEGIN
    FOR run IN 1..5 LOOP
        started := clock_timestamp();
        EXECUTE query INTO answer;
        times := times || 1000 * extract(epoch FROM clock_timestamp() - started);
    END LOOP;
    SELECT round(percentile_disc(0.5) WITHIN GROUP (ORDER BY t), 3) INTO ms FROM unnest(times) AS t;
END $$;

-- For a query of many rows, whose answer is a checksum of them.
CREATE FUNCTION timed_rows(query text, OUT answer text, OUT ms numeric) LANGUAGE sql AS $$
    SELECT * FROM timed(format('SELECT md5(array_agg(q)::text) FROM (%s) AS q', rtrim(query, ';')))
$$;

-- An index would serve percentile_disc too.
CREATE FUNCTION timed_without_index(query text, OUT answer text, OUT ms numeric) LANGUAGE sql
SET approx_range.enable_index = off AS 'SELECT * FROM timed(query)';

CREATE FUNCTION compare(question text, approximate_query text, exact_query text)
RETURNS TABLE (question text, approximate text, exact text, "approximate ms" numeric, "exact ms" numeric)
LANGUAGE sql AS $$
    SELECT $1, approximate.answer, exact.answer, approximate.ms, exact.ms
    FROM timed(approximate_query) AS approximate, timed_without_index(exact_query) AS exact
$$;
