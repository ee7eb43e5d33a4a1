-- Dates as people write them into settings: "2026-03-31 23:59:59", "last day of last month", "+10 days".
-- The meaning is that of PHP's date parser. Text outside the part of it that is read here gives NULL.

CREATE FUNCTION time_permissions.read_time_zone(name text) RETURNS text
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    iso text[] := regexp_match(name, '^([+-])(0[0-9]|1[0-4]):?([0-5][0-9])?$');
BEGIN
    IF iso IS NOT NULL THEN
        -- PostgreSQL counts such an offset westward.
        RETURN format('UTC%s%s:%s', translate(iso[1], '+-', '-+'), iso[2], coalesce(iso[3], '00'));
    END IF;
    -- With other digits it would be a POSIX rule, which can shift a day by a whole week.
    IF name !~ '^([A-Za-z][A-Za-z_/-]{0,63}|Etc/GMT[+-](1[0-2]|[0-9]))$' THEN
        RETURN NULL;
    END IF;
    BEGIN
        PERFORM timestamp '2000-01-01' AT TIME ZONE name;
    EXCEPTION WHEN invalid_parameter_value THEN
        RETURN NULL;
    END;
    RETURN name;
END
$$;
COMMENT ON FUNCTION time_permissions.read_time_zone(text) IS
    'A time zone''s name or ISO 8601 offset in the form that AT TIME ZONE takes; NULL for any other text';

CREATE FUNCTION time_permissions.relative_time(expression text, base timestamptz, time_zone text) RETURNS timestamptz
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
COMMENT ON FUNCTION time_permissions.relative_time(text, timestamptz, text) IS
    'The instant that text such as "last day of last month 23:59:59" names, seen from base in a time zone; NULL if it cannot be read';

CREATE FUNCTION time_permissions.latest_relative_time(expressions text, base timestamptz, time_zone text)
RETURNS timestamptz LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN count(instant) = count(*) THEN max(instant) END
    -- The comma of "January 1, 2020" does not end an entry.
    FROM regexp_replace(left(expressions, 2000) COLLATE "C",
            '(\m(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)\.?(\s+[0-9]{1,2}(?:st|nd|rd|th)?)\s*,\s*([0-9]{4})(?=\s|,|$)',
            '\1\2 \3', 'gi') entries,
        string_to_table(entries, ',') expression, time_permissions.relative_time(expression, base, time_zone) instant
    WHERE length(expressions) <= 2000
$$;
COMMENT ON FUNCTION time_permissions.latest_relative_time(text, timestamptz, text) IS
    'The latest of a comma-separated list of relative times; NULL if any of them cannot be read';
