-- The tables of the preset time_cockpit. Times are local to the policy's time zone, unless named `_utc`.
--
-- A cascade is not checked against the rules, so there is one only where the child is part of its parent.
-- Keys to `project` and `user_detail` are RESTRICT: otherwise one statement could replace a project with one that has
-- other managers, or a user with one who has other terms.

-- Settings and reference data

CREATE TABLE global_settings (
    global_settings_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    booking_completion_date date,
    booking_completion_day integer NOT NULL DEFAULT 15 CHECK (booking_completion_day BETWEEN 1 AND 28),
    vacation_approval_enabled boolean NOT NULL DEFAULT false,
    sick_leave_approval_enabled boolean NOT NULL DEFAULT false,
    compensatory_time_approval_enabled boolean NOT NULL DEFAULT false,
    invoice_number_pattern text NOT NULL DEFAULT '{year}-{number}' CHECK (invoice_number_pattern LIKE '%{number}%'),
    timesheet_suggestions_enabled boolean NOT NULL DEFAULT true
);
CREATE UNIQUE INDEX global_settings_has_one_row ON global_settings ((true));
COMMENT ON COLUMN global_settings.booking_completion_date IS 'The last closed day. When null, months close one by one.';
COMMENT ON COLUMN global_settings.booking_completion_day IS 'The day of the month on which the month before closes.';

CREATE TABLE feature_flag (
    feature_flag_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text NOT NULL UNIQUE,
    is_enabled boolean NOT NULL DEFAULT true
);

CREATE TABLE calendar_week_rule (
    calendar_week_rule_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text,
    description text
);

CREATE TABLE culture_info (
    culture_info_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    culture_info_name text NOT NULL,
    display_name text
);

CREATE TABLE country (
    country_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    country_name text NOT NULL,
    iso_code text
);

CREATE TABLE means_of_transport (
    means_of_transport_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text,
    description text
);

CREATE TABLE import_definition (
    import_definition_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    import_definition_name text,
    definition jsonb
);

CREATE TABLE template_query (
    template_query_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    template_query_name text,
    query text
);

CREATE TABLE legal_holiday_calendar (
    legal_holiday_calendar_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    calendar_name text NOT NULL,
    description text
);

CREATE TABLE legal_holiday (
    legal_holiday_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    legal_holiday_name text NOT NULL,
    legal_holiday_date date NOT NULL,
    legal_holiday_calendar_uuid uuid NOT NULL REFERENCES legal_holiday_calendar ON DELETE CASCADE
);
CREATE INDEX ON legal_holiday (legal_holiday_calendar_uuid, legal_holiday_date);

CREATE TABLE working_time_limit (
    working_time_limit_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text NOT NULL,
    working_time_limit_name text,
    country_uuid uuid REFERENCES country,
    is_pre_configured boolean NOT NULL DEFAULT false,
    max_daily_working_hours numeric,
    max_weekly_working_hours numeric,
    break_after_hours numeric,
    min_break_length_in_minutes numeric,
    break_check_is_active boolean NOT NULL DEFAULT false,
    daily_working_time_check_is_active boolean NOT NULL DEFAULT false,
    weekly_working_time_check_is_active boolean NOT NULL DEFAULT false
);
CREATE INDEX ON working_time_limit (country_uuid);

CREATE TABLE working_time_weight (
    working_time_weight_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    working_time_weight_name text NOT NULL,
    description text,
    weight numeric NOT NULL DEFAULT 1,
    is_break boolean NOT NULL DEFAULT false
);

-- Users and roles

CREATE TABLE department (
    department_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text NOT NULL UNIQUE,
    description text
);

CREATE TABLE user_detail (
    user_detail_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    username text NOT NULL UNIQUE,
    firstname text NOT NULL DEFAULT '',
    lastname text NOT NULL DEFAULT '',
    department_uuid uuid REFERENCES department,
    is_absence_approval_required boolean NOT NULL DEFAULT false,
    deviating_booking_completion_date date,
    allow_deviating_booking_completion_date_until date,
    is_enabled boolean DEFAULT true,
    is_hidden boolean NOT NULL DEFAULT false,
    is_tenant_admin boolean NOT NULL DEFAULT false,
    hourly_rate numeric,
    weekly_hours_of_work numeric,
    date_of_joining date,
    date_of_separation date,
    legal_holiday_calendar_uuid uuid REFERENCES legal_holiday_calendar,
    culture_info_uuid uuid REFERENCES culture_info
);
CREATE INDEX ON user_detail (department_uuid);
CREATE INDEX ON user_detail (legal_holiday_calendar_uuid);
CREATE INDEX ON user_detail (culture_info_uuid);

CREATE TABLE user_role (
    user_role_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text NOT NULL UNIQUE,
    role_name text,
    description text
);

CREATE TABLE user_detail_role (
    user_detail_role_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE CASCADE,
    user_role_uuid uuid NOT NULL REFERENCES user_role,
    valid_from date,
    valid_to date
);
CREATE INDEX ON user_detail_role (user_detail_uuid);
CREATE INDEX ON user_detail_role (user_role_uuid);

CREATE TABLE department_lead (
    department_lead_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    department_uuid uuid NOT NULL REFERENCES department,
    receive_notifications_for_absence_approval boolean NOT NULL DEFAULT true
);
CREATE INDEX ON department_lead (user_detail_uuid);
CREATE INDEX ON department_lead (department_uuid);

-- Projects and billing. The bounds keep NaN, infinity and overflow out of invoices.

CREATE TABLE company (
    company_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    company_name text NOT NULL,
    vat_id text,
    iban text,
    street text,
    zip_code text,
    town text,
    country_uuid uuid REFERENCES country
);
CREATE INDEX ON company (country_uuid);

CREATE TABLE customer (
    customer_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text NOT NULL,
    company_name text NOT NULL DEFAULT '',
    commercial_reg_number text,
    contact_info text,
    email text,
    phone text,
    fax text,
    street text,
    zip_code text,
    town text,
    vat_id text,
    invoice_fao text,
    invoicing_rules text,
    hourly_rate numeric CHECK (abs(hourly_rate) < 1e15),
    country_uuid uuid REFERENCES country
);
CREATE INDEX ON customer (country_uuid);

CREATE TABLE project (
    project_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text NOT NULL,
    project_name text NOT NULL DEFAULT '',
    manager1_uuid uuid REFERENCES user_detail ON DELETE RESTRICT,
    manager2_uuid uuid REFERENCES user_detail ON DELETE RESTRICT,
    customer_uuid uuid REFERENCES customer,
    billable boolean NOT NULL DEFAULT true,
    fixed_price boolean NOT NULL DEFAULT false,
    closed boolean NOT NULL DEFAULT false,
    budget numeric,
    budget_in_hours numeric,
    hourly_rate numeric CHECK (abs(hourly_rate) < 1e15),
    start_date date,
    end_date date,
    description text,
    external_project_code text,
    invoicing_rules text
);
CREATE INDEX ON project (manager1_uuid);
CREATE INDEX ON project (manager2_uuid);
CREATE INDEX ON project (customer_uuid);

CREATE TABLE task (
    task_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    project_uuid uuid REFERENCES project ON UPDATE RESTRICT ON DELETE RESTRICT,
    code text NOT NULL,
    description text,
    closed boolean NOT NULL DEFAULT false,
    budget numeric,
    budget_in_hours numeric,
    hourly_rate numeric CHECK (abs(hourly_rate) < 1e15)
);
CREATE INDEX ON task (project_uuid);

CREATE TABLE unit (
    unit_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text NOT NULL,
    unit_name text
);

CREATE TABLE article (
    article_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    code text NOT NULL,
    article_name text,
    price numeric CHECK (abs(price) < 1e15),
    vat_rate numeric CHECK (abs(vat_rate) < 1e15),
    is_hidden boolean NOT NULL DEFAULT false,
    unit_uuid uuid REFERENCES unit
);
CREATE INDEX ON article (unit_uuid);

CREATE TABLE invoice_number (
    invoice_number_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    year integer UNIQUE,
    last_number integer NOT NULL DEFAULT 0
);

CREATE TABLE invoice (
    invoice_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    project_uuid uuid NOT NULL REFERENCES project ON UPDATE RESTRICT ON DELETE RESTRICT,
    invoice_number text,
    invoice_description text,
    invoice_date date NOT NULL DEFAULT current_date,
    service_start_date date,
    service_end_date date,
    payment_received_on date,
    invoice_is_sent boolean NOT NULL DEFAULT false,
    company_uuid uuid REFERENCES company
);
CREATE UNIQUE INDEX ON invoice (invoice_number) WHERE invoice_number <> '';
CREATE INDEX ON invoice (project_uuid);
CREATE INDEX ON invoice (company_uuid);

CREATE TABLE invoice_detail (
    invoice_detail_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    invoice_uuid uuid NOT NULL REFERENCES invoice ON DELETE CASCADE,
    quantity numeric CHECK (abs(quantity) < 1e15),
    price numeric CHECK (abs(price) < 1e15),
    article_uuid uuid REFERENCES article,
    unit_uuid uuid REFERENCES unit,
    task_uuid uuid REFERENCES task
);
CREATE INDEX ON invoice_detail (invoice_uuid);
CREATE INDEX ON invoice_detail (article_uuid);
CREATE INDEX ON invoice_detail (unit_uuid);
CREATE INDEX ON invoice_detail (task_uuid);

CREATE TABLE timesheet (
    timesheet_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    begin_time timestamp NOT NULL CHECK (begin_time >= '0001-01-01' AND begin_time < '10000-01-01'),
    end_time timestamp NOT NULL CHECK (end_time >= '0001-01-01' AND end_time < '10000-01-01'),
    project_uuid uuid REFERENCES project ON UPDATE RESTRICT ON DELETE RESTRICT,
    task_uuid uuid REFERENCES task,
    invoice_uuid uuid REFERENCES invoice ON DELETE SET NULL,
    working_time_weight_uuid uuid REFERENCES working_time_weight,
    journey_means_of_transport_uuid uuid REFERENCES means_of_transport,
    description text,
    location text,
    journey_from text,
    journey_to text,
    journey_distance numeric,
    hourly_rate numeric CHECK (abs(hourly_rate) < 1e15),
    hourly_rate_billed numeric CHECK (abs(hourly_rate_billed) < 1e15),
    no_billing boolean NOT NULL DEFAULT false,
    is_duration_timesheet boolean NOT NULL DEFAULT false,
    is_home_office boolean NOT NULL DEFAULT false
);
CREATE INDEX ON timesheet (user_detail_uuid, begin_time);
CREATE INDEX ON timesheet (project_uuid, begin_time);
CREATE INDEX ON timesheet (begin_time);
CREATE INDEX ON timesheet (task_uuid);
CREATE INDEX ON timesheet (invoice_uuid);
CREATE INDEX ON timesheet (working_time_weight_uuid);
CREATE INDEX ON timesheet (journey_means_of_transport_uuid);

-- Attendance. For whole days, `end_time` is the last day of the absence.

CREATE TABLE vacation (
    vacation_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    begin_time timestamp NOT NULL,
    end_time timestamp NOT NULL,
    is_whole_day boolean NOT NULL DEFAULT true,
    description text,
    approved_timestamp_utc timestamp,
    approver_uuid uuid REFERENCES user_detail ON DELETE RESTRICT,
    rejection_reason text,
    special_leave boolean NOT NULL DEFAULT false
);
CREATE INDEX ON vacation (user_detail_uuid, begin_time);
CREATE INDEX ON vacation (approver_uuid);

CREATE TABLE sick_leave (
    sick_leave_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    begin_time timestamp NOT NULL,
    end_time timestamp NOT NULL,
    is_whole_day boolean NOT NULL DEFAULT true,
    description text,
    approved_timestamp_utc timestamp,
    approver_uuid uuid REFERENCES user_detail ON DELETE RESTRICT,
    rejection_reason text
);
CREATE INDEX ON sick_leave (user_detail_uuid, begin_time);
CREATE INDEX ON sick_leave (approver_uuid);

CREATE TABLE compensatory_time (
    compensatory_time_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    begin_time timestamp NOT NULL,
    end_time timestamp NOT NULL,
    is_whole_day boolean NOT NULL DEFAULT true,
    description text,
    approved_timestamp_utc timestamp,
    approver_uuid uuid REFERENCES user_detail ON DELETE RESTRICT,
    rejection_reason text
);
CREATE INDEX ON compensatory_time (user_detail_uuid, begin_time);
CREATE INDEX ON compensatory_time (approver_uuid);

CREATE TABLE vacation_entitlement (
    vacation_entitlement_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    vacation_entitlement_date date NOT NULL DEFAULT current_date,
    number_of_weeks numeric NOT NULL DEFAULT 0,
    is_extraordinary boolean NOT NULL DEFAULT false,
    description text
);
CREATE INDEX ON vacation_entitlement (user_detail_uuid);

CREATE TABLE overtime_correction (
    overtime_correction_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    effective_date date NOT NULL DEFAULT current_date,
    hours numeric NOT NULL DEFAULT 0,
    reason text
);
CREATE INDEX ON overtime_correction (user_detail_uuid);
COMMENT ON COLUMN overtime_correction.hours IS 'The balance on the effective date, not a change to it.';

CREATE TABLE weekly_hours_of_work (
    weekly_hours_of_work_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    valid_from date,
    valid_until date,
    hours_monday numeric,
    hours_tuesday numeric,
    hours_wednesday numeric,
    hours_thursday numeric,
    hours_friday numeric,
    hours_saturday numeric,
    hours_sunday numeric,
    lump_sum_overtime_per_month numeric,
    description text
);
CREATE INDEX ON weekly_hours_of_work (user_detail_uuid);

-- Personal data

CREATE TABLE formatting_profile (
    formatting_profile_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid REFERENCES user_detail ON DELETE RESTRICT,
    formatting_profile_name text
);
CREATE INDEX ON formatting_profile (user_detail_uuid);
COMMENT ON COLUMN formatting_profile.user_detail_uuid IS 'Null for a profile that everyone shares.';

CREATE TABLE formatting_profile_color (
    formatting_profile_color_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    formatting_profile_uuid uuid NOT NULL REFERENCES formatting_profile ON DELETE CASCADE,
    color text
);
CREATE INDEX ON formatting_profile_color (formatting_profile_uuid);

CREATE TABLE notification (
    notification_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid REFERENCES user_detail ON DELETE RESTRICT,
    notification_content text
);
CREATE INDEX ON notification (user_detail_uuid);

CREATE TABLE notification_state (
    notification_state_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    notification_uuid uuid REFERENCES notification ON DELETE CASCADE,
    is_read boolean NOT NULL DEFAULT false
);
CREATE INDEX ON notification_state (user_detail_uuid);
CREATE INDEX ON notification_state (notification_uuid);

CREATE TABLE timesheet_template (
    timesheet_template_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    timesheet_template_name text,
    entry jsonb
);
CREATE INDEX ON timesheet_template (user_detail_uuid);

CREATE TABLE timesheet_suggestion (
    timesheet_suggestion_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    sender_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    receiver_uuid uuid NOT NULL REFERENCES user_detail ON DELETE RESTRICT,
    message text CHECK (length(message) <= 100),
    begin_time timestamp,
    end_time timestamp,
    entry jsonb,
    is_accepted boolean NOT NULL DEFAULT false,
    is_dismissed boolean NOT NULL DEFAULT false
);
CREATE INDEX ON timesheet_suggestion (sender_uuid);
CREATE INDEX ON timesheet_suggestion (receiver_uuid);

-- Triggers
--
-- The functions below have the schema's name written into their text. With the schema on their search path, anyone who
-- may create a function there could have it called in place of the one that is meant.

-- HR may add users, but may not assign roles.
DO $create$ BEGIN EXECUTE pg_catalog.format(
'CREATE FUNCTION assign_user_role() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET row_security = off AS %L', pg_catalog.replace($$
BEGIN
    INSERT INTO @schema@.user_detail_role (user_detail_uuid, user_role_uuid)
    SELECT NEW.user_detail_uuid, r.user_role_uuid
    FROM @schema@.user_role r
    WHERE r.code = 'User'
      AND NOT EXISTS (SELECT FROM @schema@.user_detail_role a
                      WHERE a.user_detail_uuid = NEW.user_detail_uuid AND a.user_role_uuid = r.user_role_uuid);
    RETURN NULL;
END
$$, '@schema@', pg_catalog.quote_ident(CURRENT_SCHEMA))); END $create$;
REVOKE EXECUTE ON FUNCTION assign_user_role() FROM PUBLIC;
CREATE TRIGGER assign_user_role AFTER INSERT ON user_detail FOR EACH ROW EXECUTE FUNCTION assign_user_role();

-- The argument names the setting that switches approval on for this kind of absence.
DO $create$ BEGIN EXECUTE pg_catalog.format(
'CREATE FUNCTION approve_if_exempt() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET row_security = off AS %L', pg_catalog.replace($$
BEGIN
    IF EXISTS (SELECT FROM @schema@.global_settings s WHERE (to_jsonb(s) -> TG_ARGV[0])::boolean)
        AND EXISTS (SELECT FROM @schema@.user_detail u
                    WHERE u.user_detail_uuid = NEW.user_detail_uuid AND NOT u.is_absence_approval_required)
    THEN
        NEW.approved_timestamp_utc := coalesce(NEW.approved_timestamp_utc, statement_timestamp() AT TIME ZONE 'UTC');
    END IF;
    RETURN NEW;
END
$$, '@schema@', pg_catalog.quote_ident(CURRENT_SCHEMA))); END $create$;
REVOKE EXECUTE ON FUNCTION approve_if_exempt() FROM PUBLIC;
CREATE TRIGGER approve_if_exempt BEFORE INSERT ON vacation
FOR EACH ROW EXECUTE FUNCTION approve_if_exempt('vacation_approval_enabled');
CREATE TRIGGER approve_if_exempt BEFORE INSERT ON sick_leave
FOR EACH ROW EXECUTE FUNCTION approve_if_exempt('sick_leave_approval_enabled');
CREATE TRIGGER approve_if_exempt BEFORE INSERT ON compensatory_time
FOR EACH ROW EXECUTE FUNCTION approve_if_exempt('compensatory_time_approval_enabled');

-- A foreign key is checked when the statement ends. Until then, a function that it calls could insert a project with
-- the freed key, and read the timesheets and invoices as its manager.
DO $create$ BEGIN EXECUTE pg_catalog.format(
'CREATE FUNCTION keep_project_in_use() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET row_security = off AS %L', pg_catalog.replace($$
BEGIN
    IF NEW.project_uuid IS DISTINCT FROM OLD.project_uuid
        AND (EXISTS (SELECT FROM @schema@.timesheet WHERE project_uuid = OLD.project_uuid)
             OR EXISTS (SELECT FROM @schema@.invoice WHERE project_uuid = OLD.project_uuid))
    THEN
        RAISE foreign_key_violation USING
            MESSAGE = format('project %s still has timesheets or invoices', OLD.project_uuid),
            HINT = 'Close the project instead.',
            SCHEMA = TG_TABLE_SCHEMA, TABLE = TG_TABLE_NAME;
    END IF;
    RETURN coalesce(NEW, OLD);
END
$$, '@schema@', pg_catalog.quote_ident(CURRENT_SCHEMA))); END $create$;
REVOKE EXECUTE ON FUNCTION keep_project_in_use() FROM PUBLIC;
CREATE TRIGGER keep_in_use BEFORE DELETE OR UPDATE OF project_uuid ON project
FOR EACH ROW WHEN (pg_catalog.row_security_active('project'::regclass)) EXECUTE FUNCTION keep_project_in_use();

-- The rows that the rules need

INSERT INTO global_settings DEFAULT VALUES;
INSERT INTO feature_flag (code, is_enabled) VALUES ('APP_DefaultPermissions', true);
INSERT INTO user_role (code, role_name, description) VALUES
    ('User', 'Time Tracking User', 'Books their own time and absences.'),
    ('DepartmentLead', 'Department Lead', 'Follows the time of their departments and decides absences there.'),
    ('ProjectManager', 'Project Manager', 'Runs their projects and follows the time and invoices on them.'),
    ('ProjectController', 'Project Controller', 'Reads every timesheet and invoice.'),
    ('BillingAdmin', 'Billing Admin', 'Writes invoices, and the data that they need.'),
    ('HumanResourcesAdmin', 'Human Resources Admin', 'Keeps personnel records, working hours and absences.'),
    ('BaseDataAdmin', 'Base Data Admin', 'Keeps the settings and the shared lists.'),
    ('NotificationManager', 'Notification Manager', 'Writes notifications.'),
    ('AccountAdmin', 'Account Admin', 'Adds and deactivates users, and gives them roles.'),
    ('CustomizationAdmin', 'Customization Admin', 'Runs TCQL queries and acts as other users.'),
    ('Admin', 'Admin', 'Switches feature flags, and administers the earlier model.');
