-- A custom setting that no library defines is left to the caller, and anyone may set it. A function whose body is a
-- string records no dependencies, so any function or view whose name occurs in it counts as reached.
WITH RECURSIVE reached (rule, catalog, object) AS (
    SELECT regexp_replace(proname, ' [0-9a-f]+$', '') COLLATE "C", tableoid, oid FROM pg_proc
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND prorettype <> 'void'::regtype AND proname <> 'policy'
    UNION
    SELECT rule, next.* FROM reached, LATERAL (
        SELECT refclassid, refobjid FROM pg_depend
        WHERE (classid, objid) = (catalog, object) AND refobjid >= 16384
          AND refclassid IN ('pg_proc'::regclass, 'pg_class'::regclass, 'pg_operator'::regclass)
        UNION ALL
        SELECT tableoid, oid FROM pg_rewrite WHERE catalog = 'pg_class'::regclass AND ev_class = object AND ev_type = '1'
        UNION ALL
        SELECT named.* FROM pg_proc p, regexp_matches(lower(p.prosrc), '[\w$]+', 'g') word, LATERAL (
            SELECT tableoid, oid FROM pg_proc WHERE proname = word[1]::name AND oid >= 16384
            UNION ALL SELECT tableoid, oid FROM pg_class WHERE relname = word[1]::name AND relkind = 'v' AND oid >= 16384) named
        WHERE catalog = 'pg_proc'::regclass AND p.oid = object) next)
SELECT 'warning', 'caller_setting', rule,
    format('It reads %s, which any user can set.', string_agg(DISTINCT coalesce('the setting ' || name, 'a setting whose name is computed'), ' and ')),
    '-- Let the rule use the current user or a table instead, unless users may choose what it decides.'
FROM reached, LATERAL (
    SELECT lower(found[1]) AS name FROM regexp_matches(
        CASE catalog
            WHEN 'pg_proc'::regclass THEN (SELECT coalesce(pg_get_function_sqlbody(oid), prosrc) FROM pg_proc WHERE oid = object)
            WHEN 'pg_rewrite'::regclass THEN pg_get_ruledef(object) END,
        $$current_setting"?\s*\(\s*(?:'([^']*)'(?:::text)?\s*[,)])?$$, 'gi') found) read
WHERE name IS NULL OR name LIKE '%.%' AND name NOT LIKE 'time\_permissions.%' AND name NOT IN (SELECT lower(s.name) FROM pg_settings s)
GROUP BY rule
