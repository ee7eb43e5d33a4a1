"""A throwaway PostgreSQL server in a folder that only its own user can enter."""

import os
import pwd
import re
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Self

from .session import Session

SUPERUSER = "postgres"
DEFAULT_SETTINGS: Mapping[str, object] = {
    "shared_preload_libraries": "time_permissions",
    "fsync": "off",
    # It invalidates plans and kept results at any moment, which the tests count.
    "autovacuum": "off",
    "max_connections": 200,
    "shared_buffers": "32MB",
    "timezone": "UTC",
    # A killed server would leave its segments behind in /dev/shm.
    "dynamic_shared_memory_type": "mmap",
}
CRASH = re.compile(r"^(?:TRAP: .*|.*\] (?:PANIC: .*|LOG: .*(?:terminated by signal|terminating any other).*))$", re.M)
# Waits for its input to close, so that it cleans up even after the tests were killed.
JANITOR = 'folder=$1; shift; read -r _; "$@"; rm -rf "$folder"'


def server_account() -> pwd.struct_passwd | None:
    """The account to run servers as, or None for the current one. PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return None
    try:
        return pwd.getpwnam("postgres")
    except KeyError:
        return pwd.getpwnam("nobody")


def as_server(*command: str | Path) -> list[str | Path]:
    """The command line that runs `command` as the servers' account."""
    account = server_account()
    if account is None:
        return list(command)
    return [shutil.which("runuser") or "/usr/sbin/runuser", "-u", account.pw_name, "--", *command]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_until(condition: Callable[[], object], what: str, seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)


class Cluster:
    """`with Cluster(settings) as cluster` makes and starts a server, and removes it at the end.

    With `tcp`, it also listens on a free loopback port, where logins need `password`.
    """

    live: ClassVar[list["Cluster"]] = []

    def __init__(
        self,
        settings: Mapping[str, object] | None = None,
        *,
        tcp: bool = False,
        bindir: Path | None = None,
        initdb_options: Sequence[str] = (),
    ) -> None:
        self.bindir = bindir or Path(os.environ["TIME_PERMISSIONS_BINDIR"])
        self.settings = {**DEFAULT_SETTINGS, **(settings or {})}
        self.tcp = tcp
        self.port = free_port() if tcp else 5432
        self.password = secrets.token_hex(16)
        self.folder = Path(tempfile.mkdtemp(prefix="time_permissions-cluster.", dir="/tmp"))
        self.host = str(self.folder)
        self.data = self.folder / "data"
        self._initdb_options = initdb_options
        self._log = self.folder / "server.log"
        self._crashes_seen = 0
        if account := server_account():
            os.chown(self.folder, account.pw_uid, account.pw_gid)
        stop = as_server(self.bindir / "pg_ctl", "stop", "-D", self.data, "-m", "immediate")
        self._janitor = subprocess.Popen(
            ["sh", "-c", JANITOR, "janitor", self.folder, *stop],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,
        )
        Cluster.live.append(self)

    def __enter__(self) -> Self:
        try:
            if not self.data.exists():
                self.initdb()
            if not self.running:
                self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stops and removes the server, and fails if it had a crash that nobody has asked about."""
        if self not in Cluster.live:
            return
        Cluster.live.remove(self)
        crashes = self.new_crashes()
        self._janitor.communicate()
        assert not crashes, f"a server process crashed: {crashes}"

    def initdb(self) -> None:
        password_file = self.write_file("password", self.password)
        self.run_as_server(
            "initdb",
            *("-D", self.data, "-U", SUPERUSER, "--pwfile", password_file, "--no-sync"),
            *("--auth-local=trust", "--auth-host=scram-sha-256", "--encoding=UTF8", "--locale=C.UTF-8"),
            *self._initdb_options,
        )
        with (self.data / "postgresql.conf").open("a") as configuration:
            configuration.write("include_if_exists = 'harness.conf'\n")

    def start(self, settings: Mapping[str, object] | None = None) -> None:
        """Starts the server. The settings are added to the earlier ones."""
        self.settings.update(settings or {})
        address = {
            "listen_addresses": "127.0.0.1" if self.tcp else "",
            "port": self.port,
            "unix_socket_directories": self.host,
        }
        quoted = {name: str(value).replace("'", "''") for name, value in (self.settings | address).items()}
        self.write_file("data/harness.conf", "".join(f"{name} = '{value}'\n" for name, value in quoted.items()))
        started = self.run_as_server("pg_ctl", "start", "-D", self.data, "-l", self._log, check=False)
        assert started.returncode == 0, f"the server did not start:\n{started.stderr}\n{self.log()[-4000:]}"

    def stop(self, mode: str = "fast") -> None:
        self.run_as_server("pg_ctl", "stop", "-D", self.data, "-m", mode)

    def restart(self, settings: Mapping[str, object] | None = None) -> None:
        self.stop()
        self.start(settings)

    def kill(self) -> None:
        """Ends every process of the server with SIGKILL. `start` then recovers."""
        pid_file = self.data / "postmaster.pid"
        postmaster = int(pid_file.read_text().splitlines()[0])
        # Stopped, it can neither start another child nor report the others' end as a crash.
        os.kill(postmaster, signal.SIGSTOP)
        processes = [*(pid for pid in _all_processes() if _parent_if_alive(pid) == postmaster), postmaster]
        for pid in processes:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        wait_until(lambda: all(_parent_if_alive(pid) is None for pid in processes), "the server is gone")
        # In a container nothing may reap the postmaster, and its lock files would then look live.
        pid_file.unlink()
        (self.folder / f".s.PGSQL.{self.port}.lock").unlink()

    @property
    def running(self) -> bool:
        return (self.data / "postmaster.pid").exists()

    @property
    def major(self) -> int:
        return int((self.data / "PG_VERSION").read_text())

    def is_built_with(self, library: str) -> bool:
        """Whether the server was configured with a library such as `icu` or `libxml`."""
        with self.connect() as session:
            return f"--with-{library}" in session.value("SELECT setting FROM pg_config WHERE name = 'CONFIGURE'")

    def has_extension(self, name: str) -> bool:
        with self.connect() as session:
            return bool(session.rows("SELECT FROM pg_available_extensions WHERE name = %s", [name]))

    def log(self) -> str:
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def new_crashes(self) -> list[str]:
        """The log's lines about crashes since the last call. A test that crashes a backend on purpose calls this."""
        if not self._log.exists():
            return []
        with self._log.open("rb") as log:
            log.seek(self._crashes_seen)
            unread = log.read()
        self._crashes_seen += len(unread)
        return CRASH.findall(unread.decode(errors="replace"))

    def wait_until_ready(self) -> None:
        wait_until(lambda: self.run("pg_isready", check=False).returncode == 0, "the server takes connections")

    def connect(self, dbname: str = "postgres", user: str = SUPERUSER, **options: Any) -> Session:
        address = {"host": self.host, "port": self.port, "password": self.password, "client_encoding": "UTF8"}
        return Session.open(dbname=dbname, user=user, **address | options)

    def environment(self, dbname: str = "postgres", user: str = SUPERUSER) -> dict[str, str]:
        """The environment in which a client program reaches this server and no other."""
        return {name: value for name, value in os.environ.items() if not name.startswith("PG")} | {
            "PATH": f"{self.bindir}{os.pathsep}{os.environ['PATH']}",
            "LC_ALL": "C.UTF-8",
            "PGHOST": self.host,
            "PGPORT": str(self.port),
            "PGDATABASE": dbname,
            "PGUSER": user,
            "PGPASSWORD": self.password,
        }

    def run(
        self,
        program: str | Path,
        *arguments: str | Path,
        dbname: str = "postgres",
        user: str = SUPERUSER,
        check: bool = True,
        **options: Any,
    ) -> subprocess.CompletedProcess[str]:
        """Runs a client, such as psql or pg_dump, against this server. `options` go to `subprocess.run`."""
        defaults: dict[str, Any] = {
            "env": self.environment(dbname, user),
            "cwd": self.folder,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "encoding": "utf-8",
            "timeout": 600,
        }
        result = subprocess.run([program, *arguments], **defaults | options)
        assert not check or result.returncode == 0, f"{result.args} failed:\n{result.stdout}\n{result.stderr}"
        return result

    def run_as_server(self, program: str, *arguments: str | Path, **options: Any) -> subprocess.CompletedProcess[str]:
        """Like `run`, for those of PostgreSQL's programs that write a data folder, such as pg_upgrade."""
        return self.run(*as_server(self.bindir / program, *arguments), **options)

    def write_file(self, name: str, text: str) -> Path:
        """Writes a file in the cluster's folder that the server can read."""
        path = self.folder / name
        path.write_text(text)
        owner = self.folder.stat()
        os.chown(path, owner.st_uid, owner.st_gid)
        return path

    def standby(self, settings: Mapping[str, object] | None = None) -> "Cluster":
        """A streaming standby of this server, to be used in a `with`."""
        standby = Cluster({**self.settings, **(settings or {})}, tcp=self.tcp, bindir=self.bindir)
        standby.password = self.password
        self.run_as_server("pg_basebackup", "-D", standby.data, "-R", "--checkpoint=fast", "--no-sync")
        return standby

    def catch_up_with(self, primary: "Cluster") -> None:
        """Waits until this standby has replayed all that the primary has committed."""
        with primary.connect() as source, self.connect() as replica:
            position = source.value("SELECT pg_current_wal_flush_lsn()::text")
            replayed = "SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn"
            wait_until(lambda: replica.value(replayed, [position]), "the standby has caught up")


def _all_processes() -> list[int]:
    return [int(name) for name in os.listdir("/proc") if name.isdigit()]


def _parent_if_alive(pid: int) -> int | None:
    try:
        state, parent, *_ = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state == "Z" else int(parent)
