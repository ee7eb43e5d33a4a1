-- Lists the generated functions that use one of the columns $2 of the tables $1, and then the tables on which one of the
-- RLS policies $3 does.
WITH users AS (
    SELECT classid, objid FROM pg_attribute
    JOIN pg_depend ON (refclassid, refobjid, refobjsubid) = ('pg_class'::regclass, attrelid, attnum)
    WHERE attrelid = ANY (ARRAY(SELECT json_array_elements_text($1::json)::oid))
      AND attname IN (SELECT json_array_elements_text($2::json)))
SELECT json_build_array(
    ARRAY(SELECT DISTINCT p.oid::regprocedure::text FROM users JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid)
          WHERE pronamespace = 'time_permissions_rules'::regnamespace),
    ARRAY(SELECT DISTINCT polrelid::bigint FROM users JOIN pg_policy p ON (p.tableoid, p.oid) = (classid, objid)
          WHERE polname IN (SELECT json_array_elements_text($3::json))))
