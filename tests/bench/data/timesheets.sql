-- A firm of :users people with :rows timesheets. Keys derive from numbers, so every run is the same.
SELECT :users / 20 AS departments, :users AS projects \gset

CREATE FUNCTION key(kind text, n bigint) RETURNS uuid IMMUTABLE PARALLEL SAFE RETURN md5(kind || n::text)::uuid;

CREATE TABLE global_settings (global_settings_uuid uuid PRIMARY KEY, booking_completion_date date NOT NULL);
CREATE TABLE department (department_uuid uuid PRIMARY KEY, code text NOT NULL);
CREATE TABLE user_detail (
    user_detail_uuid uuid PRIMARY KEY,
    username text NOT NULL UNIQUE,
    department_uuid uuid REFERENCES department,
    hourly_rate numeric);
CREATE TABLE user_role (user_role_uuid uuid PRIMARY KEY, code text NOT NULL UNIQUE);
CREATE TABLE user_detail_role (
    user_detail_role_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail,
    user_role_uuid uuid NOT NULL REFERENCES user_role,
    valid_from date,
    valid_to date);
CREATE TABLE department_lead (
    department_lead_uuid uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    user_detail_uuid uuid NOT NULL REFERENCES user_detail,
    department_uuid uuid NOT NULL REFERENCES department);
CREATE TABLE project (
    project_uuid uuid PRIMARY KEY,
    code text NOT NULL,
    manager1_uuid uuid REFERENCES user_detail,
    manager2_uuid uuid REFERENCES user_detail);

INSERT INTO global_settings VALUES (key('s', 0), '2024-12-31');
INSERT INTO department SELECT key('d', n), 'D' || n FROM generate_series(0, :departments - 1) n;
INSERT INTO user_detail
SELECT key('u', n), 'user' || n, key('d', n % :departments), 50 + n % 70 FROM generate_series(0, :users - 1) n;
INSERT INTO user_role
SELECT key(code, 0), code
FROM unnest('{User,DepartmentLead,ProjectManager,BillingAdmin,HumanResourcesAdmin,ProjectController}'::text[]) code;

-- Of every 20 users, number 1 leads a department and numbers 2 and 3 manage projects. User 4 does the billing.
INSERT INTO user_detail_role (user_detail_uuid, user_role_uuid)
SELECT key('u', n), key(code, 0)
FROM generate_series(0, :users - 1) n,
     LATERAL (VALUES ('User', true), ('DepartmentLead', n % 20 = 1), ('ProjectManager', n % 20 IN (2, 3)),
                     ('BillingAdmin', n = 4)) r(code, held)
WHERE held;
INSERT INTO department_lead (user_detail_uuid, department_uuid)
SELECT key('u', n * 20 + 1), key('d', n) FROM generate_series(0, :departments - 1) n;
INSERT INTO project
SELECT key('p', n), 'P' || n, key('u', n / 20 * 20 + 2 + n % 2),
       CASE WHEN n % 5 = 0 THEN key('u', n / 20 * 20 + 3 - n % 2) END
FROM generate_series(0, :projects - 1) n;

-- For a quick load: CREATE TABLE AS writes in bulk, and the foreign keys come from arrays instead of a hash a row.
CREATE TABLE timesheet AS
SELECT key('t', n) AS timesheet_uuid,
       (SELECT array_agg(key('u', i)) FROM generate_series(0, :users - 1) i)[1 + n % :users] AS user_detail_uuid,
       CASE WHEN n % 23 <> 0 THEN (SELECT array_agg(key('p', i)) FROM generate_series(0, :projects - 1) i)
           [1 + (n % :users * 7 + n / :users % 5 * 131) % :projects] END AS project_uuid,
       t AS begin_time, t + interval '4 hours' AS end_time, 'entry ' || n AS description
FROM (SELECT generate_series(0, :rows - 1) AS n) numbers,
     LATERAL (SELECT timestamp '2025-01-01' + n * (interval '700 days' / :rows)) s(t);

SET maintenance_work_mem = '512MB';
ALTER TABLE timesheet ALTER timesheet_uuid SET NOT NULL, ALTER user_detail_uuid SET NOT NULL,
    ALTER begin_time SET NOT NULL, ALTER end_time SET NOT NULL;
VACUUM (FREEZE, ANALYZE);
ALTER TABLE timesheet ADD PRIMARY KEY (timesheet_uuid),
    ADD FOREIGN KEY (user_detail_uuid) REFERENCES user_detail,
    ADD FOREIGN KEY (project_uuid) REFERENCES project;
CREATE INDEX ON timesheet (user_detail_uuid, begin_time);
CREATE INDEX ON timesheet (project_uuid);
CREATE INDEX ON timesheet (begin_time);
CREATE INDEX ON user_detail (department_uuid);
CREATE INDEX ON user_detail_role (user_detail_uuid);
CREATE INDEX ON department_lead (user_detail_uuid);
CREATE INDEX ON project (manager1_uuid);
CREATE INDEX ON project (manager2_uuid);
