-- The policy as tables, for those who are granted listing().

CREATE FUNCTION listing()
RETURNS jsonb STABLE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_listing';
COMMENT ON FUNCTION listing IS
    'The rows of the views entities, permissions, actions and sets; whoever may call it can read them';

CREATE FUNCTION listed(part text)
RETURNS jsonb STABLE SET search_path = pg_catalog, pg_temp
LANGUAGE plpgsql AS $$
BEGIN
    -- Tools such as database_to_xml read all that this role may select from. It sees no rows in the tables here either.
    IF pg_has_role('pg_read_all_data', 'USAGE') AND NOT has_function_privilege('time_permissions.listing()', 'EXECUTE') THEN
        RETURN '[]';
    END IF;
    RETURN time_permissions.listing() -> part;
END $$;
COMMENT ON FUNCTION listed IS 'Internal: the rows of one view of the policy';

CREATE VIEW entities AS
SELECT entity, relation::regclass, key, open, read_sql
FROM jsonb_to_recordset(listed('entities')) AS (entity text, relation oid, key text[], open text[], read_sql text);
COMMENT ON VIEW entities IS 'The protected entities, with the query for the rows that a user can read';

CREATE VIEW permissions AS
SELECT * FROM jsonb_to_recordset(listed('permissions')) AS (
    entity text, permission text, access text[], properties text[], restrictive boolean, when_source text, check_source text,
    disabled_when_source text, message text, description text, when_sql text, check_sql text);
COMMENT ON VIEW permissions IS 'The permissions, with their source and SQL';

CREATE VIEW actions AS
SELECT * FROM jsonb_to_recordset(listed('actions')) AS (
    entity text, action text, when_source text, function text, message text, description text, when_sql text);
COMMENT ON VIEW actions IS 'The actions, with their source and SQL';

CREATE VIEW sets AS
SELECT * FROM jsonb_to_recordset(listed('sets')) AS (name text, column_name text, used boolean, source text, sql text);
COMMENT ON VIEW sets IS 'Each column of each named set, with its source and SQL';

-- The audit log.

CREATE VIEW history WITH (security_invoker) AS
SELECT logged_at, event, object, login, real_user, acting_user, log.reason, version, difference, detail
FROM audit_log log
LEFT JOIN policy_version ON event = 'policy' AND to_jsonb(version) = detail -> 'version';
COMMENT ON VIEW history IS 'The audit log, with the difference that each version of the policy made';

CREATE FUNCTION reapply(version bigint)
RETURNS TABLE (change text, kind text, object text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_reapply';
COMMENT ON FUNCTION reapply IS
    'Applies an earlier version of the policy again, as a new version';
