\echo Use "ALTER EXTENSION time_permissions UPDATE" to load this file. \quit

-- Release 0.1.0 let default privileges through, and recorded the initial privileges of only some objects. This works
-- them out for the others, so that the last step of the update can tell them from a DBA's own grants. It must come before
-- any new object is made.
--
-- The records of apply() and of the view `entities` show what default privileges granted on every function and table.
-- They cannot show a change to what PUBLIC has there anyway, nor anything about types. That counts as the work of
-- default privileges only if they still say so, and if it also shows on an object that a DBA would not single out.
DO $$
DECLARE
    object record;
BEGIN
    FOR object IN
        WITH
        recorded AS (SELECT classoid, objoid, a.* FROM pg_init_privs, aclexplode(initprivs) a WHERE objsubid = 0),
        in_force AS (
            SELECT defaclobjtype AS acl_kind, a.* FROM pg_default_acl, aclexplode(defaclacl) a
            WHERE defaclnamespace IN (0, 'time_permissions'::regnamespace)),
        unrecorded AS (
            SELECT o.* FROM (
                SELECT tableoid, oid, 'ROUTINE', 'f'::"char", proowner,
                    NOT has_function_privilege('public', 'time_permissions.refuse_edit()', 'EXECUTE') FROM pg_proc
                UNION ALL
                SELECT tableoid, oid, 'TABLE', 'r', relowner, false FROM pg_class
                UNION ALL
                SELECT tableoid, oid, 'TYPE', 'T', typowner, NOT has_type_privilege('public', 'time_permissions.token', 'USAGE')
                FROM pg_type WHERE typname IN ('token', 'explanation')
            ) o (catalog, oid, kind, acl_kind, owner, is_closed)
            JOIN pg_depend ON (classid, objid, deptype) = (catalog, o.oid, 'e')
            WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'time_permissions')
              AND (catalog, o.oid) NOT IN (SELECT classoid, objoid FROM recorded))
        SELECT catalog, oid, kind, owner, (pg_identify_object(catalog, oid, 0)).identity, ARRAY(
            SELECT makeaclitem(grantee, owner, privilege_type, is_grantable) FROM (
                SELECT grantee, privilege_type, is_grantable FROM aclexplode(acldefault(acl_kind, owner))
                WHERE NOT (
                    grantee = 0 AND is_closed
                    AND (owner, acl_kind) IN (SELECT defaclrole, defaclobjtype FROM pg_default_acl WHERE defaclnamespace = 0)
                    AND (owner, acl_kind) NOT IN (SELECT f.grantor, f.acl_kind FROM in_force f WHERE f.grantee = 0))
                UNION
                SELECT grantee, privilege_type, is_grantable FROM recorded
                WHERE classoid = catalog AND CASE kind
                    WHEN 'ROUTINE' THEN objoid = 'time_permissions.apply(text[])'::regprocedure
                    WHEN 'TABLE' THEN objoid = 'time_permissions.entities'::regclass AND (grantee, privilege_type) <> (0, 'SELECT') END
                UNION
                SELECT grantee, privilege_type, is_grantable FROM in_force f
                WHERE (f.grantor, f.acl_kind) = (owner, u.acl_kind) AND CASE kind
                    WHEN 'TYPE' THEN grantee <> 0
                    WHEN 'TABLE' THEN (grantee, privilege_type) = (0, 'SELECT')
                        AND has_table_privilege('public', 'time_permissions.installed_function', 'SELECT') END
            ) came_with_it) AS initial
        FROM unrecorded u
    LOOP
        -- This changes nothing but that the object has a record.
        EXECUTE format('GRANT ALL ON %s %s TO %s', object.kind, object.identity, object.owner::regrole);
        UPDATE pg_init_privs SET initprivs = object.initial WHERE (classoid, objoid, objsubid) = (object.catalog, object.oid, 0);
    END LOOP;
END $$;

-- These comments now use the manual's words.
COMMENT ON FUNCTION support IS
    'Internal: plans the calls in RLS policies for the current user';
COMMENT ON FUNCTION lookup IS
    'Internal: a value that a rule query finds for each row';
COMMENT ON FUNCTION unmasked IS
    'Internal: fails a query whose masks have not been applied';
COMMENT ON FUNCTION guard IS
    'Internal: checks the old row of a write, and refuses TRUNCATE';
COMMENT ON FUNCTION resolve_permissions IS
    'The named permissions of each application role, from configuration in Kimai''s format';
COMMENT ON FUNCTION current_roles IS
    'The application roles of the current user';
COMMENT ON FUNCTION statistics IS
    'How many rule queries and plans this connection has made, and how many results it has cached';
COMMENT ON FUNCTION act_as(text, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';
COMMENT ON FUNCTION execute(text, text, text, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
COMMENT ON FUNCTION act_as(bigint, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';
COMMENT ON FUNCTION execute(text, text, bigint, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
COMMENT ON FUNCTION act_as(uuid, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';
COMMENT ON FUNCTION execute(text, text, uuid, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
COMMENT ON FUNCTION act_as(jsonb, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';
COMMENT ON FUNCTION execute(text, text, jsonb, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
COMMENT ON TABLE login_mapping IS 'The database roles that map_login() has tied to a user';
COMMENT ON TABLE installed_function IS 'Internal: what each generated function referred to when it was made';
COMMENT ON FUNCTION mapped_user IS 'Internal: the user that a database role is tied to';
COMMENT ON FUNCTION matrix IS
    'Whether each application role gives an access to all, some or none of the rows of each entity';
