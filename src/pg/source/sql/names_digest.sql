-- Gives a number that changes when a table or view is created, renamed, moved or dropped.
SELECT to_json(bit_xor(hashnameextended(relname, oid::bigint << 32 | relnamespace::bigint)))
FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND relpersistence <> 't'
