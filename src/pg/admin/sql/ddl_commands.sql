-- Lists the kind of each object that the DDL command made or changed, and its relation.
SELECT to_json(ARRAY(
    SELECT DISTINCT jsonb_build_array(object_type, coalesce(tgrelid, objid)::bigint)
    FROM pg_event_trigger_ddl_commands() LEFT JOIN pg_trigger t ON (t.tableoid, t.oid) = (classid, objid)
    WHERE object_type IN ('trigger', 'table', 'foreign table', 'materialized view')))
