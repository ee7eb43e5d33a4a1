-- Lists the relations that the generated functions depend on.
SELECT to_json(ARRAY(
    SELECT DISTINCT refobjid::bigint FROM pg_proc p JOIN pg_depend ON (classid, objid) = (p.tableoid, p.oid)
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND refclassid = 'pg_class'::regclass))
