"""Runs the ```sql blocks of the README and of each page in docs/, and checks their links and quoted messages.

docs/contributing.md says how to write an example. The blocks run as a superuser, and psql's working folder holds links
to the top level of the checkout.
"""

import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path
from textwrap import dedent

import pytest

from harness import REPOSITORY, Cluster, Database

FENCE = re.compile(
    r"^[ \t]*(?P<fence>```+)[ \t]*(?P<language>\w*)[^\n]*\n(?P<body>.*?)^[ \t]*(?P=fence)[ \t]*$", re.M | re.S
)
FAILS = re.compile(r"<!--\s*fails:\s*(\w{5})\s*-->\s*\Z")
COMMAND_TAG = re.compile(
    r"^(?:(?:CREATE|ALTER|DROP|GRANT|REVOKE|TRUNCATE|START|DECLARE|CLOSE|DISCARD)(?: [A-Z]+)*"
    r"|BEGIN|COMMIT|ROLLBACK|SAVEPOINT|RELEASE|SET|RESET|DO|CALL|COMMENT|ANALYZE|VACUUM|PREPARE|DEALLOCATE"
    r"|(?:INSERT 0|UPDATE|DELETE|MERGE|SELECT|COPY) \d+)$",
    re.M,
)
END_OF_BLOCK = "end-of-documented-block"
NO_ERROR = "00000"
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/**/*.md"))]


@dataclass
class Example:
    line: int
    sql: str
    sqlstate: str | None
    output: str | None = None

    def script(self):
        return (
            f"\\set ON_ERROR_STOP {'off' if self.sqlstate else 'on'}\n"
            f"\\set LAST_ERROR_SQLSTATE {NO_ERROR}\n"
            f"{self.sql}"
            # Ends a last statement that has no semicolon, which would otherwise run with the next block.
            f";\n\\echo {END_OF_BLOCK} :LAST_ERROR_SQLSTATE\n"
        )

    def check(self, output, sqlstate):
        where = f"the block on line {self.line}"
        if self.sqlstate:
            errors = len(re.findall(r"^ERROR: ", output, re.M))
            assert (sqlstate, errors) == (self.sqlstate, 1), f"{where} must fail once, with {self.sqlstate}:\n{output}"
        if self.output is not None:
            accepted = [output.split(), COMMAND_TAG.sub("", output).split()]
            assert self.output.split() in accepted, f"{where} prints something else:\n{output}"


def examples_in(page):
    examples = []
    previous = None
    for block in FENCE.finditer(page):
        between = page[previous.end() if previous else 0 : block.start()]
        if block["language"] == "sql":
            fails = FAILS.search(between)
            line = page.count("\n", 0, block.start()) + 1
            examples.append(Example(line, dedent(block["body"]), fails[1] if fails else None))
        elif block["language"] == "text" and previous and previous["language"] == "sql" and not between.strip():
            examples[-1].output = block["body"]
        previous = block
    return examples


def run_examples(examples, db, folder):
    script = "".join(example.script() for example in examples)
    psql = db.run("psql", "--no-psqlrc", input=script, stderr=subprocess.STDOUT, cwd=folder, check=False)
    *finished, rest = re.split(rf"{END_OF_BLOCK} (\w+)\n", psql.stdout)
    outputs, sqlstates = finished[::2], finished[1::2]
    for example, output, sqlstate in zip(examples, outputs, sqlstates, strict=False):
        example.check(output, sqlstate)
    assert len(outputs) == len(examples), f"the block on line {examples[len(outputs)].line} did not finish:\n{rest}"


def pages_with_examples():
    return [str(page.relative_to(REPOSITORY)) for page in PAGES if examples_in(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", pages_with_examples())
def test_the_examples_run(page, tmp_path):
    for entry in REPOSITORY.iterdir():
        (tmp_path / entry.name).symlink_to(entry)
    with Cluster() as cluster:
        # The database goes with its server, whatever the page has made depend on it.
        db = Database(cluster, extension=False)
        db.admin.close()
        run_examples(examples_in((REPOSITORY / page).read_text("utf-8")), db, tmp_path)


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```sql\nSELECT 1;\n```\n```sql\nSELECT 1 / 0\n```\n", "line 4 did not finish"),
        ("```sql\nSELECT 'unclosed;\n```\n", "did not finish"),
        ("<!-- fails: 22012 -->\n```sql\nSELECT 1;\n```\n", "must fail once"),
        ("<!-- fails: 42501 -->\n```sql\nSELECT 1 / 0;\n```\n", "must fail once"),
        ("<!-- fails: 22012 -->\n```sql\nSELEC 1;\nSELECT 1 / 0;\n```\n", "must fail once"),
        ("```sql\nSELECT 1 AS n;\n```\n\n```text\nn\n---\n2\n(1 row)\n```\n", "prints something else"),
    ],
)
def test_a_wrong_example_is_noticed(module_db, tmp_path, page, complaint):
    with pytest.raises(AssertionError, match=complaint):
        run_examples(examples_in(page), module_db, tmp_path)


def test_a_page_goes_on_after_an_expected_failure(db, tmp_path):
    page = """
        <!-- fails: 22012 -->
        ```sql
        SELECT 1 / 0;
        ```
        ```text
        ERROR: division by zero
        ```
        ```sql
        CREATE TABLE note AS SELECT 1 AS n;
        TABLE note;
        ```
        ```text
        n
        ---
        1
        (1 row)
        ```
    """
    run_examples(examples_in(page), db, tmp_path)
    assert db.admin.column("TABLE note") == [1]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    """The anchors that GitHub gives the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    links = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    return [link for link in links if not re.match(r"\w+:", link) and not resolves(link)]


def test_every_link_resolves():
    assert [(page.name, link) for page in PAGES for link in broken_links(page)] == []


def test_a_broken_link_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Masks and `can`\n[a](#masks-and-can) [b](page.md) [c](page.md#masks) [d](gone.md)")
    assert broken_links(page) == ["page.md#masks", "gone.md"]


def test_the_architecture_page_names_real_paths():
    paths = re.findall(r"`((?:src|sql)/[^`]*)`", prose(REPOSITORY / "docs/architecture.md"))
    assert paths
    assert [path for path in paths if not (REPOSITORY / path).exists()] == []


def extension_source():
    """Without comment lines, where an old wording could live on."""
    files = [file for pattern in ("src/**/*.rs", "src/**/*.sql", "sql/**/*.sql") for file in REPOSITORY.glob(pattern)]
    return re.sub(r"^\s*(//|--).*", "", "\n".join(file.read_text("utf-8") for file in files), flags=re.M)


def server_binary():
    return Path(os.environ["TIME_PERMISSIONS_BINDIR"], "postgres").read_text("latin-1")


@pytest.mark.parametrize(
    ("heading", "column", "origin"),
    [
        ("From a refusal to its cause", 1, extension_source),
        ("Errors from the extension", 2, extension_source),
        ("Errors from PostgreSQL", 2, server_binary),
    ],
)
def test_troubleshooting_quotes_real_messages(heading, column, origin):
    section = prose(REPOSITORY / "docs/troubleshooting.md").split(f"## {heading}\n")[1].split("\n## ")[0]
    cells = [line.split("|")[column] for line in section.splitlines() if line.startswith("|")]
    messages = [message for cell in cells for message in re.findall(r"`(.*?)`", cell)]
    assert messages
    text = origin()
    # An ellipsis or a name in quotes stands for a part that is filled in when the message is raised.
    fixed_parts = {message: re.split(r'…|".*?"', message) for message in messages}
    assert [message for message, parts in fixed_parts.items() if not all(part.strip() in text for part in parts)] == []
