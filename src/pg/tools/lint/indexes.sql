-- Reading a small table whole costs little.
SELECT CASE WHEN size >= 10000 THEN 'warning' ELSE 'notice' END, 'missing_index', format('%s (%I)', relation::regclass, name),
    format('The %s looks for rows by this column, and no index starts with it.', rule),
    format('CREATE INDEX ON %s (%I);', relation::regclass, name)
FROM given, jsonb_to_recordset(known -> 'indexes') AS wanted (relation oid, name text, rule text),
    LATERAL (
        SELECT sum(greatest(reltuples, 0)) AS size FROM pg_class
        WHERE relkind <> 'p' AND (oid = relation OR oid IN (SELECT relid FROM pg_partition_tree(relation)))) s
