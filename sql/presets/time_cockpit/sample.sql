-- An invented software firm. Dates are relative to today, and the key of user number N ends in N.

INSERT INTO calendar_week_rule (code, description) VALUES
    ('FirstDay', 'Week 1 begins on 1 January.'),
    ('FirstFourDayWeek', 'Week 1 is the first with four days in the new year.');
INSERT INTO culture_info (culture_info_name, display_name) VALUES
    ('de-AT', 'German (Austria)'), ('en-GB', 'English (United Kingdom)');
INSERT INTO country (country_name, iso_code) VALUES ('Austria', 'AT'), ('Germany', 'DE');
INSERT INTO means_of_transport (code, description) VALUES ('TRAIN', 'Train'), ('CAR', 'Own car');
INSERT INTO import_definition (import_definition_name, definition) VALUES
    ('Customers from the CRM', '{"entity": "Customer", "columns": ["Code", "CompanyName", "Town"]}');
INSERT INTO template_query (template_query_name, query) VALUES
    ('Open projects', 'From P In Project Where P.Closed = False Select P');
INSERT INTO working_time_weight (working_time_weight_name, weight, is_break) VALUES
    ('Travel', 0.5, false), ('Break', 0, true);
INSERT INTO working_time_limit (code, working_time_limit_name, country_uuid, is_pre_configured, max_daily_working_hours,
    max_weekly_working_hours, break_after_hours, min_break_length_in_minutes, daily_working_time_check_is_active)
SELECT v.code, v.name, c.country_uuid, v.shipped, v.daily, v.weekly, 6, 30, true
FROM (VALUES ('AT', 'Austria', true, 12, 60), ('APPRENTICE', 'Apprentices', false, 8, 40))
    v (code, name, shipped, daily, weekly)
JOIN country c ON c.iso_code = 'AT';

INSERT INTO legal_holiday_calendar (calendar_name, description) VALUES ('Austria', 'Holidays with a fixed date');
INSERT INTO legal_holiday (legal_holiday_name, legal_holiday_date, legal_holiday_calendar_uuid)
SELECT v.name, make_date(extract(year FROM current_date)::integer + years, v.month, v.day), legal_holiday_calendar_uuid
FROM (VALUES ('New Year', 1, 1), ('Epiphany', 1, 6), ('Labour Day', 5, 1), ('Assumption', 8, 15),
             ('National Day', 10, 26), ('All Saints', 11, 1), ('Christmas', 12, 25), ('St Stephen', 12, 26))
    v (name, month, day), generate_series(-1, 1) years, legal_holiday_calendar;

-- People. A trigger gives each of them the role User.

INSERT INTO department (code, description) VALUES ('DEV', 'Development'), ('CONS', 'Consulting'), ('OFFICE', 'Office');

INSERT INTO user_detail (user_detail_uuid, username, firstname, lastname, department_uuid, hourly_rate,
    weekly_hours_of_work, is_absence_approval_required, is_tenant_admin, date_of_joining, legal_holiday_calendar_uuid,
    culture_info_uuid)
SELECT ('00000000-0000-0000-0000-' || lpad(v.n::text, 12, '0'))::uuid, lower(v.firstname) || '@example.com',
       v.firstname, v.lastname, d.department_uuid, v.rate, 40, v.firstname <> 'Ines', v.firstname = 'Ines',
       date_trunc('month', current_date - 400 - v.n * 90), k.legal_holiday_calendar_uuid, c.culture_info_uuid
FROM (VALUES (1, 'Anna', 'Berger', 'DEV', 52), (2, 'Ben', 'Okafor', 'DEV', 48), (3, 'Clara', 'Novak', 'DEV', 68),
             (4, 'David', 'Huber', 'CONS', 61), (5, 'Elif', 'Demir', 'CONS', 72), (6, 'Felix', 'Wagner', 'OFFICE', 45),
             (7, 'Greta', 'Lindner', 'OFFICE', 50), (8, 'Hannes', 'Moser', 'OFFICE', 55),
             (9, 'Ines', 'Varga', 'OFFICE', 85), (10, 'Jonas', 'Steiner', 'OFFICE', 42),
             (11, 'Katja', 'Reiter', 'DEV', 64), (12, 'Lukas', 'Pichler', 'CONS', 58))
    v (n, firstname, lastname, department, rate)
JOIN department d ON d.code = v.department
JOIN culture_info c ON c.culture_info_name = 'de-AT'
CROSS JOIN legal_holiday_calendar k;

UPDATE user_detail SET is_enabled = false, date_of_separation = current_date - 40 WHERE firstname = 'Lukas';
-- David is catching up on old bookings.
UPDATE user_detail
SET deviating_booking_completion_date = date_trunc('month', current_date - interval '2 months')::date - 1,
    allow_deviating_booking_completion_date_until = current_date + 7
WHERE firstname = 'David';

INSERT INTO user_detail_role (user_detail_uuid, user_role_uuid, valid_from, valid_to)
SELECT u.user_detail_uuid, r.user_role_uuid, u.date_of_joining, current_date + v.days_left
FROM (VALUES ('Clara', 'DepartmentLead', NULL), ('Elif', 'DepartmentLead', NULL), ('Ines', 'DepartmentLead', NULL),
             ('David', 'ProjectManager', NULL), ('Elif', 'ProjectManager', NULL), ('Ben', 'ProjectManager', -30),
             ('Felix', 'BillingAdmin', NULL), ('Greta', 'HumanResourcesAdmin', NULL),
             ('Hannes', 'ProjectController', NULL), ('Ines', 'AccountAdmin', NULL),
             ('Jonas', 'BaseDataAdmin', NULL), ('Jonas', 'NotificationManager', NULL),
             ('Katja', 'CustomizationAdmin', NULL), ('Katja', 'Admin', NULL)) v (firstname, code, days_left)
JOIN user_detail u USING (firstname)
JOIN user_role r USING (code);

INSERT INTO department_lead (user_detail_uuid, department_uuid)
SELECT user_detail_uuid, department_uuid FROM user_detail WHERE firstname IN ('Clara', 'Elif', 'Ines');

INSERT INTO weekly_hours_of_work (user_detail_uuid, valid_from, valid_until, hours_monday, hours_tuesday,
    hours_wednesday, hours_thursday, hours_friday, description)
SELECT user_detail_uuid, date_of_joining, date_of_separation, 8, 8, 8, 8, 8, 'Full time' FROM user_detail;
INSERT INTO vacation_entitlement (user_detail_uuid, vacation_entitlement_date, number_of_weeks, description)
SELECT user_detail_uuid, date_trunc('year', current_date), 5, 'Yearly entitlement' FROM user_detail WHERE is_enabled;
INSERT INTO overtime_correction (user_detail_uuid, effective_date, hours, reason)
SELECT user_detail_uuid, current_date - 200, 0, 'Overtime paid out'
FROM user_detail WHERE firstname IN ('Anna', 'Ben', 'David');

-- Absences: those in the past are approved by the department's lead, the others still wait.

UPDATE global_settings SET vacation_approval_enabled = true, compensatory_time_approval_enabled = true;

INSERT INTO vacation (user_detail_uuid, begin_time, end_time, description)
SELECT u.user_detail_uuid, monday, monday + interval '4 days', v.description
FROM (VALUES ('Anna', -10, 'Hiking'), ('Anna', 3, 'Family visit'), ('Ben', 5, 'Moving house'),
             ('Clara', 7, 'Sailing'), ('David', -4, 'City trip'), ('Felix', 2, 'Wedding')) v (firstname, weeks, description)
JOIN user_detail u USING (firstname), date_trunc('week', localtimestamp + v.weeks * interval '1 week') monday;
INSERT INTO sick_leave (user_detail_uuid, begin_time, end_time)
SELECT u.user_detail_uuid, monday, monday + interval '1 day'
FROM (VALUES ('Anna', -5), ('Ben', -2), ('David', -9)) v (firstname, weeks)
JOIN user_detail u USING (firstname), date_trunc('week', localtimestamp + v.weeks * interval '1 week') monday;
INSERT INTO compensatory_time (user_detail_uuid, begin_time, end_time, description)
SELECT u.user_detail_uuid, monday + interval '4 days', monday + interval '4 days', 'Long weekend'
FROM (VALUES ('Anna', 1), ('Ben', -3), ('David', 2)) v (firstname, weeks)
JOIN user_detail u USING (firstname), date_trunc('week', localtimestamp + v.weeks * interval '1 week') monday;

UPDATE vacation a SET approved_timestamp_utc = a.begin_time - interval '20 days', approver_uuid = l.user_detail_uuid
FROM user_detail u JOIN department_lead l USING (department_uuid)
WHERE u.user_detail_uuid = a.user_detail_uuid AND a.begin_time < current_date;
UPDATE compensatory_time a
SET approved_timestamp_utc = a.begin_time - interval '3 days', approver_uuid = l.user_detail_uuid
FROM user_detail u JOIN department_lead l USING (department_uuid)
WHERE u.user_detail_uuid = a.user_detail_uuid AND a.begin_time < current_date;

-- Projects, and the work of the last three months

INSERT INTO company (company_name, street, zip_code, town, country_uuid)
SELECT 'Bergwerk Software', 'Uferweg 4', '4020', 'Linz', country_uuid FROM country WHERE iso_code = 'AT';
INSERT INTO customer (code, company_name, town, hourly_rate, country_uuid)
SELECT v.code, v.name, v.town, v.rate, c.country_uuid
FROM (VALUES ('BIKES', 'Talrad Bicycles', 'Graz', 110, 'AT'), ('PORT', 'Nordkai Logistics', 'Hamburg', 130, 'DE'),
             ('OWN', 'Bergwerk Software', 'Linz', NULL, 'AT')) v (code, name, town, rate, iso_code)
JOIN country c USING (iso_code);

INSERT INTO project (code, project_name, customer_uuid, manager1_uuid, manager2_uuid, billable, hourly_rate, start_date)
SELECT v.code, v.name, c.customer_uuid, (SELECT user_detail_uuid FROM user_detail WHERE firstname = v.manager),
       (SELECT user_detail_uuid FROM user_detail WHERE firstname = v.deputy), v.customer <> 'OWN', v.rate,
       current_date - 180
FROM (VALUES ('SHOP', 'Web shop', 'BIKES', 'David', 'Ben', NULL), ('YARD', 'Yard planning', 'PORT', 'Elif', NULL, 140),
             ('ADMIN', 'Administration', 'OWN', 'Ines', NULL, NULL)) v (code, name, customer, manager, deputy, rate)
JOIN customer c ON c.code = v.customer;

INSERT INTO task (project_uuid, code, description, hourly_rate)
SELECT p.project_uuid, v.code, v.description, v.rate
FROM (VALUES ('SHOP', 'CHECKOUT', 'Checkout and payment', NULL), ('SHOP', 'WORKSHOP', 'Workshops', 125),
             ('YARD', 'ROUTING', 'Crane routing', NULL), ('YARD', 'ROLLOUT', 'Rollout and training', NULL),
             ('ADMIN', 'OFFICE', 'Office work', NULL), ('ADMIN', 'TEAM', 'Planning and reviews', NULL))
    v (project, code, description, rate)
JOIN project p ON p.code = v.project;

INSERT INTO timesheet (user_detail_uuid, project_uuid, task_uuid, begin_time, end_time, description, is_home_office)
SELECT u.user_detail_uuid, k.project_uuid, k.task_uuid, day + half.begins, day + half.ends, k.description,
       extract(isodow FROM day) = 5
FROM (VALUES ('Anna', 'CHECKOUT', 'CHECKOUT'), ('Ben', 'CHECKOUT', 'ROUTING'), ('Clara', 'TEAM', 'ROUTING'),
             ('David', 'WORKSHOP', 'ROLLOUT'), ('Elif', 'ROLLOUT', 'TEAM'), ('Felix', 'OFFICE', 'OFFICE'),
             ('Greta', 'OFFICE', 'OFFICE'), ('Hannes', 'OFFICE', 'TEAM'), ('Ines', 'TEAM', 'OFFICE'),
             ('Jonas', 'OFFICE', 'OFFICE'), ('Katja', 'ROUTING', 'ROUTING'), ('Lukas', 'ROLLOUT', 'ROLLOUT'))
    v (firstname, morning, afternoon)
JOIN user_detail u USING (firstname)
CROSS JOIN LATERAL (VALUES (v.morning, interval '08:30', interval '12:30'), (v.afternoon, '13:15', '17:15'))
    half (task, begins, ends)
JOIN task k ON k.code = half.task
CROSS JOIN generate_series((current_date - 92)::timestamp, current_date - 1, interval '1 day') day
WHERE extract(isodow FROM day) < 6
  AND day <= coalesce(u.date_of_separation, 'infinity')
  AND day NOT IN (SELECT legal_holiday_date FROM legal_holiday)
  AND NOT EXISTS (
      SELECT FROM (SELECT user_detail_uuid, begin_time, end_time FROM vacation
                   UNION ALL SELECT user_detail_uuid, begin_time, end_time FROM sick_leave
                   UNION ALL SELECT user_detail_uuid, begin_time, end_time FROM compensatory_time) away
      WHERE away.user_detail_uuid = u.user_detail_uuid AND day BETWEEN away.begin_time AND away.end_time);

-- Billing: everything before last month is invoiced.

INSERT INTO unit (code, unit_name) VALUES ('H', 'Hour'), ('PC', 'Piece');
INSERT INTO article (code, article_name, price, vat_rate, unit_uuid)
SELECT v.code, v.name, v.price, 20, u.unit_uuid
FROM (VALUES ('SUPPORT', 'Support', 95, 'H'), ('HOSTING', 'Hosting for one month', 240, 'PC')) v (code, name, price, unit)
JOIN unit u ON u.code = v.unit;

SELECT time_permissions.time_cockpit_create_invoice(project_uuid, jsonb_build_object(
    'to', last_month - 1, 'invoice_date', last_month + 2, 'description', project_name))
FROM project, CAST(date_trunc('month', current_date - interval '1 month') AS date) last_month
WHERE billable ORDER BY code;
UPDATE invoice SET invoice_is_sent = true, company_uuid = (SELECT company_uuid FROM company);
UPDATE invoice_detail SET unit_uuid = (SELECT unit_uuid FROM unit WHERE code = 'H');
INSERT INTO invoice_detail (invoice_uuid, article_uuid, unit_uuid, quantity, price)
SELECT i.invoice_uuid, a.article_uuid, a.unit_uuid, 1, a.price
FROM invoice i JOIN project p USING (project_uuid), article a WHERE p.code = 'SHOP' AND a.code = 'HOSTING';

-- Personal data

INSERT INTO formatting_profile (formatting_profile_name) VALUES ('By customer');
INSERT INTO formatting_profile (user_detail_uuid, formatting_profile_name)
SELECT user_detail_uuid, 'By task' FROM user_detail WHERE firstname IN ('Anna', 'David');
INSERT INTO formatting_profile_color (formatting_profile_uuid, color)
SELECT formatting_profile_uuid, color FROM formatting_profile, unnest('{#2a7ab0,#e0a030}'::text[]) color;

INSERT INTO notification (user_detail_uuid, notification_content)
SELECT user_detail_uuid, 'Please complete last month''s bookings by the 14th.'
FROM user_detail WHERE firstname IN ('Anna', 'Ben', 'David');
INSERT INTO notification_state (user_detail_uuid, notification_uuid, is_read)
SELECT user_detail_uuid, notification_uuid, firstname = 'Anna' FROM notification JOIN user_detail USING (user_detail_uuid);

INSERT INTO timesheet_template (user_detail_uuid, timesheet_template_name, entry)
SELECT user_detail_uuid, 'Stand-up', '{"description": "Daily stand-up", "minutes": 15}'
FROM user_detail WHERE firstname IN ('Anna', 'Ben');
INSERT INTO timesheet_suggestion (sender_uuid, receiver_uuid, message, begin_time, end_time, entry)
SELECT s.user_detail_uuid, r.user_detail_uuid, 'Our review, for your timesheet', monday + interval '17:15',
       monday + interval '18:00', '{"description": "Code review"}'
FROM user_detail s, user_detail r, date_trunc('week', localtimestamp - interval '1 week') monday
WHERE s.firstname = 'Ben' AND r.firstname = 'Anna';
