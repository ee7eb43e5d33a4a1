CREATE FUNCTION after_ddl()
RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_after_ddl';
COMMENT ON FUNCTION after_ddl IS 'Internal: protects new partitions, and refuses triggers of anyone but the owner';

CREATE EVENT TRIGGER time_permissions_after_ddl ON ddl_command_end
WHEN TAG IN ('CREATE TRIGGER', 'CREATE TABLE', 'CREATE FOREIGN TABLE', 'ALTER TABLE', 'ALTER FOREIGN TABLE', 'CREATE SCHEMA',
    'CREATE MATERIALIZED VIEW')
EXECUTE FUNCTION after_ddl();
ALTER EVENT TRIGGER time_permissions_after_ddl ENABLE ALWAYS;

CREATE FUNCTION before_drop()
RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_before_drop';
COMMENT ON FUNCTION before_drop IS 'Internal: notes the tables that dropping the extension would leave open';

CREATE EVENT TRIGGER time_permissions_before_drop ON ddl_command_start
WHEN TAG IN ('DROP EXTENSION', 'DROP SCHEMA', 'DROP OWNED')
EXECUTE FUNCTION before_drop();
ALTER EVENT TRIGGER time_permissions_before_drop ENABLE ALWAYS;

CREATE FUNCTION after_drop()
RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_after_drop';
COMMENT ON FUNCTION after_drop IS 'Internal: refuses a CASCADE that would leave a table open';

CREATE EVENT TRIGGER time_permissions_after_drop ON sql_drop EXECUTE FUNCTION after_drop();
ALTER EVENT TRIGGER time_permissions_after_drop ENABLE ALWAYS;
