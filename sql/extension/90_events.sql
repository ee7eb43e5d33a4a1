CREATE FUNCTION after_ddl()
RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_after_ddl';
COMMENT ON FUNCTION after_ddl IS 'Internal: protects new partitions, and refuses triggers of anyone but the owner';

CREATE EVENT TRIGGER time_permissions_after_ddl ON ddl_command_end
WHEN TAG IN ('CREATE TRIGGER', 'CREATE TABLE', 'CREATE FOREIGN TABLE', 'ALTER TABLE', 'ALTER FOREIGN TABLE', 'CREATE SCHEMA',
    'CREATE MATERIALIZED VIEW')
EXECUTE FUNCTION after_ddl();
ALTER EVENT TRIGGER time_permissions_after_ddl ENABLE ALWAYS;
