"""What a case works with: the server, its data, and the figures that it hands back."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from psycopg.sql import SQL, Identifier

from harness import Cluster, Session
from harness.cluster import server_account

DATA = Path(__file__).parent / "data"
SETTINGS: Mapping[str, object] = {
    "shared_buffers": "1GB",
    "work_mem": "32MB",
    "random_page_cost": 1.1,
    "jit": "off",
    # Background work would fall on one side or the other by chance.
    "autovacuum": "off",
    "checkpoint_timeout": "1h",
    "max_wal_size": "8GB",
    # Loading then writes next to no log.
    "wal_level": "minimal",
    "max_wal_senders": 0,
    "dynamic_shared_memory_type": "posix",
}
# Left to the scheduler, only some sides may share the client's core, and that outweighs a short query.
CLIENT_CORE, SERVER_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
# One login for each way of enforcing a rule. Only `plain` skips row security.
LOGINS = ("plain", "tuned", "expert", "extension")


@dataclass
class Figure:
    """A measured value. `target` is its upper bound, if it has one. `bar` is its name in the chart, if it is there."""

    label: str
    value: float
    target: float | None = None
    unit: str = "×"
    bar: str | None = None

    @property
    def missed(self) -> bool:
        return self.target is not None and self.value > self.target


@dataclass
class Case:
    name: str
    title: str
    run: Callable[["Bench"], list[Figure]]


@dataclass
class Bench:
    """The databases and sessions that a case gets from here end with the case. Templates stay."""

    cluster: Cluster
    seconds: float
    scale: float
    _sessions: list[Session] = field(default_factory=list)

    def scaled(self, count: int, at_least: int = 1) -> int:
        return max(at_least, round(count * self.scale))

    def template(self, script: Path, **variables: int) -> str:
        """The database that this psql script fills, given these variables. It is loaded only once."""
        digest = hashlib.sha256(script.read_bytes() + repr(variables).encode()).hexdigest()[:12]
        name = f"data_{script.stem}_{digest}"
        with self.cluster.connect() as admin:
            if not admin.rows("SELECT FROM pg_database WHERE datname = %s", [name]):
                start = time.monotonic()
                admin.run("CREATE DATABASE case_loading")
                options = [f"--set={variable}={value}" for variable, value in variables.items()]
                self.cluster.run("psql", "-qX", "--set=ON_ERROR_STOP=1", *options, "-f", script, dbname="case_loading")
                admin.run(f"ALTER DATABASE case_loading RENAME TO {name}")
                print(f"  loaded {script.name} {variables} in {time.monotonic() - start:.0f} s")
        return name

    def database(self, name: str, template: str = "template0", *policy: str) -> str:
        """A copy of a template. With policy documents, it has the extension and they are applied."""
        database = f"case_{name}"
        with self.cluster.connect() as admin:
            admin.run(f"CREATE DATABASE {database} TEMPLATE {template} STRATEGY file_copy")
        if policy:
            self.protect(database, *policy)
        return database

    def protect(self, database: str, *policy: str) -> None:
        with self.cluster.connect(database) as admin:
            admin.run("CREATE EXTENSION IF NOT EXISTS time_permissions")
            admin.run("GRANT SET ON PARAMETER time_permissions.user_id TO bench_extension")
            admin.run("SELECT FROM time_permissions.apply(VARIADIC %s::text[])", [list(policy)])

    def connect(self, database: str, login: str | None = None) -> Session:
        """A session of one of LOGINS, which is granted the tables in `public`; or else of the superuser."""
        if login is None:
            session = self.cluster.connect(database)
        else:
            with self.cluster.connect(database) as admin:
                admin.run(f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO bench_{login}")
            session = self.cluster.connect(database, f"bench_{login}")
        os.sched_setaffinity(session.info.backend_pid, {SERVER_CORE})
        self._sessions.append(session)
        return session

    @contextmanager
    def restarted_with(self, settings: Mapping[str, object]) -> Iterator[None]:
        """Runs a block with other values for some of SETTINGS."""
        self.cluster.restart(settings)
        try:
            yield
        finally:
            self.cluster.restart(SETTINGS)

    def clean_up(self) -> None:
        while self._sessions:
            self._sessions.pop().close()
        with self.cluster.connect() as admin:
            for name in admin.column("SELECT datname FROM pg_database WHERE starts_with(datname, 'case_')"):
                admin.run(SQL("DROP DATABASE {} WITH (FORCE)").format(Identifier(name)))


@contextmanager
def server(keep: Path | None) -> Iterator[Cluster]:
    """A throwaway server. With `keep`, its data folder is that one, and stays for the next run."""
    if keep and (keep / "postmaster.pid").exists():
        raise SystemExit(f"{keep} is in use by a running server")
    if keep and keep.exists() and any(keep.iterdir()) and not (keep / "harness.conf").exists():
        raise SystemExit(f"{keep} holds files that the benchmark did not make")
    cluster = Cluster(SETTINGS)
    if keep:
        keep.mkdir(mode=0o700, exist_ok=True)
        if account := server_account():
            os.chown(keep, account.pw_uid, account.pw_gid)
        cluster.data.symlink_to(keep.resolve())
        if not (keep / "PG_VERSION").exists():
            cluster.initdb()
    with cluster:
        with cluster.connect() as admin:
            if not admin.rows("SELECT FROM pg_roles WHERE rolname = 'bench_plain'"):
                admin.run(";".join(f"CREATE USER bench_{login}" for login in LOGINS))
                admin.run("ALTER ROLE bench_plain BYPASSRLS")
        try:
            yield cluster
        finally:
            if keep and cluster.running:
                cluster.stop()
