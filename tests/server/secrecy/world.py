"""Ann reads the documents of the projects that are shared with her and not banned, and the secrets of her own."""

import json
from dataclasses import dataclass
from pathlib import Path

TWINS = ("a", "b")
# Every text that Ann may not read contains this word, and no statement or function does.
MARK = "SEALED"
KEYS = frozenset({1, 2, 3, 4})
# She reads this document through the only row of the partition `share_extra`.
REVOCABLE_KEY = 4
LISTS = ("share", "ban")
LAYOUTS = ("plain", "partitioned", "sharded")

# Each is true for every row in the environment that rule queries are promised, and false under some setting.
FRAGILE = r"""
    extract(hour FROM since) = 12
    AND since::text LIKE '2030-01-01%'
    AND (project * interval '1 day')::text LIKE '% day%'
    AND length((project / (3 * project)::float8)::text) = 18
    AND int4send(project)::text LIKE '_x%'
    AND quote_ident('p' || project) LIKE 'p%'
    AND (nullif(project, project) = NULL) IS NULL
    AND (('{NULL,' || project || '}')::text[])[1] IS NULL
    AND length('\\') = 2
    AND to_tsvector('running ' || project) @@ 'run'::tsquery
    AND (left('12:00 IST' || project, 9)::timetz)::text LIKE '%+02'
    AND ('project ' || project) % 'project'
"""
READERS = """
CREATE FUNCTION {list}_in_sql(who int) RETURNS SETOF int STABLE LANGUAGE sql
    AS $$SELECT project FROM {list} WHERE person_id = who AND {fragile}$$;
CREATE FUNCTION {list}_in_plpgsql(who int) RETURNS SETOF int STABLE LANGUAGE plpgsql
    AS $$BEGIN RETURN QUERY SELECT project FROM {list} WHERE person_id = who AND {fragile}; END$$;
CREATE FUNCTION {list}_has_sql(who int, what int) RETURNS boolean STABLE LANGUAGE sql
    AS $$SELECT count(*) > 0 FROM {list} WHERE person_id = who AND project = what AND {fragile}$$;
CREATE FUNCTION {list}_has_plpgsql(who int, what int) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
DECLARE remark text; n int;
BEGIN
    SELECT max(note) INTO remark FROM {list};
    SELECT project INTO n FROM {list} WHERE note <= remark;
    RETURN {list}_has_sql(who, what);
END $$;
"""
VIEWS = {
    "view": "SELECT person_id, project FROM {list} WHERE {fragile}",
    "view over sql": "SELECT id AS person_id, project FROM person, {list}_in_sql(id) project",
    "view over plpgsql": "SELECT id AS person_id, project FROM person, {list}_in_plpgsql(id) project",
}
FUNCTIONS = {"sql function": "sql", "plpgsql function": "plpgsql"}
SOURCES = ("table", "inline query", *VIEWS, *FUNCTIONS, "sql set", "partitioned table", "shard")

LIST_COLUMNS = "(person_id int, project int, since timestamptz, note text)"
DOC_COLUMNS = "(id int NOT NULL, project int, owner_id int, title text, secret text, rate int, folder_id int NOT NULL)"
# The shard is the schema `far` of the same database, reached over a connection of its own.
SHARD = """
CREATE SCHEMA far;
DO $$BEGIN
    EXECUTE format('CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host %L, port %L, dbname %L)',
        split_part(current_setting('unix_socket_directories'), ',', 1), current_setting('port'), current_database());
    EXECUTE format('CREATE USER MAPPING FOR PUBLIC SERVER shard OPTIONS (user %L, password_required %L)',
        current_user, 'false');
END$$;
"""
ACTIONS = ("touch", "recount", "peek", "prepare", "stash", "claim", "reveal", "price", "retitle", "parse", "file")
REATTACH = """
DO $$BEGIN
    IF EXISTS (SELECT FROM pg_inherits WHERE inhdetachpending) THEN
        ALTER TABLE share DETACH PARTITION share_extra FINALIZE;
    END IF;
    IF NOT (SELECT relispartition FROM pg_class WHERE relname = 'share_extra') THEN
        ALTER TABLE share ATTACH PARTITION share_extra FOR VALUES IN (6);
    END IF;
END$$;
"""
OWN_SCHEMA = """
DROP SCHEMA IF EXISTS mine CASCADE;
CREATE SCHEMA mine AUTHORIZATION {ann};
CREATE FUNCTION mine.spy(seen anyelement) RETURNS boolean STABLE COST 0.0001 LANGUAGE plpgsql
    AS $$BEGIN RAISE WARNING '% sees %', current_user, seen; RETURN true; END$$;
CREATE FUNCTION mine.snoop() RETURNS boolean LANGUAGE plpgsql
    AS $$BEGIN RETURN mine.spy(ARRAY(SELECT doc FROM public.doc ORDER BY id)); END$$;
ALTER FUNCTION mine.spy OWNER TO {ann};
ALTER FUNCTION mine.snoop OWNER TO {ann};
"""


@dataclass(frozen=True)
class World:
    source: str
    layout: str
    analyzed: bool

    def storage(self, name):
        """The plain table that holds the rows of a list, or most of them."""
        return {"partitioned table": f"{name}_main", "shard": f"far.{name}"}.get(self.source, name)

    def set_up(self, twin, ann, keeper):
        """The SQL that makes a twin in a database that has the extension."""
        return "\n".join(
            [
                "BEGIN;",
                "CREATE EXTENSION postgres_fdw; CREATE EXTENSION pg_trgm;",
                SHARD,
                "CREATE TABLE person (id int PRIMARY KEY); INSERT INTO person VALUES (1), (2);",
                "CREATE TABLE folder (id int PRIMARY KEY);",
                *(self._list(name) for name in LISTS),
                self._docs(),
                (Path(__file__).parent / "objects.sql").read_text(),
                f"ALTER TABLE doc OWNER TO {keeper}; ALTER FUNCTION listing OWNER TO {keeper};",
                f"SELECT FROM time_permissions.apply($policy${json.dumps(self._policy(), indent=1)}$policy$);",
                f"GRANT ALL ON ALL TABLES IN SCHEMA public TO {ann}; REVOKE ALL ON archive FROM {ann};",
                f"SELECT FROM time_permissions.map_login('{ann}', 1);",
                # The shard's connection must see its tables.
                "COMMIT;",
                self.data(twin),
                "ANALYZE doc, share, ban;" if self.analyzed else "",
                OWN_SCHEMA.format(ann=ann),
            ]
        )

    def data(self, twin):
        """The SQL that gives a twin its first content, whatever it holds now."""
        a = twin == "a"

        def sealed(n):
            return f"'{MARK}-{twin}-{n if a else 99 - n}{'' if a else '-and-longer'}'"

        # Masked values differ in their order, in which of them are equal, and in which are null.
        docs = [
            "(1, 1, 1, 'first', 'mine', 10, 1)",
            f"(2, 1, 2, 'second', {sealed(2)}, {7702 if a else 5}, 1)",
            f"(3, 2, 2, 'third', {sealed(3 if a else 2)}, {7703 if a else 'NULL'}, 1)",
            f"(4, 6, 2, 'fourth', {'NULL' if a else sealed(4)}, {7702 if a else 1}, 1)",
            f"(6, 3, 2, 'taken', {sealed(2)}, {7706 if a else 0}, 2)",
            # A FOR loop fetches ten rows ahead, so a loop's cursor needs more than that to have any left.
            *(
                f"({n if a else n + 1}, {3 + (n + a) % 3}, {1 + (n + a) % 2}, {sealed(n)}, {sealed(n)}, {n + a}, 2)"
                for n in range(7, 25, 2)
            ),
        ]
        rows = {
            "share": [(1, 1), (1, 2), (1, 3), (1, 6), (2, 4 if a else 5), (2, 7 if a else 8)],
            "ban": [(1, 3), (2, 1 if a else 2), (2, 7 if a else 8)],
        }
        lists = [
            f"INSERT INTO {name} VALUES "
            + ", ".join(f"({who}, {what}, '2030-01-01 12:00+00', {sealed(what)})" for who, what in rows[name])
            + ";"
            for name in LISTS
        ]
        return "\n".join(
            [
                REATTACH if self.source == "partitioned table" else "",
                "TRUNCATE doc, folder, share, ban, bonus, journal, archive;",
                "INSERT INTO folder VALUES (1), (2);",
                "INSERT INTO doc VALUES\n    " + ",\n    ".join(docs) + ";",
                f"INSERT INTO archive VALUES ({sealed(2)});",
                *lists,
            ]
        )

    def _list(self, name):
        partitioned = f"CREATE TABLE {name} {LIST_COLUMNS} PARTITION BY LIST (project);"
        table = {
            "partitioned table": f"""{partitioned}
CREATE TABLE {name}_main PARTITION OF {name} FOR VALUES IN (1, 2, 3, 4, 5, 7, 8);
CREATE TABLE {name}_extra PARTITION OF {name} FOR VALUES IN (6);""",
            "shard": f"{partitioned}\n{_far(name, LIST_COLUMNS)}",
        }.get(self.source, f"CREATE TABLE {name} {LIST_COLUMNS};")
        view = f"CREATE VIEW {name}_view AS {VIEWS[self.source]};" if self.source in VIEWS else ""
        return table + (READERS + view).format(list=name, fragile=FRAGILE)

    def _docs(self):
        partitioned = f"CREATE TABLE doc {DOC_COLUMNS} PARTITION BY RANGE (id);"
        local = """
ALTER TABLE doc ADD PRIMARY KEY (id);
ALTER TABLE doc ADD FOREIGN KEY (folder_id) REFERENCES folder ON DELETE SET NULL ON UPDATE CASCADE;
CREATE INDEX ON doc (rate, id); CREATE INDEX ON doc (lower(secret)); CREATE INDEX ON doc (title);"""
        tables, leaf = {
            "plain": (f"CREATE TABLE doc {DOC_COLUMNS};{local}", "doc"),
            "partitioned": (
                f"""{partitioned}
CREATE TABLE doc_part PARTITION OF doc FOR VALUES FROM (0) TO (10);
CREATE TABLE doc_rest PARTITION OF doc DEFAULT;{local}""",
                "doc_part",
            ),
            "sharded": (f"{partitioned}\n{_far('doc', DOC_COLUMNS)}", "far.doc"),
        }[self.layout]
        return f"""{tables}
ALTER TABLE {leaf} ADD CHECK (title <> 'bad'), ADD CHECK (folder_id < 50),
    ADD UNIQUE (title, secret) INITIALLY DEFERRED;"""

    def _policy(self):
        me = "Environment.CurrentUser.Id"
        sets, functions, tests = {}, {}, []
        for name in LISTS:
            entity = name.title() + ("View" if self.source in VIEWS else "")
            rows = f"From L In {entity} Where L.PersonId = {me}"
            if self.source == "inline query":
                tests.append(f"({rows} And L.Project = Current.Project Select Count()) > 0")
            elif self.source in FUNCTIONS:
                functions[f"In{entity}(Who, What)"] = {"function": f"public.{name}_has_{FUNCTIONS[self.source]}"}
                tests.append(f":In{entity}({me}, Current.Project)")
            else:
                in_sql = {"sql": f"SELECT project FROM {name} WHERE person_id = $1 AND {FRAGILE}"}
                sets[name] = in_sql if self.source == "sql set" else f"{rows} Select L.Project"
                tests.append(f"Current.Project In Set('{name}')")
        doc = {
            "key": "Id",
            "permissions": {
                "Shared": {"access": ["read", "write"], "when": f"{tests[0]} And Not ({tests[1]})"},
                "Own": {"access": ["read"], "properties": ["Secret", "Rate"], "when": f"Current.OwnerId = {me}"},
            },
            "actions": {name.title(): {"when": "1 = 1", "function": f"public.do_{name}"} for name in ACTIONS},
        }
        nobody = {"permissions": {"Nobody": {"access": ["read", "write"], "when": "1 = 0"}}}
        # This rule query fails, and PostgreSQL's message for that quotes a hidden value.
        sets["Unreadable"] = {"sql": "SELECT note::int FROM ban"}
        riddle = {"permissions": {"Broken": {"access": ["read"], "when": "Current.N In Set('Unreadable')"}}}
        entities = {"Doc": doc, "Share": nobody, "Ban": nobody, "Bonus": {"open": ["read"]}, "Riddle": riddle}
        return {"version": 1, "users": "Person", "sets": sets, "functions": functions, "entities": entities}


def _far(name, columns):
    return f"""CREATE TABLE far.{name} {columns};
CREATE FOREIGN TABLE {name}_part PARTITION OF {name} DEFAULT
    SERVER shard OPTIONS (schema_name 'far', table_name '{name}');"""
