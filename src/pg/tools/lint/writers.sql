WITH named AS (
    SELECT DISTINCT refobjid AS oid FROM pg_proc p JOIN pg_depend ON (classid, objid, refclassid) = (p.tableoid, p.oid, 'pg_class'::regclass)
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND proretset),
looked_up AS (TABLE named UNION SELECT relation FROM view_reads JOIN named ON oid = viewer),
writers AS (
    SELECT relation, grantee FROM grants WHERE privilege_type IN ('INSERT', 'UPDATE', 'DELETE', 'TRUNCATE')),
all_writers AS (
    SELECT name FROM memberships JOIN logins ON oid = login WHERE role = 'pg_write_all_data'::regrole AND NOT bypasses_rules)

SELECT 'warning', 'writable_rule_table', oid::regclass::text,
    format('The rules depend on this table. It is not protected, and %s can write it.', grantees),
    format('REVOKE INSERT, UPDATE, DELETE, TRUNCATE ON %s FROM %s; -- or protect it', oid::regclass, grantees)
FROM looked_up JOIN pg_class USING (oid),
    LATERAL (SELECT string_agg(DISTINCT grantee, ', ') AS grantees FROM writers WHERE relation = oid) w
WHERE relkind IN ('r', 'p', 'f') AND NOT relrowsecurity AND oid NOT IN (SELECT oid FROM protected) AND grantees IS NOT NULL

UNION ALL
SELECT 'warning', 'writable_rule_table', oid::regclass::text,
    format('The rules depend on this table. It is not protected, and %s can write it through pg_write_all_data.', name),
    format('REVOKE pg_write_all_data FROM %s; -- or protect it', name)
FROM looked_up JOIN pg_class USING (oid), all_writers
WHERE relkind IN ('r', 'p', 'f') AND NOT relrowsecurity AND oid NOT IN (SELECT oid FROM protected)

UNION ALL
SELECT 'warning', 'writable_rule_table', oid::regclass::text,
    format('The rules depend on this table, and the entity %s lets every user write any row.', entity),
    format('REVOKE INSERT, UPDATE, DELETE, TRUNCATE ON %s FROM %s; -- or narrow its permissions', oid::regclass, grantees)
FROM given, jsonb_to_recordset(known -> 'freely_written') AS free (relation oid, entity text) JOIN looked_up ON oid = relation,
    LATERAL (SELECT string_agg(DISTINCT grantee, ', ') AS grantees FROM writers WHERE writers.relation = oid) w
WHERE grantees IS NOT NULL

UNION ALL
SELECT CASE WHEN is_open THEN 'warning' ELSE 'notice' END, 'cascade', name,
    format('Foreign key %I (%s) changes this table''s rows whatever its rules say, for whoever may change %s%s.', conname,
        substring(definition FROM '(?:ON (?:UPDATE|DELETE) (?:CASCADE|SET NULL|SET DEFAULT|RESTRICT) ?)+'), confrelid::regclass,
        CASE WHEN is_open THEN ', which is not protected' END),
    format('ALTER TABLE %s DROP CONSTRAINT %I, ADD CONSTRAINT %2$I %s;', name, conname,
        regexp_replace(definition, ' ON (UPDATE|DELETE) (CASCADE|SET NULL|SET DEFAULT)( \([^)]*\))?', '', 'g'))
FROM protected JOIN pg_constraint k ON conrelid = protected.oid, pg_get_constraintdef(k.oid) definition,
    LATERAL (SELECT confrelid NOT IN (SELECT oid FROM protected) AND confrelid IN (SELECT relation FROM writers) AS is_open) o
WHERE contype = 'f' AND conparentid = 0 AND (confdeltype IN ('c', 'n', 'd') OR confupdtype IN ('c', 'n', 'd'))
