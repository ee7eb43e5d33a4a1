-- Lists the tables in the JSON array $1 whose protection may differ from that of a parent. A table that has the gate $2
-- and no record differs from every other.
WITH links AS (SELECT inhrelid, inhparent FROM pg_inherits WHERE inhrelid IN (SELECT json_array_elements_text($1::json)::oid)),
marks AS (
    SELECT id, coalesce(
        (SELECT entity || digest FROM time_permissions.installed_table WHERE relation::oid = id),
        (SELECT id::text FROM pg_policy WHERE polrelid = id AND polname = $2::name), '') AS mark
    FROM (SELECT inhrelid FROM links UNION SELECT inhparent FROM links) tables (id))
SELECT to_json(ARRAY(
    SELECT DISTINCT inhrelid::bigint FROM links JOIN marks child ON child.id = inhrelid JOIN marks parent ON parent.id = inhparent
    WHERE child.mark <> parent.mark))
