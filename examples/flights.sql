-- The flights that left New York in 2013. Run from the top of the checkout.

CREATE TABLE flights (
    id        integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,  -- in order of sched_dep
    sched_dep timestamp NOT NULL,
    origin    text,
    dest      text,
    carrier   text,
    tailnum   text,
    dep_delay integer,  -- minutes; NULL for a cancelled flight
    distance  integer   -- miles
);

\copy flights (sched_dep, origin, dest, carrier, tailnum, dep_delay, distance) FROM PROGRAM 'python3 scripts/flights.py' CSV HEADER

CREATE INDEX ON flights (sched_dep);
VACUUM ANALYZE flights;
