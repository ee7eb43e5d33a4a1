-- Lists the tables and views that a policy can name.
SELECT coalesce(json_agg(json_build_object('id', c.oid::bigint, 'name', json_build_object('schema', nspname, 'name', relname))), '[]')
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND relpersistence <> 't' AND nspname !~ '^pg_'
  AND nspname NOT IN ('information_schema', 'time_permissions')
