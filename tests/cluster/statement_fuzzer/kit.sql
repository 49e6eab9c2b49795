-- What every episode starts with, besides the extension. No step drops any of it.
CREATE SCHEMA kit;
CREATE SCHEMA extensions;
GRANT ALL ON SCHEMA public, kit, extensions TO PUBLIC;
ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO PUBLIC;
SET search_path = kit;

CREATE DOMAIN amount AS integer;
CREATE DOMAIN label AS text;
CREATE TYPE mood AS ENUM ('low', 'fair', 'high');
CREATE TYPE pair AS (a integer, b integer);
CREATE ACCESS METHOD other_heap TYPE TABLE HANDLER heap_tableam_handler;
CREATE FOREIGN DATA WRAPPER no_wrapper;
CREATE SERVER no_server FOREIGN DATA WRAPPER no_wrapper;

CREATE TABLE audit (id integer);
CREATE TABLE ancestor (id integer);
CREATE TABLE referenced AS SELECT generate_series(0, 99) AS p;
ALTER TABLE referenced ADD PRIMARY KEY (p);
GRANT ALL ON audit, ancestor, referenced TO PUBLIC;

-- Integers from which the columns of new rows are made. The values are skewed.
CREATE FUNCTION sample(first integer, rows integer)
  RETURNS TABLE (id integer, p integer, k integer, g integer, v integer) LANGUAGE sql IMMUTABLE AS $$
  SELECT i, i * 13 % 100, i * 37 % 100, i / 3 % 4,
         nullif(floor(power(60, (hashint4(i) & 255) / 256.0::float8))::integer + first % 7, 9)
  FROM generate_series(first, first + rows - 1) AS i
$$;

-- Text whose order depends on the collation.
CREATE FUNCTION word(n integer) RETURNS text LANGUAGE sql IMMUTABLE RETURN chr(65 + n % 2 * 32 + n % 26) || n::text;

CREATE FUNCTION same_count(indexed bigint, plain bigint) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  IF indexed IS DISTINCT FROM plain THEN
    RAISE 'the count is %, not %', indexed, plain USING ERRCODE = 'WRONG';
  END IF;
  RETURN true;
END $$;

-- Runs a statement from inside another, and hides its failure unless that is a finding.
-- The budget of each transaction ends the recursion of triggers, deferred ones too.
-- The application's name shows which statement waits, and the twin skips the attempts that failed.
CREATE FUNCTION attempt(category text, statement text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  spent integer := coalesce(nullif(current_setting('kit.attempts', true), ''), '0');
  outer_statement text := current_setting('application_name');
BEGIN
  IF spent < 6 THEN
    PERFORM set_config('kit.attempts', (spent + 1)::text, true);
    IF spent::text = ANY (string_to_array(current_setting('kit.skipped', true), ',')) THEN
      RETURN true;
    END IF;
    BEGIN
      PERFORM set_config('application_name', left(statement, 60), true);
      EXECUTE statement;
      PERFORM set_config('application_name', outer_statement, true);
      RAISE NOTICE 'ran %', category USING DETAIL = statement;
    EXCEPTION WHEN OTHERS THEN
      IF SQLSTATE IN ('40P01', 'XX000', 'XX001', 'XX002', 'WRONG') THEN RAISE; END IF;
      RAISE NOTICE 'failed' USING DETAIL = spent;
    END;
  END IF;
  RETURN true;
END $$;

-- It steers clear of two failures that PostgreSQL has without the extension too.
CREATE FUNCTION run_statement() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  -- A row that is routed to a partition dropped meanwhile gives XX000.
  is_too_early boolean := TG_ARGV[1] LIKE 'DROP TABLE%' AND (TG_WHEN = 'BEFORE' OR pg_trigger_depth() > 1);
BEGIN
  IF NOT is_too_early AND (TG_LEVEL = 'STATEMENT' OR coalesce(NEW.id, OLD.id) % 3 = 0) THEN
    PERFORM kit.attempt(TG_ARGV[0], TG_ARGV[1]);
  END IF;
  -- A deferred trigger that looks for its row after the truncation gives XX001.
  IF TG_OP = 'TRUNCATE' AND TG_WHEN = 'BEFORE' THEN
    SET CONSTRAINTS ALL IMMEDIATE;
  END IF;
  RETURN CASE TG_OP WHEN 'DELETE' THEN OLD ELSE NEW END;
END $$;

CREATE FUNCTION skip_rows() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  RETURN CASE WHEN coalesce(NEW.id, OLD.id) % 3 = 0 THEN NULL WHEN TG_OP = 'DELETE' THEN OLD ELSE NEW END;
END $$;

-- Changes the value although the statement does not name its column.
CREATE FUNCTION clear_values() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  IF NEW.id % 4 = 0 THEN
    -- A call that is planned once keeps the row's first shape, and crashes PostgreSQL after a change of type.
    EXECUTE 'SELECT * FROM jsonb_populate_record($1, $2)' INTO NEW USING NEW, '{"v": null}'::jsonb;
  END IF;
  RETURN NEW;
END $$;

CREATE FUNCTION do_nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';

-- For the expressions of indexes. A comment in a statement has it end in the middle of a build.
CREATE FUNCTION tripwire(n integer) RETURNS integer IMMUTABLE SECURITY DEFINER LANGUAGE plpgsql AS $$
BEGIN
  IF current_query() LIKE '%/* fails */' THEN
    RAISE 'tripped';
  ELSIF current_query() LIKE '%/* terminated */' THEN
    PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(60);
  END IF;
  RETURN n;
END $$;
