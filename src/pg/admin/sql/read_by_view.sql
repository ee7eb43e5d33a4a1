-- Lists the view $1 and all relations that it reads, also through other views.
WITH RECURSIVE reads(relation) AS (
    SELECT $1::oid
    UNION SELECT refobjid FROM reads JOIN pg_rewrite r ON ev_class = relation AND ev_type = '1'
    JOIN pg_depend ON (classid, objid) = (r.tableoid, r.oid) AND refclassid = 'pg_class'::regclass)
SELECT to_json(array_agg(relation::bigint)) FROM reads
