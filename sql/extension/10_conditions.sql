-- What generated policies are made of. Only a token makes these functions do anything, and only apply() and
-- superusers can make a token.

CREATE TYPE token;
CREATE FUNCTION token_in(cstring)
RETURNS token STABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_token_in';
COMMENT ON FUNCTION token_in IS
    'Internal: reads a token';

CREATE FUNCTION token_out(token)
RETURNS cstring IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_token_out';
COMMENT ON FUNCTION token_out IS
    'Internal: prints a token';

CREATE TYPE token (INPUT = token_in, OUTPUT = token_out, INTERNALLENGTH = VARIABLE, STORAGE = plain);

CREATE FUNCTION support(internal)
RETURNS internal STRICT
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_support';
COMMENT ON FUNCTION support IS
    'Internal: plans the calls in RLS policies for the current user';

CREATE FUNCTION holds(token)
RETURNS boolean STABLE PARALLEL SAFE SUPPORT support LEAKPROOF
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_holds';
COMMENT ON FUNCTION holds IS
    'Internal: a condition that does not depend on the row';

CREATE FUNCTION value(token, anyelement)
RETURNS anyelement STABLE PARALLEL SAFE SUPPORT support LEAKPROOF
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_value';
COMMENT ON FUNCTION value IS
    'Internal: a value that does not depend on the row';

CREATE FUNCTION keys(token, anyarray)
RETURNS anyarray STABLE PARALLEL SAFE SUPPORT support LEAKPROOF
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_keys';
COMMENT ON FUNCTION keys IS
    'Internal: the members of a set';

CREATE FUNCTION member(anyelement, token)
RETURNS boolean STABLE PARALLEL SAFE SUPPORT support LEAKPROOF
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_member';
COMMENT ON FUNCTION member IS
    'Internal: whether a value is in a set';

CREATE FUNCTION lookup(token, anyelement, VARIADIC "any")
RETURNS anyelement STABLE PARALLEL SAFE SUPPORT support COST 100
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_lookup';
COMMENT ON FUNCTION lookup IS
    'Internal: a value that a rule query finds for each row';

CREATE FUNCTION intact(token, oid)
RETURNS boolean STABLE PARALLEL SAFE SUPPORT support LEAKPROOF
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_intact';
COMMENT ON FUNCTION intact IS
    'Internal: true if all of a table''s protection is in place';

CREATE FUNCTION require(token, oid, boolean[])
RETURNS boolean STABLE PARALLEL SAFE SUPPORT support
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_require';
COMMENT ON FUNCTION require IS
    'Internal: refuses a new row, with the reason';

CREATE FUNCTION conditions(token, boolean[], boolean[])
RETURNS boolean STABLE PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_conditions';
COMMENT ON FUNCTION conditions IS
    'Internal: stores a table''s conditions';

CREATE FUNCTION unmasked()
RETURNS boolean IMMUTABLE PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_unmasked';
COMMENT ON FUNCTION unmasked IS
    'Internal: fails a query whose masks have not been applied';

CREATE FUNCTION withheld()
RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_withheld';
COMMENT ON FUNCTION withheld IS
    'Internal: refuses an upsert that would show a hidden value of its proposed row';

CREATE FUNCTION guard()
RETURNS trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_guard';
COMMENT ON FUNCTION guard IS
    'Internal: checks the old row of a write, and refuses TRUNCATE';

CREATE FUNCTION statistics_visible(oid, boolean)
RETURNS boolean STABLE PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_statistics_visible';
COMMENT ON FUNCTION statistics_visible IS
    'Internal: hides the statistics of protected tables';

-- TCQL's dates and formats, which no session setting can change.

CREATE FUNCTION wall_clock(timestamptz, zone text)
RETURNS timestamp IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_wall_clock';
COMMENT ON FUNCTION wall_clock IS
    'The time that a zone''s clocks show at an instant';

CREATE FUNCTION instant(timestamp, zone text)
RETURNS timestamptz IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_instant';
COMMENT ON FUNCTION instant IS
    'The instant at which a zone''s clocks show a time';

CREATE FUNCTION format_date(timestamp, format text)
RETURNS text IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_format_date';
COMMENT ON FUNCTION format_date IS
    'TCQL''s :FormatDate()';

CREATE FUNCTION format_number(numeric, format text)
RETURNS text IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_format_number';
COMMENT ON FUNCTION format_number IS
    'TCQL''s :FormatNumber()';

CREATE FUNCTION soundex(text)
RETURNS text IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_soundex';
COMMENT ON FUNCTION soundex IS
    'TCQL''s :Soundex()';

-- A malformed user_id names no user, rather than fail each query.

CREATE FUNCTION bigint_or_null(text)
RETURNS bigint IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_bigint_or_null';
COMMENT ON FUNCTION bigint_or_null IS
    'Internal: reads a user''s key';

CREATE FUNCTION uuid_or_null(text)
RETURNS uuid IMMUTABLE STRICT PARALLEL SAFE
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_uuid_or_null';
COMMENT ON FUNCTION uuid_or_null IS
    'Internal: reads a user''s key';
