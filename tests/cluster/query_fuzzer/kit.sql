-- What the fuzzer's tables and queries use, besides the extension.
DO $$ BEGIN CREATE ROLE reader; EXCEPTION WHEN duplicate_object THEN END $$;

CREATE TYPE mood AS ENUM ('sad', 'calm', 'glad');
ALTER TYPE mood ADD VALUE 'tense' BEFORE 'calm';
CREATE DOMAIN positive AS integer CHECK (VALUE > 0);
CREATE DOMAIN moment AS timestamptz;
DO $$ BEGIN
  IF EXISTS (SELECT FROM pg_collation WHERE collname = 'en-x-icu') THEN
    CREATE COLLATION caseless (provider = icu, locale = '@colStrength=secondary', deterministic = false);
  END IF;
END $$;

-- What the dimensions refer to.
CREATE TABLE regions (id integer PRIMARY KEY, region text);
INSERT INTO regions VALUES (0, 'north'), (1, 'south'), (2, 'north'), (4, NULL);
ANALYZE regions;
GRANT SELECT ON regions TO reader;

-- From 0 to 1. Unlike random(), it is the same in every release and plan.
CREATE FUNCTION chance(i bigint, salt bigint) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE
AS 'SELECT (hashint8extended(i, salt) & 16777215)::float8 / 16777216';

CREATE FUNCTION stable(x anyelement) RETURNS anyelement LANGUAGE plpgsql STABLE PARALLEL SAFE
AS 'BEGIN RETURN x; END';

CREATE FUNCTION after(first anyelement, x anycompatible) RETURNS anycompatible LANGUAGE plpgsql STABLE PARALLEL SAFE
AS 'BEGIN RETURN x; END';

-- Its result is an expanded array.
CREATE FUNCTION appended(items anyarray, item anyelement) RETURNS anyarray LANGUAGE plpgsql STABLE PARALLEL SAFE
AS 'BEGIN items[cardinality(items) + 1] := item; RETURN items; END';

CREATE FUNCTION require(holds boolean, state text) RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
  IF NOT holds THEN
    RAISE 'refusé: %', state USING ERRCODE = state, DETAIL = 'détail', HINT = 'hint', SCHEMA = 'schema',
      TABLE = 'table', COLUMN = 'column', DATATYPE = 'type', CONSTRAINT = 'constraint';
  END IF;
  RETURN true;
END $$;

CREATE FUNCTION top_counts(items anyarray, k integer) RETURNS bigint[] LANGUAGE sql STRICT AS $$
  SELECT array_agg(n ORDER BY n DESC)
  FROM (SELECT count(*) AS n FROM unnest(items) item WHERE item IS NOT NULL GROUP BY item ORDER BY 1 DESC LIMIT k) top
$$;

CREATE PROCEDURE revoke_execute(function_name name) LANGUAGE plpgsql AS $$
DECLARE
  signature regprocedure;
BEGIN
  FOR signature IN SELECT oid FROM pg_proc WHERE proname = function_name LOOP
    EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM PUBLIC', signature);
  END LOOP;
END $$;
