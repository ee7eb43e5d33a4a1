SELECT 'error', 'protection_altered', name,
    CASE WHEN NOT relrowsecurity THEN 'Row security is switched off, so no rule applies.'
         WHEN NOT relforcerowsecurity THEN 'Row security is not forced, so no rule applies to the owner.'
         ELSE 'An RLS policy or a trigger of time_permissions has been dropped, changed or disabled.' END,
    'SELECT * FROM time_permissions.apply(time_permissions.export());'
FROM protected JOIN pg_class USING (oid) JOIN time_permissions.installed_table ON relation = oid
WHERE relkind <> 'f' AND NOT (relrowsecurity AND relforcerowsecurity) OR CASE
    WHEN bare_form = time_permissions.protection_form(oid, NULL) THEN false
    ELSE printed_form <> time_permissions.protection_form(oid, true) END

UNION ALL
SELECT 'error', 'protection_altered', inhrelid::regclass::text,
    format('It is a partition or child of %s, and has none of its rules.', name),
    'SELECT * FROM time_permissions.apply(time_permissions.export());'
FROM protected JOIN pg_inherits ON inhparent = oid
WHERE inhrelid NOT IN (SELECT oid FROM protected)

UNION ALL
SELECT 'error', 'protection_altered', format('time_permissions_rules.%I', name),
    format('This generated function has been %s.', CASE WHEN p.oid IS NULL THEN 'dropped' ELSE 'changed' END),
    'SELECT * FROM time_permissions.apply(time_permissions.export());'
FROM time_permissions.installed_function
LEFT JOIN pg_proc p ON proname = name AND pronamespace = 'time_permissions_rules'::regnamespace
WHERE p.oid IS NULL OR prosecdef OR proconfig IS NOT NULL OR prosqlbody IS NULL

UNION ALL
SELECT 'error', 'protection_altered', evtname::text,
    'This event trigger is disabled, so changes to tables can leave rows unprotected.',
    format('ALTER EVENT TRIGGER %I ENABLE ALWAYS;', evtname)
FROM pg_event_trigger JOIN pg_proc p ON p.oid = evtfoid
WHERE pronamespace = 'time_permissions'::regnamespace AND evtenabled NOT IN ('A', 'O')

UNION ALL
SELECT 'warning', 'other_policy', name,
    format(CASE WHEN polpermissive THEN 'The permissive RLS policy %I has no effect beside the rules.'
                ELSE 'The restrictive RLS policy %I narrows access, which can() and explain() do not know.' END, polname),
    format('DROP POLICY %I ON %s;', polname, name)
FROM protected JOIN pg_policy ON polrelid = protected.oid, given
WHERE NOT known -> 'rls_policies' ? polname

UNION ALL
SELECT 'warning', 'unprotected_table', c.oid::regclass::text,
    format('The policy does not list this table, so all of its rows are open to %s.', string_agg(DISTINCT grantee, ', ')),
    format('SELECT * FROM time_permissions.amend(%L); -- if it is meant to be open; otherwise give it permissions',
        json_build_object('entities', json_build_object(format('%I.%I', nspname, relname), json_build_object('protected', false))))
FROM given, jsonb_array_elements_text(known -> 'unlisted') id JOIN pg_class c ON c.oid = id::oid
JOIN pg_namespace n ON n.oid = relnamespace, LATERAL (
    SELECT grantee FROM grants WHERE relation = c.oid
    UNION SELECT name FROM logins WHERE NOT bypasses_rules AND (
        pg_has_role(logins.oid, relowner, 'USAGE') OR pg_has_role(logins.oid, 'pg_read_all_data', 'USAGE'))) users
WHERE NOT relrowsecurity
GROUP BY c.oid, nspname, relname

UNION ALL
SELECT 'warning', 'policy_not_recorded', 'policy',
    'The rules are in force, but the extension''s tables are empty, as after a dump without data. So some checks were skipped.',
    'SELECT * FROM time_permissions.apply(time_permissions.export());'
FROM pg_proc
WHERE (proname, pronamespace) = ('policy', 'time_permissions_rules'::regnamespace) AND NOT EXISTS (TABLE time_permissions.policy_version)
