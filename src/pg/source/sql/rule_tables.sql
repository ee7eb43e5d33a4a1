WITH RECURSIVE reached (catalog, object) AS (
    SELECT tableoid, oid FROM pg_proc
    WHERE pronamespace = 'time_permissions_rules'::regnamespace AND provolatile = 's' AND prorettype <> 'void'::regtype
    UNION
    SELECT next.* FROM reached, LATERAL (
        SELECT refclassid, refobjid FROM pg_depend
        WHERE (classid, objid) = (catalog, object) AND catalog <> 'pg_class'::regclass
          AND refclassid IN ('pg_class'::regclass, 'pg_proc'::regclass)
        UNION ALL
        SELECT r.tableoid, r.oid FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class
        WHERE (c.tableoid, c.oid) = (catalog, object) AND ev_type = '1' AND relkind = 'v'
        UNION ALL
        SELECT catalog, inhrelid FROM pg_inherits WHERE catalog = 'pg_class'::regclass AND inhparent = object) next)
SELECT to_json(ARRAY(
    SELECT oid::bigint FROM reached JOIN pg_class c ON (c.tableoid, c.oid) = (catalog, object)
    WHERE relkind IN ('r', 'p', 'm', 'f') ORDER BY 1))
