-- Lists the relations that the generated functions name. $1 is the prefix of the anchors for trusted views, which have
-- no place, and $2 is a JSON array of the tables under `entities`.
SELECT c.oid, nspname, relname, relowner, entity, c.oid IN (SELECT json_array_elements_text($2::json)::oid) AS is_listed
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
LEFT JOIN time_permissions.installed_table ON relation = c.oid AND is_root
WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND c.oid >= 16384 AND nspname <> 'time_permissions' AND c.oid IN (
    SELECT refobjid FROM pg_proc p JOIN pg_depend ON (classid, objid) = (p.tableoid, p.oid)
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND refclassid = 'pg_class'::regclass
      AND NOT starts_with(proname, $1))
