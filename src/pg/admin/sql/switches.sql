-- Writes the statements that turn on row security and the triggers $2 of the protected tables in the JSON array $1.
SELECT to_json(ARRAY(
    SELECT format('ALTER TABLE ONLY %s %s', relation, string_agg(change, ', '))
    FROM time_permissions.installed_table JOIN pg_class c ON c.oid = relation::oid, LATERAL (
        SELECT 'ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY'
        WHERE relkind <> 'f' AND NOT (relrowsecurity AND relforcerowsecurity)
        UNION ALL
        SELECT format('ENABLE ALWAYS TRIGGER %I', tgname) FROM pg_trigger
        WHERE tgrelid = c.oid AND tgenabled <> 'A' AND tgname IN (SELECT json_array_elements_text($2::json))) changes (change)
    WHERE relation::oid = ANY (ARRAY(SELECT json_array_elements_text($1::json)::oid))
    GROUP BY relation))
