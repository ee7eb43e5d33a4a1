-- Lists the anchors, and whether something that each names has been renamed. $1 is the prefix of those for trusted
-- views. A SQL set keeps its text if it reads one of the relations $2, which have been replaced.
SELECT to_json(ARRAY(
    SELECT json_build_object('id', p.oid::bigint, 'is_view', starts_with(proname, $1), 'is_of_tables', NOT proretset,
        'has_moved', coalesce(i.bindings <> time_permissions.bindings(p.tableoid, p.oid), false) AND NOT (proretset AND EXISTS (
            SELECT FROM pg_depend WHERE (classid, objid, refclassid) = (p.tableoid, p.oid, 'pg_class'::regclass)
              AND refobjid IN (SELECT json_array_elements_text($2::json)::oid))))
    FROM pg_proc p LEFT JOIN time_permissions.installed_function i ON i.name = proname
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND prorettype = 'void'::regtype ORDER BY proname))
