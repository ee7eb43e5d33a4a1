-- Gives the time zone of the database or else of the server, and never that of a client or a role.
SELECT to_json(coalesce(
    (SELECT substr(entry, strpos(entry, '=') + 1) FROM pg_db_role_setting, unnest(setconfig) entry
     WHERE setrole = 0 AND setdatabase = (SELECT oid FROM pg_database WHERE datname = current_database()) AND entry ILIKE 'timezone=%'),
    (SELECT reset_val FROM pg_settings WHERE name = 'TimeZone' AND source IN ('default', 'configuration file', 'command line')),
    (SELECT setting FROM pg_file_settings WHERE lower(name) = 'timezone' AND error IS NULL ORDER BY seqno DESC LIMIT 1),
    current_setting('log_timezone')))
