-- Lists the tables in the JSON array $1 whose protection is not what was installed. A rename changes only its printed
-- form, and a restore only its bare one.
SELECT to_json(ARRAY(
    SELECT c.oid::bigint FROM time_permissions.installed_table JOIN pg_class c ON c.oid = relation::oid
    WHERE relation::oid = ANY (ARRAY(SELECT json_array_elements_text($1::json)::oid)) AND CASE
        WHEN bare_form = time_permissions.protection_form(c.oid, NULL) THEN false
        ELSE printed_form <> time_permissions.protection_form(c.oid, true) END))
