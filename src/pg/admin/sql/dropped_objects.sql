-- Describes what the command has dropped that concerns the policy. $1 lists the names of the extension's RLS policies.
WITH dropped AS (SELECT * FROM pg_event_trigger_dropped_objects())
SELECT json_build_object(
    'entities', ARRAY(
        SELECT DISTINCT entity FROM dropped JOIN time_permissions.installed_table
        ON relation = CASE object_type WHEN 'policy' THEN to_regclass(format('%I.%I', address_names[1], address_names[2])) END
        WHERE NOT original AND address_names[3] IN (SELECT json_array_elements_text($1::json))),
    'has_functions', EXISTS (SELECT FROM dropped WHERE NOT original AND schema_name = 'time_permissions_rules'),
    'constraints', ARRAY(
        SELECT json_build_array(address_names[3], to_regclass(format('%I.%I', address_names[1], address_names[2]))::oid::bigint)
        FROM dropped WHERE original AND object_type = 'table constraint' AND NOT is_temporary
          AND EXISTS (SELECT FROM dropped WHERE object_type IN ('trigger', 'index'))),
    'has_tables', EXISTS (
        SELECT FROM dropped JOIN time_permissions.installed_table ON relation = objid
        WHERE classid = 'pg_class'::regclass AND objsubid = 0))
