SELECT CASE WHEN serves_users THEN 'warning' ELSE 'notice' END, 'exempt_login', name,
    format('This login is %s, so it bypasses the rules%s.', CASE WHEN rolsuper THEN 'a superuser' ELSE 'BYPASSRLS' END,
        CASE WHEN serves_users THEN ', yet it is set up to act as a user' END),
    format('ALTER ROLE %s NOSUPERUSER NOBYPASSRLS;', name)
FROM (SELECT *, oid IN (TABLE user_logins) AS serves_users FROM logins) login
-- The role that made the cluster has to be a superuser.
WHERE bypasses_rules AND (oid <> 10 OR serves_users) AND EXISTS (
    SELECT FROM protected p
    WHERE has_any_column_privilege(login.oid, p.oid, 'SELECT, INSERT, UPDATE') OR has_table_privilege(login.oid, p.oid, 'DELETE'))
  -- The manual asks for such roles for migrations and backups.
  AND (rolsuper OR serves_users OR NOT EXISTS (
      SELECT FROM memberships m WHERE m.login = login.oid AND (
          role = 'pg_read_all_data'::regrole OR role IN (SELECT relowner FROM protected))))

UNION ALL
SELECT CASE WHEN login IN (TABLE user_logins) THEN 'warning' ELSE 'notice' END, 'exempt_login', name,
    format('This login can SET ROLE to %s, which bypasses the rules.', role::regrole),
    format('REVOKE %s FROM %s;', role::regrole,
        (SELECT string_agg(DISTINCT member::regrole::text, ', ') FROM pg_auth_members
         WHERE roleid = m.role AND member IN (SELECT own.role FROM memberships own WHERE own.login = m.login)))
FROM memberships m JOIN logins ON logins.oid = login JOIN pg_roles r ON r.oid = role
WHERE NOT bypasses_rules AND (r.rolsuper OR r.rolbypassrls) AND EXISTS (TABLE protected)

UNION ALL
SELECT CASE WHEN login IN (TABLE user_logins) THEN 'warning' ELSE 'notice' END, 'owner_login', logins.name,
    format('This login owns %s, and can take the protection off.', string_agg(p.name, ', ' ORDER BY p.name)),
    string_agg(format('ALTER TABLE %s OWNER TO CURRENT_USER;', p.name), ' ' ORDER BY p.name)
FROM protected p JOIN memberships ON role = relowner JOIN logins ON logins.oid = login
WHERE NOT bypasses_rules
GROUP BY login, logins.name

UNION ALL
SELECT 'warning', 'shared_login', name,
    format('This login can become %s users by SET ROLE, even within one statement.', count(DISTINCT user_id)),
    (SELECT format('REVOKE %s FROM %s; -- unless it runs only SQL that you trust', string_agg(DISTINCT roleid::regrole::text, ', '), name)
     FROM pg_auth_members
     WHERE member = login AND EXISTS (SELECT FROM time_permissions.login_mapping WHERE pg_has_role(roleid, role::oid, 'MEMBER')))
FROM memberships m JOIN logins ON logins.oid = login JOIN time_permissions.login_mapping mapping ON mapping.role::oid = m.role
WHERE NOT bypasses_rules
GROUP BY login, name
HAVING count(DISTINCT user_id) > 1

UNION ALL
SELECT 'notice', 'mapping_without_user', role::text,
    'This role is mapped to a user who is unknown or disabled, so it sees no protected row.',
    format('SELECT time_permissions.map_login(%L, NULL);', rolname)
FROM time_permissions.login_mapping JOIN pg_roles ON oid = role::oid, given
WHERE known -> 'missing_users' ? user_id
