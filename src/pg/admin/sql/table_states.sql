-- Describes the tables in the JSON array $1 and, if $4 is true, all that are or were protected. $2 and $3 are the names
-- of the extension's RLS policies and triggers, and $5 is that of the gate. The printed form of an RLS policy is
-- compared only if its stored form has changed, as it does in a restore, since printing takes a lock.
SELECT coalesce(json_object_agg(c.oid::bigint, json_build_object(
    'name', json_build_object('schema', nspname, 'name', relname),
    'shown', c.oid::regclass::text,
    'kind', CASE relkind WHEN 'p' THEN 'Partitioned' WHEN 'f' THEN 'Foreign' ELSE 'Plain' END,
    'owner', relowner::bigint,
    'policies', ARRAY(SELECT polname FROM pg_policy WHERE polrelid = c.oid AND polname IN (SELECT json_array_elements_text($2::json)) ORDER BY 1),
    'triggers', ARRAY(SELECT tgname FROM pg_trigger WHERE tgrelid = c.oid AND tgname IN (SELECT json_array_elements_text($3::json)) ORDER BY 1),
    'entity', i.entity,
    'is_root', i.is_root,
    'digest', CASE WHEN i.stored_form = time_permissions.protection_form(c.oid, false) THEN i.digest
                   WHEN i.printed_form = time_permissions.protection_form(c.oid, true) THEN i.digest END,
    'had_row_security', coalesce(i.had_row_security, relrowsecurity),
    'had_forcing', coalesce(i.had_forcing, relforcerowsecurity))), '{}')
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
LEFT JOIN time_permissions.installed_table i ON i.relation = c.oid AND EXISTS (
    SELECT FROM pg_class WHERE oid = i.relation AND relkind IN ('r', 'p', 'f'))
WHERE c.oid IN (
    SELECT json_array_elements_text($1::json)::oid
    UNION SELECT relation::oid FROM time_permissions.installed_table WHERE $4::boolean
    UNION SELECT polrelid FROM pg_policy p JOIN pg_depend ON (classid, objid) = (p.tableoid, p.oid)
          WHERE $4::boolean AND polname = $5 AND refclassid = 'pg_type'::regclass
            AND refobjid = 'time_permissions.token'::regtype)
