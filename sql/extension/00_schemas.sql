\echo Use "CREATE EXTENSION time_permissions" to load this file. \quit

DO $$
BEGIN
    IF getdatabaseencoding() <> 'UTF8' THEN
        RAISE 'time_permissions needs a UTF-8 database, and this one is %', getdatabaseencoding()
            USING ERRCODE = 'feature_not_supported', HINT = 'Create the database with ENCODING ''UTF8''.';
    END IF;
    -- Whoever can create objects in the schema could shadow the extension's own. Default privileges may allow that in a
    -- schema that this transaction has made, but nobody else can see it before sql/privileges.sql has undone them.
    IF EXISTS (
        SELECT FROM pg_catalog.pg_namespace n, pg_catalog.aclexplode(coalesce(nspacl, pg_catalog.acldefault('n', nspowner))) a
        WHERE nspname = 'time_permissions' AND privilege_type = 'CREATE'
          AND NOT EXISTS (SELECT FROM pg_catalog.pg_roles r WHERE r.oid = a.grantee AND rolsuper)
          AND NOT (
              EXISTS (SELECT FROM pg_catalog.pg_extension e WHERE extname = 'time_permissions' AND e.xmin = n.xmin)
              AND NOT EXISTS (
                  SELECT FROM pg_catalog.pg_depend WHERE refclassid = n.tableoid AND refobjid = n.oid AND deptype = 'n'
                    AND classid <> 'pg_catalog.pg_extension'::pg_catalog.regclass::pg_catalog.oid))
        UNION ALL
        SELECT FROM pg_catalog.pg_namespace n JOIN pg_catalog.pg_roles r ON r.oid = nspowner
        WHERE nspname = 'time_permissions' AND NOT rolsuper
    ) THEN
        RAISE 'the schema time_permissions exists, and a role that is not a superuser can create objects in it'
            USING ERRCODE = 'insufficient_privilege',
                HINT = 'Drop the schema. The extension creates it. If this is a restore, run it with --single-transaction.';
    END IF;
END $$;

CREATE SCHEMA time_permissions_rules;
COMMENT ON SCHEMA time_permissions_rules IS 'Functions that time_permissions generates from the policy';
