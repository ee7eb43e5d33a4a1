\echo Use "ALTER EXTENSION time_permissions UPDATE" to load this file. \quit

-- Release 0.1.0 let default privileges through, and recorded the initial privileges of only some objects. This works
-- them out for the others, so that the last step of the update can tell them from a DBA's own grants. It must come before
-- any new object is made.
--
-- The records of apply() and of the view `entities` show what default privileges granted on every function and table.
-- They cannot show a change to what PUBLIC has there anyway, nor anything about types. That counts as the work of
-- default privileges only if they still say so, and if it also shows on an object that a DBA would not single out.
DO $$
DECLARE
    object record;
BEGIN
    FOR object IN
        WITH
        recorded AS (SELECT classoid, objoid, a.* FROM pg_init_privs, aclexplode(initprivs) a WHERE objsubid = 0),
        in_force AS (
            SELECT defaclobjtype AS acl_kind, a.* FROM pg_default_acl, aclexplode(defaclacl) a
            WHERE defaclnamespace IN (0, 'time_permissions'::regnamespace)),
        unrecorded AS (
            SELECT o.* FROM (
                SELECT tableoid, oid, 'ROUTINE', 'f'::"char", proowner,
                    NOT has_function_privilege('public', 'time_permissions.refuse_edit()', 'EXECUTE') FROM pg_proc
                UNION ALL
                SELECT tableoid, oid, 'TABLE', 'r', relowner, false FROM pg_class
                UNION ALL
                SELECT tableoid, oid, 'TYPE', 'T', typowner, NOT has_type_privilege('public', 'time_permissions.token', 'USAGE')
                FROM pg_type WHERE typname IN ('token', 'explanation')
            ) o (catalog, oid, kind, acl_kind, owner, is_closed)
            JOIN pg_depend ON (classid, objid, deptype) = (catalog, o.oid, 'e')
            WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'time_permissions')
              AND (catalog, o.oid) NOT IN (SELECT classoid, objoid FROM recorded))
        SELECT catalog, oid, kind, owner, (pg_identify_object(catalog, oid, 0)).identity, ARRAY(
            SELECT makeaclitem(grantee, owner, privilege_type, is_grantable) FROM (
                SELECT grantee, privilege_type, is_grantable FROM aclexplode(acldefault(acl_kind, owner))
                WHERE NOT (
                    grantee = 0 AND is_closed
                    AND (owner, acl_kind) IN (SELECT defaclrole, defaclobjtype FROM pg_default_acl WHERE defaclnamespace = 0)
                    AND (owner, acl_kind) NOT IN (SELECT f.grantor, f.acl_kind FROM in_force f WHERE f.grantee = 0))
                UNION
                SELECT grantee, privilege_type, is_grantable FROM recorded
                WHERE classoid = catalog AND CASE kind
                    WHEN 'ROUTINE' THEN objoid = 'time_permissions.apply(text[])'::regprocedure
                    WHEN 'TABLE' THEN objoid = 'time_permissions.entities'::regclass AND (grantee, privilege_type) <> (0, 'SELECT') END
                UNION
                SELECT grantee, privilege_type, is_grantable FROM in_force f
                WHERE (f.grantor, f.acl_kind) = (owner, u.acl_kind) AND CASE kind
                    WHEN 'TYPE' THEN grantee <> 0
                    WHEN 'TABLE' THEN (grantee, privilege_type) = (0, 'SELECT')
                        AND has_table_privilege('public', 'time_permissions.installed_function', 'SELECT') END
            ) came_with_it) AS initial
        FROM unrecorded u
    LOOP
        -- This changes nothing but that the object has a record.
        EXECUTE format('GRANT ALL ON %s %s TO %s', object.kind, object.identity, object.owner::regrole);
        UPDATE pg_init_privs SET initprivs = object.initial WHERE (classoid, objoid, objsubid) = (object.catalog, object.oid, 0);
    END LOOP;
END $$;

-- These comments now use the manual's words.
COMMENT ON FUNCTION support IS
    'Internal: plans the calls in RLS policies for the current user';
COMMENT ON FUNCTION lookup IS
    'Internal: a value that a rule query finds for each row';
COMMENT ON FUNCTION unmasked IS
    'Internal: fails a query whose masks have not been applied';
COMMENT ON FUNCTION guard IS
    'Internal: checks the old row of a write, and refuses TRUNCATE';
COMMENT ON FUNCTION resolve_permissions IS
    'The named permissions of each application role, from configuration in Kimai''s format';
COMMENT ON FUNCTION current_roles IS
    'The application roles of the current user';
COMMENT ON FUNCTION statistics IS
    'How many rule queries and plans this connection has made, and how many results it has cached';
COMMENT ON FUNCTION act_as(text, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';
COMMENT ON FUNCTION execute(text, text, text, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
COMMENT ON FUNCTION act_as(bigint, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';
COMMENT ON FUNCTION execute(text, text, bigint, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
COMMENT ON FUNCTION act_as(uuid, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';
COMMENT ON FUNCTION execute(text, text, uuid, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
COMMENT ON FUNCTION act_as(jsonb, text[]) IS
    'Sets the user, and optionally the application roles, until the transaction ends';
COMMENT ON FUNCTION execute(text, text, jsonb, jsonb) IS
    'Checks an action, and runs its function with permission checks off';
COMMENT ON TABLE login_mapping IS 'The database roles that map_login() has tied to a user';
COMMENT ON TABLE installed_function IS 'Internal: what each generated function referred to when it was made';
COMMENT ON FUNCTION mapped_user IS 'Internal: the user that a database role is tied to';
COMMENT ON FUNCTION matrix IS
    'Whether each application role gives an access to all, some or none of the rows of each entity';

CREATE FUNCTION complete_preset(name text, schema text DEFAULT 'public')
RETURNS TABLE (change text, kind text, object text)
LANGUAGE c AS 'MODULE_PATHNAME', 'time_permissions_complete_preset';
COMMENT ON FUNCTION complete_preset IS
    'Adds the tables, columns and triggers of a shipped policy that an existing database lacks';

-- These now read "January 1, 2020" and "24:00".
CREATE OR REPLACE FUNCTION time_permissions.relative_time(expression text, base timestamptz, time_zone text) RETURNS timestamptz
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    day_names CONSTANT text[] := '{mon,tue,wed,thu,fri,sat,sun}';
    month_names CONSTANT text[] := '{jan,feb,mar,apr,may,jun,jul,aug,sep,oct,nov,dec}';
    day_name CONSTANT text :=
        '(monday|tuesday|wednesday|thursday|friday|saturday|sunday|mon|tues?|wed|thu|thurs?|fri|sat|sun)';
    month_name CONSTANT text := '(january|february|march|april|june|july|august|september|october|november|december'
        '|jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)';
    unit CONSTANT text := '(sec|second|min|minute|hour|day|weekday|week|fortnight|month|year)s?';

    rest text := regexp_replace(lower(left(expression, 201) COLLATE "C"), '\s+', ' ', 'g') || ' ';
    zone text := time_permissions.read_time_zone(time_zone);
    part text[];
    amount bigint;

    -- The kinds of the phrases so far, without times of day.
    shape text := '';
    -- What the text names.
    named_year integer;
    named_month integer;
    named_day integer;
    named_time interval;
    named_zone text;
    at_midnight boolean := false;
    in_month integer;   -- which day, or which such weekday, of the month; -1 for the last
    weekday integer;    -- 1 is Monday
    direction integer;  -- to the weekday before (-1), from today on (0) or after (1); NULL for that of the week
    months bigint := 0;
    days bigint := 0;
    workdays bigint := 0;
    seconds bigint := 0;

    clock timestamp;
    day date;
BEGIN
    IF zone IS NULL OR length(expression) > 200 OR btrim(rest) = ''
        OR base NOT BETWEEN '0001-01-01 00:00+00' AND '9999-12-31 00:00+00' THEN
        RETURN NULL;
    END IF;
    rest := regexp_replace(ltrim(rest), '([0-9]{4}-[0-9]{2}-[0-9]{2})t([0-9])', '\1 \2');
    rest := regexp_replace(rest, month_name || '\.? ([0-9]{1,2}(?:st|nd|rd|th)?) ?, ?([0-9]{4} )', '\1 \2 \3');

    -- Each turn reads one phrase; part[1] is all of it.
    WHILE rest <> '' LOOP
        part := regexp_match(rest,
            '^(([+-] ?)?([0-9]{1,6}) ?' || unit || '|(last|previous|this|next) ' || unit || ') ');
        IF part IS NOT NULL THEN
            amount := CASE WHEN part[5] IN ('last', 'previous') THEN -1 WHEN part[5] = 'this' THEN 0
                WHEN part[5] = 'next' THEN 1 WHEN part[2] LIKE '-%' THEN -part[3]::bigint ELSE part[3]::bigint END;
            IF rest NOT LIKE 'last day of %' THEN
                shape := shape || CASE WHEN part[6] = 'week' THEN 'week '
                    WHEN coalesce(part[4], part[6]) IN ('year', 'month') THEN 'months '
                    WHEN coalesce(part[4], part[6]) IN ('fortnight', 'week', 'day') THEN 'days '
                    WHEN coalesce(part[4], part[6]) = 'weekday' THEN 'workdays ' ELSE 'seconds ' END;
                CASE coalesce(part[4], part[6])
                    WHEN 'year' THEN months := months + amount * 12;
                    WHEN 'month' THEN months := months + amount;
                    WHEN 'fortnight' THEN days := days + amount * 14;
                    WHEN 'week' THEN days := days + amount * 7;
                    WHEN 'day' THEN days := days + amount;
                    WHEN 'weekday' THEN workdays := workdays + amount;
                    WHEN 'hour' THEN seconds := seconds + amount * 3600;
                    WHEN 'min', 'minute' THEN seconds := seconds + amount * 60;
                    ELSE seconds := seconds + amount;
                END CASE;
                rest := ltrim(substr(rest, length(part[1]) + 1));
                CONTINUE;
            END IF;
        END IF;

        IF rest ~ '^(first|last) day of ' THEN
            part := regexp_match(rest, '^((first|last) day of)');
            shape := shape || 'edge ';
            in_month := CASE part[2] WHEN 'first' THEN 1 ELSE -1 END;

        ELSIF rest ~ '^(now|ago) ' THEN
            part := ARRAY[left(rest, 3)];
            IF part[1] = 'ago' THEN
                shape := shape || 'ago ';
                months := -months;
                days := -days;
                workdays := -workdays;
                seconds := -seconds;
            END IF;

        ELSIF rest ~ ('^(today|midnight|yesterday|tomorrow|([a-z]+ )?' || day_name || ') ')
            AND rest !~ ('^(noon|' || month_name || ') ') THEN
            -- PHP's releases disagree on whether these words drop a time that stands before them.
            IF named_time IS NOT NULL THEN
                RETURN NULL;
            END IF;
            at_midnight := true;
            part := regexp_match(rest, '^(today|midnight|yesterday|tomorrow) ');
            IF part[1] IN ('yesterday', 'tomorrow') THEN
                shape := shape || 'neighbour ';
                days := CASE part[1] WHEN 'yesterday' THEN -1 ELSE 1 END;
            ELSIF part IS NULL THEN
                part := coalesce(
                    regexp_match(rest, '^((first|second|third|fourth|fifth|last) ' || day_name || '( of)) '),
                    regexp_match(rest, '^((last |previous |this |next )?' || day_name || ') '));
                IF part IS NULL THEN
                    RETURN NULL;
                END IF;
                weekday := array_position(day_names, left(part[3], 3));
                IF part[4] IS NOT NULL THEN
                    shape := shape || 'ordinal ';
                    in_month := coalesce(array_position('{first,second,third,fourth,fifth}', part[2]), -1);
                ELSE
                    direction := CASE WHEN part[2] IN ('last ', 'previous ') THEN -1
                        WHEN part[2] = 'next ' THEN 1 ELSE 0 END;
                    shape := shape || CASE WHEN part[2] IS NULL THEN 'weekday ' ELSE 'nearest ' END;
                END IF;
            END IF;

        ELSIF rest ~ '^(noon|[0-9]{1,2}(:| ?[ap]m ))' THEN
            part := regexp_match(regexp_replace(rest, '^noon ', '12pm '),
                '^(([0-9]{1,2})(?::([0-5][0-9])(?::([0-5][0-9])(?:\.0+)?)?)?(?: ?([ap])m)?'
                '(?: ?(z|utc|[+-][0-9]{2}:?[0-9]{2}))?) ');
            IF part IS NULL OR named_time IS NOT NULL OR part[2]::integer > 24
                OR part[5] IS NOT NULL AND part[2]::integer NOT BETWEEN 1 AND 12
                -- In "23:59 -1440 minutes" the number is no zone.
                OR part[6] ~ '^[+-]' AND substr(rest, length(part[1]) + 1) ~ ('^ ' || unit || ' ') THEN
                RETURN NULL;
            END IF;
            named_time := make_interval(
                hours => CASE part[5] WHEN 'a' THEN part[2]::integer % 12 WHEN 'p' THEN part[2]::integer % 12 + 12
                    ELSE part[2]::integer END,
                mins => coalesce(part[3], '0')::integer, secs => coalesce(part[4], '0')::integer);
            named_zone := CASE WHEN part[6] IN ('z', 'utc') THEN 'UTC' ELSE part[6] END;

        ELSIF named_month IS NULL THEN
            -- The date is brought into the order phrase, year, month, day.
            part := coalesce(
                regexp_match(rest, '^(([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})) '),
                (SELECT ARRAY[m[1], m[4], m[3], m[2]]
                    FROM regexp_match(rest, '^(([0-9]{1,2})[.-]([0-9]{1,2})[.-]([0-9]{4})) ') m WHERE m IS NOT NULL),
                (SELECT ARRAY[m[1], m[4], m[2], m[3]]
                    FROM regexp_match(rest, '^(([0-9]{1,2})/([0-9]{1,2})/([0-9]{4})) ') m WHERE m IS NOT NULL),
                (SELECT ARRAY[m[1], m[4], m[3], m[2]]
                    FROM regexp_match(rest, '^(([0-9]{1,2})(?:\.|st|nd|rd|th)? ' || month_name || '(?: ([0-9]{4}))?) ') m
                    WHERE m IS NOT NULL),
                (SELECT ARRAY[m[1], m[4], m[2], coalesce(m[3], CASE WHEN m[4] IS NOT NULL THEN '1' END)]
                    FROM regexp_match(rest,
                        '^(' || month_name || '(?: ([0-9]{1,2})(?:st|nd|rd|th)?)?(?: ([0-9]{4}))?) ') m
                    WHERE m IS NOT NULL));
            named_year := part[2];
            named_month := CASE WHEN part[3] ~ '^[0-9]' THEN part[3]::integer
                ELSE array_position(month_names, left(part[3], 3)) END;
            named_day := part[4];
            IF part IS NULL OR named_month > 12 OR named_day > 31 THEN
                RETURN NULL;
            END IF;
            shape := shape || 'date ';
            at_midnight := true;

        ELSE
            RETURN NULL;
        END IF;
        rest := ltrim(substr(rest, length(part[1]) + 1));
    END LOOP;

    -- PHP accepts other mixtures too, but gives them meanings that nobody would guess.
    IF shape !~ ('^((date )?(months |days |seconds |ago )*|neighbour (months |days |seconds )*|workdays (ago )?'
            '|(date )?(months )*edge (date )?(months |days |seconds |ago )*|ordinal (date |months )?'
            '|(weekday |week |weekday week |week weekday )(days |seconds )*|days weekday |nearest (seconds )*)$')
        OR shape ~ 'workdays' AND workdays = 0 OR shape ~ 'ordinal' AND abs(months) >= 12
        -- With months or weekdays, PHP takes 24:00 to some other day than the next.
        OR named_time >= '24:00' AND shape !~ '^(date |neighbour )?(days |seconds |ago )*$'
        OR named_zone IS NOT NULL AND (named_year IS NULL OR shape <> 'date ')
        -- These bounds keep every step below within the range of a date.
        OR abs(months) > 12000 OR abs(days) > 365000 OR abs(workdays) > 1000 OR abs(seconds) > 31536000000
    THEN
        RETURN NULL;
    END IF;
    IF shape ~ 'week ' THEN
        -- "last week" alone is its Monday.
        weekday := coalesce(weekday, 1);
        direction := NULL;
    END IF;
    IF named_zone IS NOT NULL THEN
        zone := time_permissions.read_time_zone(named_zone);
    END IF;
    clock := date_trunc('second', base AT TIME ZONE zone);
    named_year := coalesce(named_year, extract(year FROM clock));
    named_month := coalesce(named_month, extract(month FROM clock));
    named_day := coalesce(named_day, extract(day FROM clock));
    day := date '2000-01-01' + make_interval(named_year - 2000, named_month - 1);

    IF in_month IS NOT NULL THEN
        day := day + make_interval(months => months::integer);
        IF in_month = -1 THEN
            day := day + interval '1 month -1 day';
            day := day - coalesce((extract(isodow FROM day)::integer - weekday + 7) % 7, 0);
        ELSIF weekday IS NOT NULL THEN
            day := day + (weekday - extract(isodow FROM day)::integer + 7) % 7 + (in_month - 1) * 7;
        END IF;
    ELSE
        day := day + named_day - 1;
        IF weekday IS NOT NULL THEN
            amount := weekday - extract(isodow FROM day);
            day := day + CASE WHEN direction IS NULL THEN amount WHEN direction = 0 THEN (amount + 7) % 7
                WHEN direction = 1 THEN (amount + 6) % 7 + 1 ELSE (amount + 7) % 7 - 7 END::integer;
        END IF;
        -- A day that the new month lacks runs over into the next: a month before 31 March is 3 March.
        day := (date_trunc('month', day::timestamp) + make_interval(months => months::integer))::date
            + extract(day FROM day)::integer - 1 + days::integer;
    END IF;
    FOR step IN 1..abs(workdays) LOOP
        LOOP
            day := day + sign(workdays)::integer;
            EXIT WHEN extract(isodow FROM day) < 6;
        END LOOP;
    END LOOP;

    named_time := coalesce(named_time, CASE WHEN at_midnight THEN interval '0' ELSE clock::time::interval END);
    RETURN ((day + named_time) AT TIME ZONE zone) + make_interval(secs => seconds);
END
$$;

CREATE OR REPLACE FUNCTION time_permissions.latest_relative_time(expressions text, base timestamptz, time_zone text)
RETURNS timestamptz LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN count(instant) = count(*) THEN max(instant) END
    -- The comma of "January 1, 2020" does not end an entry.
    FROM regexp_replace(left(expressions, 2000) COLLATE "C",
            '(\m(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)\.?(\s+[0-9]{1,2}(?:st|nd|rd|th)?)\s*,\s*([0-9]{4})(?=\s|,|$)',
            '\1\2 \3', 'gi') entries,
        string_to_table(entries, ',') expression, time_permissions.relative_time(expression, base, time_zone) instant
    WHERE length(expressions) <= 2000
$$;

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

CREATE OR REPLACE VIEW entities AS
SELECT entity, relation::regclass, key, open, read_sql
FROM jsonb_to_recordset(listed('entities')) AS (entity text, relation oid, key text[], open text[], read_sql text);

CREATE OR REPLACE VIEW permissions AS
SELECT * FROM jsonb_to_recordset(listed('permissions')) AS (
    entity text, permission text, access text[], properties text[], restrictive boolean, when_source text, check_source text,
    disabled_when_source text, message text, description text, when_sql text, check_sql text);

CREATE OR REPLACE VIEW actions AS
SELECT * FROM jsonb_to_recordset(listed('actions')) AS (
    entity text, action text, when_source text, function text, message text, description text, when_sql text);

CREATE OR REPLACE VIEW sets AS
SELECT * FROM jsonb_to_recordset(listed('sets')) AS (name text, column_name text, used boolean, source text, sql text);
-- The library fills this table at the next DDL command.
CREATE TABLE installed_place (
    schema name,
    name name,
    relation regclass,
    owner regrole NOT NULL,
    entity text,
    is_listed boolean NOT NULL,
    shape text NOT NULL,
    former regclass,
    is_new boolean NOT NULL DEFAULT false,
    is_settled boolean NOT NULL DEFAULT true,
    refusal text,
    PRIMARY KEY (schema, name)
);
COMMENT ON TABLE installed_place IS 'Internal: the names of the tables that the policy protects or reads, and who holds each';
ALTER TABLE installed_place ENABLE ROW LEVEL SECURITY;
CREATE POLICY administrators ON installed_place FOR SELECT USING (has_function_privilege('time_permissions.export()', 'EXECUTE'));
CREATE TRIGGER refuse_edit BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON installed_place EXECUTE FUNCTION refuse_edit();
SELECT pg_extension_config_dump('installed_place', 'WHERE relation IS NULL OR relation::oid IN (SELECT oid FROM pg_catalog.pg_class)');
