-- For superusers, and the administrators they grant it to.

CREATE FUNCTION apply(VARIADIC documents text[])
RETURNS TABLE (change text, kind text, object text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_apply';
COMMENT ON FUNCTION apply(text[]) IS
    'Makes the policy exactly these documents, of which later ones overlay earlier ones';

CREATE FUNCTION apply(document bytea)
RETURNS TABLE (change text, kind text, object text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_apply_file';
COMMENT ON FUNCTION apply(bytea) IS
    'Makes the policy exactly this file, in any Unicode encoding';

CREATE FUNCTION amend(document text)
RETURNS TABLE (change text, kind text, object text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_amend';
COMMENT ON FUNCTION amend IS
    'Overlays the current policy; a key set to null is removed';

CREATE FUNCTION plan(VARIADIC documents text[])
RETURNS TABLE (change text, kind text, object text, sql text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_plan';
COMMENT ON FUNCTION plan IS
    'The changes and the SQL that apply() would run';

CREATE FUNCTION export()
RETURNS text
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_export';
COMMENT ON FUNCTION export IS
    'The current policy, as YAML';

CREATE FUNCTION resolve_permissions(VARIADIC documents text[])
RETURNS TABLE (role text, permission text) STABLE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_resolve_permissions';
COMMENT ON FUNCTION resolve_permissions IS
    'The named permissions of each application role, from configuration in Kimai''s format';

CREATE FUNCTION preset(name text)
RETURNS text STABLE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_preset';
COMMENT ON FUNCTION preset IS
    'A shipped policy: time_cockpit, kimai or project_acl';

CREATE FUNCTION install_preset(name text, schema text DEFAULT 'public', sample_data boolean DEFAULT false)
RETURNS TABLE (change text, kind text, object text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_install_preset';
COMMENT ON FUNCTION install_preset IS
    'Creates the tables of a shipped policy, and applies it';

CREATE FUNCTION complete_preset(name text, schema text DEFAULT 'public')
RETURNS TABLE (change text, kind text, object text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_complete_preset';
COMMENT ON FUNCTION complete_preset IS
    'Adds the tables, columns and triggers of a shipped policy that an existing database lacks';

CREATE FUNCTION map_login(role name, user_id text)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_map_login';
COMMENT ON FUNCTION map_login(name, text) IS
    'Ties a database role to a user; NULL unties it';

CREATE FUNCTION map_login(role name, user_id bigint)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_map_login';
COMMENT ON FUNCTION map_login(name, bigint) IS
    'Ties a database role to a user; NULL unties it';

CREATE FUNCTION map_login(role name, user_id uuid)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_map_login';
COMMENT ON FUNCTION map_login(name, uuid) IS
    'Ties a database role to a user; NULL unties it';

CREATE FUNCTION map_login(role name, user_id jsonb)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_map_login';
COMMENT ON FUNCTION map_login(name, jsonb) IS
    'Ties a database role to a user; NULL unties it';
