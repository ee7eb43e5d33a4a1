-- Gives the relation $1 the place of its name.
WITH place AS (
    SELECT schema, name, relation, entity, relowner
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    JOIN time_permissions.installed_place ON (schema, name) = (nspname, relname) WHERE c.oid = $1::oid),
detached AS (
    UPDATE time_permissions.installed_table t SET is_root = false FROM place
    WHERE (t.relation, t.entity) = (place.relation, place.entity))
UPDATE time_permissions.installed_place p
SET relation = $1::oid, owner = relowner, former = nullif(coalesce(former, p.relation)::oid, $1::oid), is_new = true
FROM place WHERE (p.schema, p.name) = (place.schema, place.name)
