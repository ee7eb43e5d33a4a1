-- Names the relations, functions and operators that generated functions use, unless they belong to a superuser, to the
-- policy owner $1 or to the owner of a relation in the JSON array $2.
WITH used AS (
    SELECT DISTINCT refclassid, refobjid FROM pg_proc p JOIN pg_depend ON (classid, objid) = (p.tableoid, p.oid)
    WHERE pronamespace = 'time_permissions_rules'::regnamespace)
SELECT to_json(ARRAY(
    SELECT pg_describe_object(refclassid, refobjid, 0) FROM used
    JOIN (SELECT tableoid, oid, relowner FROM pg_class
          UNION ALL SELECT tableoid, oid, proowner FROM pg_proc
          UNION ALL SELECT tableoid, oid, oprowner FROM pg_operator) objects (catalog, oid, owner)
        ON (catalog, objects.oid) = (refclassid, refobjid)
    WHERE owner <> $1::oid AND owner NOT IN (
        SELECT oid FROM pg_roles WHERE rolsuper
        UNION ALL SELECT relowner FROM pg_class WHERE oid IN (SELECT json_array_elements_text($2::json)::oid))))
