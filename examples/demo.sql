-- What `make demo` runs.

\set ON_ERROR_STOP on
\pset footer off

CREATE EXTENSION approx_range;
\ir flights.sql
\ir compare.sql
\ir range_index.sql
\ir encodings.sql
