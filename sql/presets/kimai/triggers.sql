-- What Kimai does on a user's behalf with data that the user may not see or write.
-- complete_preset runs this on existing databases. It drops the functions first, since replacing one would keep its owner.
--
-- The SECURITY DEFINER functions get the schema's name written into their text. With the schema on their search path,
-- anyone who may create a function there could have it called in place of a built-in one, with their owner's privileges.
DROP FUNCTION IF EXISTS kimai2_strip_deleted_role(), kimai2_ignore_sent_rates(), kimai2_calculate_rates() CASCADE;

-- Users name their roles in text, so no foreign key can do this.
DO $create$ BEGIN EXECUTE pg_catalog.format(
'CREATE FUNCTION kimai2_strip_deleted_role() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET row_security = off AS %L', pg_catalog.replace($$
BEGIN
    IF OLD.name IN ('ROLE_USER', 'ROLE_TEAMLEAD', 'ROLE_ADMIN', 'ROLE_SUPER_ADMIN') THEN
        RETURN NULL;
    END IF;
    UPDATE @schema@.kimai2_users SET roles = (
        SELECT format('a:%s:{%s}', count(*), string_agg(entry, '' ORDER BY place))
        FROM (
            SELECT place, format('i:%s;s:%s:"%s";',
                row_number() OVER (ORDER BY place) - 1, octet_length(convert_to(role, 'UTF8')), role) AS entry
            FROM unnest(time_permissions.php_array_values(roles)) WITH ORDINALITY held (role, place)
            WHERE upper(role COLLATE "C") <> OLD.name
        ) kept
    )
    WHERE time_permissions.php_array_has(roles, OLD.name);
    RETURN NULL;
END
$$, '@schema@', pg_catalog.quote_ident(CURRENT_SCHEMA))); END $create$;
REVOKE EXECUTE ON FUNCTION kimai2_strip_deleted_role() FROM PUBLIC;
CREATE TRIGGER strip_from_users AFTER DELETE ON kimai2_roles FOR EACH ROW EXECUTE FUNCTION kimai2_strip_deleted_role();

-- An application that saves as Kimai does sends the rates along, whoever the user is. Accepting them would let users
-- set their own price, and accepting only the right ones would let them test a guess at a masked value.
CREATE FUNCTION kimai2_ignore_sent_rates() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT row_security_active(TG_RELID) THEN
        RETURN NEW;
    ELSIF TG_OP = 'INSERT' THEN
        IF (NEW.rate, NEW.internal_rate, NEW.hourly_rate, NEW.fixed_rate) IS NOT DISTINCT FROM (0, NULL, NULL, NULL) THEN
            RETURN NEW;
        END IF;
    -- An update of nothing but the rates is meant to change them, so the policy gets to refuse it.
    ELSIF (NEW."user", NEW.project_id, NEW.activity_id, NEW.start_time, NEW.end_time, NEW.duration, NEW.break,
            NEW.description, NEW.billable, NEW.exported, NEW.modified_at)
        IS NOT DISTINCT FROM (OLD."user", OLD.project_id, OLD.activity_id, OLD.start_time, OLD.end_time, OLD.duration, OLD.break,
            OLD.description, OLD.billable, OLD.exported, OLD.modified_at)
    THEN
        RETURN NEW;
    END IF;

    IF time_permissions.can(CASE NEW."user"::text WHEN time_permissions.current_user_id()
        THEN 'edit_rate_own_timesheet' ELSE 'edit_rate_other_timesheet' END)
    THEN
        RETURN NEW;
    END IF;

    -- To the policy, a value is unchanged if it is the default, the visible value, or NULL in place of a hidden one.
    IF TG_OP = 'UPDATE' AND time_permissions.can('read', 'Timesheet', OLD.id::text, 'Rate') THEN
        NEW.rate := OLD.rate;
        NEW.internal_rate := OLD.internal_rate;
        NEW.hourly_rate := OLD.hourly_rate;
        NEW.fixed_rate := OLD.fixed_rate;
    ELSE
        NEW.rate := CASE TG_OP WHEN 'INSERT' THEN 0 END;
        NEW.internal_rate := NULL;
        NEW.hourly_rate := NULL;
        NEW.fixed_rate := NULL;
    END IF;
    RETURN NEW;
END
$$;
REVOKE EXECUTE ON FUNCTION kimai2_ignore_sent_rates() FROM PUBLIC;
-- Triggers fire in the order of their names, and this one must come before "!time_permissions" checks the write.
CREATE TRIGGER "!ignore_sent_rates" BEFORE INSERT OR UPDATE OF rate, internal_rate, hourly_rate, fixed_rate
    ON kimai2_timesheet FOR EACH ROW EXECUTE FUNCTION kimai2_ignore_sent_rates();
-- Kimai's own table has no default.
ALTER TABLE kimai2_timesheet ALTER rate SET DEFAULT 0;

-- Any rate that the statement changes has passed the policy by now, and is kept.
DO $create$ BEGIN EXECUTE pg_catalog.format(
'CREATE FUNCTION kimai2_calculate_rates() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET row_security = off AS %L', pg_catalog.replace($$
DECLARE
    keeps_internal_rate CONSTANT boolean := NEW.internal_rate IS DISTINCT FROM OLD.internal_rate;
    listed record;
    personal record;
    hours numeric;
    digits integer := 4;
    cost numeric;
BEGIN
    IF NEW.rate IS DISTINCT FROM coalesce(OLD.rate, 0) THEN
        RETURN NEW;
    ELSIF TG_OP = 'UPDATE' AND (NEW.hourly_rate, NEW.fixed_rate) IS NOT DISTINCT FROM (OLD.hourly_rate, OLD.fixed_rate) THEN
        IF (NEW."user", NEW.project_id, NEW.activity_id) <> (OLD."user", OLD.project_id, OLD.activity_id) THEN
            NEW.hourly_rate := NULL;
            NEW.fixed_rate := NULL;
        ELSIF (NEW.start_time, NEW.end_time, NEW.duration, NEW.break)
            IS NOT DISTINCT FROM (OLD.start_time, OLD.end_time, OLD.duration, OLD.break)
        THEN
            RETURN NEW;
        END IF;
    END IF;

    SELECT rate::numeric, internal_rate::numeric, fixed INTO listed
    FROM (
        SELECT 1 AS place, id, user_id, rate, internal_rate, fixed FROM @schema@.kimai2_activities_rates
        WHERE activity_id = NEW.activity_id
        UNION ALL
        SELECT 2, id, user_id, rate, internal_rate, fixed FROM @schema@.kimai2_projects_rates WHERE project_id = NEW.project_id
        UNION ALL
        SELECT 3, id, user_id, rate, internal_rate, fixed FROM @schema@.kimai2_customers_rates
        WHERE customer_id = (SELECT customer_id FROM @schema@.kimai2_projects WHERE id = NEW.project_id)
    ) rates
    WHERE user_id = NEW."user" OR user_id IS NULL
    ORDER BY place, user_id NULLS LAST, id DESC
    LIMIT 1;

    -- A failed cast would quote the masked value.
    SELECT max(value::numeric) FILTER (WHERE name = 'hourly_rate') AS hourly_rate,
        max(value::numeric) FILTER (WHERE name = 'internal_rate') AS internal_rate INTO personal
    FROM @schema@.kimai2_user_preferences
    WHERE user_id = NEW."user" AND value ~ '^-?[0-9]{1,15}([.][0-9]{1,20})?$';

    -- Without any rate to go by, a total that was entered by hand stays.
    IF num_nonnulls(listed.rate, personal.hourly_rate, personal.internal_rate,
        NEW.hourly_rate, NEW.fixed_rate, OLD.hourly_rate, OLD.fixed_rate) = 0
    THEN
        RETURN NEW;
    END IF;

    hours := coalesce(NEW.duration, CASE WHEN isfinite(NEW.start_time) AND isfinite(NEW.end_time)
        THEN extract(epoch FROM NEW.end_time) - extract(epoch FROM NEW.start_time) - coalesce(NEW.break, 0) END, 0) / 3600.0;
    IF EXISTS (SELECT FROM @schema@.kimai2_configuration WHERE name = 'invoice.rounding_mode' AND value = 'decimal') THEN
        hours := round(hours, 2);
        digits := 2;
    END IF;

    IF NEW.end_time IS NULL THEN
        NEW.rate := 0;
        cost := 0;
    ELSIF NEW.fixed_rate IS NOT NULL OR listed.fixed THEN
        NEW.fixed_rate := coalesce(NEW.fixed_rate, listed.rate);
        NEW.rate := NEW.fixed_rate;
        cost := coalesce(CASE WHEN listed.fixed THEN listed.internal_rate END,
            round(personal.internal_rate * hours, digits), NEW.fixed_rate::numeric);
    ELSE
        NEW.hourly_rate := coalesce(NEW.hourly_rate, listed.rate, personal.hourly_rate, 0);
        NEW.rate := trim_scale(round(NEW.hourly_rate::numeric * hours, digits));
        cost := round(coalesce(listed.internal_rate, personal.internal_rate, NEW.hourly_rate::numeric) * hours, digits);
    END IF;
    IF NOT keeps_internal_rate THEN
        NEW.internal_rate := trim_scale(cost);
    END IF;
    RETURN NEW;
END
$$, '@schema@', pg_catalog.quote_ident(CURRENT_SCHEMA))); END $create$;
REVOKE EXECUTE ON FUNCTION kimai2_calculate_rates() FROM PUBLIC;
CREATE TRIGGER calculate_rates
    BEFORE INSERT OR UPDATE OF "user", project_id, activity_id, start_time, end_time, duration, break, hourly_rate, fixed_rate
    ON kimai2_timesheet FOR EACH ROW EXECUTE FUNCTION kimai2_calculate_rates();
