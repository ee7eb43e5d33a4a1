-- A small agency. In fresh tables each id is the row's place in its list.

INSERT INTO kimai2_users (username, email, alias, roles, enabled) VALUES
    ('sam', 'sam@example.com', 'Sam Okafor', 'a:1:{i:0;s:16:"ROLE_SUPER_ADMIN";}', true),
    ('ada', 'ada@example.com', 'Ada Lindqvist', 'a:1:{i:0;s:10:"ROLE_ADMIN";}', true),
    ('lea', 'lea@example.com', 'Lea Moreau', 'a:1:{i:0;s:13:"ROLE_TEAMLEAD";}', true),
    ('ann', 'ann@example.com', 'Ann Kowalska', 'a:0:{}', true),
    ('max', 'max@example.com', 'Max Brandt', 'a:1:{i:0;s:13:"ROLE_TEAMLEAD";}', true),
    ('bob', 'bob@example.com', 'Bob Tanaka', 'a:0:{}', true),
    ('ivy', 'ivy@example.com', 'Ivy Rossi', 'a:1:{i:0;s:15:"ROLE_ACCOUNTANT";}', true),
    ('ned', 'ned@example.com', 'Ned Novak', 'a:0:{}', false);

INSERT INTO kimai2_user_preferences (user_id, name, value) VALUES
    (3, 'hourly_rate', '110'), (4, 'hourly_rate', '90'), (4, 'language', 'pl'), (6, 'hourly_rate', '85');

INSERT INTO kimai2_roles (name) VALUES
    ('ROLE_USER'), ('ROLE_TEAMLEAD'), ('ROLE_ADMIN'), ('ROLE_SUPER_ADMIN'), ('ROLE_ACCOUNTANT');
INSERT INTO kimai2_roles_permissions (role_id, permission, allowed) VALUES
    (5, 'view_all_data', true), (5, 'view_other_timesheet', true), (5, 'view_rate_other_timesheet', true),
    (5, 'view_invoice', true), (5, 'create_invoice', true);

INSERT INTO kimai2_teams (name) VALUES ('Web'), ('Mobile');
INSERT INTO kimai2_users_teams (user_id, team_id, teamlead) VALUES
    (3, 1, true), (4, 1, false), (5, 2, true), (6, 2, false), (8, 2, false);

INSERT INTO kimai2_customers (name, number, vat_id, budget, time_budget) VALUES
    ('Harbour Books', 'C-100', 'DE100000001', 60000, 600 * 3600),
    ('Summit Bikes', 'C-200', 'ATU10000002', 90000, 900 * 3600),
    ('In house', NULL, NULL, 0, 0);
INSERT INTO kimai2_customers_teams (customer_id, team_id) VALUES (1, 1), (2, 2);

INSERT INTO kimai2_projects (customer_id, name, order_number, budget, time_budget) VALUES
    (1, 'Online shop', 'PO-4711', 40000, 400 * 3600),
    (2, 'Trail app', 'PO-0815', 75000, 750 * 3600),
    (3, 'Training', NULL, 5000, 100 * 3600),
    (3, 'Style guide', NULL, 8000, 80 * 3600);
INSERT INTO kimai2_projects_teams (project_id, team_id) VALUES (4, 1);

INSERT INTO kimai2_activities (project_id, name) VALUES
    (NULL, 'Development'), (NULL, 'Meetings'), (2, 'Store release');

INSERT INTO kimai2_customers_rates (customer_id, rate) VALUES (1, 90), (2, 85);
INSERT INTO kimai2_projects_rates (project_id, user_id, rate) VALUES (1, 3, 110);
INSERT INTO kimai2_customers_comments (customer_id, created_by_id, message) VALUES (1, 2, 'Pays within 14 days.');
INSERT INTO kimai2_projects_comments (project_id, created_by_id, message, pinned) VALUES
    (1, 3, 'The checkout comes first.', true), (2, 5, 'Offline maps are out of scope.', false);

-- The last 40 working days. All but the latest 20 are exported.
INSERT INTO kimai2_timesheet
    ("user", project_id, activity_id, start_time, end_time, date_tz, duration, description, hourly_rate, rate, exported)
SELECT work.user_id, work.project_id, work.activity_id,
    (workday.day + time '08:00') AT TIME ZONE 'UTC',
    (workday.day + time '08:00' + make_interval(hours => work.hours)) AT TIME ZONE 'UTC',
    workday.day, work.hours * 3600, work.description, work.hourly_rate, work.hourly_rate * work.hours, workday.age > 20
FROM (
    SELECT current_date - ago AS day, row_number() OVER (ORDER BY ago) AS age
    FROM generate_series(1, 56) ago
    WHERE extract(isodow FROM current_date - ago) < 6
) workday
CROSS JOIN (VALUES
    (3, 1, 2, 3, 110, 'Planning with the customer'),
    (4, 1, 1, 7, 90, 'Checkout'),
    (5, 2, 3, 4, 85, 'Release notes and screenshots'),
    (6, 2, 1, 8, 85, 'Route recording')
) work (user_id, project_id, activity_id, hours, hourly_rate, description)
ORDER BY workday.day, work.user_id;

INSERT INTO kimai2_tags (name) VALUES ('on site'), ('remote');
INSERT INTO kimai2_timesheet_tags (timesheet_id, tag_id)
SELECT id, CASE activity_id WHEN 2 THEN 1 ELSE 2 END FROM kimai2_timesheet;

INSERT INTO kimai2_invoice_templates (name, title) VALUES ('Standard', 'Invoice');
INSERT INTO kimai2_invoices (customer_id, user_id, invoice_number, status, total, created_at)
SELECT project.customer_id, 7, 'INV-' || project.customer_id, 'pending', sum(timesheet.rate), now() - interval '27 days'
FROM kimai2_timesheet timesheet JOIN kimai2_projects project ON project.id = timesheet.project_id
WHERE timesheet.exported
GROUP BY project.customer_id
ORDER BY project.customer_id;

INSERT INTO kimai2_configuration (name, value) VALUES
    ('timesheet.rules.lockdown_period_start', 'first day of last month 00:00:00'),
    ('timesheet.rules.lockdown_period_end', 'last day of last month 23:59:59'),
    ('timesheet.rules.lockdown_grace_period', '+10 days'),
    ('timesheet.rules.lockdown_period_timezone', 'UTC');
