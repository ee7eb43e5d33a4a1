-- Lists the ways in which a protected table could be read once its rules were gone. Row security with no RLS policy
-- gives no rows, but only the extension closes these ways around it. $1 and $2 name the extension's permissive RLS
-- policies, and $3 is the prefix of the anchors for trusted views.
SELECT coalesce(json_agg(json_build_object(
    'entity', entity, 'relations', ARRAY[c.oid, way]::bigint[], 'table', relname, 'reason', reason) ORDER BY relname, reason), '[]')
FROM time_permissions.installed_table JOIN pg_class c ON c.oid = relation, LATERAL (
    SELECT c.oid, 'It is a foreign table, which has no row security.' WHERE relkind = 'f'
    UNION SELECT c.oid, format('It has the permissive RLS policy "%s".', polname) FROM pg_policy
    WHERE polrelid = c.oid AND polpermissive AND polname NOT IN ($1, $2)
    UNION SELECT v.oid, format('The view %s reads it as a role that bypasses the rules.', v.oid::regclass)
    FROM pg_depend d JOIN pg_rewrite r ON (r.tableoid, r.oid) = (d.classid, d.objid)
    JOIN pg_class v ON v.oid = ev_class JOIN pg_roles o ON o.oid = v.relowner
    WHERE (d.refclassid, d.refobjid) = (c.tableoid, c.oid) AND v.relkind = 'v' AND (rolsuper OR rolbypassrls)
      AND NOT EXISTS (SELECT FROM pg_options_to_table(v.reloptions)
                      WHERE CASE option_name WHEN 'security_invoker' THEN option_value::boolean END)
      AND NOT EXISTS (SELECT FROM pg_depend t JOIN pg_proc p ON (p.tableoid, p.oid) = (t.classid, t.objid)
                      WHERE (t.refclassid, t.refobjid) = (v.tableoid, v.oid) AND starts_with(proname, $3)
                        AND pronamespace = 'time_permissions_rules'::regnamespace)) ways (way, reason)
