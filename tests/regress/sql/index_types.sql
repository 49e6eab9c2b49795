\set ECHO none
\i tests/regress/judge.sql
-- Every kind of column as the key, the value and the group.
CREATE TYPE mood AS ENUM ('sad', 'happy');
ALTER TYPE mood ADD VALUE 'fine' BEFORE 'happy';
CREATE TYPE pair AS (a int, b text);
CREATE DOMAIN positive AS bigint CHECK (VALUE > 0);
CREATE TABLE t AS
SELECT i::smallint AS small, -i AS whole, (i + 1)::positive AS positive, (i / 7.0)::real AS single, round(i / 3.0, i % 4) AS exact,
       ('{NaN,Infinity,-Infinity,0,-0,1.5,NULL}'::float8[])[1 + i % 7] AS double, date '2000-01-01' + i AS day,
       timestamp '2021-03-13' + i * interval '20 s' AS local, timestamptz '2021-03-13' + i * interval '1 min' AS moment,
       md5(i::text)::uuid AS id, md5((i % 50)::text) AS word, ('w' || i % 9)::varchar(9) AS short, i % 5 = 0 AS flag,
       (enum_range(NULL::mood))[1 + i % 3] AS mood, ROW(i % 4, nullif(i % 3, 0))::pair AS pair, ARRAY[i % 5, i % 2] AS list,
       i % 40 * interval '12 hours' AS span, to_jsonb(i % 17) AS document, (i % 6)::text::name AS label
FROM generate_series(0, 12000) i;

SELECT count(create_range_index('t', key, 'word', index_name => 'by_' || key))
FROM unnest('{small,whole,positive,single,exact,double,day,local,moment,id,word,short}'::text[]) key;
SELECT key, holds('by_' || key, lo, hi) AND holds('by_' || key, lo, NULL, NULL, '(]')
FROM (VALUES ('small', '5', '11000'), ('whole', '-9000::bigint', '3000000000'), ('positive', '-5', '9000'),
             ('single', '10::real', '1500::real'), ('exact', '10.0', '3900.33'), ('double', $$'-0'$$, $$'NaN'$$),
             ('day', $$'2000-02-01'$$, $$'infinity'$$), ('local', $$'2021-03-13 01:00'$$, $$'2021-03-15'$$),
             ('moment', $$'2021-03-13 01:00+05'$$, $$'2021-03-20'$$),
             ('id', $$'10000000-0000-0000-0000-000000000000'$$, $$'f0000000-0000-0000-0000-000000000000'$$),
             ('word', $$'2'$$, $$'e'$$), ('short', $$'w1'$$, $$'w8'$$)) keys (key, lo, hi);

SELECT count(create_range_index('t', 'small', value, index_name => 'of_' || value))
FROM unnest('{small,positive,single,exact,double,day,moment,id,short,flag,mood,pair,span,document,label}'::text[]) value;
SELECT value_column, holds(index_name, '100', '11500') FROM range_indexes WHERE index_name LIKE 'of%';
SELECT create_range_index('t', 'small', 'list', index_name => 'of_list');
SELECT approx_range_mode('of_list', 0, 10, NULL::int[]), approx_range_median('of_list', 0, 9, NULL::text);

SELECT count(create_range_index('t', 'small', 'word', group_column => grp, index_name => 'in_' || grp))
FROM unnest('{flag,mood,double,exact,positive,short,day}'::text[]) grp;
SELECT grp, bool_and(holds('in_' || grp, '100', NULL, member))
FROM (VALUES ('flag', ARRAY['true', $$'no'$$]), ('mood', ARRAY[$$'fine'$$, $$'sad'::mood$$]),
             ('double', ARRAY[$$'NaN'$$, '0', '1.5', '1.5::real']), ('exact', ARRAY['100', '100.000', '100::float8']),
             ('positive', ARRAY['200', '200.0', '200.5', '-1']), ('short', ARRAY[$$'w3'$$, $$'w3'::text$$]),
             ('day', ARRAY[$$'2001-01-01'$$, $$timestamp '2001-01-01'$$, $$timestamp '2001-01-01 12:00'$$]))
     groups (grp, members), unnest(members) member
GROUP BY grp ORDER BY grp;

-- Bounds of another type compare as they do in a WHERE clause.
SELECT name, lo, hi, holds(name, lo, hi) AND holds(name, lo, hi, NULL, '()')
FROM (VALUES ('by_small', '2.5', '9000.5'), ('by_small', '-1e30', $$'NaN'::numeric$$), ('by_small', '2.5::float8', '70::float8'),
             ('by_single', '0.1', '100.142857'), ('by_single', '1', '1000'), ('by_single', '(1 / 7.0)::float8', '1e300::float8'),
             ('by_exact', '10', '3000'), ('by_exact', '10.33::float8', '3000::float8'),
             ('by_day', $$timestamp '2000-02-01 12:00'$$, $$timestamp '2010-01-01'$$),
             ('by_local', $$date '2021-03-14'$$, $$date '2021-03-15'$$), ('by_moment', $$date '2021-03-14'$$, $$date '2021-03-20'$$)
     ) cases (name, lo, hi);

-- Also where the clocks skip an hour.
SET timezone = 'EST5EDT,M3.2.0,M11.1.0';
SELECT bool_and(holds('by_local', format('%L::timestamptz', moment)) AND holds('by_local', NULL, format('%L::timestamptz', moment)))
FROM generate_series(timestamptz '2021-03-14 06:40+00', '2021-03-14 08:20+00', '20 min') moment;
SET timezone = 'UTC';

-- The defaults of as_type.
SELECT approx_range_mode('of_mood', 0, 3), approx_range_mode('of_flag', 0, 9), approx_range_mode('of_moment', 1, 1), approx_range_median('of_exact', 1, 1);
SELECT failure($$SELECT approx_range_median('of_moment', 1, 9)$$);
SELECT approx_range_median('of_moment', 1, 9, as_type => NULL::timestamptz);
SELECT failure($$SELECT approx_range_median('of_short', 1, 9)$$);
UPDATE t SET positive = 9007199254740993 WHERE small = 1;
SELECT failure($$SELECT approx_range_median('of_positive', 1, 1)$$);
SELECT approx_range_median('of_positive', 1, 1, NULL::bigint);
UPDATE t SET exact = ('{9007199254740993,1e400,1e-400,1e20,0.1,NaN}'::numeric[])[small] WHERE small BETWEEN 1 AND 6;
SELECT left(failure(format($$SELECT approx_range_median('of_exact', %1$s, %1$s)$$, k)), 8) FROM generate_series(1, 6) k;

UPDATE t SET exact = 1.0000, mood = 'fine', word = 'other', pair = ROW(NULL, NULL) WHERE small % 9 = 0;
DELETE FROM t WHERE small % 13 = 0;
SELECT count(compact_range_index(index_name)) FROM range_indexes;
SELECT count(*), bool_and(verify_range_index(index_name)) FROM range_indexes;

ALTER TYPE pair DROP ATTRIBUTE a;
SELECT failure($$SELECT range_count('of_pair', 1, 9)$$);
SELECT rebuild_range_index('of_pair');
SELECT holds('of_pair');

-- Wide values are read whole, however they are stored, up to a limit.
CREATE TABLE wide (k int, v text);
SELECT create_range_index('wide', 'k', 'v');
INSERT INTO wide SELECT i, repeat(md5((i % 70)::text), i * 5) FROM generate_series(1, 400) i;
SELECT compact_range_index('wide_v_range_idx');
DELETE FROM wide WHERE k % 2 = 0;
SELECT holds('wide_v_range_idx'), verify_range_index('wide_v_range_idx');
SELECT failure($$INSERT INTO wide VALUES (1, repeat('x', 70000))$$);
