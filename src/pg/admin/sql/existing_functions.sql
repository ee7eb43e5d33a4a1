-- Describes the generated functions that exist, by name, without the copy of the policy, $1.
-- Some snapshot may not see the transactions from $2 on.
SELECT coalesce(json_object_agg(proname, json_build_object(
    'signature', p.oid::regprocedure::text, 'owner', proowner::bigint, 'revision', obj_description(p.oid, 'pg_proc'),
    'is_recent', age(p.xmin) <= age($2::xid),
    'is_intact', coalesce(i.bindings = time_permissions.bindings(p.tableoid, p.oid) AND NOT prosecdef AND proconfig IS NULL, false))), '{}')
FROM pg_proc p LEFT JOIN time_permissions.installed_function i ON i.name = proname
WHERE pronamespace = 'time_permissions_rules'::regnamespace AND proname <> $1::name
