-- A database with each thing that a dump or an upgrade could lose. Needs :rows and :collation.

CREATE EXTENSION approx_range;
SET approx_range.compact_threshold = 0;

-- Columns get other numbers in the restored table.
CREATE TABLE readings (dropped_first text, id integer NOT NULL, dropped_later date, v integer);
ALTER TABLE readings DROP COLUMN dropped_first;
INSERT INTO readings (id, v) SELECT i, nullif(i * i % 97, 3) FROM generate_series(1, :rows) AS i;
SELECT create_range_index('readings', 'id', 'v');
ALTER TABLE readings DROP COLUMN dropped_later;

-- Labels get other OIDs, and the added one's OID is out of order.
CREATE TYPE severity AS ENUM ('low', 'high');
ALTER TYPE severity ADD VALUE 'medium' BEFORE 'high';
CREATE TABLE alerts (raised timestamp, level severity, expected severity);
INSERT INTO alerts
SELECT timestamp '2020-01-01' + i / 3 * interval '1 hour',
       (enum_range(NULL::severity))[1 + i * i % 7 % 3], (enum_range(NULL::severity))[1 + i % 3]
FROM generate_series(1, :rows) AS i;
SELECT create_range_index('alerts', 'raised', 'level', group_column => 'expected');

-- So does the collation. Two indexes share the table, which is in a schema of its own.
CREATE SCHEMA library;
CREATE COLLATION library.shelf_order FROM :"collation";
CREATE TABLE library.books (
    title  text COLLATE library.shelf_order,
    author text COLLATE library.shelf_order,
    price  numeric
);
INSERT INTO library.books
SELECT substr('aBcDéF', 1 + i % 6, 1) || i, substr('zYxÅwV', 1 + i * i % 11 % 6, 1) || i % 5, i % 89 / 4.0
FROM generate_series(1, :rows) AS i;
SELECT create_range_index('library.books', 'title', 'author');
SELECT create_range_index('library.books', 'title', 'price');

-- Columns have other numbers in one partition than in the parent.
CREATE TABLE visits (id integer, v integer) PARTITION BY RANGE (id);
CREATE TABLE visits_early PARTITION OF visits FOR VALUES FROM (MINVALUE) TO (200);
CREATE TABLE visits_late (v integer, id integer);
ALTER TABLE visits ATTACH PARTITION visits_late FOR VALUES FROM (200) TO (MAXVALUE);
INSERT INTO visits SELECT i, i * i % 53 FROM generate_series(1, :rows) AS i;
SELECT create_range_index('visits', 'id', 'v');

-- Changes that are still pending.
UPDATE readings SET v = 500 WHERE id % 10 = 0;
DELETE FROM alerts WHERE raised < '2020-01-02';
UPDATE visits SET id = id + 200 WHERE id % 7 = 0;

CREATE VIEW points AS
SELECT i AS id, nullif(i::bigint * i % 1009 % (2 + i / 25), 1) AS v, (i * 37 % 101)::float8 AS y
FROM generate_series(1, 1500) AS i;

CREATE TABLE encoded AS
SELECT range_mode_agg(v, 0.25 ORDER BY id)            AS mode,
       range_median_agg(v, 0.25 ORDER BY id)          AS median,
       range_percentile_agg(v, 0.75, 0.25 ORDER BY id) AS upper_quartile,
       range_select_agg(v, 0.25 ORDER BY id)          AS any_rank,
       range_mode_2d_agg(v, y, 1 ORDER BY id)         AS mode_2d
FROM points;
