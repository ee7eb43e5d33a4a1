-- Describes what the command has dropped that concerns the policy. $1 lists the names of the extension's RLS policies.
WITH dropped AS (SELECT * FROM pg_event_trigger_dropped_objects())
SELECT json_build_object(
    'entities', ARRAY(
        SELECT DISTINCT entity FROM dropped JOIN time_permissions.installed_table
        ON relation = CASE object_type WHEN 'policy' THEN to_regclass(format('%I.%I', address_names[1], address_names[2])) END
        WHERE NOT original AND address_names[3] IN (SELECT json_array_elements_text($1::json))),
    'has_tables', EXISTS (
        SELECT FROM dropped JOIN time_permissions.installed_table ON relation = objid
        WHERE classid = 'pg_class'::regclass AND objsubid = 0))
