-- Says whether a generated function has been dropped.
SELECT to_json(EXISTS (
    SELECT FROM time_permissions.installed_function WHERE NOT EXISTS (
        SELECT FROM pg_proc WHERE proname = name::name AND pronamespace = 'time_permissions_rules'::regnamespace)))
