-- Lists of strings as PHP's serialize() writes them, which is how Symfony and Doctrine applications store roles.

CREATE FUNCTION time_permissions.php_array_values(serialized text) RETURNS text[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- PHP counts lengths in bytes of UTF-8.
    bytes bytea;
    head text[] := regexp_match(serialized, '^a:([0-9]{1,4}):\{');
    entries integer := head[1];
    consumed integer := length(head[1]) + 4;
    size integer;
    keys integer[] := '{}';
    found_values text[] := '{}';
BEGIN
    IF entries IS NULL OR octet_length(serialized) > 65535 THEN
        RETURN NULL;
    END IF;
    bytes := convert_to(serialized, 'UTF8');
    FOR entry IN 1..entries LOOP
        head := regexp_match(
            encode(substring(bytes FROM consumed + 1 FOR 24), 'escape'), '^(i:([0-9]{1,9});s:([0-9]{1,5}):")');
        -- PHP would drop the earlier value of a repeated key, but never writes one.
        IF head IS NULL OR head[2]::integer = ANY (keys) THEN
            RETURN NULL;
        END IF;
        keys := keys || head[2]::integer;
        consumed := consumed + length(head[1]);
        size := head[3];
        IF substring(bytes FROM consumed + size + 1 FOR 2) <> '";' THEN
            RETURN NULL;
        END IF;
        found_values := found_values || convert_from(substring(bytes FROM consumed + 1 FOR size), 'UTF8');
        consumed := consumed + size + 2;
    END LOOP;
    RETURN CASE WHEN substring(bytes FROM consumed + 1) = '}' THEN found_values END;
END
$$;
COMMENT ON FUNCTION time_permissions.php_array_values(text) IS
    'The values of a PHP-serialised list of strings; NULL for any other text';

CREATE FUNCTION time_permissions.php_array_has(serialized text, value text) RETURNS boolean
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
    SELECT upper(value COLLATE "C") IN (SELECT upper(item COLLATE "C") FROM unnest(items) item)
    FROM time_permissions.php_array_values(serialized) items
    WHERE items IS NOT NULL
$$;
COMMENT ON FUNCTION time_permissions.php_array_has(text, text) IS
    'Whether a PHP-serialised list holds a string, in any case of A to Z; NULL if it is no such list';

CREATE FUNCTION time_permissions.php_array_within(part text, whole text) RETURNS boolean
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
    SELECT ARRAY(SELECT upper(item COLLATE "C") FROM unnest(some_items) item)
        <@ ARRAY(SELECT upper(item COLLATE "C") FROM unnest(all_items) item)
    FROM time_permissions.php_array_values(part) some_items, time_permissions.php_array_values(whole) all_items
    WHERE some_items IS NOT NULL AND all_items IS NOT NULL
$$;
COMMENT ON FUNCTION time_permissions.php_array_within(text, text) IS
    'Whether each string of one PHP-serialised list is in another, in any case of A to Z; NULL if either is no such list';
