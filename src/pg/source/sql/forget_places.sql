-- Deletes the places that the policy has no use for. Unless $3 says that it is new, it keeps the name that a table has
-- left, and that of a protected table which is gone.
DELETE FROM time_permissions.installed_place place
WHERE CASE WHEN $3::boolean THEN (schema, name, coalesce(relation::oid, 0)) NOT IN (SELECT nspname, relname, oid FROM named)
           WHEN relation IS NULL THEN entity IS NULL
           ELSE relation::oid NOT IN (SELECT oid FROM named) END
