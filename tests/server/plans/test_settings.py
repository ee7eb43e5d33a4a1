"""A caller's settings do not change what a set holds, and so cannot empty a list of exclusions."""

import pytest

from .tenants import ALICE, DOCS_EACH, ORGS, read_rule, set_up

BANS = """
    CREATE TABLE ban AS SELECT id, '{1}'::int[] AS people FROM doc WHERE id > 4;
    CREATE INDEX ON ban USING gin (people) WITH (fastupdate = off)
"""
# Each test holds under the server's own settings, and not under the caller's.
TESTS = {
    "gin_fuzzy_search_limit=1": "people @> ARRAY[$1]",
    "default_text_search_config=german": "to_tsvector('Häuser') <> 'haus:1'",
    "timezone_abbreviations=India": "'2031-01-01 02:00 IST'::text::timestamptz = '2031-01-01 00:00+00'",
    "quote_all_identifiers=on": "quote_ident('a') = 'a'",
}


@pytest.fixture(scope="module")
def tenants(module_db):
    return set_up(module_db, BANS)


@pytest.mark.parametrize(("setting", "test"), TESTS.items(), ids=TESTS)
def test_a_set_is_the_same_under_the_callers_settings(tenants, setting, test):
    banned = {"sql": f"SELECT id FROM ban WHERE {test}"}
    tenants.amend(read_rule("Current.Id Not In Set('Banned')", Banned=banned))
    alice = tenants.app(options=f"-c {setting} -c enable_seqscan=off").become(ALICE)
    assert alice.value(f"SELECT count(*) FROM ban WHERE {test}".replace("$1", "1")) < ORGS * DOCS_EACH - 4
    assert alice.column("SELECT id FROM doc ORDER BY id LIMIT 9") == [1, 2, 3, 4]
