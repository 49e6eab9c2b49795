-- An encoding gives the same answers however it is stored, cached or copied.
CREATE TEMP TABLE source AS
  SELECT size, i, (i * i::bigint % 1009 + i / 500) / 20 AS v, i * 31 % 1000 AS y
  FROM unnest('{1,300,60000}'::int[]) size, generate_series(1, size) i;
CREATE TEMP VIEW in_memory AS
  SELECT size, range_mode_agg(v ORDER BY i) AS mode, range_select_agg(v, 0.2 ORDER BY i) AS ranks,
         range_mode_2d_agg(v, y, 1 ORDER BY i) AS mode_2d
  FROM source GROUP BY size;

CREATE FUNCTION pg_temp.answers(encodings text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE digest text;
BEGIN
  EXECUTE format($q$
    SELECT md5(string_agg(concat_ws(',', approx_range_mode(mode, lo, hi), approx_range_median(ranks, lo, hi),
                                    approx_range_mode_2d(mode_2d, lo, hi, q)), ';' ORDER BY size, q))
    FROM %s e, generate_series(1, 500) q, LATERAL (SELECT q * 7919 %% size, q * 7919 %% size + q * q / 4) r (lo, hi)
  $q$, encodings) INTO digest;
  RETURN digest;
END $$;
SELECT pg_temp.answers('in_memory') AS expected \gset

CREATE TABLE encodings AS TABLE in_memory;
SELECT size, pg_column_compression(mode) IS NULL AS is_uncompressed, pg_column_size(mode) > 8192 AS is_toasted
FROM encodings ORDER BY size;
SELECT pg_temp.answers('encodings') = :'expected' AS cold;
SELECT pg_temp.answers('encodings') = :'expected' AS warm;
SET approx_range.encoding_cache_size = '40kB';
SELECT pg_temp.answers('encodings') = :'expected' AS small_cache;
SET approx_range.encoding_cache_size = 0;
SELECT pg_temp.answers('encodings') = :'expected' AS no_cache;
RESET approx_range.encoding_cache_size;
VACUUM FULL encodings;
SELECT pg_temp.answers('encodings') = :'expected' AS rewritten;

BEGIN;
SET LOCAL parallel_setup_cost = 0;
SET LOCAL parallel_tuple_cost = 0;
SET LOCAL min_parallel_table_scan_size = 0;
SET LOCAL parallel_leader_participation = off;
SELECT pg_temp.answers('encodings') = :'expected' AS parallel;
COMMIT;

CREATE TEMP TABLE copied AS
  SELECT size, mode::text::range_mode_encoding, ranks::text::range_select_encoding,
         mode_2d::text::range_mode_2d_encoding
  FROM encodings;
SELECT pg_temp.answers('copied') = :'expected' AS through_text;
SELECT bool_and(decode(mode::text, 'base64') = range_mode_encoding_send(mode)) AS text_is_base64 FROM encodings;

-- A new value in the same row is not answered from the old one's blocks.
UPDATE encodings SET mode = (SELECT range_mode_agg(i / 20 ORDER BY i) FROM source WHERE size = 60000);
SELECT DISTINCT approx_range_mode_frequency(mode, 1, 60000) @> 20::bigint AS is_new FROM encodings;

-- Compressed values, in line and out of line, work too.
CREATE TEMP TABLE compressed (size int, mode range_mode_encoding);
ALTER TABLE compressed ALTER mode SET STORAGE extended;
INSERT INTO compressed
  SELECT size, range_mode_agg(1) FROM unnest('{300,30000}'::int[]) size, generate_series(1, size) GROUP BY size;
SELECT size, pg_column_compression(mode) IS NOT NULL AS is_compressed,
       bool_and(approx_range_mode_frequency(mode, 1, hi) @> least(hi, size)::bigint) AS is_right
FROM compressed, generate_series(1, 30000, 97) hi GROUP BY 1, 2 ORDER BY 1;

DROP TABLE encodings;
