-- :projects projects with ten entries each, half as many people, and a fifth as many groups, in lines ten deep.
SELECT :projects / 2 AS people, :projects / 5 AS groups \gset
\ir ../../../sql/presets/project_acl/schema.sql

-- Spares the triggers, which would copy entries and warn.
SET session_replication_role = replica;
SELECT FROM setseed(0);
INSERT INTO client SELECT n, 'Client ' || n FROM generate_series(0, 9) n;
INSERT INTO role SELECT n, 'Role' || n FROM generate_series(0, 49) n;
INSERT INTO person SELECT n, 'Person ' || n, n % 10 FROM generate_series(0, :people - 1) n;
INSERT INTO person_group
SELECT n, 'Group ' || n, n / 10 % 10, CASE WHEN n % 10 > 0 THEN n - 1 END FROM generate_series(0, :groups - 1) n;

-- Everybody is at the foot of one line and somewhere in another, and holds a role. So does every tenth group.
INSERT INTO group_member
SELECT (n * 10 + 9) % :groups, n FROM generate_series(0, :people - 1) n
UNION SELECT (n * 37 + 15) % :groups, n FROM generate_series(0, :people - 1) n;
INSERT INTO role_holder (role_id, person_id) SELECT n % 50, n FROM generate_series(0, :people - 1) n;
INSERT INTO role_holder (role_id, group_id) SELECT (n / 10 + 7) % 50, n FROM generate_series(9, :groups - 1, 10) n;

INSERT INTO project SELECT n, 'Project ' || n, nullif(n / 5 * 5, n) FROM generate_series(0, :projects - 1) n;
INSERT INTO project_permission (project_id, client_id, role_id, person_id, group_id, inherit, negative,
                                book, rebook, edit, report, valid_to)
SELECT n / 10,
       CASE WHEN kind < 0.01 THEN floor(subject * 10) END,
       CASE WHEN kind >= 0.01 AND kind < 0.1 THEN floor(subject * 50) END,
       CASE WHEN kind >= 0.1 AND kind < 0.4 THEN floor(subject * :people) END,
       CASE WHEN kind >= 0.4 THEN floor(subject * :groups) END,
       kind >= 0.6, random() < 0.1,
       flags < 0.7, flags > 0.4 AND flags < 0.8, flags > 0.95, flags >= 0.6,
       CASE WHEN random() < 0.05 THEN date '2020-01-01' END
FROM (SELECT n, random() AS kind, random() AS subject, random() AS flags
      FROM generate_series(0, :projects * 10 - 1) n) drawn;
VACUUM (FREEZE, ANALYZE);
