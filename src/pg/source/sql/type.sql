-- Describes the type $1 with the collation $2. A domain is described as its base type.
WITH RECURSIVE chain AS (
    SELECT oid, typbasetype FROM pg_type WHERE oid = $1::oid
    UNION ALL SELECT t.oid, t.typbasetype FROM pg_type t JOIN chain ON t.oid = chain.typbasetype)
SELECT json_build_object(
    'name', json_build_object('schema', nspname, 'name', typname),
    'textual', typcategory = 'S',
    'labels', CASE WHEN typtype = 'e' THEN ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) END,
    'operator_schema', (
        SELECT o.nspname FROM pg_opclass c JOIN pg_am m ON m.oid = opcmethod JOIN pg_namespace o ON o.oid = opcnamespace
        WHERE opcdefault AND amname = 'btree' AND (opcintype = t.oid OR EXISTS (
            SELECT FROM pg_cast WHERE castsource = t.oid AND casttarget = opcintype AND castmethod = 'b' AND castcontext = 'i'))
        ORDER BY opcintype = t.oid DESC LIMIT 1),
    'collation', (
        SELECT json_build_object('schema', o.nspname, 'name', collname)
        FROM pg_collation c JOIN pg_namespace o ON o.oid = collnamespace WHERE c.oid = $2::oid AND NOT collisdeterministic))
FROM chain JOIN pg_type t USING (oid) JOIN pg_namespace n ON n.oid = typnamespace WHERE chain.typbasetype = 0
