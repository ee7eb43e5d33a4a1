"""A database that has been in use, and the check that a copy of it has lost nothing."""

from dataclasses import dataclass

from .firm import (
    ANN,
    BOB,
    CEM,
    IDS,
    NO_MANAGERS,
    PARTITIONED,
    RATES,
    SEEN,
    assert_protected,
    export,
    install,
    mapped_login,
    reapply,
)

EXTENSION_TABLES = """
    SELECT oid::regclass::text FROM pg_class
    WHERE relnamespace = 'time_permissions'::regnamespace AND relkind = 'r' ORDER BY 1
"""


def stored_rows(session):
    tables = session.column(EXTENSION_TABLES)
    return {table: session.column(f"SELECT to_jsonb(t)::text FROM {table} t ORDER BY 1") for table in tables}


@dataclass
class History:
    app: str
    analyst: str
    policy: str
    rows: dict

    @classmethod
    def make(cls, db, schema=PARTITIONED):
        install(db, schema)
        db.admin.run("CREATE VIEW total AS SELECT sum(hours) FROM timesheet; GRANT SELECT ON total TO PUBLIC")
        db.amend("trusted_views: [public.total]")
        analyst = mapped_login(db, "analyst", BOB)
        with db.as_user(CEM) as cem:
            cem.run("SELECT time_permissions.impersonate('1')")
        rows = stored_rows(db.admin)
        assert all(rows.values()), "every table of the extension should have something to lose"
        return cls(db.app_role, analyst, export(db.admin), rows)

    def assert_whole_in(self, cluster, dbname):
        self.assert_enforced_in(cluster, dbname)
        self.assert_changeable_in(cluster, dbname)

    def assert_enforced_in(self, cluster, dbname):
        with (
            cluster.connect(dbname) as admin,
            cluster.connect(dbname, self.app) as app,
            cluster.connect(dbname, self.analyst) as analyst,
        ):
            assert stored_rows(admin) == self.rows
            assert export(admin) == self.policy
            assert_protected(app)
            assert app.become(ANN).rows("SELECT id, rate FROM timesheet_low ORDER BY id") == SEEN[ANN]
            assert app.value("TABLE total") == 20
            assert analyst.rows(RATES) == SEEN[BOB]

    def assert_changeable_in(self, cluster, dbname):
        with cluster.connect(dbname) as admin, cluster.connect(dbname, self.analyst) as analyst:
            assert reapply(admin) == []
            admin.run("SELECT time_permissions.amend(%s)", [NO_MANAGERS])
            assert analyst.column(IDS) == [3]
            admin.run("CREATE TABLE timesheet_new PARTITION OF timesheet DEFAULT")
            admin.run("INSERT INTO timesheet VALUES (100, 4, 2, 1, 150); GRANT SELECT ON timesheet_new TO PUBLIC")
            assert analyst.rows("TABLE timesheet_new") == []
