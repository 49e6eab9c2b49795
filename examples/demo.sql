-- What `make demo` runs.

\set ON_ERROR_STOP on
\pset footer off

CREATE EXTENSION approx_range;
\ir flights.sql
\ir compare.sql
\ir dashboard.sql
\ir approximate.sql
\ir encodings.sql
