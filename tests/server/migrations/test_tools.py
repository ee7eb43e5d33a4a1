"""Runs the real migration tools as the recipes in docs/operations.md say.

`make test-all` installs the Python tools into a virtual environment, which TIME_PERMISSIONS_TOOLS_VENV names.
"""

import json
import os
import shutil
from pathlib import Path

import pytest

from .notes import ANN, CLOSED, ROWS, SEEN, errors, follow, seen

pytestmark = pytest.mark.slow
PROJECTS = Path(__file__).parent / "tools"


def python_tool(name):
    venv = os.environ.get("TIME_PERMISSIONS_TOOLS_VENV")
    if not venv:
        pytest.skip(f"needs {name}, which `make test-all` installs")
    return Path(venv) / "bin" / name


def need_extension(db, name):
    if not db.admin.rows("SELECT FROM pg_available_extensions WHERE name = %s", [name]):
        pytest.skip(f"this server has no {name}")


@pytest.fixture
def migrator(notes):
    """The role that the manual asks for."""
    owner = notes.role("owner", "NOLOGIN")
    role = notes.role("migrator", f"BYPASSRLS IN ROLE {owner}")
    notes.admin.run(f"""
        GRANT CREATE ON SCHEMA public TO {owner}; GRANT CREATE ON DATABASE {notes.name} TO {owner};
        ALTER DEFAULT PRIVILEGES FOR ROLE {role} GRANT SELECT ON TABLES TO {notes.app_role};
        ALTER TABLE note OWNER TO {owner}; ALTER TABLE person OWNER TO {owner}; ALTER TABLE editor OWNER TO {owner}
    """)
    return role


def test_dbt(notes, app, migrator, tmp_path):
    dbt, cluster = python_tool("dbt"), notes.cluster
    notes.admin.run(f"ALTER TABLE note OWNER TO {migrator}")
    output = {"type": "postgres", "host": str(cluster.host), "port": cluster.port, "user": migrator, "password": ""}
    outputs = {"test": output | {"dbname": notes.name, "schema": "public"}}
    project = {"name": "notes", "profile": "notes", "flags": {"send_anonymous_usage_stats": False}}
    (tmp_path / "profiles.yml").write_text(json.dumps({"notes": {"target": "test", "outputs": outputs}}))
    (tmp_path / "dbt_project.yml").write_text(json.dumps(project))
    (tmp_path / "models").mkdir()
    for columns, expected in [("*", SEEN), ("id, secret", CLOSED), ("*", SEEN)]:
        model = f"{{{{ config(materialized='table') }}}} SELECT {columns} FROM {ROWS}"
        (tmp_path / "models/note.sql").write_text(model)
        notes.run(dbt, "--no-send-anonymous-usage-stats", "run", "--profiles-dir", tmp_path, cwd=tmp_path)
        assert seen(app) == expected
    assert errors(notes) == []


def test_drizzle_kit(notes, app, migrator, tmp_path):
    if not shutil.which("npm"):
        pytest.skip("needs npm, which `make test-all` installs")
    shutil.copytree(PROJECTS / "drizzle", tmp_path, dirs_exist_ok=True)
    notes.run("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline", cwd=tmp_path)
    push = notes.run(
        tmp_path / "node_modules/.bin/drizzle-kit", "push", "--force", "--verbose", cwd=tmp_path, user=migrator
    )
    assert "DISABLE ROW LEVEL SECURITY" in push.stdout
    assert notes.admin.rows("SELECT title FROM note WHERE id = 1") == [(None,)]
    assert seen(app) == SEEN
    assert errors(notes) == []


def test_django(notes, app, migrator):
    notes.admin.run("ALTER TABLE note ADD FOREIGN KEY (author_id) REFERENCES person; ALTER TABLE person ADD name text")
    rule = {"access": ["delete"], "when": "Current.Author.Name = 'nobody'"}
    notes.amend({"entities": {"Note": {"permissions": {"Orphan": rule}}}})

    def migrate(target):
        options = {"cwd": PROJECTS / "django_project", "user": migrator}
        notes.run(
            python_tool("python"), "-B", "-m", "django", "migrate", "--settings=settings", "notes", target, **options
        )

    migrate("0001")
    assert notes.admin.value("SELECT pg_typeof(secret)::text FROM note LIMIT 1") == "character varying"
    assert seen(app) == SEEN
    migrate("0002")
    follow(notes.admin, app.refused("TABLE note", CLOSED).message_hint)
    assert app.become(ANN).column("SELECT id FROM note") == [1]


def test_alembic(notes, app, migrator):
    notes.admin.run("""ALTER TABLE note ADD CONSTRAINT fk FOREIGN KEY (author_id) REFERENCES person;
        ALTER TABLE person ADD name text""")
    rule = {"access": ["delete"], "when": "Current.Author.Name = 'nobody'"}
    notes.amend({"entities": {"Note": {"permissions": {"Orphan": rule}}}})
    notes.run(
        python_tool("python"), "-B", "-m", "alembic", "upgrade", "head", cwd=PROJECTS / "alembic_project", user=migrator
    )
    assert notes.admin.value("SELECT confdeltype FROM pg_constraint WHERE conname = 'fk'") == "c"
    assert seen(app) == SEEN
    assert errors(notes) == []


@pytest.mark.parametrize("unlisted", ["open", "closed"])
def test_pg_partman(notes, app, migrator, unlisted):
    need_extension(notes, "pg_partman")
    notes.amend({"unlisted": unlisted})
    notes.admin.run(f"""
        CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman;
        GRANT ALL ON SCHEMA partman TO {migrator}; GRANT ALL ON ALL TABLES IN SCHEMA partman TO {migrator};
        ALTER TABLE note RENAME TO old; CREATE TABLE note (LIKE old) PARTITION BY RANGE (id);
        ALTER TABLE note OWNER TO {migrator}
    """)
    keeper, is_old = (
        notes.connect(migrator),
        notes.admin.value("SELECT extversion < '5' FROM pg_extension WHERE extname = 'pg_partman'"),
    )
    kind = "native" if is_old else "range"
    keeper.run(
        "SELECT partman.create_parent('public.note', 'id', p_type => %s, p_interval => '10', p_premake => 1)", [kind]
    )
    keeper.run("INSERT INTO note TABLE old; INSERT INTO note VALUES (19, 2); SELECT partman.run_maintenance()")
    keeper.run("DELETE FROM note WHERE id = 19; INSERT INTO note_p20 VALUES (21, 1, '', 'secret'), (22, 2, '', '')")
    assert app.become(ANN).rows("SELECT id, secret FROM note_p20") == [(21, None)]
    assert errors(notes) == []


def test_pg_repack(notes, app):
    need_extension(notes, "pg_repack")
    notes.admin.run("CREATE EXTENSION pg_repack")
    file = "SELECT pg_relation_filenode('note')"
    before = notes.admin.value(file)
    notes.run("pg_repack", "--table=note", "--dbname", notes.name)
    assert notes.admin.value(file) != before
    assert seen(app) == SEEN
    assert errors(notes) == []
