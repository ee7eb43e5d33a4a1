-- Lists the view $1 and all relations that it reads, also through other views and functions with a SQL-standard body.
WITH RECURSIVE reads(catalog, object) AS (
    SELECT 'pg_class'::regclass::oid, $1::oid
    UNION SELECT refclassid, refobjid FROM reads, LATERAL (
        SELECT tableoid, oid FROM pg_rewrite WHERE catalog = 'pg_class'::regclass AND ev_class = object AND ev_type = '1'
        UNION ALL SELECT catalog, object WHERE catalog = 'pg_proc'::regclass) body (classid, objid)
    JOIN pg_depend USING (classid, objid) WHERE refclassid IN ('pg_class'::regclass, 'pg_proc'::regclass))
SELECT to_json(array_agg(object::bigint)) FROM reads WHERE catalog = 'pg_class'::regclass
