-- What the extension keeps. Dumps carry all of it.

CREATE TABLE policy_version (
    version bigint PRIMARY KEY,
    applied_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    applied_by text NOT NULL,
    author text NOT NULL,
    reason text,
    document text NOT NULL,
    difference text NOT NULL
);
COMMENT ON TABLE policy_version IS 'Each version of the policy; the highest is in force';

-- A role is stored by its OID, so its mapping does not pass to a new role of the same name.
CREATE TABLE login_mapping (
    role regrole PRIMARY KEY,
    user_id text NOT NULL
);
COMMENT ON TABLE login_mapping IS 'The database roles that map_login() has tied to a user';

CREATE TABLE audit_log (
    logged_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    event text NOT NULL,
    object text NOT NULL,
    login text NOT NULL,
    real_user text,
    acting_user text,
    reason text,
    detail jsonb NOT NULL
);
CREATE INDEX ON audit_log (logged_at);
COMMENT ON TABLE audit_log IS 'Changes of the policy and of login mappings, impersonations and actions';

CREATE TABLE installed_manifest (
    only_row boolean PRIMARY KEY CHECK (only_row),
    manifest jsonb NOT NULL
);
COMMENT ON TABLE installed_manifest IS 'Internal: the compiled part of the policy that belongs to no table';

CREATE TABLE installed_table (
    relation regclass PRIMARY KEY,
    entity text NOT NULL,
    is_root boolean NOT NULL,
    digest text NOT NULL,
    stored_form bytea NOT NULL,
    printed_form bytea NOT NULL,
    bare_form bytea NOT NULL,
    had_row_security boolean NOT NULL,
    had_forcing boolean NOT NULL
);
COMMENT ON TABLE installed_table IS 'Internal: what apply() has put on each table, and what the table was like before';

CREATE TABLE installed_function (
    name text PRIMARY KEY,
    bindings text NOT NULL
);
COMMENT ON TABLE installed_function IS 'Internal: what each generated function referred to when it was made';

CREATE TABLE installed_place (
    schema name,
    name name,
    relation regclass,
    owner regrole NOT NULL,
    entity text,
    is_listed boolean NOT NULL,
    shape text NOT NULL,
    former regclass,
    is_new boolean NOT NULL DEFAULT false,
    is_settled boolean NOT NULL DEFAULT true,
    refusal text,
    PRIMARY KEY (schema, name)
);
COMMENT ON TABLE installed_place IS 'Internal: the names of the tables that the policy protects or reads, and who holds each';

-- Row security stops pg_write_all_data and GRANT ALL. This stops TRUNCATE, and BYPASSRLS roles too.
CREATE FUNCTION refuse_edit() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT (SELECT rolsuper FROM pg_roles WHERE rolname = current_user) THEN
        RAISE 'permission denied to change table %', TG_TABLE_NAME
            USING ERRCODE = 'insufficient_privilege', HINT = 'Only the functions of time_permissions change it.';
    END IF;
    RETURN NULL;
END $$;
COMMENT ON FUNCTION refuse_edit IS 'Internal: keeps the extension''s tables from being edited';

DO $$
DECLARE
    name text;
    dumped text;
BEGIN
    FOR name, dumped IN VALUES
        ('policy_version', ''), ('audit_log', ''), ('installed_manifest', ''), ('installed_function', ''),
        ('login_mapping', 'WHERE role::oid IN (SELECT oid FROM pg_catalog.pg_roles)'),
        ('installed_table', 'WHERE relation::oid IN (SELECT oid FROM pg_catalog.pg_class)'),
        ('installed_place', 'WHERE relation IS NULL OR relation::oid IN (SELECT oid FROM pg_catalog.pg_class)')
    LOOP
        EXECUTE format($sql$
            ALTER TABLE %1$I ENABLE ROW LEVEL SECURITY;
            CREATE POLICY administrators ON %1$I FOR SELECT
                USING (has_function_privilege('time_permissions.export()', 'EXECUTE'));
            CREATE TRIGGER refuse_edit BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON %1$I EXECUTE FUNCTION refuse_edit();
        $sql$, name);
        PERFORM pg_extension_config_dump(name::regclass, dumped);
    END LOOP;
END $$;

-- The library runs these two as it runs rule queries, and caches their results likewise.

CREATE FUNCTION mapped_user(oid) RETURNS SETOF text STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT user_id FROM login_mapping WHERE role::oid = $1;
END;
COMMENT ON FUNCTION mapped_user IS 'Internal: the user that a database role is tied to';

CREATE FUNCTION installed_policy() RETURNS SETOF text STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT json_build_object(
        'manifest', manifest,
        'entities', ARRAY(SELECT json_build_array(entity, relation::oid::bigint) FROM installed_table WHERE is_root ORDER BY entity))::text
    FROM installed_manifest;
END;
COMMENT ON FUNCTION installed_policy IS 'Internal: the compiled policy, apart from its tables';

-- These tell apply() whether what it installed is still in place.

CREATE FUNCTION bindings(catalog oid, object oid) RETURNS text STABLE SET search_path = pg_catalog, pg_temp
RETURN (
    SELECT coalesce(string_agg(name, ', ' ORDER BY refobjsubid = 0, table_name, refobjsubid, name), '')
    FROM (
        SELECT DISTINCT (pg_identify_object(refclassid, refobjid, refobjsubid)).identity COLLATE "C" AS name,
            (pg_identify_object(refclassid, refobjid, 0)).identity COLLATE "C" AS table_name, refobjsubid
        FROM pg_depend WHERE classid = catalog AND objid = object) named);
COMMENT ON FUNCTION bindings IS 'Internal: the names of what an object depends on';

-- With NULL for `printed`, names are left out, so that a rename does not change the result.
CREATE FUNCTION protection_form(relation oid, printed boolean) RETURNS bytea STABLE SET search_path = pg_catalog, pg_temp
RETURN (
    SELECT sha256(convert_to(concat(
        relrowsecurity, relforcerowsecurity,
        ARRAY(
            SELECT concat(polname, polcmd, polpermissive, polroles::regrole[], CASE
                WHEN printed THEN concat(pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))
                WHEN NOT printed THEN concat(polqual, polwithcheck, bindings(p.tableoid, p.oid))
                ELSE concat(polqual, polwithcheck) END)
            FROM pg_policy p WHERE polrelid = relation AND polname ~ '^time_permissions(_(read|insert|update|delete|masks|conditions))?$'
            ORDER BY polname),
        ARRAY(
            SELECT concat(tgname, tgfoid::regprocedure, tgtype, tgenabled, tgattr, tgqual IS NULL)
            FROM pg_trigger WHERE tgrelid = relation AND tgname IN ('!time_permissions', '!time_permissions_truncate')
            ORDER BY tgname)), 'UTF8'))
    FROM pg_class WHERE oid = relation);
COMMENT ON FUNCTION protection_form IS 'Internal: a digest of a table''s protection';
