-- Describes, for each relation in `wanted`, what the compiled rules take for granted: the names and types of the
-- columns that they use, and the keys on those. The rules in force follow a rename, but the new name has to be saved in
-- the policy before a CASCADE drops the anchor that knows it.
shapes AS (
    SELECT wanted.oid, concat(types, ARRAY(
        SELECT concat(contype, convalidated, confrelid::regclass, confkey,
            ARRAY(SELECT array_position(numbers, number) FROM unnest(conkey) number))
        FROM pg_constraint WHERE conrelid = wanted.oid AND contype IN ('p', 'f') AND conparentid = 0 AND conkey && numbers
        ORDER BY 1)) AS shape
    FROM wanted, LATERAL (
        SELECT array_agg(attnum ORDER BY attnum) AS numbers,
            array_agg(concat_ws(' ', attname, format_type(atttypid, atttypmod), attnotnull) ORDER BY attnum) AS types
        FROM pg_attribute
        WHERE attrelid = wanted.oid AND attnum > 0 AND EXISTS (
            SELECT FROM pg_depend
            WHERE (refclassid, refobjid, refobjsubid) = ('pg_class'::regclass, attrelid, attnum) AND CASE classid
                WHEN 'pg_proc'::regclass THEN
                    (SELECT pronamespace FROM pg_proc WHERE oid = objid) = 'time_permissions_rules'::regnamespace
                WHEN 'pg_policy'::regclass THEN (SELECT polname FROM pg_policy WHERE oid = objid) = 'time_permissions_conditions'
            END)) used)
