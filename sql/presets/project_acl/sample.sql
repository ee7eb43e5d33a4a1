-- Two companies. In the first, Engineering has the subgroup Platform, which has the subgroup Databases.
INSERT INTO client (id, name) VALUES (1, 'Alpine Software'), (2, 'Danube Consulting');

INSERT INTO person (id, name, client_id, report_scope) VALUES
    (1, 'Sofia Steiner', 1, 'own'),
    (2, 'Paul Pichler', 1, 'own'),
    (3, 'Lena Leitner', 1, 'units_below'),
    (4, 'Max Maier', 1, 'own'),
    (5, 'Hanna Huber', 1, 'own'),
    (6, 'Georg Gruber', 1, 'own'),
    (7, 'Dora Dorn', 1, 'own'),
    (8, 'Clara Czerny', 1, 'own'),
    (9, 'Emil Ebner', 2, 'own');

INSERT INTO person_group (id, name, client_id, parent_id) VALUES
    (1, 'Engineering', 1, NULL), (2, 'Platform', 1, 1), (3, 'Databases', 1, 2), (4, 'Finance', 1, NULL),
    (5, 'Consultants', 2, NULL);
INSERT INTO group_member (group_id, person_id) VALUES (1, 3), (1, 4), (1, 5), (2, 6), (3, 7), (4, 8), (5, 9);

INSERT INTO role (id, code, report_scope) VALUES
    (1, 'SystemAdmin', 'all'), (2, 'ProjectTimeAdmin', 'own'), (3, 'Controller', 'client');
INSERT INTO role_holder (role_id, person_id, group_id) VALUES (1, 1, NULL), (2, 2, NULL), (3, NULL, 4);

INSERT INTO project (id, name) VALUES (1, 'Web shop'), (2, 'Data platform'), (3, 'Internal'), (4, 'Takeover');

-- Web shop: Engineering books, without its subgroups and without Max Maier. Data platform: its subgroups too.
INSERT INTO project_permission (project_id, group_id, inherit, book) VALUES (1, 1, false, true), (2, 1, true, true);
INSERT INTO project_permission (project_id, person_id, negative, book, rebook) VALUES (1, 4, true, true, true);
INSERT INTO project_permission (project_id, person_id, edit, report) VALUES (1, 3, true, true), (2, 3, true, true);
INSERT INTO project_permission (project_id, role_id, report, sub_projects) VALUES (1, 3, true, true), (2, 3, true, true);
-- A consultant's engagement that runs, and one that has ended.
INSERT INTO project_permission (project_id, person_id, book, valid_from, valid_to) VALUES
    (2, 9, true, current_date - 30, current_date + 60),
    (1, 9, true, current_date - 90, current_date - 31);
-- Internal is open to the whole first company. Takeover has no entries.
INSERT INTO project_permission (project_id, client_id, book) VALUES (3, 1, true);

INSERT INTO project (id, name, parent_id) VALUES (5, 'Migration', 2);

INSERT INTO booking (project_id, person_id, begin_time, end_time)
SELECT project_id, person_id, current_date - days_ago + time '09:00', current_date - days_ago + time '09:00' + hours
FROM (VALUES (1, 9, 40, interval '8 hours'), (1, 5, 3, '6 hours'), (1, 3, 3, '2 hours'), (2, 4, 3, '7 hours'),
             (2, 6, 2, '8 hours'), (5, 7, 2, '5 hours'), (2, 9, 2, '8 hours'), (3, 8, 1, '1 hour'),
             (3, 5, 1, '2 hours'), (5, 6, 1, '4 hours')) booked (project_id, person_id, days_ago, hours);

ALTER TABLE client ALTER id RESTART 3;
ALTER TABLE person ALTER id RESTART 10;
ALTER TABLE person_group ALTER id RESTART 6;
ALTER TABLE role ALTER id RESTART 4;
ALTER TABLE project ALTER id RESTART 6;
