-- For everyone. These reveal nothing that the caller cannot read.

CREATE FUNCTION current_user_id()
RETURNS text STABLE PARALLEL RESTRICTED
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_current_user_id';
COMMENT ON FUNCTION current_user_id IS
    'The key of the current user; NULL for none, or an unknown or disabled one';

CREATE FUNCTION current_roles()
RETURNS text[] STABLE PARALLEL RESTRICTED
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_current_roles';
COMMENT ON FUNCTION current_roles IS
    'The application roles of the current user';

CREATE FUNCTION query(tcql text, parameters jsonb DEFAULT '{}')
RETURNS SETOF jsonb
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_query';
COMMENT ON FUNCTION query IS
    'Runs a TCQL query with the caller''s rows and masks';

CREATE FUNCTION statistics()
RETURNS TABLE (name text, value bigint)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_statistics';
COMMENT ON FUNCTION statistics IS
    'How many rule queries and plans this connection has made, and how many results it has cached';

-- Keys as text.

CREATE FUNCTION act_as(user_id text, roles text[] DEFAULT NULL)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_act_as';
COMMENT ON FUNCTION act_as(text, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';

CREATE FUNCTION impersonate(user_id text)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_impersonate';
COMMENT ON FUNCTION impersonate(text) IS
    'Acts as another user until the transaction ends; needs the action Impersonate';

CREATE FUNCTION can(access text, entity text DEFAULT NULL, key text DEFAULT NULL,
    property text DEFAULT NULL, new_row jsonb DEFAULT NULL)
RETURNS boolean STABLE COST 100
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_can';
COMMENT ON FUNCTION can(text, text, text, text, jsonb) IS
    'Whether the user has an access, an action or a named permission';

CREATE FUNCTION execute(action text, entity text DEFAULT NULL, key text DEFAULT NULL, arguments jsonb DEFAULT '{}')
RETURNS jsonb
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_execute';
COMMENT ON FUNCTION execute(text, text, text, jsonb) IS
    'Checks an action, and runs its function with permission checks off';

-- Keys as bigint.

CREATE FUNCTION act_as(user_id bigint, roles text[] DEFAULT NULL)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_act_as';
COMMENT ON FUNCTION act_as(bigint, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';

CREATE FUNCTION impersonate(user_id bigint)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_impersonate';
COMMENT ON FUNCTION impersonate(bigint) IS
    'Acts as another user until the transaction ends; needs the action Impersonate';

CREATE FUNCTION can(access text, entity text, key bigint,
    property text DEFAULT NULL, new_row jsonb DEFAULT NULL)
RETURNS boolean STABLE COST 100
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_can';
COMMENT ON FUNCTION can(text, text, bigint, text, jsonb) IS
    'Whether the user has an access, an action or a named permission';

CREATE FUNCTION execute(action text, entity text, key bigint, arguments jsonb DEFAULT '{}')
RETURNS jsonb
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_execute';
COMMENT ON FUNCTION execute(text, text, bigint, jsonb) IS
    'Checks an action, and runs its function with permission checks off';

-- Keys as uuid.

CREATE FUNCTION act_as(user_id uuid, roles text[] DEFAULT NULL)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_act_as';
COMMENT ON FUNCTION act_as(uuid, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';

CREATE FUNCTION impersonate(user_id uuid)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_impersonate';
COMMENT ON FUNCTION impersonate(uuid) IS
    'Acts as another user until the transaction ends; needs the action Impersonate';

CREATE FUNCTION can(access text, entity text, key uuid,
    property text DEFAULT NULL, new_row jsonb DEFAULT NULL)
RETURNS boolean STABLE COST 100
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_can';
COMMENT ON FUNCTION can(text, text, uuid, text, jsonb) IS
    'Whether the user has an access, an action or a named permission';

CREATE FUNCTION execute(action text, entity text, key uuid, arguments jsonb DEFAULT '{}')
RETURNS jsonb
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_execute';
COMMENT ON FUNCTION execute(text, text, uuid, jsonb) IS
    'Checks an action, and runs its function with permission checks off';

-- Keys as jsonb.

CREATE FUNCTION act_as(user_id jsonb, roles text[] DEFAULT NULL)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_act_as';
COMMENT ON FUNCTION act_as(jsonb, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';

CREATE FUNCTION impersonate(user_id jsonb)
RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_impersonate';
COMMENT ON FUNCTION impersonate(jsonb) IS
    'Acts as another user until the transaction ends; needs the action Impersonate';

CREATE FUNCTION can(access text, entity text, key jsonb,
    property text DEFAULT NULL, new_row jsonb DEFAULT NULL)
RETURNS boolean STABLE COST 100
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_can';
COMMENT ON FUNCTION can(text, text, jsonb, text, jsonb) IS
    'Whether the user has an access, an action or a named permission';

CREATE FUNCTION execute(action text, entity text, key jsonb, arguments jsonb DEFAULT '{}')
RETURNS jsonb
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_execute';
COMMENT ON FUNCTION execute(text, text, jsonb, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
