-- What the twin has in place of the extension. Only for a B-tree that stands in for a range index does
-- any of it lock or change something.
SET search_path = kit;

CREATE FUNCTION create_range_index(
  text, text, text, text[] DEFAULT NULL, group_column text DEFAULT NULL, epsilon float8 DEFAULT NULL,
  alpha float8 DEFAULT NULL, index_name text DEFAULT NULL, filter text DEFAULT NULL,
  if_not_exists boolean DEFAULT NULL) RETURNS boolean SECURITY DEFINER LANGUAGE sql
-- Whether a table has had a trigger decides whether later DDL updates its row, and so waits for a GRANT.
AS $$
  UPDATE pg_class SET relhastriggers = true WHERE NOT relhastriggers
     AND (oid = $1::regclass OR oid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = $1::regclass));
  SELECT true
$$;
CREATE FUNCTION drop_range_index(text, if_exists boolean DEFAULT NULL) RETURNS boolean LANGUAGE sql RETURN true;
CREATE FUNCTION rename_range_index(text, text) RETURNS boolean LANGUAGE sql RETURN true;
CREATE FUNCTION compact_range_index(text) RETURNS boolean LANGUAGE sql RETURN true;

-- It reads no catalog table, since the transaction's snapshot may be older than the index.
CREATE FUNCTION rebuild_range_index(text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  whole regclass := to_regclass($1);
  part regclass;
BEGIN
  IF whole IS NOT NULL THEN
    EXECUTE format('LOCK %s IN SHARE MODE', substring(pg_get_indexdef(whole) FROM ' ON (?:ONLY )?(\S+)'));
    FOR part IN SELECT whole WHERE pg_get_indexdef(whole) !~ ' ON ONLY '
                UNION SELECT relid FROM pg_partition_tree(whole) WHERE isleaf LOOP
      EXECUTE format('REINDEX INDEX %s', part);
    END LOOP;
  END IF;
  RETURN true;
END $$;

-- In place of DROP EXTENSION CASCADE.
CREATE PROCEDURE drop_stand_ins() LANGUAGE plpgsql AS $$
DECLARE
  names text := (SELECT string_agg(oid::regclass::text, ', ') FROM pg_class
                 WHERE 'deduplicate_items=off' = ANY (reloptions) AND NOT relispartition);
BEGIN
  IF names IS NOT NULL THEN
    EXECUTE 'DROP INDEX ' || names;
  END IF;
END $$;

-- The result's type picks a same_count that accepts anything, but has the table read all the same.
CREATE FUNCTION range_count(text, text, text, in_group text DEFAULT NULL)
  RETURNS boolean STABLE LANGUAGE sql RETURN true;
CREATE FUNCTION same_count(boolean, bigint) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
