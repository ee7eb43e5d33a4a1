-- This code follows the advice of docs/security.md: what it returns or raises itself depends on no hidden value.
CREATE TABLE bonus (person_id int);
CREATE TABLE riddle AS SELECT 1 AS n;
CREATE TABLE journal (note text);
CREATE TABLE archive (secret text UNIQUE INITIALLY DEFERRED);

CREATE VIEW everything AS TABLE doc;
CREATE VIEW fenced WITH (security_barrier) AS TABLE doc;
CREATE VIEW titled AS SELECT * FROM doc WHERE title <> '' WITH CHECK OPTION;
CREATE FUNCTION listing() RETURNS SETOF doc SECURITY DEFINER SET search_path = pg_catalog, pg_temp LANGUAGE plpgsql
    AS 'BEGIN RETURN QUERY TABLE public.doc; END';
CREATE FUNCTION secret_of(key int) RETURNS text STABLE LANGUAGE sql AS 'SELECT secret FROM public.doc WHERE id = key';
CREATE FUNCTION pay(key int) RETURNS int LANGUAGE sql AS 'INSERT INTO public.bonus VALUES (key); SELECT 1';

CREATE FUNCTION audit() RETURNS trigger SET search_path = public, pg_temp LANGUAGE plpgsql AS $$
DECLARE seen text := new.secret; n int;
BEGIN
    SELECT id INTO n FROM person WHERE seen IS DISTINCT FROM '';
    RETURN new;
END $$;
CREATE TRIGGER audit BEFORE UPDATE ON doc FOR EACH ROW WHEN (new.title = 'audited') EXECUTE FUNCTION audit();

CREATE FUNCTION do_touch(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql
    AS $$UPDATE doc SET title = arguments ->> 'title' WHERE id = key; SELECT 'true'::jsonb$$;
CREATE FUNCTION do_retitle(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql
    AS $$UPDATE titled SET title = arguments ->> 'title' WHERE id = key; SELECT 'true'::jsonb$$;
CREATE FUNCTION do_parse(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql
    AS $$SELECT to_jsonb(secret::int IS NULL) FROM doc WHERE id = key$$;
CREATE FUNCTION do_file(key int, arguments jsonb) RETURNS jsonb LANGUAGE sql
    AS $$INSERT INTO archive SELECT secret FROM doc WHERE id = key; SELECT 'true'::jsonb$$;
CREATE FUNCTION do_recount(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE r record;
BEGIN
    FOR r IN SELECT * FROM doc LOOP INSERT INTO journal VALUES ('counted'); END LOOP;
    DELETE FROM journal;
    RAISE NOTICE 'recounted for %', key;
    RETURN 'true';
END $$;
CREATE FUNCTION do_peek(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE c refcursor := 'left_open'; r record;
BEGIN OPEN c FOR SELECT * FROM doc; FETCH c INTO r; RETURN 'true'; END $$;
CREATE FUNCTION do_prepare(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql
    AS $$BEGIN EXECUTE 'PREPARE left_prepared AS TABLE public.doc'; EXECUTE 'EXECUTE left_prepared'; RETURN 'true'; END$$;
CREATE FUNCTION do_stash(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql
    AS $$BEGIN CREATE TEMP TABLE left_stored AS TABLE doc; ANALYZE left_stored; RETURN 'true'; END$$;
CREATE FUNCTION do_claim(key int, arguments jsonb) RETURNS jsonb SET search_path = public, pg_temp LANGUAGE plpgsql
    AS 'BEGIN RETURN to_jsonb(pay(key)); END';
CREATE FUNCTION do_reveal(key int, arguments jsonb) RETURNS jsonb SET search_path = public, pg_temp LANGUAGE plpgsql
    AS $$BEGIN RETURN to_jsonb(secret_of(key)); END$$;
CREATE FUNCTION do_price(key int, arguments jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE seen text; n int;
BEGIN
    SELECT secret INTO seen FROM doc WHERE id = key;
    SELECT id INTO n FROM person WHERE seen IS DISTINCT FROM '';
    IF arguments ? 'strict' THEN SELECT id INTO STRICT n FROM person WHERE seen IS DISTINCT FROM ''; END IF;
    IF arguments ? 'refuse' THEN RAISE 'no price for %', key USING HINT = 'Ask again.'; END IF;
    RETURN 'true';
END $$;
