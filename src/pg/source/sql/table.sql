-- Describes the relation $1. From PostgreSQL 18, a NOT NULL may be unproven, and a foreign key unenforced or about
-- periods. Those do not count.
WITH columns AS (SELECT * FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped),
indexes AS (
    SELECT indisprimary, indisvalid AND indpred IS NULL AS complete, ARRAY(
        SELECT attname FROM unnest(indkey::int2[]) WITH ORDINALITY k(number, place) JOIN columns ON attnum = number
        WHERE place <= indnkeyatts AND 0 <> ALL ((indkey::int2[])[:place - 1]) ORDER BY place) AS names
    FROM pg_index WHERE indrelid = $1::oid ORDER BY indexrelid)
SELECT json_build_object(
    'name', json_build_object('schema', nspname, 'name', relname),
    'kind', CASE relkind WHEN 'r' THEN 'Plain' WHEN 'p' THEN 'Partitioned' WHEN 'v' THEN 'View' WHEN 'm' THEN 'MaterializedView' ELSE 'Foreign' END,
    'columns', ARRAY(
        SELECT json_build_array(attname, atttypid::bigint, attcollation::bigint, attnotnull AND NOT EXISTS (
            SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n' AND conkey[1] = attnum AND NOT convalidated), attgenerated <> '')
        FROM columns ORDER BY attnum),
    'primary_key', coalesce((SELECT names FROM indexes WHERE indisprimary), '{}'),
    'indexes', ARRAY(SELECT to_json(names) FROM indexes WHERE complete),
    'foreign_keys', ARRAY(
        SELECT json_build_object('name', conname, 'target', confrelid::bigint, 'validated', convalidated,
            'columns', ARRAY(SELECT attname FROM columns WHERE attnum = ANY (conkey) ORDER BY array_position(conkey, attnum)),
            'target_columns', ARRAY(
                SELECT attname FROM pg_attribute WHERE attrelid = confrelid AND attnum = ANY (confkey) ORDER BY array_position(confkey, attnum)))
        FROM pg_constraint k WHERE conrelid = c.oid AND contype = 'f'
          AND NOT to_jsonb(k) @> ANY (ARRAY[jsonb_build_object('conperiod', true), jsonb_build_object('conenforced', false)])
          AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = k.conparentid AND p.conrelid = c.oid)
        ORDER BY conname),
    'referenced_by', ARRAY(
        SELECT DISTINCT conrelid::bigint FROM pg_depend d JOIN pg_constraint k ON classid = k.tableoid AND objid = k.oid
        WHERE refclassid = c.tableoid AND refobjid = c.oid AND confrelid = c.oid AND conparentid = 0 ORDER BY 1),
    'parents', ARRAY(SELECT inhparent::bigint FROM pg_inherits WHERE inhrelid = c.oid ORDER BY inhseqno))
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = $1::oid
