-- What release 0.2.0 adds to sample.sql: several group columns, a filter, rows with NULLs, and aggregates in a view.

CREATE TABLE orders (placed timestamptz, shop text COLLATE "C", till smallint, status integer, amount float8);
INSERT INTO orders
SELECT nullif(timestamptz '2020-01-01 00:00+00' + i * interval '1 hour', '2020-01-02 00:00+00'),
       nullif('shop ' || i % 4, 'shop 3'), i % 2, 200 + i % 5 / 4 * 204, nullif(i * i % 31, 4)
FROM generate_series(1, 120) AS i;
SELECT create_range_index(
    'orders', 'placed', 'amount', epsilon => 0.5, alpha => 0.01, group_columns => '{shop, till}', filter => 'status = 200'
);

CREATE VIEW takings AS
SELECT shop, till, count(*), approx_range_median(amount, 0), approx_range_percentile(amount, ARRAY[0.25, 0.75], 0),
       approx_range_rank(amount, 10::float8, 0), approx_range_top_counts(amount, 2, 0)
FROM orders WHERE status = 200 GROUP BY shop, till;
