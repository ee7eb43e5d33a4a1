-- Fills the Kimai preset's tables: 2,000 users in teams of 20, of which user 1 leads the first.
-- Half of the customers, a fifth of the projects and a tenth of the activities belong to a team.
CREATE EXTENSION time_permissions;
\ir ../../../sql/presets/kimai/schema.sql
\ir ../../../sql/presets/kimai/more_tables.sql
\ir ../../../sql/presets/kimai/triggers.sql

INSERT INTO kimai2_teams (name) SELECT 'team ' || n FROM generate_series(1, 100) n;
INSERT INTO kimai2_users (username, roles)
SELECT 'user ' || n, CASE WHEN n <= 100 THEN 'a:1:{i:0;s:13:"ROLE_TEAMLEAD";}' ELSE 'a:0:{}' END
FROM generate_series(1, 2000) n;
INSERT INTO kimai2_users_teams (user_id, team_id, teamlead) SELECT id, (id - 1) % 100 + 1, id <= 100 FROM kimai2_users;

INSERT INTO kimai2_customers (name) SELECT 'customer ' || n FROM generate_series(1, 200) n;
INSERT INTO kimai2_customers_teams SELECT id, id FROM kimai2_customers WHERE id <= 100;
INSERT INTO kimai2_projects (name, customer_id) SELECT 'project ' || n, (n - 1) % 200 + 1 FROM generate_series(1, 1000) n;
INSERT INTO kimai2_projects_teams SELECT id, (id - 1) % 100 + 1 FROM kimai2_projects WHERE id > 800;
INSERT INTO kimai2_activities (name) SELECT 'activity ' || n FROM generate_series(1, 50) n;
INSERT INTO kimai2_activities_teams SELECT id, id FROM kimai2_activities WHERE id <= 5;

-- Nine rows in ten are on a project of the user's own team, or on a public one.
SELECT setseed(0.5) \g /dev/null
SET session_replication_role = replica;
INSERT INTO kimai2_timesheet ("user", project_id, activity_id, start_time, end_time, duration, description, rate)
SELECT person, CASE WHEN random() < 0.9 THEN (person - 1) % 100 + 1 + 100 * floor(random() * 10)
    ELSE 1 + floor(random() * 1000) END,
    1 + floor(random() * 50), start_time, start_time + interval '2 hours', 7200, 'work ' || n, 180
FROM (
    SELECT n, 1 + floor(random() * 2000)::integer AS person,
        timestamptz '2025-01-01 00:00+00' + interval '730 days' * n / :rows AS start_time
    FROM generate_series(1, :rows) n
) entry;
VACUUM (FREEZE, ANALYZE);
