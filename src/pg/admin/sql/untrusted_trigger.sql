-- Finds a trigger on the table $1 whose function belongs to a role outside the table's owners. A trigger sees real
-- values, so its code has to come from someone who is trusted with them.
SELECT json_build_array(tgname, proowner::regrole::text)
FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid JOIN pg_class c ON c.oid = tgrelid
WHERE tgrelid = $1::oid AND NOT tgisinternal AND NOT pg_has_role(proowner, relowner, 'MEMBER') LIMIT 1
