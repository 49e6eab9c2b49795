\echo Use "ALTER EXTENSION approx_range UPDATE" to load this file. \quit
