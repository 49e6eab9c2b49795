-- All that the catalogs say of the extension's objects, as lines that hold no OID.
-- Run it with an empty search_path, so that every name comes with its schema.

WITH extension AS (
    SELECT * FROM pg_extension WHERE extname = 'approx_range'
), members AS (
    SELECT classid, objid FROM pg_depend, extension
    WHERE (refclassid, refobjid, deptype) = ('pg_extension'::regclass, extension.oid, 'e')
), member_relations AS (
    SELECT objid AS oid FROM members WHERE classid = 'pg_class'::regclass
), objects AS (
    TABLE members
    -- What belongs to a relation is no member itself.
    UNION SELECT classid, objid FROM pg_depend
          WHERE refclassid = 'pg_class'::regclass AND refobjid IN (TABLE member_relations)
            AND deptype IN ('a', 'i')
            AND NOT EXISTS (SELECT FROM pg_class WHERE reltoastrelid = objid AND classid = 'pg_class'::regclass)
    -- These would show what an update had let go of, and not dropped.
    UNION SELECT tableoid, oid FROM pg_proc WHERE probin LIKE '%approx_range%'
    UNION SELECT tableoid, oid FROM pg_event_trigger
    UNION SELECT tableoid, oid FROM pg_namespace WHERE nspname LIKE 'approx_range%'
    UNION SELECT 'pg_extension'::regclass, oid FROM extension
), facts (classid, objid, fact) AS (
    SELECT classid, objid, 'is a member' FROM members
    UNION ALL
    SELECT 'pg_extension'::regclass, oid,
           concat_ws(' | ', extversion, extnamespace::regnamespace, extrelocatable, extconfig::regclass[], extcondition)
    FROM extension
    UNION ALL
    SELECT classid, objid, format('depends (%s) on %s', deptype, pg_describe_object(refclassid, refobjid, refobjsubid))
    FROM pg_depend
    UNION ALL
    SELECT classoid, objoid, format('%s has the comment %L', pg_describe_object(classoid, objoid, objsubid), description)
    FROM pg_description
    UNION ALL
    -- pg_dump leaves these out, taking them for the extension's own. An owner's rights need no record.
    SELECT classoid, objoid,
           format('%s starts with %s for %s', pg_describe_object(classoid, objoid, objsubid), privilege_type,
                  grantee::regrole)
    FROM pg_init_privs, aclexplode(initprivs) WHERE grantee <> grantor
    UNION ALL
    SELECT tableoid, oid, 'grants ' || unnest(coalesce(proacl, acldefault('f', proowner)))::text FROM pg_proc
    UNION ALL
    SELECT tableoid, oid, 'grants ' || unnest(coalesce(relacl, acldefault('r', relowner)))::text FROM pg_class
    UNION ALL
    SELECT tableoid, oid, 'grants ' || unnest(coalesce(typacl, acldefault('T', typowner)))::text FROM pg_type
    UNION ALL
    SELECT tableoid, oid, 'grants ' || unnest(coalesce(nspacl, acldefault('n', nspowner)))::text FROM pg_namespace
    UNION ALL
    SELECT tableoid, oid, 'is owned by ' || nspowner::regrole FROM pg_namespace
    UNION ALL
    SELECT tableoid, oid,
           concat_ws(' | ', proowner::regrole, prosupport::regprocedure, proparallel, provolatile,
                     CASE prokind WHEN 'a' THEN pg_get_function_arguments(oid) ELSE pg_get_functiondef(oid) END)
    FROM pg_proc WHERE (tableoid, oid) IN (TABLE objects)
    UNION ALL
    SELECT 'pg_proc'::regclass, aggfnoid,
           concat_ws(' | ', to_jsonb(pg_aggregate) - '{aggsortop,aggtranstype,aggmtranstype}'::text[],
                     aggsortop::regoperator, aggtranstype::regtype, aggmtranstype::regtype)
    FROM pg_aggregate
    UNION ALL
    SELECT tableoid, oid,
           concat_ws(' | ', typowner::regrole,
                     to_jsonb(pg_type) - '{oid,typnamespace,typowner,typrelid,typelem,typarray,typbasetype,typacl}'::text[])
    FROM pg_type
    UNION ALL
    SELECT tableoid, oid,
           concat_ws(' | ', relkind, relpersistence, relowner::regrole, relam, reltablespace, relrowsecurity,
                     relforcerowsecurity, relispopulated, relreplident, ARRAY(SELECT unnest(reloptions) ORDER BY 1),
                     (SELECT 'toast ' || ARRAY(SELECT unnest(toast.reloptions) ORDER BY 1)::text
                      FROM pg_class AS toast WHERE toast.oid = pg_class.reltoastrelid),
                     pg_get_viewdef(oid))
    FROM pg_class WHERE (tableoid, oid) IN (TABLE objects)
    UNION ALL
    SELECT 'pg_class'::regclass, attrelid,
           concat_ws(' | ', format_type(atttypid, atttypmod), attcollation::regcollation,
                     -- Some servers stamp each column with a version, which differs from one creation to the next.
                     ARRAY(SELECT option FROM unnest(attoptions) AS option WHERE option NOT LIKE 'pg_attver=%'),
                     to_jsonb(pg_attribute) - '{attrelid,atttypid,attcollation,attoptions}'::text[])
    FROM pg_attribute WHERE attnum > 0 AND attrelid IN (SELECT objid FROM objects)
    UNION ALL
    SELECT 'pg_class'::regclass, indexrelid,
           concat_ws(' | ', pg_get_indexdef(indexrelid), indisvalid, indisready, indisclustered, indisreplident)
    FROM pg_index
    UNION ALL
    SELECT 'pg_class'::regclass, seqrelid, (to_jsonb(pg_sequence) - 'seqrelid')::text FROM pg_sequence
    UNION ALL
    SELECT tableoid, oid, pg_get_expr(adbin, adrelid) FROM pg_attrdef
    UNION ALL
    SELECT tableoid, oid, pg_get_constraintdef(oid) FROM pg_constraint
    UNION ALL
    SELECT tableoid, oid,
           concat_ws(' | ', polcmd, polpermissive, polroles::regrole[], pg_get_expr(polqual, polrelid),
                     pg_get_expr(polwithcheck, polrelid))
    FROM pg_policy
    UNION ALL
    SELECT tableoid, oid, concat_ws(' | ', pg_get_triggerdef(oid), tgenabled) FROM pg_trigger
    UNION ALL
    SELECT tableoid, oid,
           concat_ws(' | ', evtevent, evtowner::regrole, evtfoid::regprocedure, evtenabled,
                     ARRAY(SELECT unnest(evttags) ORDER BY 1))
    FROM pg_event_trigger
)
SELECT pg_describe_object(classid, objid, 0) || ': ' || coalesce(fact, 'exists')
FROM objects LEFT JOIN facts USING (classid, objid)
