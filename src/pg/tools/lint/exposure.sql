SELECT CASE WHEN readers IS NULL THEN 'notice' ELSE 'warning' END, 'materialized_view', viewer::regclass::text,
    format('It stores rows of %s, and shows all of them to %s.', tables, coalesce(readers, 'whoever may read it')),
    CASE WHEN readers IS NULL THEN format('DROP MATERIALIZED VIEW %s; -- or grant it to no role that is subject to the rules', viewer::regclass)
         ELSE format('REVOKE SELECT ON %s FROM %s;', viewer::regclass, readers) END
FROM (
    SELECT viewer, string_agg(name, ', ' ORDER BY name) AS tables FROM view_reads JOIN protected ON oid = relation GROUP BY viewer) v
JOIN pg_class c ON c.oid = viewer AND relkind = 'm',
    LATERAL (SELECT string_agg(DISTINCT grantee, ', ') AS readers FROM grants WHERE relation = viewer AND privilege_type = 'SELECT') r
WHERE NOT EXISTS (
    SELECT FROM pg_depend JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid)
    WHERE (refclassid, refobjid) = (c.tableoid, c.oid) AND pronamespace = 'time_permissions_rules'::regnamespace
      AND starts_with(proname, (SELECT known ->> 'trusted_view_prefix' FROM given)))

UNION ALL
SELECT CASE WHEN tables IS NULL THEN 'notice' ELSE 'warning' END, 'definer_function', f.oid::regprocedure::text,
    format('It runs as %s, which bypasses the rules, and %s. %s may call it.', proowner::regrole,
        coalesce('uses ' || tables, 'builds SQL as it runs'), callers),
    format('REVOKE EXECUTE ON ROUTINE %s FROM %s; -- or make it SECURITY INVOKER', f.oid::regprocedure, callers)
FROM pg_proc f JOIN pg_roles owner ON owner.oid = proowner,
    LATERAL (
        SELECT string_agg(CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END, ', ' ORDER BY grantee) AS callers
        FROM aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE grantee NOT IN (SELECT oid FROM pg_roles WHERE rolsuper OR rolbypassrls)) c,
    -- PostgreSQL knows the tables of a BEGIN ATOMIC body. In any other, a name has to do.
    LATERAL (
        SELECT string_agg(DISTINCT name, ', ') AS tables
        FROM (SELECT oid, oid FROM protected UNION TABLE view_reads) route (entry, relation)
        JOIN protected ON protected.oid = relation JOIN pg_class e ON e.oid = entry
        WHERE prosecdef AND (
            EXISTS (SELECT FROM pg_depend WHERE (classid, objid, refclassid, refobjid) = (f.tableoid, f.oid, e.tableoid, e.oid))
            OR prosrc ~* ('(?<![[:alnum:]_$])' || regexp_replace(e.relname, '\W', '\\\&', 'g') || '(?![[:alnum:]_$])'))) t
WHERE prosecdef AND (rolsuper OR rolbypassrls) AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
  AND pronamespace <> 'time_permissions'::regnamespace AND callers IS NOT NULL
  AND (tables IS NOT NULL OR prosrc ~* '\mexecute\M' AND EXISTS (TABLE protected))

UNION ALL
SELECT 'warning', 'publication', pubname::text,
    format('It sends the rows of %s to its subscribers, unfiltered and unmasked.', string_agg(DISTINCT name, ', ')),
    CASE WHEN bool_and(listed.oid IS NOT NULL) THEN format('ALTER PUBLICATION %I DROP TABLE %s;', pubname, string_agg(DISTINCT name, ', '))
         ELSE format('DROP PUBLICATION %I; -- and publish the other tables by name', pubname) END
FROM pg_publication_tables JOIN pg_namespace n ON nspname = schemaname
JOIN pg_class c ON (relnamespace, c.relname) = (n.oid, tablename) JOIN protected ON protected.oid = c.oid
JOIN pg_publication p USING (pubname) LEFT JOIN pg_publication_rel listed ON (prpubid, prrelid) = (p.oid, c.oid)
GROUP BY pubname

UNION ALL
-- An extension that supplies a column's type knows its statistics and indexes, and C code can read them without a query.
SELECT 'warning', 'reads_statistics', extname::text,
    format('Its functions %s can read the statistics or indexes of %s, hidden rows and values included. %s may call them.',
        string_agg(DISTINCT proname::text, ', '), tables, string_agg(DISTINCT caller, ', ')),
    format('REVOKE EXECUTE ON FUNCTION %s FROM %s;', string_agg(DISTINCT f.oid::regprocedure::text, ', '), string_agg(DISTINCT caller, ', '))
FROM (
    WITH RECURSIVE column_types (name, type) AS (
        SELECT name, atttypid FROM protected JOIN pg_attribute ON attrelid = protected.oid WHERE is_root AND NOT attisdropped
        UNION SELECT name, typbasetype FROM column_types JOIN pg_type t ON t.oid = type WHERE typtype = 'd')
    SELECT refobjid AS supplier, string_agg(DISTINCT name, ', ') AS tables
    FROM column_types JOIN pg_depend ON (classid, objid, deptype) = ('pg_type'::regclass, type, 'e') GROUP BY refobjid) s
JOIN pg_extension e ON e.oid = supplier
JOIN pg_depend ON (classid, refclassid, refobjid, deptype) = ('pg_proc'::regclass, e.tableoid, e.oid, 'e')
JOIN pg_proc f ON f.oid = objid,
    LATERAL (
        SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS caller
        FROM aclexplode(coalesce(proacl, acldefault('f', proowner)))
        WHERE grantee NOT IN (SELECT oid FROM pg_roles WHERE rolsuper OR rolbypassrls)) c
WHERE prolang = (SELECT oid FROM pg_language WHERE lanname = 'c')
  AND ('regclass'::regtype = ANY (proargtypes) OR proname ~ '^st_estimated_?extent$')
GROUP BY extname, tables
