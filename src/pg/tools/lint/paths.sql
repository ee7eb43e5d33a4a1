-- A table's own expressions are given its real values, and run on the search path of whoever writes to it.
SELECT 'warning', 'caller_search_path', p.oid::regprocedure::text,
    format('An index, constraint or generated column of %s calls it, and the names in its body are looked up on the caller''s search path.',
        string_agg(DISTINCT t.name, ', ')),
    format('ALTER FUNCTION %s SET search_path = %s, pg_temp;', p.oid::regprocedure, p.pronamespace::regnamespace)
FROM protected t, LATERAL (
    SELECT 'pg_class'::regclass, indexrelid FROM pg_index WHERE indrelid = t.oid
    UNION ALL SELECT tableoid, oid FROM pg_constraint WHERE conrelid = t.oid
    UNION ALL SELECT d.tableoid, d.oid FROM pg_attrdef d JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
        WHERE adrelid = t.oid AND attgenerated <> ''
    UNION ALL SELECT 'pg_class'::regclass, t.oid) part (catalog, object)
JOIN pg_depend ON (classid, objid, refclassid) = (catalog, object, 'pg_proc'::regclass)
JOIN pg_proc p ON p.oid = refobjid JOIN pg_language l ON l.oid = prolang
WHERE lanname NOT IN ('internal', 'c') AND prosqlbody IS NULL
  AND NOT EXISTS (SELECT FROM unnest(proconfig) clause WHERE starts_with(clause, 'search_path='))
GROUP BY p.oid, p.pronamespace
