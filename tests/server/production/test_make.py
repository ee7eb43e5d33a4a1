"""`make install`, `make demo` and `make package`, in a copy of the checkout and for a private copy of PostgreSQL."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest

from harness import REPOSITORY, Cluster, Database

from .firm import assert_protected, install

pytestmark = pytest.mark.slow

VERSION = tomllib.loads((REPOSITORY / "Cargo.toml").read_text())["package"]["version"]


def run(*command, **options):
    # An outer make would pass on its own PG_CONFIG.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "PYTEST_"))}
    result = subprocess.run(command, capture_output=True, encoding="utf-8", **{"env": environment} | options)
    assert result.returncode == 0, f"{command} failed:\n{result.stdout}\n{result.stderr}"
    return result.stdout


class Installation:
    def __init__(self, pg_config):
        self.pg_config = Path(pg_config)
        self.major = re.search(r"\d+", run(pg_config, "--version"))[0]

    def folder(self, name):
        return Path(run(self.pg_config, f"--{name}").strip())

    def extension_files(self):
        """Each of the extension's files, with what would tell that it has been replaced."""
        folders = self.folder("pkglibdir"), self.folder("sharedir") / "extension"
        files = [file for folder in folders for file in folder.glob("time_permissions*")]
        return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in files}

    def remove_extension(self):
        for file in self.extension_files():
            file.unlink()


@pytest.fixture(scope="module")
def original():
    if not (pg_config := os.environ.get("TIME_PERMISSIONS_PG_CONFIG")):
        pytest.skip("builds the extension again, which `make test-all` asks for on one major version")
    original = Installation(pg_config)
    before = original.extension_files()
    yield original
    assert original.extension_files() == before


@pytest.fixture(scope="module")
def prefix(original):
    # The server's account cannot enter pytest's folders.
    with tempfile.TemporaryDirectory(prefix="time_permissions-test.", dir="/tmp") as folder:
        yield Path(folder)


@pytest.fixture(scope="module")
def staged(original, prefix):
    library = Installation(Path(os.environ["TIME_PERMISSIONS_BINDIR"], "pg_config")).folder("pkglibdir")
    bindir = run(REPOSITORY / "scripts/stage", original.pg_config, library / "time_permissions.so", prefix).strip()
    staged = Installation(Path(bindir, "pg_config"))
    assert all(staged.folder(name).is_relative_to(prefix) for name in ("pkglibdir", "sharedir", "includedir-server"))
    if not (headers := staged.folder("includedir-server")).exists():
        headers.parent.mkdir(parents=True)
        headers.symlink_to(original.folder("includedir-server"))
    return staged


@pytest.fixture
def server(staged):
    """An installation of PostgreSQL without the extension."""
    staged.remove_extension()
    return staged


@pytest.fixture(scope="module")
def checkout(original, tmp_path_factory):
    """The files that git knows, and the dependencies that have been built already."""
    if not (REPOSITORY / ".git").exists():
        pytest.skip("needs a git checkout")
    folder = tmp_path_factory.mktemp("checkout")
    for name in run("git", "ls-files", "-z", cwd=REPOSITORY).split("\0"):
        if (REPOSITORY / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(REPOSITORY / name, folder / name)
    if (built := REPOSITORY / f"target/pg{original.major}").exists():
        shutil.copytree(built, folder / "target" / built.name, symlinks=True)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture
def make(checkout, server):
    return lambda target: run("make", target, f"PG_CONFIG={server.pg_config}", cwd=checkout)


def test_install(make, server):
    assert f"time_permissions {VERSION} is installed" in make("install")
    with Cluster(bindir=server.folder("bindir")) as cluster, Database(cluster) as db:
        app = install(db).app()
        assert_protected(app)
        paths = "SELECT path FROM pg_extension_update_paths('time_permissions') WHERE target = %s"
        assert db.admin.column(paths, [VERSION]) and all(db.admin.column(paths, [VERSION]))

        # A running server goes on with the library that it has loaded.
        before = server.extension_files()
        make("install")
        after = server.extension_files()
        assert after.keys() == before.keys() and all(after[file] != before[file] for file in before)
        assert_protected(app)
        assert_protected(db.app())


def test_demo(make, server):
    try:
        shown = make("demo")
        psql = shlex.split(re.search(r"^ +(/\S+/psql .*)$", shown, re.M)[1])
        assert "(hidden)" in shown and "ERROR:" in shown
        suggested = "\n".join(re.findall(r"^  (?:SET|SELECT) .*;$", shown.partition("Try it")[2], re.M))
        assert "approver_uuid" in run(*psql, "--no-psqlrc", "--set", "ON_ERROR_STOP=1", input=suggested)
        folder = Path(psql[0]).parents[1]
        postmaster = Path("/proc", (folder / "server/data/postmaster.pid").read_text().split()[0])
        assert (postmaster / "cwd").exists()
    finally:
        make("demo-stop")
    assert not folder.exists() and not (postmaster / "cwd").exists()
    assert server.extension_files() == {}


def test_package(make, original, server, checkout, prefix):
    if not (shutil.which("dpkg-shlibdeps") and original.pg_config.is_relative_to("/usr/lib/postgresql")):
        pytest.skip("needs dpkg-dev and Debian's PostgreSQL")
    make("package")
    assert server.extension_files() == {}
    [package] = checkout.glob("target/*.deb")
    fields = run("dpkg-deb", "--show", "--showformat=${Package} ${Version} ${Depends}", package)
    assert fields.startswith(f"postgresql-{server.major}-time-permissions {VERSION} postgresql-{server.major},")

    run("dpkg-deb", "--extract", package, prefix)
    assert {script.name for script in checkout.glob("sql/*--*.sql")} < {file.name for file in server.extension_files()}
    readme = ("pytest", "tests/server/test_docs.py", "-k", "README", "-p", "no:cacheprovider")
    bindir = f"TIME_PERMISSIONS_BINDIR={server.folder('bindir')}"
    assert "1 passed" in run("env", bindir, sys.executable, "-m", *readme, cwd=checkout)
