-- Records what the generated functions named in the JSON array $1 refer to.
INSERT INTO time_permissions.installed_function
SELECT proname, time_permissions.bindings(tableoid, oid) FROM pg_proc
WHERE pronamespace = 'time_permissions_rules'::regnamespace AND proname IN (SELECT json_array_elements_text($1::json))
ON CONFLICT (name) DO UPDATE SET bindings = excluded.bindings
