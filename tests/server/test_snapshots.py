"""The SQL that the compiler emits for each preset, which is the same on every version of PostgreSQL.

A change that is not meant to alter it leaves the files as they are. After one that is, or after a change to a preset,
run this with INSTA_UPDATE=always and read the difference. tests/snapshots does the same for a corpus, in full.
"""

import hashlib
import os
import re

import pytest

from harness import REPOSITORY

HEAD = re.compile(r'CREATE OR REPLACE FUNCTION \w+\."[^"]*"|CREATE (?:POLICY|TRIGGER) \S+|ALTER TABLE ONLY')


def outline(sql):
    """The SQL is too long to read, so each statement gets one line: what it makes, its length and its digest."""
    starts = [match.start() for match in HEAD.finditer(sql)]
    assert starts[0] == 0
    for start, end in zip(starts, [*starts[1:], len(sql)], strict=True):
        statement = sql[start:end].rstrip(";\n").encode()
        head = HEAD.match(sql, start)[0].replace("CREATE OR REPLACE FUNCTION time_permissions_rules.", "")
        yield f"  {head} {len(statement)} {hashlib.sha256(statement).hexdigest()[:12]}"


@pytest.mark.parametrize("preset", ["time_cockpit", "kimai", "project_acl"])
def test_a_preset_compiles_to_the_same_sql(db, preset):
    db.admin.run("SELECT time_permissions.install_preset(%s)", [preset])
    db.apply("version: 1")
    changes = db.admin.rows("SELECT * FROM time_permissions.plan(time_permissions.preset(%s))", [preset])
    lines = []
    for _, kind, name, sql in sorted(change for change in changes if change[3]):
        lines += [f"{kind} {name}", *outline(sql)]
    expected = REPOSITORY / "tests/snapshots/expected" / f"preset_{preset}.txt"
    if os.environ.get("INSTA_UPDATE") == "always":
        expected.write_text("\n".join(lines) + "\n")
    assert lines == expected.read_text().splitlines()
