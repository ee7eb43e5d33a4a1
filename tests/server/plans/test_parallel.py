"""Workers share settings with their leader, but none of its memory."""

import os
import socket
import struct

import pytest

from .tenants import ADA, ALICE, BOB, CAROL, EVERYTHING, GRANT, ME, SEES, SUMMARY, nodes, read_rule, set_up

ONLY_WORKERS = """
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
    SET enable_indexscan = off; SET enable_bitmapscan = off; SET parallel_leader_participation = off;
"""


@pytest.fixture(scope="module")
def tenants(module_db):
    return set_up(module_db)


def in_workers(session, sql=SUMMARY):
    session.run(ONLY_WORKERS)
    assert any(node.get("Workers Launched") for node in nodes(session, sql))
    return session.value(sql)


@pytest.mark.parametrize("specialize", ["on", "off"])
def test_workers_answer_for_each_user_of_a_connection(tenants, specialize):
    session = tenants.app()
    session.run(f"{ONLY_WORKERS} SET time_permissions.specialize = {specialize}; PREPARE p AS {SUMMARY}")
    for user in (ADA, ALICE, BOB, CAROL):
        assert in_workers(session.become(user), "EXECUTE p") == SEES[user]
    assert session.become(None).value("EXECUTE p") == SEES[None]


def test_workers_know_the_roles_setting_and_uncommitted_changes(tenants):
    alice = tenants.as_user(ALICE)
    with alice.rolled_back():
        alice.run("INSERT INTO share VALUES (1, 2)")
        assert in_workers(alice) == [100, 50, 1]
        alice.run(GRANT)
        assert in_workers(alice) == EVERYTHING
        assert in_workers(alice.become(ALICE, [])) == [100, 50, 1]


def test_workers_know_a_mapping_and_an_impersonation(db):
    set_up(db).amend({"actions": {"Impersonate": {"when": f"{ME} = 2"}}})
    role = db.role("personal")
    db.grant_tables(role)
    db.admin.run("SELECT time_permissions.map_login(%s, '2')", [role])
    switched = db.connect()
    switched.run(f"SET ROLE {role}")
    for session in (db.connect(role), switched):
        assert in_workers(session) == SEES[BOB]
        with session.transaction():
            session.run("SELECT time_permissions.impersonate('4')")
            assert in_workers(session) == SEES[CAROL]


def test_workers_follow_relations(db):
    set_up(db, "UPDATE org SET manager_id = id").amend(read_rule("Current.Org.ManagerId = Current.OwnerId + 0"))
    assert in_workers(db.as_user(ALICE)) == [10000, 50, 1]
    db.amend(read_rule(f"Current.Org.ManagerId = {ME}"))
    assert in_workers(db.as_user(BOB)) == SEES[BOB]


def test_a_function_that_a_worker_calls_is_bound(db):
    function = """CREATE FUNCTION title_of(int) RETURNS text STABLE PARALLEL SAFE LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT title FROM doc WHERE id = $1); END'; ALTER TABLE org SET (parallel_workers = 2)"""
    assert in_workers(set_up(db, function).as_user(ALICE), "SELECT count(title_of(id)) FROM org") == 50


@pytest.mark.parametrize("specialize", ["on", "off"])
def test_a_portal_keeps_the_user_that_it_was_bound_for(tenants, specialize):
    """libpq sends Bind and Execute together, so these messages are written out."""
    session, sql = tenants.as_user(ALICE), "SELECT min(id) || ' ' || min(time_permissions.current_user_id()) FROM doc"
    session.run(f"BEGIN; SET time_permissions.specialize = {specialize}")
    assert in_workers(session, sql) == "1 1"
    messages = [
        (b"P", f"\0{sql}\0\0\0"),
        (b"B", "portal" + "\0" * 8),
        (b"Q", f"SET time_permissions.user_id = {BOB}\0"),
        (b"E", "portal" + "\0" * 5),
        (b"S", ""),
        (b"X", ""),
    ]
    with socket.socket(fileno=os.dup(session.fileno())) as wire:
        wire.settimeout(60)
        wire.sendall(b"".join(kind + struct.pack("!i", len(body) + 4) + body.encode() for kind, body in messages))
        assert struct.pack("!i", 3) + b"1 1" in wire.makefile("rb").read()
