-- Lists the overloads of the function $2 in the schema $1.
SELECT to_json(ARRAY(
    SELECT json_build_array(ARRAY(SELECT unnest(proargtypes::oid[])::bigint), prorettype::bigint, proretset, provolatile = 'v',
        prosecdef AND EXISTS (SELECT FROM aclexplode(coalesce(proacl, acldefault('f', proowner))) WHERE grantee <> proowner),
        p.oid::regprocedure::text)
    FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
    WHERE nspname = $1 AND proname = $2 AND prokind = 'f' AND nspname !~ '^pg_temp' ORDER BY p.oid))
