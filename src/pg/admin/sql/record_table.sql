-- Records what has been installed on the table $1. Whether it had row security before is recorded only the first time.
INSERT INTO time_permissions.installed_table
VALUES ($1::oid, $2, $3::boolean, $4, time_permissions.protection_form($1::oid, false), time_permissions.protection_form($1::oid, true),
        time_permissions.protection_form($1::oid, NULL), $5::boolean, $6::boolean)
ON CONFLICT (relation) DO UPDATE SET (entity, is_root, digest, stored_form, printed_form, bare_form) =
    (excluded.entity, excluded.is_root, excluded.digest, excluded.stored_form, excluded.printed_form, excluded.bare_form)
