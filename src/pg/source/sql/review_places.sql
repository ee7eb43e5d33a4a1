-- Compares the wanted holders with their places, and records their present owners.
compared AS (
    SELECT schema, name, relname, relowner, owner::oid <> relowner AS has_new_owner, place.shape <> shapes.shape AS is_reshaped
    FROM shapes JOIN pg_class USING (oid) JOIN time_permissions.installed_place place ON relation::oid = shapes.oid),
recorded AS (
    UPDATE time_permissions.installed_place place SET owner = relowner FROM compared
    WHERE (place.schema, place.name) = (compared.schema, compared.name) AND has_new_owner)
SELECT json_build_object(
    'reshaped', (SELECT min(relname::text) FROM compared WHERE is_reshaped),
    'was_settled', NOT EXISTS (SELECT FROM time_permissions.installed_place WHERE NOT is_settled))
