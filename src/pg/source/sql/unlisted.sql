-- Lists the tables in the schemas $1 that are not among the listed ones, $2. $3, unless it is null, limits the search.
-- Extensions' tables are left out, and so are partitions and children, which follow their parents.
SELECT to_json(ARRAY(
    SELECT c.oid::bigint FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p') AND relpersistence <> 't' AND c.oid >= 16384
      AND nspname IN (SELECT json_array_elements_text($1::json))
      AND c.oid NOT IN (SELECT json_array_elements_text($2::json)::oid)
      AND ($3::text IS NULL OR c.oid = ANY (ARRAY(SELECT json_array_elements_text($3::json)::oid)))
      AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid)
      AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e'))
    ORDER BY c.oid))
