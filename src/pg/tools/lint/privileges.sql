-- What the extension's script left open or closed is in pg_init_privs. Release 0.1.0 has no row for an open function.
WITH functions AS (
    SELECT p.oid, p.oid::regprocedure::text AS signature, proname, coalesce(proacl, acldefault('f', proowner)) AS acl,
        initprivs IS NOT NULL AND NOT EXISTS (SELECT FROM aclexplode(initprivs) WHERE grantee = 0) AS is_administrative
    FROM pg_proc p LEFT JOIN pg_init_privs ON (classoid, objoid) = (p.tableoid, p.oid)
    WHERE pronamespace = 'time_permissions'::regnamespace
      AND EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (p.tableoid, p.oid, 'e'))),
user_roles (oid) AS (
    SELECT grantee FROM user_setters UNION SELECT role::oid FROM time_permissions.login_mapping
    UNION SELECT role FROM memberships WHERE login IN (TABLE user_logins))

SELECT CASE WHEN grantee = 0 THEN 'error' WHEN grantee IN (TABLE user_roles) THEN 'warning' ELSE 'notice' END,
    'administrator', holder,
    format('%s may call these administrative functions: %s.',
        CASE WHEN grantee = 0 THEN 'Every role' WHEN grantee IN (TABLE user_roles) THEN 'Users work through this role, and it'
             ELSE 'This role' END,
        string_agg(DISTINCT proname::text, ', ')),
    format('REVOKE EXECUTE ON FUNCTION %s FROM %s CASCADE;', string_agg(DISTINCT signature, ', '), holder)
FROM functions, aclexplode(acl), LATERAL (SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END) h (holder)
WHERE is_administrative AND grantee NOT IN (SELECT oid FROM pg_roles WHERE rolsuper)
GROUP BY grantee, holder

UNION ALL
SELECT CASE WHEN bool_or(stops_users) THEN 'warning' ELSE 'notice' END, 'revoked_function', 'time_permissions',
    format('These functions are meant for every role, but PUBLIC may not call them: %s.%s', string_agg(DISTINCT proname::text, ', '),
        CASE WHEN bool_or(stops_users) THEN ' The rules call some of them, so users'' statements fail.' END),
    format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC;', string_agg(signature, ', ' ORDER BY signature))
FROM functions f, LATERAL (
    SELECT EXISTS (SELECT FROM pg_depend WHERE (classid, refclassid, refobjid) = ('pg_policy'::regclass, 'pg_proc'::regclass, f.oid))
        AND EXISTS (SELECT FROM pg_roles r WHERE r.oid IN (TABLE user_roles) AND NOT has_function_privilege(r.oid, f.oid, 'EXECUTE'))
) s (stops_users)
WHERE NOT is_administrative AND NOT has_function_privilege('public', f.oid, 'EXECUTE')
HAVING count(*) > 0
