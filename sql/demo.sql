-- A first look, run by `make demo`.
\pset footer off
SET client_min_messages = warning;

CREATE EXTENSION time_permissions;
SELECT count(*) AS changes FROM time_permissions.install_preset('time_cockpit', sample_data => true) \gset

-- A superuser bypasses the rules, so the rest runs as an application's role, which may say who the user is.
CREATE ROLE demo_app;
GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO demo_app;
GRANT SET ON PARAMETER time_permissions.user_id TO demo_app;
SET ROLE demo_app;

\set anna 00000000-0000-0000-0000-000000000001
\set clara 00000000-0000-0000-0000-000000000003
\set felix 00000000-0000-0000-0000-000000000006
\set query 'SELECT firstname, count(*) AS timesheets, u.hourly_rate\n  FROM timesheet JOIN user_detail u USING (user_detail_uuid)\n  GROUP BY firstname, u.hourly_rate ORDER BY firstname;'
\pset null (hidden)

\echo
\echo 'A small firm tracks its time in this database. Three of its people run the same query:'
\echo
\echo ' ' :query
\echo
\echo '1. Anna is an employee. She gets her own rows.'
\echo
SET time_permissions.user_id = :'anna';
:query
\echo '2. Clara leads Anna''s department. She gets its rows, but not the other people''s rates.'
\echo
SET time_permissions.user_id = :'clara';
:query
\echo '3. Felix is a billing admin. He gets everything.'
\echo
SET time_permissions.user_id = :'felix';
:query

\set write 'UPDATE timesheet SET description = ''Overtime'' WHERE begin_time < current_date - 80;'
\echo 'Writes are checked too. Anna tries to change a month that is closed:'
\echo
\echo ' ' :write
\echo
CREATE FUNCTION pg_temp.refusal(statement text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    detail text;
BEGIN
    EXECUTE statement;
    RAISE 'the write should have been refused';
EXCEPTION WHEN insufficient_privilege THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RETURN concat_ws(E'\n', '  ERROR:  ' || SQLERRM, '  DETAIL:  ' || nullif(detail, ''));
END $$;
SET time_permissions.user_id = :'anna';
SELECT pg_temp.refusal(:'write') AS refusal \gset
\echo :refusal

\echo
\echo 'Try it in psql. As Clara, approve a vacation that she cannot write, and ask why she cannot:'
\echo
\echo '  SET ROLE demo_app;'
\echo '  SET time_permissions.user_id =' :'clara'';'
\echo '  SELECT time_permissions.execute(''Approve'', ''Vacation'', vacation_uuid) FROM vacation WHERE description = ''Family visit'';'
\echo '  SELECT e.* FROM vacation, time_permissions.explain(''update'', ''Vacation'', vacation_uuid) e WHERE description = ''Family visit'';'
\echo
\echo 'The rules are in sql/presets/time_cockpit/policy.yaml; docs/time-cockpit.md explains them.'
