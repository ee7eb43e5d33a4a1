-- Lists the schemas in which the policy closes unlisted tables. One that has been renamed is known by its anchor.
SELECT to_json(ARRAY(
    SELECT nspname FROM time_permissions.installed_manifest, pg_namespace n
    WHERE manifest @> '{"closes_unlisted": true}' AND (manifest -> 'schemas' ? nspname OR EXISTS (
        SELECT FROM pg_depend JOIN pg_proc p ON (p.tableoid, p.oid) = (classid, objid)
        WHERE (refclassid, refobjid) = (n.tableoid, n.oid) AND pronamespace = 'time_permissions_rules'::regnamespace
          AND pronamespace <> n.oid AND starts_with(proname, 'schema ')))))
