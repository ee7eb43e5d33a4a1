-- Tools that answer "why?", "who?" and "what if?". explain() is for everyone, and reveals nothing that the caller
-- cannot read. The others are for superusers and those they grant them to.

CREATE TYPE explanation AS (level text, access text, permission text, condition text, result text, note text);
COMMENT ON TYPE explanation IS 'One row of explain()';

CREATE FUNCTION explain(access text, entity text DEFAULT NULL, key text DEFAULT NULL,
    property text DEFAULT NULL, new_row jsonb DEFAULT NULL)
RETURNS SETOF explanation STABLE COST 10000 ROWS 20
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_explain';
COMMENT ON FUNCTION explain(text, text, text, text, jsonb) IS
    'Why can() answers as it does: the level, the permissions and the parts of their conditions';

CREATE FUNCTION who_can(access text, entity text DEFAULT NULL, key text DEFAULT NULL, property text DEFAULT NULL)
RETURNS SETOF text STABLE COST 10000
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_who_can';
COMMENT ON FUNCTION who_can(text, text, text, text) IS
    'The keys of the users for whom can() is true';

CREATE FUNCTION explain(access text, entity text, key bigint,
    property text DEFAULT NULL, new_row jsonb DEFAULT NULL)
RETURNS SETOF explanation STABLE COST 10000 ROWS 20
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_explain';
COMMENT ON FUNCTION explain(text, text, bigint, text, jsonb) IS
    'Why can() answers as it does: the level, the permissions and the parts of their conditions';

CREATE FUNCTION who_can(access text, entity text, key bigint, property text DEFAULT NULL)
RETURNS SETOF text STABLE COST 10000
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_who_can';
COMMENT ON FUNCTION who_can(text, text, bigint, text) IS
    'The keys of the users for whom can() is true';

CREATE FUNCTION explain(access text, entity text, key uuid,
    property text DEFAULT NULL, new_row jsonb DEFAULT NULL)
RETURNS SETOF explanation STABLE COST 10000 ROWS 20
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_explain';
COMMENT ON FUNCTION explain(text, text, uuid, text, jsonb) IS
    'Why can() answers as it does: the level, the permissions and the parts of their conditions';

CREATE FUNCTION who_can(access text, entity text, key uuid, property text DEFAULT NULL)
RETURNS SETOF text STABLE COST 10000
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_who_can';
COMMENT ON FUNCTION who_can(text, text, uuid, text) IS
    'The keys of the users for whom can() is true';

CREATE FUNCTION explain(access text, entity text, key jsonb,
    property text DEFAULT NULL, new_row jsonb DEFAULT NULL)
RETURNS SETOF explanation STABLE COST 10000 ROWS 20
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_explain';
COMMENT ON FUNCTION explain(text, text, jsonb, text, jsonb) IS
    'Why can() answers as it does: the level, the permissions and the parts of their conditions';

CREATE FUNCTION who_can(access text, entity text, key jsonb, property text DEFAULT NULL)
RETURNS SETOF text STABLE COST 10000
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_who_can';
COMMENT ON FUNCTION who_can(text, text, jsonb, text) IS
    'The keys of the users for whom can() is true';

CREATE FUNCTION matrix(with_roles text[] DEFAULT '{}')
RETURNS TABLE (role text, entity text, access text, property text, extent text) STABLE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_matrix';
COMMENT ON FUNCTION matrix IS
    'Whether each application role gives an access to all, some or none of the rows of each entity';

CREATE FUNCTION impact(VARIADIC documents text[])
RETURNS TABLE (user_id text, entity text, access text, property text, gained bigint, lost bigint)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_impact';
COMMENT ON FUNCTION impact IS
    'How many rows each user would gain and lose if apply() were given these documents';

CREATE FUNCTION lint()
RETURNS TABLE (code text, severity text, object text, message text, hint text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_lint';
COMMENT ON FUNCTION lint IS
    'What weakens or slows the policy, each with a fix';
