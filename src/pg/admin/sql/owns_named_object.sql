-- Says whether the role $1 may alter or drop a relation, a function or a schema that a generated function uses.
SELECT to_json(EXISTS (
    SELECT FROM pg_proc p JOIN pg_depend ON (classid, objid) = (p.tableoid, p.oid)
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND pg_has_role($1::oid, CASE refclassid
        WHEN 'pg_class'::regclass THEN (SELECT relowner FROM pg_class WHERE oid = refobjid)
        WHEN 'pg_proc'::regclass THEN (SELECT proowner FROM pg_proc WHERE oid = refobjid)
        WHEN 'pg_namespace'::regclass THEN (SELECT nspowner FROM pg_namespace WHERE oid = refobjid) END, 'USAGE')))
