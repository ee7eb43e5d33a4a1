-- Prints the RLS policies of the table $1 as they are now: its columns may have been renamed since they were written.
SELECT to_json(ARRAY(
    SELECT json_build_array(polname, concat(
        CASE WHEN NOT polpermissive THEN 'AS RESTRICTIVE ' END,
        'FOR ', CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
        ' TO ' || nullif(polroles[1], 0)::regrole::text,
        ' USING (' || pg_get_expr(polqual, polrelid) || ')',
        ' WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')'))
    FROM pg_policy WHERE polrelid = $1::oid ORDER BY polname))
