-- Lets go of the dropped relations among those in the JSON array $1.
WITH dropped AS (
    SELECT id::oid FROM json_array_elements_text($1::json) id WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = id::oid))
UPDATE time_permissions.installed_place
SET relation = CASE WHEN relation::oid NOT IN (TABLE dropped) THEN relation END,
    former = CASE WHEN former::oid NOT IN (TABLE dropped) THEN former END
WHERE relation::oid IN (TABLE dropped) OR former::oid IN (TABLE dropped)
