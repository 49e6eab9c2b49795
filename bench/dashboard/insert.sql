-- The next event, drawn as those of schema.sql are. Its session is a new one, which has no row in sessions yet.
INSERT INTO events
SELECT i, ts, floor(power(201, power(random(), 1.3))), session, CASE WHEN r2 > 0.1 THEN session * 7919 % 50000 END,
       (ARRAY['call', 'call', 'call', 'view', 'view', 'job'])[1 + floor(random() * 6)], '/e/' || floor(power(500, random())),
       (ARRAY['small', 'small', 'medium', 'large', 'huge', NULL])[1 + floor(random() * 6)],
       CASE WHEN r1 < 0.9 THEN 200 WHEN r1 < 0.995 THEN (ARRAY[204, 404, 429, 500, 503])[1 + floor(random() * 5)] END, random() < 0.3,
       CASE WHEN r1 > 0.97 THEN (ARRAY['net reset', 'net timeout', 'quota'])[1 + floor(random() * 3)] END,
       CASE WHEN r1 < 0.998 THEN took END, CASE WHEN r2 < 0.7 THEN took * random() END, floor(power(200000, random())) - 1,
       (random() * took / 1000)::numeric(12, 6), ts - took * interval '1 ms', ts,
       ARRAY['l' || floor(power(30, random())), 'l' || 30 + floor(random() * 5)],
       jsonb_strip_nulls(jsonb_build_object('zone', (ARRAY['north', 'south', 'west', NULL])[1 + floor(random() * 4)],
                                            'queue_ms', round((-20 * ln(1 - random()))::numeric, 1), 'retried', random() < 0.05))
FROM (SELECT i, timestamptz '2024-01-01' + interval '366 days' * ((i + random()) / (:rows + 1)) AS ts, random() AS r1, random() AS r2,
             i / 20 + floor(random() * 50)::bigint AS session,
             round(exp(4 + sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))::numeric, 3)::float8 AS took
      FROM nextval('event_ids') i) raw;
