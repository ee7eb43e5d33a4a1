"""Runs the recipes of docs/clients.md, each taken from that page, with the real client."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import sqlalchemy
from sqlalchemy import orm

from harness import REPOSITORY, Cluster, Database
from harness.cluster import as_server, wait_until

from .firm import ANN, BOB, CEM, RATES, SEEN, install, mapped_login

CLIENTS = Path(__file__).parent / "clients"
JDBC_DRIVER = Path("/usr/share/java/postgresql.jar")


def recipe(language):
    [code] = re.findall(rf"^```{language}\n(.*?)^```", (REPOSITORY / "docs/clients.md").read_text(), re.M | re.S)
    return code


def as_json(value):
    return json.loads(json.dumps(value))


# Three users in turn on one connection, a refused write, and then nobody.
APPLICATION = as_json({"seen": [SEEN[CEM], SEEN[ANN], SEEN[BOB]] * 3, "refusal": "42501", "afterwards": []})


class Base(orm.DeclarativeBase):
    pass


class Timesheet(Base):
    __tablename__ = "timesheet"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    person_id: orm.Mapped[int]
    hours: orm.Mapped[int]
    rate: orm.Mapped[int | None]


@pytest.fixture
def engine(firm):
    address = {"host": firm.cluster.host, "port": firm.cluster.port, "dbname": firm.name, "user": firm.app_role}
    engine = sqlalchemy.create_engine("postgresql+psycopg://", connect_args=address, pool_size=1, max_overflow=0)
    yield engine
    engine.dispose()


@pytest.fixture(scope="module")
def session_for():
    names = {}
    exec(recipe("python"), names)
    yield names["session_for"]
    sqlalchemy.event.remove(orm.Session, "after_begin", names["name_the_user"])


def rates(session):
    return [(sheet.id, sheet.rate) for sheet in session.scalars(sqlalchemy.select(Timesheet).order_by(Timesheet.id))]


def test_sqlalchemy_serves_users_in_turn_from_one_connection(engine, session_for):
    for user in [CEM, ANN, BOB] * 3:
        with session_for(engine, user) as session:
            assert rates(session) == SEEN[user]
            session.commit()
    with orm.Session(engine) as session:
        assert rates(session) == []


def test_sqlalchemy_writes(firm, engine, session_for):
    with session_for(engine, BOB) as session:
        session.add(Timesheet(id=5, person_id=BOB, hours=1))
        own = session.get(Timesheet, 3)
        own.hours = 7
        orm.attributes.flag_modified(own, "rate")
        session.commit()
        session.get(Timesheet, 1).hours = 0
        with pytest.raises(sqlalchemy.exc.DBAPIError) as refusal:
            session.commit()
        assert refusal.value.orig.sqlstate == "42501"
    stored = firm.admin.rows("SELECT id, hours, rate FROM timesheet WHERE id IN (1, 3, 5) ORDER BY id")
    assert stored == [(1, 8, 110), (3, 7, 130), (5, 1, None)]


def test_a_lost_connection_comes_back_without_a_user(firm, engine, session_for):
    with session_for(engine, CEM) as session:
        pid = session.scalar(sqlalchemy.text("SELECT pg_backend_pid()"))
        assert firm.admin.value("SELECT pg_terminate_backend(%s, 10000)", [pid])
        with pytest.raises(sqlalchemy.exc.OperationalError):
            rates(session)
        session.rollback()
        with orm.Session(engine) as bare_retry:
            assert rates(bare_retry) == []
        assert rates(session) == SEEN[CEM]


@pytest.mark.slow
def test_node_postgres(firm, tmp_path):
    for name in ("package.json", "package-lock.json"):
        shutil.copy(CLIENTS / name, tmp_path)
    firm.run("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline", cwd=tmp_path)
    (tmp_path / "main.js").write_text(recipe("js") + (CLIENTS / "node.js").read_text())
    assert json.loads(firm.run("node", tmp_path / "main.js", user=firm.app_role).stdout) == APPLICATION


@pytest.mark.slow
def test_rails(firm):
    program = recipe("ruby") + (CLIENTS / "rails.rb").read_text()
    # Debian's gems belong to Debian's Ruby, which need not be the first on PATH.
    ruby = shutil.which("ruby", path=f"/usr/bin:{os.environ['PATH']}")
    assert json.loads(firm.run(ruby, input=program, user=firm.app_role).stdout) == APPLICATION


@pytest.fixture(scope="module")
def loopback_firm():
    with Cluster(tcp=True) as cluster:
        yield install(Database(cluster))


@pytest.fixture(scope="module")
def jdbc(loopback_firm, tmp_path_factory):
    db, folder = loopback_firm, tmp_path_factory.mktemp("jdbc")
    source = (CLIENTS / "Client.java").read_text().replace("// The recipe from the docs goes here.", recipe("java"))
    (folder / "Client.java").write_text(source)
    db.run("javac", folder / "Client.java")
    url = f"jdbc:postgresql://127.0.0.1:{db.cluster.port}/{db.name}"

    def run(kind, login, *roles):
        return json.loads(
            db.run("java", "-cp", f"{JDBC_DRIVER}:{folder}", "Client", kind, url, *roles, user=login).stdout
        )

    return run


SCAN = {
    "tables": ["person", "person_role", "project", "timesheet"],
    "columns": ["id", "person_id", "project_id", "hours", "rate"],
    "keys": ["person", "project"],
    "rate": "timesheetint4",
}


@pytest.mark.slow
def test_jdbc_as_an_application(loopback_firm, jdbc):
    assert jdbc("application", loopback_firm.app_role) == APPLICATION


@pytest.mark.slow
def test_jdbc_with_a_mapped_login(loopback_firm, jdbc):
    bob = mapped_login(loopback_firm, "analyst", BOB, "IN ROLE pg_read_all_data")
    assert jdbc("mapped", bob) == as_json({"seen": [SEEN[BOB]], **SCAN})


@pytest.mark.slow
def test_jdbc_with_a_shared_login_that_sets_roles(loopback_firm, jdbc):
    cem, ann = (mapped_login(loopback_firm, f"user_{user}", user, "NOLOGIN") for user in (CEM, ANN))
    shared = loopback_firm.role("metabase", f"IN ROLE {cem}, {ann}")
    expected = {"seen": [[], SEEN[CEM], SEEN[ANN]] * 3 + [[]], **SCAN}
    assert jdbc("shared", shared, *["NONE", cem, ann] * 3, "NONE") == as_json(expected)


@pytest.fixture
def pgbouncer(firm):
    """Starts PgBouncer with a pool of one, and returns the function that connects through it."""
    cluster, port, processes = firm.cluster, 6432, []

    def start(settings, *logins):
        users = cluster.write_file("pgbouncer.users", "".join(f'"{login}" ""\n' for login in logins))
        lines = [
            f"[databases]\n{firm.name} = host={cluster.host} port={cluster.port}",
            settings,
            f"default_pool_size = 1\nauth_type = trust\nauth_file = {users}",
            f"unix_socket_dir = {cluster.host}\nlisten_port = {port}\n",
        ]
        program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
        command = as_server(program, "--quiet", cluster.write_file("pgbouncer.ini", "\n".join(lines)))
        processes.append(subprocess.Popen(command, cwd="/"))
        ready = ("pg_isready", "--port", str(port))
        wait_until(lambda: firm.run(*ready, user=logins[0], check=False).returncode == 0, "PgBouncer listens")
        return lambda login: firm.connect(login, port=port)

    yield start
    for process in processes:
        process.terminate()
        process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["[pgbouncer]\npool_mode = transaction", recipe("ini")], ids=["plain", "recipe"])
def test_pgbouncer_hands_no_identity_to_the_next_client(firm, pgbouncer, settings):
    bob = mapped_login(firm, "analyst", BOB)
    connect = pgbouncer(settings, firm.app_role, bob)
    first, second, nobody = (connect(firm.app_role) for _ in range(3))
    assert len({client.value("SELECT pg_backend_pid()") for client in (first, second, nobody)}) == 1
    for client, user in [(first, CEM), (second, ANN)] * 2:
        with client.transaction():
            client.run("SELECT time_permissions.act_as(%s)", [str(user)])
            assert client.rows(RATES) == SEEN[user]
        assert nobody.rows(RATES) == []
        assert connect(bob).rows(RATES) == SEEN[BOB]


@pytest.mark.slow
def test_the_pgbouncer_recipe_undoes_a_session_setting(firm, pgbouncer):
    bob = mapped_login(firm, "analyst", BOB, f"ROLE {firm.app_role}")
    connect = pgbouncer(recipe("ini"), firm.app_role)
    careless, nobody = connect(firm.app_role), connect(firm.app_role)
    for slip in ("SET time_permissions.user_id = 3", f"SET ROLE {bob}"):
        assert careless.rows(f"{slip}; {RATES}") != []
        assert nobody.rows(RATES) == []
    assert careless.pgconn.parameter_status(b"time_permissions.user_id") is None
