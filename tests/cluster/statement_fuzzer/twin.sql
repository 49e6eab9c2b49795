-- What the twin has in place of the extension. None of it locks or changes anything.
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
CREATE FUNCTION rebuild_range_index(text) RETURNS boolean LANGUAGE sql RETURN true;
CREATE FUNCTION compact_range_index(text) RETURNS boolean LANGUAGE sql RETURN true;

-- The result's type picks a same_count that accepts anything, but has the table read all the same.
CREATE FUNCTION range_count(text, text, text, in_group text DEFAULT NULL)
  RETURNS boolean STABLE LANGUAGE sql RETURN true;
CREATE FUNCTION same_count(boolean, bigint) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
