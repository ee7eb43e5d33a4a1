SELECT 'warning', 'not_preloaded', 'shared_preload_libraries',
    'The library is not preloaded: queries are slower, masks raise errors, and views whose owners bypass the rules are not filtered.',
    format('ALTER SYSTEM SET shared_preload_libraries = %s; -- then restart the server', (
        SELECT string_agg(quote_literal(btrim(library, ' "')), ', ')
        FROM unnest(string_to_array(libraries, ',') || '{time_permissions}') library))
FROM current_setting('shared_preload_libraries') libraries
WHERE libraries !~ '(^|[,/" ])time_permissions(\.so)?($|[," ])'

UNION ALL
SELECT 'error', 'public_setting', parname,
    'Every role may change this setting, and with it what the rules decide.',
    format('REVOKE SET ON PARAMETER %s FROM PUBLIC;', parname)
FROM pg_parameter_acl, aclexplode(paracl)
WHERE parname ~ '^time_permissions\.(user_id|roles|now|system_mode|impersonated)$' AND grantee = 0 AND privilege_type = 'SET'
