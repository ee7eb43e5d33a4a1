-- The last step of CREATE EXTENSION and of ALTER EXTENSION UPDATE. It gives PUBLIC what the list below opens, and takes
-- away all else that came with an object, so that default privileges have no effect. No other part of a script grants or
-- revokes: PostgreSQL would take a DBA's grants on that object for the extension's own, and leave them out of dumps.
--
-- pg_init_privs holds the privileges that the last script left, and an object without a row there is new. Whatever
-- differs from that row is a DBA's doing, and stays.

DO $$
DECLARE
    -- The name of a function stands for all of its signatures.
    open_to_public CONSTANT jsonb := '{
        "SCHEMA": {"USAGE": ["time_permissions", "time_permissions_rules"]},
        "TYPE": {"USAGE": ["token", "explanation"]},
        "TABLE": {"SELECT": ["entities", "permissions", "actions", "sets"]},
        "ROUTINE": {"EXECUTE": [
            "act_as", "impersonate", "current_user_id", "current_roles", "can", "explain", "execute", "query", "statistics",

            "token_in", "token_out", "support", "holds", "value", "keys", "member", "lookup", "intact", "require",
            "conditions", "unmasked", "withheld", "guard", "statistics_visible", "bigint_or_null", "uuid_or_null",
            "wall_clock", "instant", "format_date", "format_number", "soundex",
            "listed", "refuse_edit", "after_ddl", "before_drop", "after_drop",

            "php_array_values", "php_array_has", "php_array_within", "read_time_zone", "relative_time", "latest_relative_time",

            "time_cockpit_check_arguments", "time_cockpit_date_argument", "time_cockpit_decide_absence",
            "time_cockpit_approve_vacation", "time_cockpit_reject_vacation",
            "time_cockpit_approve_sick_leave", "time_cockpit_reject_sick_leave",
            "time_cockpit_approve_compensatory_time", "time_cockpit_reject_compensatory_time",
            "time_cockpit_next_invoice_number", "time_cockpit_create_invoice"
        ]}
    }';
    object record;
    surplus record;
    opened text[];
    privilege text;
    wanted aclitem[];
    taken_away text[];
BEGIN
    FOR object IN
        SELECT catalog, o.oid, kind, name, owner, (pg_identify_object(catalog, o.oid, 0)).identity,
            coalesce(acl, acldefault(acl_kind, owner)) AS held,
            coalesce(initprivs, acl, acldefault(acl_kind, owner)) AS initial,
            initprivs IS NULL AS is_new,
            ARRAY(SELECT item FROM unnest(acldefault(acl_kind, owner)) item WHERE NOT starts_with(item::text, '=')) AS owners
        FROM (
            SELECT tableoid, oid, 'SCHEMA', 'n'::"char", nspname, nspowner, nspacl FROM pg_namespace
            UNION ALL
            SELECT tableoid, oid, 'ROUTINE', 'f', proname, proowner, proacl FROM pg_proc
            UNION ALL
            SELECT tableoid, oid, 'TABLE', 'r', relname, relowner, relacl FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f')
            UNION ALL
            SELECT tableoid, oid, 'SEQUENCE', 's', relname, relowner, relacl FROM pg_class WHERE relkind = 'S'
            UNION ALL
            -- An array type, or a table's row type, has no privileges of its own.
            SELECT tableoid, oid, 'TYPE', 'T', typname, typowner, typacl FROM pg_type t
            WHERE NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (t.tableoid, t.oid, 'i'))
        ) o (catalog, oid, kind, acl_kind, name, owner, acl)
        LEFT JOIN pg_init_privs ON (classoid, objoid, objsubid) = (catalog, o.oid, 0)
        WHERE (catalog, o.oid) IN (
            SELECT classid, objid FROM pg_depend JOIN pg_extension e ON (refclassid, refobjid) = (e.tableoid, e.oid)
            WHERE extname = 'time_permissions' AND deptype = 'e'
            UNION ALL
            SELECT 'pg_namespace'::regclass, 'time_permissions'::regnamespace)
        ORDER BY kind, identity
    LOOP
        opened := ARRAY(SELECT key FROM jsonb_each(open_to_public -> object.kind) WHERE value ? object.name);

        -- A REVOKE would also take what has been passed on from a privilege, and the same privilege on columns. Both
        -- were granted on purpose, so such a privilege stays.
        FOR surplus IN
            SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS holder
            FROM (SELECT * FROM aclexplode(object.held) INTERSECT SELECT * FROM aclexplode(object.initial)) a
            WHERE grantee <> object.owner AND NOT (grantee = 0 AND privilege_type = ANY (opened))
              AND (grantee, privilege_type) NOT IN (
                  SELECT grantor, privilege_type FROM aclexplode(object.held)
                  UNION ALL
                  SELECT grantee, privilege_type FROM pg_attribute, aclexplode(attacl)
                  WHERE object.kind = 'TABLE' AND attrelid = object.oid)
            ORDER BY holder, privilege_type
        LOOP
            EXECUTE format('REVOKE %s ON %s %s FROM %s', surplus.privilege_type, object.kind, object.identity, surplus.holder);
            IF NOT object.is_new AND surplus.privilege_type <> ALL (opened) THEN
                taken_away := taken_away || format('%s: %s on %s', surplus.holder, surplus.privilege_type, object.identity);
            END IF;
        END LOOP;

        wanted := object.owners;
        FOREACH privilege IN ARRAY opened LOOP
            wanted := wanted || makeaclitem(0, object.owner, privilege, false);
            IF NOT object.initial @> makeaclitem(0, object.owner, privilege, false) THEN
                EXECUTE format('GRANT %s ON %s %s TO PUBLIC', privilege, object.kind, object.identity);
            END IF;
        END LOOP;
        EXECUTE format('GRANT ALL ON %s %s TO %s', object.kind, object.identity, object.owner::regrole);

        -- Each statement above has recorded all of the object's privileges as initial, a DBA's included. No command
        -- corrects that. From PostgreSQL 17, pg_shdepend also lists the roles that such a record names.
        CONTINUE WHEN object.is_new;
        UPDATE pg_init_privs SET initprivs = wanted WHERE (classoid, objoid, objsubid) = (object.catalog, object.oid, 0);
        DELETE FROM pg_init_privs WHERE (classoid, objoid) = (object.catalog, object.oid) AND objsubid <> 0;
        DELETE FROM pg_shdepend
        WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
          AND (classid, objid, deptype) = (object.catalog, object.oid, 'i') AND (objsubid, refobjid) <> (0, object.owner);
    END LOOP;

    -- Each statement checks the functions in its RLS policies, which is quicker if they have no list of privileges.
    UPDATE pg_proc SET proacl = NULL
    WHERE pronamespace = 'time_permissions'::regnamespace
      AND proacl @> acldefault('f', proowner) AND acldefault('f', proowner) @> proacl;

    IF taken_away IS NOT NULL THEN
        RAISE WARNING 'revoked privileges on time_permissions that came from ALTER DEFAULT PRIVILEGES'
            USING DETAIL = array_to_string(taken_away, E'\n'), HINT = 'Grant again those that a role should have.';
    END IF;
END $$;
