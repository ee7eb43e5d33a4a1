WITH RECURSIVE
-- What lint() has found out about the policy, and the names of what it installs.
given AS (SELECT $1::jsonb AS known),
protected AS (
    SELECT c.oid, c.oid::regclass::text AS name, relname, relowner, entity, is_root
    FROM time_permissions.installed_table JOIN pg_class c ON c.oid = relation),
-- Each view and materialized view, with each relation that it reads at any remove.
view_reads (viewer, relation) AS (
    SELECT oid, oid FROM pg_class WHERE relkind IN ('v', 'm') AND oid >= 16384
    UNION
    SELECT viewer, refobjid FROM view_reads JOIN pg_rewrite r ON ev_class = relation AND ev_type = '1'
    JOIN pg_depend ON (classid, objid, refclassid) = (r.tableoid, r.oid, 'pg_class'::regclass)),
logins AS (
    SELECT oid, oid::regrole::text AS name, rolsuper, rolsuper OR rolbypassrls AS bypasses_rules FROM pg_roles
    WHERE rolcanlogin AND has_database_privilege(oid, current_database(), 'CONNECT')),
user_setters AS (
    SELECT grantee FROM pg_parameter_acl, aclexplode(paracl)
    WHERE parname = 'time_permissions.user_id' AND privilege_type = 'SET' AND grantee NOT IN (SELECT oid FROM pg_roles WHERE rolsuper)),
-- The roles that a login is or can become. Unlike pg_has_role(), this does not give a superuser all of them.
memberships (login, role) AS (
    SELECT oid, oid FROM logins
    UNION SELECT login, roleid FROM memberships JOIN pg_auth_members ON member = role),
-- The logins that users work through.
user_logins AS (
    SELECT login AS oid FROM memberships
    WHERE role IN (SELECT grantee FROM user_setters UNION SELECT role::oid FROM time_permissions.login_mapping)),
-- What roles that are subject to the rules may do with a relation that they do not own.
grants AS NOT MATERIALIZED (
    SELECT c.oid AS relation, privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS grantee
    FROM pg_class c, LATERAL (
        SELECT (aclexplode(relacl)).* UNION SELECT (aclexplode(attacl)).* FROM pg_attribute WHERE attrelid = c.oid) a
    WHERE grantee <> relowner AND grantee NOT IN (SELECT oid FROM pg_roles WHERE rolsuper OR rolbypassrls))
