-- Every object of the extension has a comment, but for the array and row types that come with others.
SELECT count(*) > 50 AS has_members,
       array_agg(pg_describe_object(classid, objid, 0)) FILTER (WHERE description IS NULL) AS uncommented
FROM pg_depend
JOIN pg_extension ON refclassid = 'pg_extension'::regclass AND refobjid = pg_extension.oid
LEFT JOIN pg_description ON (classoid, objoid, pg_description.objsubid) = (classid, objid, 0)
LEFT JOIN pg_type ON classid = 'pg_type'::regclass AND objid = pg_type.oid
WHERE extname = 'approx_range' AND deptype = 'e' AND coalesce(typcategory NOT IN ('A', 'C'), true);
