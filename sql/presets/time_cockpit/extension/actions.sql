-- The actions of the preset time_cockpit. Table names are unqualified: `execute` sets the search path to the policy's
-- schemas. Called directly, these functions are bound by the rules like any other SQL.

CREATE FUNCTION time_permissions.time_cockpit_check_arguments(arguments jsonb, known text[]) RETURNS void
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    hint text := CASE WHEN known = '{}' THEN 'This action takes no arguments.'
                      ELSE format('This action takes: %s.', array_to_string(known, ', ')) END;
    argument record;
BEGIN
    IF jsonb_typeof(arguments) <> 'object' THEN
        RAISE invalid_parameter_value USING MESSAGE = 'the arguments must be a JSON object', HINT = hint;
    END IF;
    FOR argument IN SELECT * FROM jsonb_each(arguments) LOOP
        IF argument.key <> ALL (known) THEN
            RAISE invalid_parameter_value USING MESSAGE = format('unknown argument "%s"', argument.key), HINT = hint;
        ELSIF jsonb_typeof(argument.value) NOT IN ('string', 'null') THEN
            RAISE invalid_parameter_value USING MESSAGE = format('the argument "%s" must be a string', argument.key);
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION time_permissions.time_cockpit_check_arguments IS
    'Raises unless the arguments of a time_cockpit action are an object of known strings.';

CREATE FUNCTION time_permissions.time_cockpit_date_argument(arguments jsonb, name text) RETURNS date
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    -- What other forms mean depends on the session's DateStyle.
    IF arguments ->> name !~ '^\d{4}-\d{2}-\d{2}$' THEN
        RAISE invalid_datetime_format USING MESSAGE = format('the argument "%s" must be a date like 2031-03-09', name);
    END IF;
    RETURN (arguments ->> name)::date;
END $$;
COMMENT ON FUNCTION time_permissions.time_cockpit_date_argument IS
    'Reads a YYYY-MM-DD argument of a time_cockpit action.';

CREATE FUNCTION time_permissions.time_cockpit_decide_absence(kind text, key uuid, approve boolean, arguments jsonb)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    reason text := arguments ->> 'reason';
    absence record;
BEGIN
    PERFORM time_permissions.time_cockpit_check_arguments(
        arguments, CASE WHEN approve THEN '{}' ELSE '{reason}' END::text[]);
    -- A rejection is stored before the row goes, so that auditing triggers see its reason.
    EXECUTE format(
        'UPDATE %I SET approved_timestamp_utc = $1, approver_uuid = $2, rejection_reason = $3'
        ' WHERE %I = $4 AND approved_timestamp_utc IS NULL'
        ' RETURNING user_detail_uuid, begin_time, approved_timestamp_utc, approver_uuid', kind, kind || '_uuid')
    INTO absence
    USING CASE WHEN approve THEN statement_timestamp() AT TIME ZONE 'UTC' END,
        time_permissions.current_user_id()::uuid, reason, key;
    IF absence.user_detail_uuid IS NULL THEN
        RAISE object_not_in_prerequisite_state USING MESSAGE = 'this absence is not waiting for a decision';
    END IF;
    IF approve THEN
        RETURN jsonb_build_object(
            'approved_timestamp_utc', absence.approved_timestamp_utc, 'approver_uuid', absence.approver_uuid);
    END IF;

    EXECUTE format('DELETE FROM %I WHERE %I = $1', kind, kind || '_uuid') USING key;
    -- Notification managers read this too, so it does not say what kind of absence it was.
    INSERT INTO notification (user_detail_uuid, notification_content)
    VALUES (absence.user_detail_uuid,
            concat_ws(' ', format('Your request for %s was rejected.', to_char(absence.begin_time, 'YYYY-MM-DD')), reason));
    RETURN jsonb_build_object('rejection_reason', reason);
END $$;
COMMENT ON FUNCTION time_permissions.time_cockpit_decide_absence IS
    'Approves an absence in the table `kind`, or deletes it and notifies its owner.';

CREATE FUNCTION time_permissions.time_cockpit_approve_vacation(key uuid, arguments jsonb) RETURNS jsonb
LANGUAGE sql RETURN time_permissions.time_cockpit_decide_absence('vacation', key, true, arguments);
COMMENT ON FUNCTION time_permissions.time_cockpit_approve_vacation IS 'The action Vacation.Approve.';

CREATE FUNCTION time_permissions.time_cockpit_reject_vacation(key uuid, arguments jsonb) RETURNS jsonb
LANGUAGE sql RETURN time_permissions.time_cockpit_decide_absence('vacation', key, false, arguments);
COMMENT ON FUNCTION time_permissions.time_cockpit_reject_vacation IS 'The action Vacation.Reject.';

CREATE FUNCTION time_permissions.time_cockpit_approve_sick_leave(key uuid, arguments jsonb) RETURNS jsonb
LANGUAGE sql RETURN time_permissions.time_cockpit_decide_absence('sick_leave', key, true, arguments);
COMMENT ON FUNCTION time_permissions.time_cockpit_approve_sick_leave IS 'The action SickLeave.Approve.';

CREATE FUNCTION time_permissions.time_cockpit_reject_sick_leave(key uuid, arguments jsonb) RETURNS jsonb
LANGUAGE sql RETURN time_permissions.time_cockpit_decide_absence('sick_leave', key, false, arguments);
COMMENT ON FUNCTION time_permissions.time_cockpit_reject_sick_leave IS 'The action SickLeave.Reject.';

CREATE FUNCTION time_permissions.time_cockpit_approve_compensatory_time(key uuid, arguments jsonb) RETURNS jsonb
LANGUAGE sql RETURN time_permissions.time_cockpit_decide_absence('compensatory_time', key, true, arguments);
COMMENT ON FUNCTION time_permissions.time_cockpit_approve_compensatory_time IS 'The action CompensatoryTime.Approve.';

CREATE FUNCTION time_permissions.time_cockpit_reject_compensatory_time(key uuid, arguments jsonb) RETURNS jsonb
LANGUAGE sql RETURN time_permissions.time_cockpit_decide_absence('compensatory_time', key, false, arguments);
COMMENT ON FUNCTION time_permissions.time_cockpit_reject_compensatory_time IS 'The action CompensatoryTime.Reject.';

CREATE FUNCTION time_permissions.time_cockpit_next_invoice_number(invoice_year integer) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    pattern text := coalesce(
        (SELECT s.invoice_number_pattern FROM global_settings s WHERE s.invoice_number_pattern LIKE '%{number}%'),
        '{year}-{number}');
    counted text;
    candidate text;
BEGIN
    LOOP
        INSERT INTO invoice_number AS counter (year, last_number) VALUES (invoice_year, 1)
        ON CONFLICT (year) DO UPDATE SET last_number = counter.last_number + 1
        RETURNING counter.last_number INTO STRICT counted;
        candidate := replace(replace(pattern, '{year}', invoice_year::text),
                             '{number}', lpad(counted, greatest(4, length(counted)), '0'));
        -- The second test lets the partial index answer.
        IF NOT EXISTS (SELECT FROM invoice i WHERE i.invoice_number = candidate AND i.invoice_number <> '') THEN
            RETURN candidate;
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION time_permissions.time_cockpit_next_invoice_number IS
    'Counts up to the next invoice number of a year that no invoice has.';

CREATE FUNCTION time_permissions.time_cockpit_create_invoice(key uuid, arguments jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    first_day date;
    last_day date;
    issued_on date;
    terms record;
    created record;
    summary jsonb;
BEGIN
    PERFORM time_permissions.time_cockpit_check_arguments(
        arguments, '{from, to, invoice_date, invoice_number, description}');
    first_day := coalesce(time_permissions.time_cockpit_date_argument(arguments, 'from'), '-infinity');
    last_day := coalesce(time_permissions.time_cockpit_date_argument(arguments, 'to'), 'infinity');
    issued_on := coalesce(time_permissions.time_cockpit_date_argument(arguments, 'invoice_date'), current_date);

    SELECT p.billable AND p.fixed_price IS NOT TRUE AS by_the_hour, coalesce(p.hourly_rate, c.hourly_rate) AS rate
    INTO terms
    FROM project p LEFT JOIN customer c ON c.customer_uuid = p.customer_uuid
    WHERE p.project_uuid = key;
    IF terms.by_the_hour IS NOT TRUE THEN
        RAISE object_not_in_prerequisite_state USING MESSAGE = 'this project is not billed by the hour',
            HINT = 'It must be billable and have no fixed price. Otherwise, insert the invoice and its details.';
    END IF;

    INSERT INTO invoice AS i (project_uuid, invoice_number, invoice_date, invoice_description)
    VALUES (key,
            coalesce(nullif(arguments ->> 'invoice_number', ''),
                     time_permissions.time_cockpit_next_invoice_number(extract(year FROM issued_on)::integer)),
            issued_on, arguments ->> 'description')
    RETURNING i.invoice_uuid, i.invoice_number INTO created;

    -- Claiming the timesheets in the statement that sums them keeps two invoices from billing the same one.
    WITH billed AS (
        UPDATE timesheet t
        SET invoice_uuid = created.invoice_uuid,
            hourly_rate_billed = coalesce(
                t.hourly_rate, (SELECT k.hourly_rate FROM task k WHERE k.task_uuid = t.task_uuid), terms.rate)
        WHERE (t.project_uuid = key OR t.task_uuid = ANY (ARRAY(SELECT k.task_uuid FROM task k WHERE k.project_uuid = key)))
          AND NOT EXISTS (SELECT FROM task k WHERE k.task_uuid = t.task_uuid AND k.project_uuid <> key)
          AND t.invoice_uuid IS NULL AND t.no_billing IS NOT TRUE AND t.end_time > t.begin_time
          AND t.begin_time::date BETWEEN first_day AND last_day
        RETURNING t.task_uuid, t.hourly_rate_billed, t.begin_time, t.end_time
    ), lines AS (
        INSERT INTO invoice_detail AS d (invoice_uuid, task_uuid, quantity, price)
        SELECT created.invoice_uuid, task_uuid, round(sum(extract(epoch FROM end_time - begin_time)) / 3600, 2),
               hourly_rate_billed
        FROM billed GROUP BY task_uuid, hourly_rate_billed
        RETURNING d.quantity, d.price
    ), dated AS (
        UPDATE invoice i
        SET (service_start_date, service_end_date) = (SELECT min(begin_time)::date, max(begin_time)::date FROM billed)
        WHERE i.invoice_uuid = created.invoice_uuid
    )
    SELECT jsonb_build_object(
        'timesheets', (SELECT count(*) FROM billed),
        'hours', sum(quantity),
        'total', CASE WHEN every(price IS NOT NULL) THEN sum(round(quantity * price, 2)) END)
    INTO summary FROM lines;

    IF summary -> 'timesheets' = '0' THEN
        RAISE object_not_in_prerequisite_state USING MESSAGE = 'this project has no unbilled timesheets in the period';
    ELSIF summary -> 'total' = 'null' THEN
        RAISE WARNING 'some hours have no rate, so invoice % has details without a price', created.invoice_number
        USING HINT = 'Set hourly_rate on the timesheet, the task, the project or the customer.';
    END IF;
    RETURN to_jsonb(created) || summary;
END $$;
COMMENT ON FUNCTION time_permissions.time_cockpit_create_invoice IS 'The action Project.CreateInvoice.';
