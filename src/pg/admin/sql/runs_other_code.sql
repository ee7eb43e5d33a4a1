-- Says whether the DDL command made a trigger with a condition, or with a function that does not belong to the role $1.
SELECT to_json(EXISTS(
    SELECT FROM pg_event_trigger_ddl_commands() JOIN pg_trigger t ON (t.tableoid, t.oid) = (classid, objid)
    JOIN pg_proc p ON p.oid = tgfoid
    WHERE tgqual IS NOT NULL OR NOT pg_has_role($1::oid, proowner, 'USAGE')))
