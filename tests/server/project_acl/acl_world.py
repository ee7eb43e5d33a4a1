"""A small organisation on the preset's tables, and shorthand for its entries."""

from psycopg.sql import SQL, Identifier, Placeholder

TABLES = "booking project_permission project role_holder group_member role person_group person client".split()
ACTIONS = ("Book", "Rebook", "Edit", "Report")

ALPINE, DANUBE = 1, 2
# Sub is below A, and Deep below Sub. Abroad belongs to the other client.
A, SUB, DEEP, OTHER, ABROAD = 1, 2, 3, 4, 5
MAIER, HUBER, GRUBER, DORN, OUTSIDER, FOREIGNER, SYSTEM_ADMIN, TIME_ADMIN = PEOPLE = range(1, 9)
SUPERVISOR = 3
SHOP, LAB = 1, 2

ORGANISATION = """
INSERT INTO client VALUES (1, 'Alpine'), (2, 'Danube');
INSERT INTO person (id, name, client_id) VALUES (1, 'Maier', 1), (2, 'Huber', 1), (3, 'Gruber', 1), (4, 'Dorn', 1),
    (5, 'Outsider', 1), (6, 'Foreigner', 2), (7, 'System admin', 2), (8, 'Time admin', 2);
INSERT INTO person_group VALUES
    (1, 'A', 1, NULL), (2, 'Sub', 1, 1), (3, 'Deep', 1, 2), (4, 'Other', 1, NULL), (5, 'Abroad', 2, NULL);
INSERT INTO group_member VALUES (1, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6);
INSERT INTO role (id, code) VALUES (1, 'SystemAdmin'), (2, 'ProjectTimeAdmin'), (3, 'Supervisor');
INSERT INTO role_holder (role_id, person_id) VALUES (1, 7), (2, 8);
INSERT INTO project (id, name) VALUES (1, 'Shop'), (2, 'Lab');
SELECT setval(pg_get_serial_sequence(name, 'id'), 100)
FROM unnest('{client,person,person_group,role,project}'::text[]) name
"""


def insert(table, **values):
    """An INSERT and its parameters."""
    columns, places = SQL(", ").join(map(Identifier, values)), SQL(", ").join(map(Placeholder, values))
    return SQL("INSERT INTO {} ({}) VALUES ({})").format(Identifier(table), columns, places), values


def entry(flags, project_id=SHOP, **columns):
    return insert("project_permission", project_id=project_id, **dict.fromkeys(flags.split(), True), **columns)


def booking(person, project=SHOP):
    return f"INSERT INTO booking (project_id, person_id) VALUES ({project}, {person}) RETURNING id"


class World:
    """One session of the application serves every person, as in a pool."""

    def __init__(self, db):
        self.db, self.admin, self.session = db, db.admin, db.app()

    def clear(self):
        self.admin.run(";".join(f"DELETE FROM {table}" for table in TABLES))
        self.session.run("RESET ALL")
        self.session.notices.clear()

    def add(self, flags, project=SHOP, **columns):
        self.admin.run(*entry(flags, project, **columns))

    def sub_project(self, parent):
        """A sub-project without entries of its own."""
        child = self.admin.value("INSERT INTO project (name, parent_id) VALUES ('Part', %s) RETURNING id", [parent])
        self.admin.run("DELETE FROM project_permission WHERE project_id = %s", [child])
        return child

    def __call__(self, person):
        return self.session.become(person)

    def allowed(self, person, project=SHOP):
        """The actions that `can` allows."""
        query = "SELECT a FROM unnest(%s::text[]) a WHERE time_permissions.can(a, 'Project', %s::integer)"
        return set(self(person).column(query, [list(ACTIONS), project]))

    def books(self, person, project=SHOP):
        """Whether the person can book, on which `can` and a real insert must agree."""
        allowed = self.allowed(person, project)
        assert ("Book" in allowed) == ("Rebook" in allowed)
        with self.session.rolled_back():
            if "Book" in allowed:
                assert self.session.value(booking(person, project))
            else:
                self.session.refused(booking(person, project))
        return "Book" in allowed

    def bookers(self, project=SHOP):
        return {person for person in PEOPLE if self.books(person, project)}

    def sees(self, person, table, column="id"):
        return set(self(person).column(f"SELECT {column} FROM {table}"))
