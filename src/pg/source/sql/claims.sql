-- Lists the relations that have the name of a place which they do not hold. A view does not take the place of a table
-- that is still there, as it is usually left behind for the old name's sake.
SELECT to_json(ARRAY(
    SELECT json_build_object('relation', c.oid::bigint, 'holder', holder.oid::bigint, 'owner', owner::text,
        'is_trusted', c.relowner = owner::oid OR (SELECT rolsuper FROM pg_roles WHERE oid = c.relowner) OR EXISTS (
            SELECT FROM pg_proc WHERE pronamespace = 'time_permissions_rules'::regnamespace AND proowner = c.relowner))
    FROM time_permissions.installed_place JOIN pg_namespace n ON nspname = schema
    JOIN pg_class c ON (c.relname, c.relnamespace) = (name, n.oid) LEFT JOIN pg_class holder ON holder.oid = relation::oid
    WHERE c.oid IS DISTINCT FROM holder.oid AND CASE
        WHEN c.relkind IN ('r', 'p') THEN true
        WHEN c.relkind IN ('v', 'm', 'f') THEN entity IS NULL AND coalesce(holder.relkind, 'v') NOT IN ('r', 'p') END))
