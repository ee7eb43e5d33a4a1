-- Gives each named relation a place: the one that it holds, or else that of its name.
INSERT INTO time_permissions.installed_place AS place (schema, name, relation, owner, entity, is_listed, shape)
SELECT coalesce(held.schema, nspname), coalesce(held.name, relname), named.oid, relowner, named.entity, named.is_listed,
    shapes.shape
FROM named JOIN shapes USING (oid) LEFT JOIN time_permissions.installed_place held ON held.relation::oid = named.oid
WHERE held.name IS NOT NULL OR (nspname, relname) NOT IN (
    SELECT schema, name FROM time_permissions.installed_place WHERE relation IS NOT NULL)
ON CONFLICT (schema, name) DO UPDATE
SET (relation, owner, entity, is_listed, shape, former, is_new, is_settled, refusal) = (excluded.relation,
    excluded.owner, excluded.entity, excluded.is_listed, excluded.shape, NULL, false, true, NULL)
WHERE place IS DISTINCT FROM excluded
