"""What the other tests take for granted."""

import os
import signal

import psycopg
import pytest

from harness import Cluster, Database
from harness.cluster import wait_until


def test_the_application_is_bound_by_row_security(db):
    db.admin.run("CREATE TABLE note AS SELECT 1 AS id; ALTER TABLE note ENABLE ROW LEVEL SECURITY")
    app = db.app()
    assert app.rows("SELECT * FROM note") == []
    with app.rolled_back():
        assert "note" in app.refused("INSERT INTO note VALUES (2)").message_primary
        assert app.value("SELECT count(*) FROM note") == 0
    with pytest.raises(AssertionError, match="succeeded"):
        db.admin.refused("INSERT INTO note VALUES (2)")
    with pytest.raises(AssertionError, match="got 22012"):
        app.refused("SELECT 1 / 0")


def test_a_database_takes_its_roles_with_it(cluster):
    with Database(cluster) as db:
        role = db.as_user(7, []).value("SELECT current_user")
    with cluster.connect() as session:
        assert session.rows("SELECT FROM pg_roles WHERE rolname = %s", [role]) == []


def test_a_crash_is_noticed_and_the_server_removed():
    with pytest.raises(AssertionError, match="crashed"), Cluster() as cluster:
        session = cluster.connect()
        os.kill(session.info.backend_pid, signal.SIGKILL)
        wait_until(lambda: "reinitializing" in cluster.log(), "the server has seen the crash")
        session.close()
    assert not cluster.folder.exists()


@pytest.mark.slow
def test_a_standby_follows_a_primary_that_was_killed():
    with Cluster() as primary, Database(primary) as db, primary.standby() as standby:
        db.admin.run("CREATE TABLE note AS SELECT 1 AS id")
        primary.kill()
        primary.start()
        db.connect().run("INSERT INTO note VALUES (2)")
        standby.catch_up_with(primary)
        with standby.connect(db.name) as reader:
            assert reader.column("SELECT id FROM note ORDER BY id") == [1, 2]


def test_only_the_password_opens_the_loopback_port():
    with Cluster(tcp=True) as cluster, Database(cluster) as db:
        assert db.app(host="127.0.0.1").value("SELECT inet_server_port()") == cluster.port
        with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
            db.connect(host="127.0.0.1", password="wrong")
        assert cluster.folder.stat().st_mode & 0o077 == 0
