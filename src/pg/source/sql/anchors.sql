-- Lists the anchors, and whether something that each names has been renamed. $1 is the prefix of those for trusted
-- views.
SELECT to_json(ARRAY(
    SELECT json_build_object('id', p.oid::bigint, 'is_view', starts_with(proname, $1), 'is_of_tables', NOT proretset,
        'has_moved', i.bindings <> time_permissions.bindings(p.tableoid, p.oid))
    FROM pg_proc p JOIN time_permissions.installed_function i ON i.name = proname
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND prorettype = 'void'::regtype ORDER BY proname))
